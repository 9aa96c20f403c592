"""``fit``: picks a sampler, runs it, and says whether to trust the draws."""

import os
from importlib.metadata import version
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bnp_ecology.errors import DataError
from bnp_ecology.models import record
from bnp_ecology.models.building import is_as_built, specification_of
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.reported import reported_variables
from bnp_ecology.sampling.general import sample_general
from bnp_ecology.sampling.verdict import Verdict


def fit(
    model: pm.Model,
    draws: int = 2000,
    *,
    tune: int = 1000,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    sampler: str = "auto",
    **options: Any,
) -> xr.DataTree:
    """Samples a model's posterior, and warns in plain words if the draws are not to be trusted."""
    if not isinstance(model, pm.Model):
        raise DataError(f"fit takes a PyMC model, such as be.cjs_model(data), not {type(model).__name__}.")
    cores = _available_cores() if cores is None else cores
    for name, value, least in (
        ("draws", draws, 1),
        ("tune", tune, 0),
        ("chains", chains, 1),
        ("cores", cores, 1),
    ):
        if not isinstance(value, int | np.integer) or value < least:
            raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    seed = whole_seed(random_seed)
    rng = np.random.default_rng(seed)
    settings = {"draws": draws, "tune": tune, "cores": cores, "progressbar": progressbar}
    result, sampler = sample_general(model, chains, rng, **settings, **options)
    result.attrs |= {
        "sampler": sampler,
        "random_seed": str(seed),
        "tune": tune,
        "as_built": int(is_as_built(model)),
        "bnp_ecology_version": version("bnp-ecology"),
    }
    posterior = None
    if specification := specification_of(model):
        posterior = Posterior(specification, result["posterior"].to_dataset()).completed(rng)
        result["posterior"] = posterior.dataset
        result[record.GROUP] = record.to_dataset(specification)
    verdict = Verdict.judge(result, posterior, reported_variables(model))
    verdict.record_in(result)
    verdict.warn()
    return result


def _available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def whole_seed(random_seed: Any) -> int:
    """A number that can be recorded and used again, whatever kind of seed was given."""
    if isinstance(random_seed, int | np.integer):
        if random_seed < 0:
            raise DataError(f"the random seed must not be negative, but is {random_seed}.")
        return int(random_seed)
    return int(np.random.default_rng(random_seed).integers(2**31))
