"""The numbers of units that the parameters lead one to expect, given how many were seen."""

import numpy as np

from bnp_ecology.data.pooling import pool_rows
from bnp_ecology.heterogeneity.form import Values
from bnp_ecology.likelihoods.chain_arrays import bound, stacked
from bnp_ecology.likelihoods.process import Inputs, Process
from bnp_ecology.models.specification import Specification
from bnp_ecology.models.strata import Strata

_ROWS_AT_ONCE = 100


def expected_counts(specification: Specification, values: Values, strata: Strata) -> dict[str, np.ndarray]:
    """What the process counts, as (draw, stratum, ...), had no unit been lost on capture."""
    process, rows = specification.process, specification.rows
    designs = specification.designs.inverse[specification.pool.inverse]
    pool = pool_rows(strata.codes[rows], designs, counts=specification.data.counts[rows])
    seasons, by_state = len(process.visits_by_season(specification.data.n_occasions)), np.zeros(())
    for start in range(0, len(pool.examples), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        some = rows[pool.examples[part]]
        inputs = specification.inputs(values, some)
        units = pool.counts[part] / (specification.visibility(inputs, some) * inputs.weights).sum(axis=2)
        in_states = units[..., None, None] * _state_chances(process, inputs, seasons)
        belongs = np.eye(len(strata.table))[strata.codes[some]]
        by_state = by_state + np.einsum("drts,rg->dgts", in_states, belongs)
    return {process.headline: by_state[:, :, 0].sum(axis=-1)} | process.census(by_state)


def _state_chances(process: Process, inputs: Inputs, seasons: int) -> np.ndarray:
    """(draw or 1, row or 1, season, state), whatever was seen."""
    description, values = process.description, bound(process, inputs.parameters)

    def with_draws(table: np.ndarray) -> np.ndarray:
        return table.reshape(*[1] * (5 - table.ndim), *table.shape)

    chances = [with_draws(stacked(description.initial, values, np))[:, :, 0, 0]]
    if seasons > 1:
        moves = with_draws(stacked(description.transition, values, np))
        for step in range(seasons - 1):
            chances.append((chances[-1][..., None] * moves[:, :, min(step, moves.shape[2] - 1)]).sum(axis=2))
    return np.stack(np.broadcast_arrays(*chances), axis=2)
