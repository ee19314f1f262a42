"""Measures how many faults a plan catches, by running it against each in simulation."""
