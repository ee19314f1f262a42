"""Copies runs into an SQL database, and answers the usual questions from it."""
