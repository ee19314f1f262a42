"""The bench held open for a user's own code: scripts, and the pytest plugin."""
