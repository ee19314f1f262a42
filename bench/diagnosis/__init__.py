"""From failed measurements to their likely causes."""
