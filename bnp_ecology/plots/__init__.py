"""Figures for a journal. Each takes ``ax=`` and returns the Matplotlib axes."""

from bnp_ecology.plots.bounded import bounded_estimate
from bnp_ecology.plots.checks import predictive_check
from bnp_ecology.plots.effects import effect
from bnp_ecology.plots.intervals import estimates, sensitivity
from bnp_ecology.plots.levels import random_effects
from bnp_ecology.plots.maps import map
from bnp_ecology.plots.mixture import detection, n_groups, ridge
from bnp_ecology.plots.species import species_effects
from bnp_ecology.plots.trajectories import trajectory

__all__ = [
    "bounded_estimate",
    "detection",
    "effect",
    "estimates",
    "map",
    "n_groups",
    "predictive_check",
    "random_effects",
    "ridge",
    "sensitivity",
    "species_effects",
    "trajectory",
]
