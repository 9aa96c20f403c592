"""A hidden chain's description, evaluated on arrays: of NumPy, PyTensor or JAX."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bnp_ecology.likelihoods.chain import INTERVAL, HiddenChain, Matrix, P
from bnp_ecology.numerics.arrays import Array, equal
from bnp_ecology.numerics.expressions import Expression, evaluate


def bound(chain: HiddenChain, parameters: Sequence[Array]) -> dict[Expression, Array]:
    """Each entry of each parameter, as (..., row, step)."""
    values = {INTERVAL: np.array(chain.season_intervals)[None]}
    for parameter, array in zip(chain.arguments, parameters, strict=True):
        entries = (array[..., *index] for index in np.ndindex(chain.shape_of(parameter)))
        values |= dict(zip(chain.symbols(parameter), entries, strict=True))
    return values


def _stacked(matrix: Matrix, values: dict[Expression, Array], xp: Any) -> Array:
    """(row, step, *the matrix's own axes)."""
    cells = evaluate([cell for row in matrix for cell in row], values, xp)
    zero = sum((xp.zeros_like(cell) for cell in cells if not isinstance(cell, float)), np.zeros((1, 1)))
    width = len(matrix[0])
    rows = [cells[start : start + width] for start in range(0, len(cells), width)]
    return xp.stack([xp.stack([cell + zero for cell in row], axis=-1) for row in rows], axis=-2)


def emissions(chain: HiddenChain, parameters: Sequence[Array], p: Array, xp: Any) -> list[list[Array]]:
    """For each state and code, a number or its chance as (..., row, occasion, group)."""
    values = {name: array[..., None] for name, array in bound(chain, parameters).items()} | {P: p}
    return [evaluate(row, values, xp) for row in chain.description.emission]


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
    initial = _stacked(description.initial, values, xp)[:, 0]
    if chain.conditions_on_first_capture:
        captures = xp.cumsum((y > 0).astype("int64"), axis=1)
        active, later = (captures > 0)[:, ends - 1], captures - (y > 0) > 0
        first_code = xp.where(later, 0, xp.maximum(y, 0)).sum(axis=1, keepdims=True)
        initial = initial * equal(first_code, np.arange(1, len(description.initial) + 1))[..., None]
        y = xp.where(later, y, -1)
    else:
        active = xp.ones_like(y[:, ends - 1])
    emission = _log_emission(chain, y, parameters, p, xp)
    if len(sizes) < occasions:
        seasons = [emission[:, end - size : end].sum(axis=1) for end, size in zip(ends, sizes, strict=True)]
        emission = xp.stack(seasons, axis=1)
    transition = description.transition or np.eye(len(description.emission)).tolist()
    return active, initial.sum(axis=1), _stacked(transition, values, xp), emission


def _choose(levels: np.ndarray, chances: np.ndarray, default: np.ndarray) -> np.ndarray:
    """One of the last axis for each level. The default comes last, and takes what rounding leaves."""
    others = np.where(np.arange(chances.shape[-1]) == default[:, None], 0, chances).cumsum(axis=-1)
    passed = (others <= levels[:, None] * chances.sum(axis=-1, keepdims=True)).sum(axis=-1)
    return np.where(passed < chances.shape[-1], passed, default)


def draw(
    chain: HiddenChain,
    rng: np.random.Generator,
    template: np.ndarray,
    parameters: Sequence[np.ndarray],
    p: np.ndarray,
    p_after_capture: np.ndarray | None,
) -> np.ndarray:
    """New histories, given each unit's own (row, occasion) detection."""
    description, values = chain.description, bound(chain, parameters)
    y, start, units = template.copy(), chain.start_of(template), np.arange(len(template))
    sizes, zeros = chain.visits_by_season(y.shape[1]), np.zeros(len(y), int)
    for_state, for_code = rng.random((len(y), len(sizes))), rng.random(y.shape)

    def rows_of(matrix: Matrix, step: int, chosen: np.ndarray, detection: Any = 0.0) -> np.ndarray:
        now = {
            name: array[:, step : step + 1] if array.shape[1] > 1 else array for name, array in values.items()
        }
        table = _stacked(matrix, now | {P: np.reshape(detection, (-1, 1))}, np)
        return table[units if len(table) > 1 else 0, 0, chosen]

    first_code = template[units, start] - 1 if chain.conditions_on_first_capture else zeros
    state = _choose(for_state[:, 0], rows_of(description.initial, 0, first_code), zeros)
    for season, end in enumerate(np.cumsum(sizes)):
        if season:
            moved = _choose(for_state[:, season], rows_of(description.transition, season - 1, state), state)
            state = np.where(start < end - sizes[season], moved, state)
        for t in range(end - sizes[season], end):
            trapped = p_after_capture is not None and t > 0
            detection = np.where(y[:, t - 1] > 0, p_after_capture[:, t], p[:, t]) if trapped else p[:, t]  # type: ignore[index]
            codes = _choose(for_code[:, t], rows_of(description.emission, t, state, detection), zeros)
            y[:, t] = np.where((t > start) & (template[:, t] == 0), codes, template[:, t])
    return y
