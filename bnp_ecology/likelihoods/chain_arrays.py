"""A hidden chain's description, evaluated on arrays: of NumPy, PyTensor or JAX."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bnp_ecology.likelihoods.chain import INTERVAL, LOOKED, HiddenChain, Matrix, P
from bnp_ecology.numerics.arrays import Array, equal
from bnp_ecology.numerics.expressions import Expression, evaluate


def bound(chain: HiddenChain, parameters: Sequence[Array]) -> dict[Expression, Array]:
    """Each entry of each parameter, as (..., row, step)."""
    values = {INTERVAL: np.array(chain.season_intervals)[None], LOOKED: np.array(chain.looks)[None]}
    for parameter, array in zip(chain.arguments, parameters, strict=True):
        entries = parameter.described_arrays(array, chain.shape_of(parameter))
        values |= dict(zip(chain.symbols(parameter), entries, strict=True))
    return values


def stacked(matrix: Matrix, values: dict[Expression, Array], xp: Any) -> Array:
    """(row, step, *the matrix's own axes)."""
    cells = evaluate([cell for row in matrix for cell in row], values, xp)
    zero = sum((xp.zeros_like(cell) for cell in cells if not isinstance(cell, float)), np.zeros((1, 1)))
    width = len(matrix[0])
    rows = [cells[start : start + width] for start in range(0, len(cells), width)]
    return xp.stack([xp.stack([cell + zero for cell in row], axis=-1) for row in rows], axis=-2)


def emissions(chain: HiddenChain, parameters: Sequence[Array], p: Array, xp: Any) -> list[list[Array]]:
    """For each state and scored code, a number or its chance as (..., row, occasion, group)."""
    values = {name: array[..., None] for name, array in bound(chain, parameters).items()} | {P: p}
    return [evaluate(row, values, xp) for row in chain.description.scoring.emission]


def _log_emission(chain: HiddenChain, codes: Array, parameters: Sequence[Array], p: Array, xp: Any) -> Array:
    """(row, occasion, state, group). The choice precedes the log, so that an unused 0 spoils no gradient."""
    logs, codes = [], codes[..., None]
    for row in emissions(chain, parameters, p, xp):
        chosen, possible = xp.ones_like(p), codes < 0
        for code, chance in enumerate(row):
            if not (isinstance(chance, float) and chance == 0):
                chosen, possible = xp.where(equal(codes, code), chance, chosen), possible | equal(codes, code)
        with np.errstate(divide="ignore"):
            logs.append(xp.where(possible, xp.log(chosen), -np.inf))
    return xp.stack(xp.broadcast_arrays(*logs), axis=2)


def forward_arrays(
    chain: HiddenChain, y: Array, occasions: int, parameters: Sequence[Array], p: Array, xp: Any
) -> tuple[Array, ...]:
    """The arguments of ``hidden_markov``, whose steps are the seasons."""
    description, values, sizes = (
        chain.description,
        bound(chain, parameters),
        chain.visits_by_season(occasions),
    )
    ends = np.cumsum(sizes)
    initial = stacked(description.initial, values, xp)[:, 0]
    if chain.conditions_on_first_capture:
        captures = xp.cumsum((y > 0).astype("int64"), axis=1)
        active, later = (captures > 0)[:, ends - 1], captures - (y > 0) > 0
        if not description.first_record:
            first_code = xp.where(later, 0, xp.maximum(y, 0)).sum(axis=1, keepdims=True)
            initial = initial * equal(first_code, np.arange(1, len(description.initial) + 1))[..., None]
    else:
        active = xp.ones_like(y[:, ends - 1])
    emission = _log_emission(chain, chain.scored(y, xp), parameters, p, xp)
    if len(sizes) < occasions:
        seasons = [emission[:, end - size : end].sum(axis=1) for end, size in zip(ends, sizes, strict=True)]
        emission = xp.stack(seasons, axis=1)
    transition = description.transition or np.eye(len(description.emission)).tolist()
    return active, initial.sum(axis=1), stacked(transition, values, xp), emission
