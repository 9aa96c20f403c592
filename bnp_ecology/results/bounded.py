"""What the data can vouch for: the estimate when each unit that was seen stands for only so many."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bnp_ecology.data.pooling import pool_rows
from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods import chain_arrays, hidden_markov
from bnp_ecology.likelihoods.process import Inputs, Process
from bnp_ecology.models.posterior import Posterior, row_parts
from bnp_ecology.models.specification import Specification, stack_draws
from bnp_ecology.results.summaries import checked_probability

USUAL_BOUNDS = (2, 5)


def bounded_estimate(
    fit: xr.DataTree,
    at_most: float | Sequence[float] = USUAL_BOUNDS,
    *,
    prob: float = 0.95,
    model: pm.Model | None = None,
) -> pd.DataFrame:
    """Occupancy, or ``N``, when each site or animal that was seen stands for at most so many.

    A site whose chance of ever being seen is ``v`` counts as ``min(1, at_most * v)`` of a site. So this is
    ``psi`` if every occupied site has a chance of at least ``1 / at_most``, and otherwise a lower bound on
    it. Unlike ``psi``, it hardly depends on what the prior says of sites that can hardly be detected.

    With covariates or missing visits each site has its own chance. With several seasons, it is the chance
    that a site occupied in the first season has a detection in any season.

    For ``N`` the animals that were caught count in full, so it runs from their number, at 1, up to ``N``.

    Parameters
    ----------
    at_most : number or list of numbers
        Each at least 1. ``float("inf")`` gives ``psi`` or ``N`` itself.

    Returns
    -------
    DataFrame
        ``median``, ``lower`` and ``upper``, indexed by ``at_most``.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> fit = be.fit(be.occupancy_homogeneous(sites), random_seed=1, progressbar=False)
    >>> be.bounded_estimate(fit, [1, 2])["median"].round(1).tolist()
    [0.6, 0.6]
    """
    return bounded_table(Posterior.of(fit, model), at_most, prob)


def bounded_table(
    posterior: Posterior, at_most: float | Sequence[float] = USUAL_BOUNDS, prob: float = 0.95
) -> pd.DataFrame:
    process = posterior.specification.process
    if not process.counts_the_unseen:
        raise DataError(
            f"a bounded estimate limits how many unseen {posterior.specification.data.unit_noun}s are "
            f"counted, and {process.headline} in the {process.title} model counts none. It is for occupancy "
            f"and abundance. To see how far the prior moves {process.headline}, use be.sensitivity."
        )
    index = _checked_bounds(at_most)
    bounds, levels = index.to_numpy(float), [0.5, (1 - checked_probability(prob)) / 2, (1 + prob) / 2]
    table = np.tile(np.quantile(posterior.headline(), levels), (len(bounds), 1))
    if (finite := np.isfinite(bounds)).any():
        bounded = _bounded_counts if process.conditions_on_being_seen else _bounded_draws
        # The draws may have been thinned, which must not lift a limit above that of the headline.
        table[finite] = np.minimum(
            table[finite], np.quantile(bounded(posterior, bounds[finite]), levels, axis=1).T
        )
    result = pd.DataFrame(table, index, ["median", "lower", "upper"])
    result.attrs["parameter"] = process.headline
    return result


def _checked_bounds(at_most: Any) -> pd.Index:
    bounds = np.atleast_1d(np.asarray(at_most, object)).tolist()
    if not bounds or not all(
        isinstance(bound, Real) and not isinstance(bound, bool) and float(bound) >= 1 for bound in bounds
    ):
        raise DataError(
            "at_most is how many a unit that was seen may stand for, itself included: give a number of "
            f"at least 1, or a list of them such as [2, 5], not {at_most!r}."
        )
    return pd.Index(bounds, name="at_most")


def _bounded_draws(posterior: Posterior, bounds: np.ndarray) -> np.ndarray:
    """(bound, draw): the headline, times the share of the units present that each bound lets count."""
    specification = posterior.specification
    rows, counts = _distinct_designs(specification)
    posterior = posterior.affordable(len(rows))
    counted, everyone = np.zeros((len(bounds), posterior.size)), np.zeros(posterior.size)
    for part in row_parts(len(rows)):
        unseen = specification.process.template(specification.histories[rows[part]])
        for draws, values in posterior.batches(unseen.size):
            inputs = specification.inputs(values, rows[part])
            present, seen = _present_and_seen(specification.process, unseen, inputs)
            units = counts[part, None] * present * inputs.weights
            everyone[draws] += units.sum(axis=(1, 2))
            for total, bound in zip(counted, bounds, strict=True):
                total[draws] += (units * np.minimum(1, bound * seen)).sum(axis=(1, 2))
    return np.ravel(posterior.headline()) * counted / everyone


def _bounded_counts(posterior: Posterior, bounds: np.ndarray) -> np.ndarray:
    """(bound, draw): those seen, and of the others the share that each bound lets count."""
    specification = posterior.specification
    rows, counts = specification.designs.examples, specification.designs.counts
    posterior = posterior.affordable(len(rows))
    counted, unseen = np.zeros((len(bounds), posterior.size)), np.zeros(posterior.size)
    for part in row_parts(len(rows)):
        for draws, values in posterior.batches(specification.surveys[rows[part]].size):
            inputs = specification.inputs(values, rows[part])
            seen = np.minimum(specification.visibility(inputs, rows[part]), 1)
            units = counts[part, None] * inputs.weights / (inputs.weights * seen).sum(axis=2, keepdims=True)
            unseen[draws] += (units * (1 - seen)).sum(axis=(1, 2))
            for total, bound in zip(counted, bounds, strict=True):
                total[draws] += (units * (np.minimum(1, bound * seen) - seen)).sum(axis=(1, 2))
    share, caught = counted / np.maximum(unseen, 1e-300), specification.n_units
    return np.minimum(caught + (np.ravel(posterior.headline()) - caught) * share, caught * bounds[:, None])


def _distinct_designs(specification: Specification) -> tuple[np.ndarray, np.ndarray]:
    """Rows that differ in covariates or in visits made, and how many units are like each."""
    rows = specification.pool.examples
    indices = [predictor.design.index for predictor in specification.predictors.values()]
    pool = pool_rows(
        *(index[rows] for index in indices if len(index) > 1),
        specification.process.template(specification.histories[rows]),
        counts=specification.pool.counts,
    )
    return rows[pool.examples], pool.counts


def _present_and_seen(process: Process, unseen: np.ndarray, inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
    """The chance of being present at the start, and then that of ever being seen, as (draw, row, group).

    The second is what the history without a detection leaves, when the chain starts in a present state.
    """
    y, stacked = stack_draws(unseen, inputs)
    active, initial, *later = chain_arrays.forward_arrays(
        process, y, y.shape[1], stacked.parameters, stacked.p, np
    )
    # The floor keeps a chance that has underflowed from giving 0 / 0.
    initial = np.maximum(initial, 1e-200) * np.isin(range(initial.shape[-1]), process.present)
    present = initial.sum(axis=-1, keepdims=True)
    seen = -np.expm1(np.minimum(hidden_markov.LIKELIHOOD(active, initial / present, *later), 0))
    shape = (len(inputs.p), len(unseen), -1)
    return np.broadcast_to(present, (len(y), 1)).reshape(shape), seen.reshape(shape)


def with_bounds_in_words(table: pd.DataFrame) -> pd.DataFrame:
    labels = [f"at most {bound:g}" if np.isfinite(bound) else "no bound" for bound in table.index]
    return table.set_axis(labels)
