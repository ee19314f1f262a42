"""An emulator for each family of instruments, written from its maker's programming guide."""
