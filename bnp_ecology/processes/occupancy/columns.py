"""The occupancy likelihood for the fast sampler. ``psi`` stays outside the columns."""

import numpy as np

from bnp_ecology.likelihoods.columns import (
    FACTOR,
    ODDS_RATIOS,
    SEEN,
    TERM,
    Columns,
    detection_column,
    detection_table,
    prepare_detection,
)
from bnp_ecology.numerics.compiled import inlined
from bnp_ecology.numerics.simd import vexp


def columns(y: np.ndarray, p_slots: int) -> Columns:
    table = np.array(detection_table(y, y >= 0, p_slots), float)
    return Columns(
        _prepare, _log_column, np.array([p_slots]), table, ODDS_RATIOS + p_slots, 1, (y >= 0).sum(axis=1)
    )


@inlined
def prepare_occupancy(table: np.ndarray, log_odds: np.ndarray, work: np.ndarray) -> None:
    for h in range(len(log_odds)):
        against = vexp(-log_odds[h])
        psi = 1 / (1 + against)
        work[FACTOR, h] = psi
        work[TERM, h] = against * psi if table[SEEN, h] == 0 else 0.0


def _prepare(
    shape: np.ndarray, table: np.ndarray, eta: np.ndarray, work: np.ndarray, outer_only: int
) -> None:
    prepare_occupancy(table, eta[0], work)
    if not outer_only:
        prepare_detection(shape[0], table, eta[1:], work)


def _log_column(
    shape: np.ndarray, table: np.ndarray, work: np.ndarray, log_odds: float, column: np.ndarray
) -> None:
    detection_column(shape[0], table, work, log_odds, column)
