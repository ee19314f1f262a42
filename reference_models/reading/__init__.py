"""Reads users' TOML, CSV and values with units, and says where a mistake is."""
