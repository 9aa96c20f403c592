"""Cormack-Jolly-Seber."""
