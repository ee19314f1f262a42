"""What keeps a real station safe outside a step: its lock, watchdog, lid and emergency off."""
