"""Readers of tables and of distance matrices."""
