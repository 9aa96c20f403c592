"""How many units are in each state in each season, when each follows one path drawn given its history.

It samples as ``paths.py`` does, but keeps totals only, and is compiled because every draw of a fit needs it.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from bnp_ecology.likelihoods.chain_arrays import bound, emissions, stacked
from bnp_ecology.likelihoods.process import Inputs, Process
from bnp_ecology.numerics.compiled import helper, hot, inlined
from bnp_ecology.numerics.vectors import fill

# Fewer units than this are dealt one by one.
_WORTH_BINOMIALS = 24
_VISITS_BETWEEN_RESCALING = 8


class _Space(NamedTuple):
    """Allocated outside the kernel, which then need not count references."""

    filtered: np.ndarray  # (season, state, group)
    last: np.ndarray  # its last season, flat
    by_state: np.ndarray
    dealt: np.ndarray  # units, as ``last``
    now: np.ndarray  # units by state
    before: np.ndarray


def _space(seasons: int, states: int, groups: int) -> _Space:
    filtered, counts = np.empty((seasons, states, groups)), partial(np.empty, dtype=np.int64)
    by_state, dealt = np.empty(states), counts(states * groups)
    return _Space(filtered, filtered[-1].reshape(-1), by_state, dealt, counts(states), counts(states))


@helper
def _binomial(rng: np.random.Generator, units: int, chance: float) -> int:
    return rng.binomial(units, chance)


@inlined
def _deal(rng: np.random.Generator, units: int, weights: np.ndarray, counts: np.ndarray) -> None:
    """Adds a multinomial draw to the counts."""
    total, last, possible = 0.0, 0, 0
    for i in range(len(weights)):
        if weights[i] > 0:
            total, last, possible = total + weights[i], i, possible + 1
    if possible > 1 and units < _WORTH_BINOMIALS:
        for _ in range(units):
            level, i = rng.random() * total - weights[0], 0
            while level >= 0 and i < last:
                i += 1
                level -= weights[i]
            counts[i] += 1
        return
    for i in range(last):
        if weights[i] > 0 and units > 0:
            taken = _binomial(rng, units, min(1.0, weights[i] / max(total, 1e-300)))
            counts[i], units, total = counts[i] + taken, units - taken, total - weights[i]
    counts[last] += units


@inlined
def _at(length: int, position: int) -> int:
    return position if length > 1 else 0


@inlined
def _rescale(chances: np.ndarray) -> None:
    total = 0.0
    for state in range(chances.shape[0]):
        for group in range(chances.shape[1]):
            total += chances[state, group]
    for state in range(chances.shape[0]):
        for group in range(chances.shape[1]):
            chances[state, group] *= 1 / max(total, 1e-300)


@helper
def _filter(
    y: np.ndarray, ends: np.ndarray, transition: np.ndarray, emission: np.ndarray, filtered: np.ndarray
) -> None:
    """Fills (season, state, group), whose first season comes in as the chances before any visit."""
    _, states, groups = filtered.shape
    for season in range(len(ends)):
        now = filtered[season]
        for state in range(states if season else 0):
            for group in range(groups):
                now[state, group] = 0.0
            for earlier in range(states):
                chance = transition[_at(len(transition), season - 1), earlier, state]
                for group in range(groups if chance > 0 else 0):
                    now[state, group] += chance * filtered[season - 1, earlier, group]
        for t in range(ends[season - 1] if season else 0, ends[season]):
            for state in range(states if y[t] >= 0 else 0):
                chances = emission[_at(len(emission), t), y[t], state]
                for group in range(groups):
                    now[state, group] *= chances[group]
            if (t + 1) % _VISITS_BETWEEN_RESCALING == 0:
                _rescale(now)


@hot
def _tally(
    rng: np.random.Generator,
    y: np.ndarray,
    units: np.ndarray,
    stays: np.ndarray,
    strata: np.ndarray,
    ends: np.ndarray,
    weights: np.ndarray,
    initial: np.ndarray,
    transition: np.ndarray,
    emission: np.ndarray,
    totals: np.ndarray,
    space: _Space,
) -> None:
    filtered, last, by_state, dealt, now, before = space
    seasons, states, groups = filtered.shape
    for draw in range(len(units)):
        for row in range(len(y)):
            if not units[draw, row]:
                continue
            first, moves = (
                initial[draw, _at(initial.shape[1], row)],
                transition[draw, _at(transition.shape[1], row)],
            )
            for state in range(states):
                for group in range(groups):
                    filtered[0, state, group] = first[state] * weights[draw, group]
            _filter(y[row], ends, moves, emission[draw, _at(emission.shape[1], row)], filtered)
            fill(dealt, 0)
            _deal(rng, units[draw, row], last, dealt)
            for group in range(groups):
                members = 0
                for state in range(states):
                    now[state] = dealt[state * groups + group]
                    members += now[state]
                for season in range(seasons - 1 if members else -1, -1, -1):
                    for state in range(states):
                        totals[draw, strata[row], season, state] += now[state] * (season < stays[row])
                        before[state] = 0
                    for state in range(states if season else 0):
                        if now[state]:
                            for earlier in range(states):
                                arriving = moves[_at(len(moves), season - 1), earlier, state]
                                by_state[earlier] = filtered[season - 1, earlier, group] * arriving
                            _deal(rng, now[state], by_state, before)
                    now, before = before, now


def count_states(
    process: Process,
    rng: np.random.Generator,
    y: np.ndarray,
    inputs: Inputs,
    units: np.ndarray,
    stays: np.ndarray,
    strata: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Adds to the (draw, stratum, season, state) totals. The inputs have draws.

    ``units`` is (draw, row). Those of a row count in its stratum, for as many seasons as it ``stays``.
    """
    description, values = process.description, bound(process, inputs.parameters)
    p = process.detection_given_history(y, inputs)
    by_state = emissions(process, inputs.parameters, p, np)
    cells = np.broadcast_arrays(p, *(cell for by_code in zip(*by_state, strict=True) for cell in by_code))
    emission = np.stack(cells[1:], axis=3).reshape(*cells[0].shape[:3], -1, len(by_state), p.shape[-1])

    def with_draws(table: np.ndarray) -> np.ndarray:
        return np.require(np.broadcast_to(table, (len(p), *table.shape[-4:])), float, ["C", "W"])

    initial, transition = (with_draws(stacked(matrix, values, np)) for matrix in description[:2])
    _tally(
        rng,
        np.require(y, np.int8, ["C", "W"]),
        *(np.require(array, np.int64, ["C", "W"]) for array in (units, stays, strata)),
        np.cumsum(process.visits_by_season(y.shape[1])),
        np.require(inputs.weights[:, 0], float, ["C", "W"]),
        np.ascontiguousarray(initial[:, :, 0, 0]),
        transition,
        emission,
        totals,
        _space(totals.shape[2], totals.shape[3], p.shape[-1]),
    )
