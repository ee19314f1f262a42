"""Derives the steps for each row of a datasheet's protection table: levels, timers and actions."""
