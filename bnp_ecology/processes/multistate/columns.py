"""The multi-state likelihood for the fast sampler."""

from collections.abc import Sequence

import numpy as np

from bnp_ecology.data.captures import first_captures, last_captures
from bnp_ecology.likelihoods.columns import FACTOR, ODDS_RATIOS, TERM, Columns, Slots
from bnp_ecology.numerics.compiled import inlined
from bnp_ecology.numerics.simd import softplus, vexp, vlog
from bnp_ecology.processes.cjs.columns import chances

# The blocks of ``table``, each with one row an occasion.
_CODE, _STARTED, _AFTER_LAST, _LENGTH = range(4)


def columns(
    y: np.ndarray, looks: np.ndarray, intervals: Sequence[float], states: int, slots: Slots
) -> Columns:
    phi_slots, movement_slots, _, p_slots = slots.counts
    occasions = y.shape[1]
    t = np.arange(occasions)[:, None]
    lengths = np.broadcast_to(np.array([*intervals, 0])[:, None], y.T.shape)
    table = np.vstack([y.T, t > first_captures(y), t > last_captures(y), lengths]).astype(float)
    steps = 1 if phi_slots == movement_slots == 1 and len(set(intervals)) == 1 else occasions - 1
    shape = np.array([p_slots, states, occasions, phi_slots, movement_slots, steps])
    # The odds ratios of the covariates and of the states; the transitions, with death last; and scratch.
    rows = ODDS_RATIOS + max(1, p_slots) + states + steps * states * (states + 1) + 2 * (states + 1)
    return Columns(_prepare, _log_column, shape, table, rows, 0, chances(looks))


@inlined
def _transition_row(shape: np.ndarray, step: int, state: int, to: int) -> int:
    states = shape[1]
    return ODDS_RATIOS + max(1, shape[0]) + states + (step * states + state) * (states + 1) + to


@inlined
def _exponentiate(log_ratios: np.ndarray, factor: float, ratios: np.ndarray) -> None:
    for h in range(len(ratios)):
        ratios[h] = vexp(factor * log_ratios[h])


def _prepare(
    shape: np.ndarray, table: np.ndarray, eta: np.ndarray, work: np.ndarray, outer_only: int
) -> None:
    p_slots, states, occasions, phi_slots, movement_slots = shape[0], shape[1], shape[2], shape[3], shape[4]
    moving = eta[states * phi_slots :]
    offsets = moving[states * (states - 1) * movement_slots :]
    for slot in range(max(1, p_slots)):
        _exponentiate(
            offsets[states - 1 + slot] if p_slots else eta[0],
            1.0 if p_slots else 0.0,
            work[ODDS_RATIOS + slot],
        )
    for state in range(states):
        _exponentiate(
            offsets[max(0, state - 1)], 1.0 if state else 0.0, work[ODDS_RATIOS + max(1, p_slots) + state]
        )
    for step in range(shape[5]):
        length = table[_LENGTH * occasions + step, 0]
        for state in range(states):
            log_odds = eta[state * phi_slots + min(step, phi_slots - 1)]
            left, dies = (
                work[_transition_row(shape, step, state, state)],
                work[_transition_row(shape, step, state, states)],
            )
            for h in range(len(left)):
                left[h] = vexp(-length * softplus(-log_odds[h]))
                dies[h] = 1 - left[h]
            # The survivors leave or stay, and the leavers take each other state in turn.
            for position in range(states - 1):
                log_odds = moving[
                    (state * (states - 1) + position) * movement_slots + min(step, movement_slots - 1)
                ]
                onward, sign = (
                    work[_transition_row(shape, step, state, position + (position >= state))],
                    1 if position else -1,
                )
                for h in range(len(left)):
                    against = vexp(-sign * log_odds[h])
                    left[h] /= 1 + against
                    onward[h] = left[h] * against
                left = onward
    for h in range(work.shape[1]):
        work[FACTOR, h], work[TERM, h] = 1.0, 0.0


def _log_column(
    shape: np.ndarray, table: np.ndarray, work: np.ndarray, log_odds: float, column: np.ndarray
) -> None:
    """The dead are counted only after the last capture, so that they cannot swamp the living before it."""
    p_slots, states, occasions, odds = shape[0], shape[1], shape[2], vexp(log_odds)
    scratch = work[_transition_row(shape, shape[5], 0, 0) :]
    now, after = scratch[: states + 1], scratch[states + 1 :]
    for state in range(states + 1):
        for h in range(len(column)):
            now[state, h], column[h] = table[0, h] == state + 1, 0.0
    for t in range(1, occasions):
        code, started, after_last = (
            table[t],
            table[_STARTED * occasions + t],
            table[_AFTER_LAST * occasions + t],
        )
        for to in range(states + 1):
            arriving = after[to]
            for h in range(len(column)):
                arriving[h] = now[states, h] if to == states else 0.0
            for state in range(states):
                leaving, chance = now[state], work[_transition_row(shape, min(t, shape[5]) - 1, state, to)]
                for h in range(len(column)):
                    arriving[h] += leaving[h] * chance[h]
        for state in range(states):
            ratio, offset = (
                work[ODDS_RATIOS + min(t, max(1, p_slots) - 1)],
                work[ODDS_RATIOS + max(1, p_slots) + state],
            )
            current, arriving = now[state], after[state]
            for h in range(len(column)):
                own, here = odds * ratio[h] * offset[h], 1.0 if code[h] == state + 1 else 0.0
                emission = 1.0 if code[h] < 0 else (own * here if code[h] > 0 else 1.0) / (1 + own)
                current[h] = arriving[h] * emission if started[h] > 0 else here
        for h in range(len(column)):
            now[states, h] = after[states, h] * after_last[h]
        if t % 8 == 0 or t == occasions - 1:
            _normalise(now, after[0], started, column)


@inlined
def _normalise(now: np.ndarray, total: np.ndarray, started: np.ndarray, column: np.ndarray) -> None:
    for h in range(len(column)):
        total[h] = 0.0
    for state in range(len(now)):
        for h in range(len(column)):
            total[h] += now[state, h]
    for h in range(len(column)):
        total[h] = total[h] if started[h] > 0 else 1.0
        column[h] += vlog(total[h])
    for state in range(len(now)):
        for h in range(len(column)):
            now[state, h] /= total[h]
