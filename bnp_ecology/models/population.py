"""Draws the units that were never seen, and so the size of the population, given the parameters.

With the prior 1/N, the number unseen is negative binomial, given those seen and their chance of that.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bnp_ecology.data.captures import last_captures
from bnp_ecology.data.pooling import Pool, pool_rows
from bnp_ecology.likelihoods.census import count_states
from bnp_ecology.models.specification import Specification
from bnp_ecology.models.strata import BY_GROUP, Strata

# The mean of N given the parameters, which a PyMC model can hold since nothing is drawn for it.
EXPECTED = "N_expected"
_MOST_UNSEEN = 1e17
_ROWS_AT_ONCE = 500

# Given how many cells a draw takes: the draws in batches, as their positions and their values.
type Batches = Callable[[int], Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]]


class _Tally(NamedTuple):
    specification: Specification
    batches: Batches
    size: int  # the number of draws
    strata: Strata
    rng: np.random.Generator

    def pooled(self, *keys: np.ndarray) -> Pool:
        """The rows in the likelihood that have the same keys and stratum."""
        rows, counts = self.specification.rows, self.specification.data.counts
        pool = pool_rows(self.strata.codes[rows], *keys, counts=counts[rows])
        return pool._replace(examples=rows[pool.examples])

    def parts(self, pool: Pool) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, np.ndarray]]]:
        """Some rows and their counts, with some draws and their values."""
        specification = self.specification
        predictors = specification.predictors.values()
        steps = specification.data.n_occasions if any(each.by_step for each in predictors) else 1
        for start in range(0, len(pool.examples), _ROWS_AT_ONCE):
            rows, counts = (array[start : start + _ROWS_AT_ONCE] for array in (pool.examples, pool.counts))
            by_row = any(each.by_row for each in predictors) or len(specification.designs.examples) > 1
            cells = (len(rows) if by_row else 1) * max(steps, specification.process.relative_cost)
            for draws, values in self.batches(cells):
                yield rows, counts, draws, values


def draw_population(
    specification: Specification, batches: Batches, size: int, strata: Strata, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """``N``, its expectation, and what else the process counts, each as (draw, stratum, ...)."""
    tally, process = _Tally(specification, batches, size, strata, rng), specification.process
    shape, seasons = (size, len(strata.table)), process.visits_by_season(specification.data.n_occasions)
    total, expected = np.zeros(shape, np.int64), np.zeros(shape)
    by_state = np.zeros(
        (*shape, len(seasons) * (len(seasons) > 1), len(process.description.emission)), np.int64
    )
    designs = tally.pooled(specification.designs.inverse[specification.pool.inverse])
    for rows, counts, draws, values in tally.parts(designs):
        inputs = specification.inputs(values, rows)
        seen = np.minimum((specification.visibility(inputs, rows) * inputs.weights).sum(axis=2), 1)
        rates = rng.standard_gamma(counts, (len(draws), len(rows))) * (1 / seen - 1)
        unseen = rng.poisson(np.minimum(rates, _MOST_UNSEEN / len(designs.examples)))
        belongs = np.eye(shape[1], dtype=np.int64)[strata.codes[rows]]
        total[draws] += (counts + unseen) @ belongs
        expected[draws] += (counts / seen) @ belongs
        if by_state.size:
            part, stays = by_state[draws], np.full(len(rows), len(seasons))
            count_states(
                process, rng, specification.surveys[rows], inputs, unseen, stays, strata.codes[rows], part
            )
            by_state[draws] = part
    if by_state.size:
        _add_those_seen(tally, by_state)
    return {"N": total, EXPECTED: expected} | process.census(by_state)


def _add_those_seen(tally: _Tally, by_state: np.ndarray) -> None:
    specification, data = tally.specification, tally.specification.data
    sizes = specification.process.visits_by_season(data.n_occasions)
    season = np.repeat(np.arange(len(sizes)), sizes)
    # One that was lost on capture counts in that season for the last time.
    stays = np.where(data._losses(), 1 + season[last_captures(data.histories)], len(sizes))
    pool = tally.pooled(specification.pool.inverse, stays[specification.rows])
    for rows, counts, draws, values in tally.parts(pool):
        inputs, part = specification.inputs(values, rows), by_state[draws]
        y, units = specification.histories[rows], np.broadcast_to(counts, (len(draws), len(rows)))
        count_states(
            specification.process, tally.rng, y, inputs, units, stays[rows], tally.strata.codes[rows], part
        )
        by_state[draws] = part


def counted_values(
    specification: Specification, batches: Batches, size: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """As a fit holds them."""
    strata = specification.strata or Strata.by(specification.data, [])
    drawn = draw_population(specification, batches, size, strata, rng)
    by_group = {BY_GROUP: drawn["N"]} if specification.strata else {}
    return {name: values.sum(axis=1) for name, values in drawn.items()} | by_group
