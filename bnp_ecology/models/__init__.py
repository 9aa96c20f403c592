"""The description of a model that the rest of the package reads, and the pm.Model built from it."""
