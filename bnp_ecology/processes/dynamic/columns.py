"""The dynamic occupancy likelihood for the fast sampler."""

from collections.abc import Sequence

import numpy as np

from bnp_ecology.likelihoods.columns import (
    BY_SLOT,
    FACTOR,
    LOG_CONSTANT,
    ODDS_RATIOS,
    SEEN,
    TERM,
    Columns,
    Slots,
    detection_table,
    prepare_detection,
)
from bnp_ecology.numerics.simd import softplus, vexp, vlog

# After the odds ratios, ``work`` has these rows, and then the probability for each row of ``eta``.
_BELIEF, _PRODUCT, _LOG_MISSED, _PROBABILITIES = range(4)
_SIZES = 4  # where the seasons' bounds begin in ``shape``


def columns(y: np.ndarray, seasons: Sequence[int], slots: Slots) -> Columns:
    _, colonisation, extinction, p_slots = slots.counts
    bounds = np.cumsum([0, *seasons])
    by_season = [np.add.reduceat(cells.astype(int), bounds[:-1], axis=1).T for cells in (y > 0, y >= 0)]
    table = np.array([*detection_table(y, y >= 0, p_slots), *by_season[0], *by_season[1]], float)
    shape = np.array([p_slots, len(seasons), colonisation, extinction, *bounds])
    rows = ODDS_RATIOS + p_slots + _PROBABILITIES + 1 + colonisation + extinction
    return Columns(_prepare, _log_column, shape, table, rows, 0, (y >= 0).sum(axis=1))


def _prepare(
    shape: np.ndarray, table: np.ndarray, eta: np.ndarray, work: np.ndarray, outer_only: int
) -> None:
    shared = 1 + shape[2] + shape[3]
    prepare_detection(shape[0], table, eta[shared:], work)
    for row in range(shared):
        probability, log_odds = work[ODDS_RATIOS + shape[0] + _PROBABILITIES + row], eta[row]
        for h in range(len(log_odds)):
            probability[h] = 1 / (1 + vexp(-log_odds[h]))
    for h in range(work.shape[1]):
        work[FACTOR, h], work[TERM, h] = 1.0, 0.0


def _log_column(
    shape: np.ndarray, table: np.ndarray, work: np.ndarray, log_odds: float, column: np.ndarray
) -> None:
    p_slots, seasons, own = shape[0], shape[1], work[ODDS_RATIOS + shape[0] :]
    belief, product, log_missed, odds = own[_BELIEF], own[_PRODUCT], own[_LOG_MISSED], vexp(log_odds)
    by_season, one_miss = table[BY_SLOT + 2 * p_slots :], -softplus(log_odds)
    for h in range(len(column)):
        column[h] = work[LOG_CONSTANT, h] + table[SEEN, h] * log_odds
        belief[h], product[h] = own[_PROBABILITIES, h], 1.0
    for season in range(seasons):
        seen, looks = by_season[season], by_season[seasons + season]
        for h in range(len(column)):
            log_missed[h] = 0.0 if p_slots else looks[h] * one_miss
        # No slot without covariates, one for covariates of the site, or one for each of the season's visits.
        first, end = (shape[_SIZES + season], shape[_SIZES + season + 1]) if p_slots > 1 else (0, p_slots)
        for slot in range(first, end):
            times, ratio = table[BY_SLOT + p_slots + slot] if p_slots > 1 else looks, work[ODDS_RATIOS + slot]
            for h in range(len(column)):
                log_missed[h] -= times[h] * vlog(1 + odds * ratio[h])
        colonisation = own[_PROBABILITIES + 1 + min(season, shape[2] - 1)]
        extinction = own[_PROBABILITIES + 1 + shape[2] + min(season, shape[3] - 1)]
        for h in range(len(column)):
            # A season with a detection stays in logs, since a long one may be too unlikely for a float.
            column[h] += log_missed[h] if seen[h] > 0 else 0.0
        for h in range(len(column)):
            occupied = belief[h] * (1.0 if seen[h] > 0 else vexp(log_missed[h]))
            total = occupied + (0.0 if seen[h] > 0 else 1 - belief[h])
            product[h] *= total
            belief[h] = colonisation[h] + occupied / total * (1 - extinction[h] - colonisation[h])
        if season % 8 == 7 or season == seasons - 1:
            for h in range(len(column)):
                column[h] += vlog(product[h])
                product[h] = 1.0
