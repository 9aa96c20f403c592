"""Sampling by PyMC's own methods, which are valid for any model."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.initial_point import make_initial_point_fn

from bnp_ecology.errors import ConvergenceWarning
from bnp_ecology.heterogeneity.crp import CRPRV, concentration_and_slots

# Mixtures have narrow ridges, on which NUTS diverges at its usual 0.8.
_TARGET_ACCEPT = 0.9


def _dispersed_starts(model: pm.Model, chains: int, rng: np.random.Generator) -> list[dict[str, np.ndarray]]:
    """PyMC jitters the starts only when NUTS samples everything."""
    jittered = make_initial_point_fn(model=model, jitter_rvs=set(model.free_RVs) - set(_discrete(model)))
    starts = [jittered(int(seed)) for seed in rng.integers(2**30, size=chains)]
    for chain, start in enumerate(starts):
        for rv in model.free_RVs:
            if isinstance(rv.owner.op, CRPRV):
                groups = min(concentration_and_slots(rv)[1], 1 + 3 * chain)
                start[rv.name] = rng.integers(groups, size=start[rv.name].shape).astype(rv.dtype)
    return starts


def _discrete(model: pm.Model) -> list[Any]:
    return [model.values_to_rvs[value] for value in model.discrete_value_vars]


def sample_general(
    model: pm.Model, chains: int, rng: np.random.Generator, **options: Any
) -> tuple[xr.DataTree, str]:
    """The draws, and the name of the sampler."""
    discrete = _discrete(model)
    if discrete and "initvals" not in options:
        options["initvals"] = _dispersed_starts(model, chains, rng)
    if model.continuous_value_vars and not {"step", "nuts"} & set(options):
        options.setdefault("target_accept", _TARGET_ACCEPT)
    options.setdefault("quiet", not options["progressbar"])
    with warnings.catch_warnings():
        # The caller reports these once, from the draws.
        warnings.simplefilter("ignore", ConvergenceWarning)
        fit = pm.sample(
            model=model, chains=chains, random_seed=rng, compute_convergence_checks=False, **options
        )
    if "step" in options:
        return fit, "user's step"
    if any(isinstance(rv.owner.op, CRPRV) for rv in discrete):
        return fit, "algorithm8"
    return fit, "compound" if discrete else "nuts"
