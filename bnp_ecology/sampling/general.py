"""Sampling by PyMC's own methods, which are valid for any model."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.initial_point import make_initial_point_fn

from bnp_ecology.errors import ConvergenceWarning
from bnp_ecology.heterogeneity.crp import CRPRV, concentration_and_slots
from bnp_ecology.sampling.settings import Settings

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


def sample_general(model: pm.Model, settings: Settings, **options: Any) -> xr.DataTree:
    rng, discrete = np.random.default_rng(settings.seed), _discrete(model)
    if discrete and "initvals" not in options:
        options["initvals"] = _dispersed_starts(model, settings.chains, rng)
    if model.continuous_value_vars and not {"step", "nuts"} & set(options):
        options.setdefault("target_accept", _TARGET_ACCEPT)
    options = {"quiet": not settings.progressbar, "compute_convergence_checks": False} | options
    tune = 1000 if settings.tune is None else settings.tune
    with warnings.catch_warnings():
        # The caller reports these once, from the draws.
        warnings.simplefilter("ignore", ConvergenceWarning)
        fit = pm.sample(
            settings.draws or (4000 if discrete else 1000),
            tune=tune,
            chains=settings.chains,
            cores=settings.cores,
            random_seed=rng,
            progressbar=settings.progressbar,
            model=model,
            **options,
        )
    if any(isinstance(rv.owner.op, CRPRV) for rv in discrete):
        fit.attrs["sampler"] = "algorithm8"
    else:
        fit.attrs["sampler"] = "compound" if discrete or "step" in options else "nuts"
    fit.attrs["tune"] = tune
    return fit
