"""Readers, one for each format. Nothing here imports PyMC."""
