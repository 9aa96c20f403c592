"""Fitting, convergence checks and step methods."""

from pymc.step_methods import STEP_METHODS

from bnp_ecology.sampling.algorithm8 import Algorithm8

if Algorithm8 not in STEP_METHODS:
    STEP_METHODS.append(Algorithm8)
