"""Posterior predictive checks."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.process import Process
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.results.replicates import replicates as replicated

LEVEL = 0.05
# The counts that a draw expects are estimated from this many data sets. The observed data and the
# replicate meet the same estimate, so its noise costs a little power and biases nothing.
_COPIES_FOR_EXPECTED = 6


def _tally(keys: np.ndarray, sets: np.ndarray, size: int) -> np.ndarray:
    """(data set, distinct key)."""
    index, distinct = pd.factorize(keys)
    return np.bincount(sets * len(distinct) + index, minlength=size * len(distinct)).reshape(
        size, len(distinct)
    )


def _by_unit(keys: np.ndarray) -> np.ndarray:
    return _tally(keys.ravel(), np.repeat(np.arange(len(keys)), keys.shape[1]), len(keys))


def _observed_and_expected(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return counts[:2], counts[2:].mean(axis=0)


def _freeman_tukey(counts: np.ndarray) -> np.ndarray:
    observed, expected = _observed_and_expected(counts)
    return ((np.sqrt(observed) - np.sqrt(expected)) ** 2).sum(axis=1)


def _history_frequencies(y: np.ndarray, process: Process) -> np.ndarray:
    """Pearson's statistic. A history's missing visits, or its first capture, put it in its cohort."""
    keys = np.zeros(y.shape[:2], np.int64)
    for t in range(y.shape[2]):
        keys = keys * 1_000_003 + y[..., t]
    observed, expected = _observed_and_expected(_by_unit(keys))
    # The constant keeps a history that no copy happened to have from counting without bound.
    return ((observed - expected) ** 2 / (expected + 1 / _COPIES_FOR_EXPECTED)).sum(axis=1)


def count_detections(y: np.ndarray) -> np.ndarray:
    return np.einsum("...t->...", y > 0, dtype=np.int32)


def _detection_counts(y: np.ndarray, process: Process) -> np.ndarray:
    return _freeman_tukey(_by_unit(count_detections(y)))


def _m_array(y: np.ndarray, process: Process) -> np.ndarray:
    """Each release, by its occasion and state, and by those of the next capture if there is one."""
    sets, units, occasions = np.nonzero(y > 0)
    event = 1 + occasions * 128 + y[sets, units, occasions]
    same_animal = np.r_[(units[1:] == units[:-1]) & (sets[1:] == sets[:-1]), False]
    return _freeman_tukey(_tally(event * 2**24 + np.roll(event, -1) * same_animal, sets, len(y)))


def _overdispersion(y: np.ndarray, process: Process) -> np.ndarray:
    """The variance of detections over the binomial one, on looks when the unit was known to be there."""
    ratios = []
    for histories in y[:2]:
        present = process.known_present(histories)
        looks, seen = count_detections(present), count_detections(present & (histories > 0))
        rate = seen.sum() / max(1, looks.sum())
        ratios.append(((seen - rate * looks) ** 2).sum() / max(1e-9, looks.sum() * rate * (1 - rate)))
    return np.array(ratios)


class _Check(NamedTuple):
    # From (data set, unit, occasion), the observed first and the replicate second, to their discrepancies.
    measure: Callable[[np.ndarray, Process], np.ndarray]
    passes: str
    fails: str


_CHECKS = {
    "history frequencies": _Check(
        _history_frequencies,
        "No sign of misfit in how often each history occurs.",
        "Some histories are more or less common than the model predicts. Look for effects of time or of "
        "covariates, or for a response to being detected.",
    ),
    "detection counts": _Check(
        _detection_counts,
        "No sign of misfit in how many were detected once, twice and so on.",
        "The numbers detected once, twice and so on are not what the model predicts. "
        "Unequal detection is the usual cause.",
    ),
    "m-array": _Check(
        _m_array,
        "No sign of misfit in when released animals are next caught.",
        "Released animals are not next caught when the model predicts. Try effects of time, of time since "
        "first capture, or of trap response.",
    ),
    "heterogeneity": _Check(
        _overdispersion,
        "No sign that detection differs more than the model allows.",
        "Detection differs between units more than the model allows, so the estimate is probably too low. "
        "Fit a model with heterogeneity, or add covariates of detection.",
    ),
}


def goodness_of_fit(
    fit: xr.DataTree, *, replicates: int = 400, random_seed: Any = 0, model: pm.Model | None = None
) -> pd.DataFrame:
    """Compares the data with about ``replicates`` data sets that the fitted model simulates.

    There is a row for each check: the mean discrepancy of the data and of the replicates, the share of
    replicates that fit at least as badly (``p_value``), and a reading in plain words. A share below 0.05
    fails. Such checks are conservative, and passing them does not show that the estimate is right.
    """
    if not isinstance(replicates, int | np.integer) or replicates < 20:
        raise DataError(f"replicates must be a whole number of at least 20, not {replicates!r}.")
    return checks_of(Posterior.of(fit, model), replicates, random_seed)


def checks_of(posterior: Posterior, replicates: int = 400, random_seed: Any = 0) -> pd.DataFrame:
    posterior = posterior.thinned(replicates)
    specification, checks = posterior.specification, dict(_CHECKS)
    if not specification.process.conditions_on_first_capture:
        del checks["m-array"]
    if not specification.data._knows_order():
        del checks["history frequencies"]
    observed, rng = specification.observed, np.random.default_rng(random_seed)
    found = []
    for copies in replicated(posterior, rng, 1 + _COPIES_FOR_EXPECTED):
        if not specification.data._knows_order():
            observed = rng.permuted(observed, axis=1)
        y = np.concatenate([observed[None], copies])
        found.append([check.measure(y, specification.process) for check in checks.values()])
    of_data, of_replicates = np.transpose(found, (2, 1, 0))
    p_values = (of_replicates >= of_data - 1e-9).mean(axis=1)
    columns = {
        "observed": of_data.mean(axis=1),
        "replicated": of_replicates.mean(axis=1),
        "p_value": p_values,
        "passed": p_values >= LEVEL,
        "reading": [
            check.passes if p >= LEVEL else check.fails
            for check, p in zip(checks.values(), p_values, strict=True)
        ],
    }
    return pd.DataFrame(columns, pd.Index(list(checks), name="check"))
