"""The power stages, averaged over their switching cycle: boost, buck and half bridge."""
