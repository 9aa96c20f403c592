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
_NO_DRAWS = "Not enough samples to build a trace"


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


def _without_padding(fit: xr.DataTree) -> xr.DataTree:
    """After Ctrl-C, nutpie fills the shorter chains with NaN. Keeps the largest block of real draws."""
    if "posterior" not in fit.children or not fit["posterior"].sizes.get("draw"):
        raise KeyboardInterrupt
    statistics = fit.children.get("sample_stats", {})
    if "logp" not in statistics or statistics["logp"].notnull().all():
        return fit
    lengths = statistics["logp"].notnull().sum("draw").values
    length = max(lengths, key=lambda length: length * (lengths >= length).sum())
    kept = {"chain": np.flatnonzero(lengths >= length), "draw": slice(length)}
    groups = {"/": fit.to_dataset()}
    for name, group in fit.children.items():
        selection = {"chain": kept["chain"]} if name.startswith("warmup") else kept
        groups[name] = group.to_dataset().isel(selection, missing_dims="ignore")
    return xr.DataTree.from_dict(groups)


def sample_general(model: pm.Model, settings: Settings, **options: Any) -> xr.DataTree:
    rng, discrete = np.random.default_rng(settings.seed), _discrete(model)
    if discrete and "initvals" not in options:
        options["initvals"] = _dispersed_starts(model, settings.chains, rng)
    if model.continuous_value_vars and not {"step", "nuts"} & set(options):
        options.setdefault("target_accept", _TARGET_ACCEPT)
    options = {"quiet": not settings.progressbar, "compute_convergence_checks": False} | options
    tune = 1000 if settings.tune is None else settings.tune
    draws = settings.draws or (4000 if discrete else 1000)
    with warnings.catch_warnings():
        # The caller reports these once, from the draws.
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            fit = pm.sample(
                draws,
                tune=tune,
                chains=settings.chains,
                cores=settings.cores,
                random_seed=rng,
                progressbar=settings.progressbar,
                model=model,
                **options,
            )
        except Exception as error:
            # The samplers catch Ctrl-C, and then fail if no chain has got past its tuning.
            if isinstance(error.__context__, KeyboardInterrupt) or _NO_DRAWS in str(error):
                raise KeyboardInterrupt from None
            raise
    fit = _without_padding(fit)
    sizes = fit["posterior"].sizes
    fit.attrs["interrupted"] = int(sizes["chain"] < settings.chains or sizes["draw"] < draws)
    if any(isinstance(rv.owner.op, CRPRV) for rv in discrete):
        fit.attrs["sampler"] = "algorithm8"
    else:
        fit.attrs["sampler"] = "compound" if discrete or "step" in options else "nuts"
    fit.attrs["tune"] = tune
    return fit
