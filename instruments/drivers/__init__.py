"""A driver for each family of instruments: it plays a role from `roles` in that family's commands."""
