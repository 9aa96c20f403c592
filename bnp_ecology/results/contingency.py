"""Tests of independence in tables of two rows, with U-CARE's rules for those that are sparse."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import stats

LEVEL = 0.05
_LEAST_EXPECTED = 2


class Evidence(NamedTuple):
    """What one table says, or the sum for several independent ones."""

    statistic: float = 0.0
    df: int = 0
    signed: float = 0.0  # the root of the statistic, positive for an excess in the first cell
    greatest: float = 0.0  # the most that the statistic could be, given the margins
    sparse: int = 0  # tables that needed the exact test

    @classmethod
    def total(cls, parts: Iterable["Evidence"]) -> "Evidence":
        return cls(*map(sum, zip(cls(), *parts, strict=True)))

    @property
    def p_value(self) -> float:
        return float(stats.chi2.sf(self.statistic, self.df)) if self.df else math.nan

    @property
    def z(self) -> float:
        return self.signed / math.sqrt(self.df) if self.df else math.nan

    @property
    def c_hat(self) -> float:
        return self.statistic / self.df if self.df else math.nan

    @property
    def fails(self) -> bool:
        return self.p_value < LEVEL

    @property
    def is_weak(self) -> bool:
        return 2 * self.sparse > self.df

    @property
    def could_fail(self) -> bool:
        return self._replace(statistic=self.greatest).fails


def _expected(table: np.ndarray) -> np.ndarray:
    return np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()


def _pooled(table: np.ndarray) -> np.ndarray:
    """Merges the last two columns, and then those at the thinner end, until no cell expects too few."""
    from_right = True
    while table.shape[1] > 2 and _expected(table).min() < _LEAST_EXPECTED:
        columns = np.arange(table.shape[1])
        table = np.add.reduceat(table, np.delete(columns, -1 if from_right else 1), axis=1)
        left, right = table[:, 0].sum(), table[:, -1].sum()
        if left != right:
            from_right = right < left
    return table


def _exact(table: np.ndarray) -> tuple[float, float]:
    """The chi-squared with the p-value of Fisher's test, and the greatest that these margins allow."""
    # With the smallest margin first there are few tables to list, however many animals there are.
    if table.sum(axis=0).min() < table.sum(axis=1).min():
        table = table.T
    table = table[np.argsort(table.sum(axis=1))]  # No column then holds fewer than the first row.
    few, (left, right) = table[0].sum(), table.sum(axis=0)
    k = np.arange(few)
    log_chances = np.r_[0, np.log((few - k) * (left - k) / ((k + 1) * (right - few + k + 1))).cumsum()]
    chances = np.exp(log_chances - log_chances.max())
    limits = np.array([chances[int(table[0, 0])], chances.min()]) * (1 + 1e-7)
    p_values = np.array([chances[chances <= limit].sum() for limit in limits]) / chances.sum()
    observed, greatest = stats.chi2.isf(np.clip(p_values, np.finfo(float).tiny, 1), 1)
    return float(observed), float(greatest)


def independence(table: np.ndarray) -> Evidence:
    """Pearson's test, or Fisher's if pooling down to two columns still leaves a cell that expects under 2."""
    if not table.sum(axis=1).all():
        return Evidence()
    table = _pooled(table.astype(float))
    if table.shape[1] < 2 or not table.sum(axis=0).all():
        return Evidence()
    expected = _expected(table)
    sparse = bool(expected.min() < _LEAST_EXPECTED)
    if sparse:
        statistic, greatest = _exact(table)
    else:
        statistic, greatest = float(((table - expected) ** 2 / expected).sum()), float(table.sum())
    signed = float(np.sign(table[0, 0] - expected[0, 0])) * math.sqrt(statistic)
    return Evidence(statistic, table.shape[1] - 1, signed, greatest, int(sparse))
