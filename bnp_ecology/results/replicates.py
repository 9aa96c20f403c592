"""New data from the posterior, on the design of the observed data."""

from collections.abc import Iterator

import numpy as np

from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.process import Inputs
from bnp_ecology.models.losses import Losses
from bnp_ecology.models.posterior import Posterior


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
    losses = Losses(specification)
    for draws, values in posterior.batches(len(pool.examples) * data.n_occasions):
        batch = specification.inputs(values, pool.examples)
        for i in range(len(draws)):
            inputs = Inputs(
                [array[i] for array in batch.parameters], *(a if a is None else a[i] for a in batch[1:])
            )
            y = process.simulate(rng, template, inputs, rows)
            yield losses.applied(rng, y).reshape(copies, len(units), -1)
