"""The simulated bench: a station's emulators around one model of the board."""
