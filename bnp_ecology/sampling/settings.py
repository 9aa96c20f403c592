"""How long to sample, on how many cores, and from which seed."""

import math
import os
from typing import Any, NamedTuple

import numpy as np

from bnp_ecology.errors import DataError


class Settings(NamedTuple):
    draws: int | None
    tune: int | None
    chains: int
    cores: int
    seed: int
    progressbar: bool
    most_work: float = math.inf  # for a chain of the collapsed sampler, in the units of its budget

    @classmethod
    def checked(
        cls,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        cores: int | None = None,
        random_seed: Any = None,
        progressbar: bool = False,
    ) -> "Settings":
        cores = available_cores() if cores is None else cores
        given = {
            "draws": 1 if draws is None else draws,
            "tune": 0 if tune is None else tune,
            "chains": chains,
            "cores": cores,
        }
        for name, value in given.items():
            if not isinstance(value, int | np.integer) or value < int(name != "tune"):
                raise DataError(
                    f"{name} must be a whole number of at least {int(name != 'tune')}, not {value!r}."
                )
        return cls(draws, tune, chains, cores, whole_seed(random_seed), bool(progressbar))


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def whole_seed(random_seed: Any) -> int:
    """A number that can be recorded and used again, whatever kind of seed was given."""
    if isinstance(random_seed, int | np.integer):
        if random_seed < 0:
            raise DataError(f"the random seed must not be negative, but is {random_seed}.")
        return int(random_seed)
    return int(np.random.default_rng(random_seed).integers(2**31))
