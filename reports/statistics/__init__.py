"""Yield, process capability and gauge studies over many runs."""
