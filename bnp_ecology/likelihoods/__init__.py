"""Processes: how a history arises, given one unit's detection probability."""
