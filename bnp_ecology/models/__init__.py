"""Factories that return a pm.Model, and the description of a model that the rest of the package reads."""
