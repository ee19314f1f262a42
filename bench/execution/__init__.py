"""Takes one board from the safe state to the safe state, and leaves a record of what it did."""
