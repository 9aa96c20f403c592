"""One home for each process: how a history arises, given one unit's detection probability."""
