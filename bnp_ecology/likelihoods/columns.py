"""A likelihood as the fast sampler takes it: for one group at a time, across all distinct histories.

The likelihood of history ``h`` in a group is ``work[FACTOR, h] * exp(column[h]) + work[TERM, h]``. Every
array has the histories on its last axis, so that the loops over them vectorise.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bnp_ecology.numerics.compiled import inlined
from bnp_ecology.numerics.simd import softplus, vexp, vlog

# Rows of ``work``, after which come the odds ratios of the covariates of p.
FACTOR, TERM, LOG_CONSTANT, ODDS_RATIOS = range(4)
# Rows of ``table``, after which come the detections and then the looks in each slot of p.
SEEN, LOOKS, BY_SLOT = range(3)


class Slots(NamedTuple):
    """The shape of the linear predictors."""

    # The rows of ``eta`` for each parameter, 1 or one a step, and last for the covariates of p, 0 if none.
    counts: tuple[int, ...]
    by_row: bool  # whether any differs between histories


class Columns(NamedTuple):
    # prepare(shape, table, eta, work, outer_only) fills ``work`` from the linear predictors ``eta``.
    prepare: Callable[..., None]
    # log_column(shape, table, work, log_odds, column) is for a group with these log-odds of detection.
    log_column: Callable[..., None]
    shape: np.ndarray  # whole numbers that the two kernels need
    table: np.ndarray  # what the data fix
    work_rows: int
    # How many leading parameters leave the columns as they are, and so are cheap to change.
    outer: int
    # For each history, about how many chances its unit had of being seen.
    chances: np.ndarray
    # If not 0, a column has this many entries that all histories share, and the likelihood of history h is
    # the sum over k of ``work[k, h] * exp(column[k])``.
    basis: int = 0


def detection_table(y: np.ndarray, looks: np.ndarray, slots: int) -> list[np.ndarray]:
    seen = (y > 0) & looks
    totals = [seen.sum(axis=1), looks.sum(axis=1)]
    return totals + (totals * slots if slots < 2 else [*seen.T, *looks.T])


@inlined
def prepare_detection(slots: int, table: np.ndarray, shifts: np.ndarray, work: np.ndarray) -> None:
    for h in range(work.shape[1]):
        work[LOG_CONSTANT, h] = 0.0
    for slot in range(slots):
        for h in range(work.shape[1]):
            work[LOG_CONSTANT, h] += table[BY_SLOT + slot, h] * shifts[slot, h]
            work[ODDS_RATIOS + slot, h] = vexp(shifts[slot, h])


@inlined
def detection_column(
    slots: int, table: np.ndarray, work: np.ndarray, log_odds: float, column: np.ndarray
) -> None:
    """Each look has the likelihood odds ** seen / (1 + odds), which needs no exp in the loop."""
    log_missed = 0.0 if slots else -softplus(log_odds)
    for h in range(len(column)):
        column[h] = work[LOG_CONSTANT, h] + table[SEEN, h] * log_odds + table[LOOKS, h] * log_missed
    for slot in range(slots):
        odds = vexp(log_odds)
        for h in range(len(column)):
            column[h] -= table[BY_SLOT + slots + slot, h] * vlog(1 + odds * work[ODDS_RATIOS + slot, h])
