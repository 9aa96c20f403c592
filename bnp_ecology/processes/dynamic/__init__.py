"""Dynamic occupancy."""
