"""Processes of the user's own."""
