"""Single-season occupancy."""
