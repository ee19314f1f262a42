"""Emulators turn bytes into bytes as the real units do, and meet a circuit through terminals."""
