"""New histories from a hidden chain's description."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bnp_ecology.likelihoods.chain import HiddenChain, Matrix, P
from bnp_ecology.likelihoods.chain_arrays import bound, stacked


def draw_category(rng: np.random.Generator, weights: np.ndarray) -> np.ndarray:
    """One index along the last axis for each vector of weights."""
    cumulative = weights.cumsum(axis=-1)
    level = rng.random(weights.shape[:-1]) * cumulative[..., -1]
    return (cumulative[..., :-1] <= level[..., None]).sum(axis=-1)


def _choose(levels: np.ndarray, chances: np.ndarray, default: np.ndarray) -> np.ndarray:
    """One of the last axis for each level. The default comes last, and takes what rounding leaves."""
    others = np.where(np.arange(chances.shape[-1]) == default[:, None], 0, chances).cumsum(axis=-1)
    passed = (others <= levels[:, None] * chances.sum(axis=-1, keepdims=True)).sum(axis=-1)
    return np.where(passed < chances.shape[-1], passed, default)


class _Chances:
    def __init__(self, chain: HiddenChain, parameters: Sequence[np.ndarray]) -> None:
        self._values = bound(chain, parameters)

    def table(self, matrix: Matrix, step: int, detection: Any = 0.0) -> np.ndarray:
        """(unit or 1, *the matrix's own axes)."""
        now = {
            name: array[:, step : step + 1] if array.shape[1] > 1 else array
            for name, array in self._values.items()
        }
        return stacked(matrix, now | {P: np.reshape(detection, (-1, 1))}, np)[:, 0]

    def rows(self, matrix: Matrix, step: int, chosen: np.ndarray, detection: Any = 0.0) -> np.ndarray:
        table = self.table(matrix, step, detection)
        return table[np.arange(len(chosen)) if len(table) > 1 else 0, chosen]


def _first_sightings(
    chain: HiddenChain, rng: np.random.Generator, template: np.ndarray, chances: _Chances, p: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The occasion, state and code of each unit's first detection, given that it has one.

    Nothing is rejected, so a unit that is almost never seen costs no more than any other.
    """
    description, sizes = chain.description, chain.visits_by_season(template.shape[1])
    unseen, firsts = chances.table(description.initial, 0)[:, 0], []
    for season, end in enumerate(np.cumsum(sizes)):
        if season:
            unseen = (unseen[..., None] * chances.table(description.transition, season - 1)).sum(axis=1)
        for t in range(end - sizes[season], end):
            codes, surveyed = chances.table(description.emission, t, p[:, t]), template[:, t, None] == 0
            firsts.append((unseen * surveyed)[..., None] * codes[..., 1:])
            unseen = unseen * np.where(surveyed, codes[..., 0], 1)
    table = np.stack(firsts, axis=1)
    occasion, state, code = np.unravel_index(
        draw_category(rng, table.reshape(len(table), -1)), table.shape[1:]
    )
    return occasion, state, code + 1


def draw(
    chain: HiddenChain,
    rng: np.random.Generator,
    template: np.ndarray,
    parameters: Sequence[np.ndarray],
    p: np.ndarray,
    p_after_capture: np.ndarray | None,
    given_seen: bool = False,
) -> np.ndarray:
    """New histories, given each unit's own (row, occasion) detection."""
    description, chances = chain.description, _Chances(chain, parameters)
    y, start, units = template.copy(), chain.start_of(template), np.arange(len(template))
    sizes, zeros = chain.visits_by_season(y.shape[1]), np.zeros(len(y), int)
    for_state, for_code = rng.random((len(y), len(sizes))), rng.random(y.shape)
    if given_seen:
        start, state, code = _first_sightings(chain, rng, template, chances, p)
        y[units, start] = code
    elif description.first_record:
        state = _choose(for_state[:, 0], chances.rows(description.initial, 0, zeros), zeros)
        for t in np.unique(start).tolist():
            codes = 1 + _choose(for_code[:, t], chances.rows(description.first_record, t, state), zeros)
            y[:, t] = np.where(start == t, codes, y[:, t])
    else:
        first_code = template[units, start] - 1 if chain.conditions_on_first_capture else zeros
        state = _choose(for_state[:, 0], chances.rows(description.initial, 0, first_code), zeros)
    since = chain.remembered_from(y.shape[1])
    for season, end in enumerate(np.cumsum(sizes)):
        if season:
            moves = chances.rows(description.transition, season - 1, state)
            state = np.where(start < end - sizes[season], _choose(for_state[:, season], moves, state), state)
        for t in range(end - sizes[season], end):
            detection = p[:, t]
            if p_after_capture is not None:
                detection = np.where((y[:, since[t] : t] > 0).any(axis=1), p_after_capture[:, t], detection)
            codes = _choose(for_code[:, t], chances.rows(description.emission, t, state, detection), zeros)
            y[:, t] = np.where((t > start) & (template[:, t] == 0), codes, y[:, t])
    return y
