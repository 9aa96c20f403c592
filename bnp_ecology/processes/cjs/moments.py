"""The Cormack-Jolly-Seber likelihood for the fast sampler, when the animals have no covariates.

Every history's likelihood is then a polynomial in p, so the groups matter only through the few moments
E[p^k (1 - p)^(n - k)]. Survival sets the coefficients, and changing it needs no new columns.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import comb

from bnp_ecology.data.captures import first_captures, last_captures
from bnp_ecology.likelihoods.columns import Columns, Slots
from bnp_ecology.numerics.compiled import inlined
from bnp_ecology.numerics.simd import softplus, vexp
from bnp_ecology.processes.cjs.columns import chances

_MOST_OCCASIONS = 16
_LANES = 8


def applies(y: np.ndarray, slots: Slots) -> bool:
    return y.shape[1] <= _MOST_OCCASIONS and not (slots.by_row or slots.counts[-1])


def columns(y: np.ndarray, looks: np.ndarray, intervals: Sequence[float], slots: Slots) -> Columns:
    occasions = y.shape[1]
    basis = occasions + -occasions % _LANES
    t, k = np.arange(occasions)[:, None], np.arange(basis)[:, None]
    seen, looked = ((y > 0) & looks).sum(axis=1), looks.cumsum(axis=1).T
    # For each last occasion alive: p^seen (1 - p)^(looked - seen), times (p + 1 - p) until it has degree n.
    coefficients = comb(basis - 1 - looked[:, None], k - seen) * (t >= last_captures(y))[:, None]
    lengths = np.broadcast_to(np.array([*intervals, np.inf])[:, None], looked.shape)
    table = np.vstack([lengths, t >= first_captures(y), *coefficients])
    shape = np.array([occasions, basis, slots.counts[0]])
    return Columns(_prepare, _log_column, shape, table, basis + 2, 1, chances(looks), basis)


@inlined
def _survival(shape: np.ndarray, table: np.ndarray, eta: np.ndarray, t: int) -> float:
    """From occasion t to the next. Nothing after the last occasion counts."""
    return vexp(-table[t, 0] * softplus(-eta[min(t, shape[2] - 1), 0])) if t < shape[0] - 1 else 0.0


def _prepare(
    shape: np.ndarray, table: np.ndarray, eta: np.ndarray, work: np.ndarray, outer_only: int
) -> None:
    occasions, basis, survival = shape[0], shape[1], 0.0
    alive, dies = work[basis], work[basis + 1]
    for k in range(basis + 1):
        for h in range(len(alive)):
            work[k, h] = k == basis
    for t in range(occasions):
        if t == 0 or shape[2] > 1 or table[t, 0] != table[t - 1, 0]:
            survival = _survival(shape, table, eta, t)
        for h in range(len(alive)):
            dies[h] = alive[h] * (1 - survival)
            alive[h] *= survival if table[occasions + t, h] else 1.0
        for k in range(basis):
            total, coefficients = work[k], table[2 * occasions + t * basis + k]
            for h in range(len(alive)):
                total[h] += dies[h] * coefficients[h]


def _log_column(
    shape: np.ndarray, table: np.ndarray, work: np.ndarray, log_odds: float, column: np.ndarray
) -> None:
    all_missed = -(len(column) - 1) * softplus(log_odds)
    for k in range(len(column)):
        column[k] = all_missed + k * log_odds
