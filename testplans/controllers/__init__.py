"""A module for each kind of IC: its `FACTS` for the board's steps, and the steps that only it needs."""
