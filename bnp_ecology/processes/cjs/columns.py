"""The Cormack-Jolly-Seber likelihood for the fast sampler."""

from collections.abc import Sequence

import numpy as np

from bnp_ecology.data.captures import first_captures, last_captures
from bnp_ecology.likelihoods.columns import (
    BY_SLOT,
    FACTOR,
    LOG_CONSTANT,
    ODDS_RATIOS,
    TERM,
    Columns,
    Slots,
    detection_column,
    detection_table,
    prepare_detection,
)
from bnp_ecology.numerics.compiled import inlined
from bnp_ecology.numerics.simd import softplus, vexp, vlog

# The ``table`` has three more blocks with one row an interval. ``work`` has survival by interval, then chi.
_KNOWN_ALIVE, _AFTER_LAST, _SURVEYED_NEXT = range(3)


def chances(looks: np.ndarray) -> np.ndarray:
    """Death cuts the later ones short."""
    return np.minimum(looks.sum(axis=1), 3)


def columns(y: np.ndarray, looks: np.ndarray, intervals: Sequence[float], slots: Slots) -> Columns:
    phi_slots, p_slots = slots.counts
    steps = len(intervals)
    start, lengths = np.arange(steps)[:, None], np.array(intervals)[:, None]
    first, last = first_captures(y), last_captures(y)
    table = [
        *detection_table(y, looks & (np.arange(steps + 1) <= last[:, None]), p_slots),
        *((first <= start) & (start < last)) * lengths,
        *(start >= last) * lengths,
        *(y[:, 1:] >= 0).T,
    ]
    shape = np.array([p_slots, phi_slots, steps, set(intervals) == {1}])
    return Columns(
        _prepare,
        _log_column,
        shape,
        np.array(table, float),
        ODDS_RATIOS + p_slots + steps + 1,
        0,
        chances(looks),
    )


@inlined
def _row(shape: np.ndarray, block: int, interval: int) -> int:
    return BY_SLOT + 2 * shape[0] + block * shape[2] + interval


def _prepare(
    shape: np.ndarray, table: np.ndarray, eta: np.ndarray, work: np.ndarray, outer_only: int
) -> None:
    p_slots, phi_slots, steps, unit_intervals = shape[0], shape[1], shape[2], shape[3]
    prepare_detection(p_slots, table, eta[phi_slots:], work)
    log_phi, phi = work[TERM], work[FACTOR]
    for t in range(steps):
        known, after = table[_row(shape, _KNOWN_ALIVE, t)], table[_row(shape, _AFTER_LAST, t)]
        survival = work[ODDS_RATIOS + p_slots + t]
        if t < phi_slots:
            for h in range(len(phi)):
                log_phi[h] = -softplus(-eta[t, h])
                phi[h] = vexp(log_phi[h])
        for h in range(len(phi)):
            work[LOG_CONSTANT, h] += known[h] * log_phi[h]
        if unit_intervals:
            for h in range(len(phi)):
                survival[h] = phi[h]
        else:
            for h in range(len(phi)):
                survival[h] = vexp(after[h] * log_phi[h])
    for h in range(len(phi)):
        work[FACTOR, h], work[TERM, h] = 1.0, 0.0


def _log_column(
    shape: np.ndarray, table: np.ndarray, work: np.ndarray, log_odds: float, column: np.ndarray
) -> None:
    p_slots, steps = shape[0], shape[2]
    detection_column(p_slots, table, work, log_odds, column)
    chi, odds = work[ODDS_RATIOS + p_slots + steps], vexp(log_odds)
    for h in range(len(chi)):
        chi[h] = 1.0
    for t in range(steps - 1, -1, -1):
        after, surveyed = table[_row(shape, _AFTER_LAST, t)], table[_row(shape, _SURVEYED_NEXT, t)]
        survival = work[ODDS_RATIOS + p_slots + t]
        if p_slots:
            ratio = work[ODDS_RATIOS + min(t + 1, p_slots - 1)]
            for h in range(len(chi)):
                earlier = 1 - survival[h] * (1 - chi[h] / (1 + surveyed[h] * odds * ratio[h]))
                chi[h] = earlier if after[h] > 0 else chi[h]
        else:
            p = odds / (1 + odds)
            for h in range(len(chi)):
                earlier = 1 - survival[h] * (1 - chi[h] * (1 - surveyed[h] * p))
                chi[h] = earlier if after[h] > 0 else chi[h]
    for h in range(len(chi)):
        column[h] += vlog(chi[h])
