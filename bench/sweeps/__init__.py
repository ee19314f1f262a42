"""Measures a board over a grid of supplies, dimming levels and temperatures."""
