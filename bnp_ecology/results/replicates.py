"""New data from the posterior, on the design of the observed data."""

from collections.abc import Iterator

import numpy as np

from bnp_ecology.data.captures import first_captures, last_captures
from bnp_ecology.data.codes import NO_SURVEY
from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.process import Inputs
from bnp_ecology.models.posterior import Posterior


def _recaptures(y: np.ndarray) -> np.ndarray:
    return (y > 0) & (np.arange(y.shape[1]) > first_captures(y)[:, None])


def _loss_rates(y: np.ndarray, lost: np.ndarray) -> np.ndarray:
    losses = np.bincount(last_captures(y[lost]), minlength=y.shape[1])
    return losses / np.maximum(_recaptures(y).sum(axis=0), 1)


def _with_losses(rng: np.random.Generator, y: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """A loss needs a capture, so which animals are lost is drawn anew, at each occasion's observed rate."""
    lost = _recaptures(y) & (rng.random(y.shape) < rates)
    return np.where(lost.cumsum(axis=1) > lost, np.int8(NO_SURVEY), y)


def replicates(posterior: Posterior, rng: np.random.Generator, copies: int) -> Iterator[np.ndarray]:
    """For each draw, this many data sets as (copy, unit, occasion)."""
    specification = posterior.specification
    if obstacle := specification.why_not_replicable:
        raise DataError(obstacle)
    data, process = specification.data, specification.process
    pool = specification.pool
    units = np.repeat(specification.rows, data.counts[specification.rows])
    template, rows = (
        np.tile(process.template(data.histories[units]), (copies, 1)),
        np.tile(specification.unit_index, copies),
    )
    rates = _loss_rates(data.histories[units], data._losses()[units])
    for draws, values in posterior.batches(len(pool.examples) * data.n_occasions):
        batch = specification.inputs(values, pool.examples)
        for i in range(len(draws)):
            inputs = Inputs(
                [array[i] for array in batch.parameters], *(a if a is None else a[i] for a in batch[1:])
            )
            y = process.simulate(rng, template, inputs, rows)
            yield (_with_losses(rng, y, rates) if rates.any() else y).reshape(copies, len(units), -1)
