"""How a sweep is stored, read back and drawn."""
