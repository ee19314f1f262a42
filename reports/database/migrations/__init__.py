"""Alembic's migrations, which bring a database of any release up to date."""
