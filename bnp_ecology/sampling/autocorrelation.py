"""Effective draws and R-hat as ArviZ has them (Vehtari et al. 2021), from one sort of each column.

A ``series`` is an array (chain, draw, column), and each function answers for every column.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from bnp_ecology.numerics.compiled import hot
from bnp_ecology.sampling.radix_sort import sorted_with_order

_FEWEST_DRAWS = 4
# About as many lags, summed one by one, as cost what the Fourier transform of them all does.
_MOST_DIRECT_LAGS = 100
_NEEDS_ALL_LAGS = -np.inf


class Description(NamedTuple):
    quantiles: np.ndarray  # (column, level)
    effective_draws: np.ndarray
    r_hat: np.ndarray


def effective_draws(series: np.ndarray, ranked: bool = True) -> np.ndarray:
    """The bulk effective sample size, or without ranks the cheaper one of the mean."""
    found = np.full(series.shape[2], np.nan)
    for column, chains in _judgeable(series):
        found[column] = _effective(_Ranked(chains).scores if ranked else _halves(chains))
    return found


def r_hat(series: np.ndarray) -> np.ndarray:
    """The larger of the rank R-hats of the draws and of their distances from the median."""
    found = np.full(series.shape[2], np.nan)
    for column, chains in _judgeable(series):
        found[column] = _Ranked(_at_least_two(chains)).r_hat()
    return found


def describe(series: np.ndarray, levels: Sequence[float]) -> Description:
    """Quantiles, ``effective_draws`` and ``r_hat``, for less than they cost apart."""
    columns = series.shape[2]
    found = Description(np.empty((columns, len(levels))), *np.full((2, columns), np.nan))
    has_quantiles = np.zeros(columns, bool)
    for column, chains in _judgeable(series):
        ranked = _Ranked(chains)
        found.effective_draws[column] = _effective(ranked.scores)
        found.r_hat[column] = (ranked if len(chains) > 1 else _Ranked(_at_least_two(chains))).r_hat()
        # The halves of an odd chain leave out its middle draw.
        if ranked.ascending.size == chains.size:
            found.quantiles[column], has_quantiles[column] = ranked.quantiles(levels), True
    for other in np.flatnonzero(~has_quantiles):
        found.quantiles[other] = np.quantile(series[..., other].astype(float), levels)
    return found


def _judgeable(series: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    for column in range(series.shape[2] if series.shape[1] >= _FEWEST_DRAWS else 0):
        chains = np.ascontiguousarray(series[..., column], float)
        if not np.isnan(chains.min()):
            yield column, chains


def _halves(chains: np.ndarray) -> np.ndarray:
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def _at_least_two(chains: np.ndarray) -> np.ndarray:
    """R-hat needs two chains; the halves of a single one serve."""
    return chains if len(chains) > 1 else chains[0, : chains.shape[1] // 2 * 2].reshape(2, -1)


class _Ranked:
    """The halves of one column's chains, sorted."""

    def __init__(self, chains: np.ndarray) -> None:
        halves = _halves(chains)
        self.shape = halves.shape
        self.ascending, self.order = sorted_with_order(halves.ravel())
        self.scores = self._scores(self.ascending, self.order)

    def _scores(self, ascending: np.ndarray, order: np.ndarray) -> np.ndarray:
        scores = np.empty(len(order))
        _place_scores(ascending, order, _normal_scores(len(order)), scores)
        return scores.reshape(self.shape)

    def quantiles(self, levels: Sequence[float]) -> np.ndarray:
        last = len(self.ascending) - 1
        share, position = np.modf(np.multiply(levels, last))
        below = position.astype(int)
        low, high = self.ascending[below], self.ascending[np.minimum(below + 1, last)]
        return np.where(share < 0.5, low + (high - low) * share, high - (high - low) * (1 - share))

    def r_hat(self) -> float:
        if 2 * self.shape[1] < _FEWEST_DRAWS:
            return np.nan
        distances, order = np.empty_like(self.ascending), np.empty_like(self.order)
        _fold(self.ascending, self.order, distances, order)
        return np.fmax(_plain_r_hat(self.scores), _plain_r_hat(self._scores(distances, order)))


@lru_cache(maxsize=4)
def _normal_scores(size: int) -> np.ndarray:
    """Blom's score for the ranks 1, 1.5, 2, ..., since tied draws share the mean of their ranks."""
    return special.ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))


@hot
def _place_scores(ascending: np.ndarray, order: np.ndarray, table: np.ndarray, scores: np.ndarray) -> None:
    first = 0
    for last in range(len(order)):
        if last == len(order) - 1 or ascending[last + 1] != ascending[last]:
            for tied in range(first, last + 1):
                scores[order[tied]] = table[first + last]
            first = last + 1


@hot
def _fold(ascending: np.ndarray, order: np.ndarray, distances: np.ndarray, folded_order: np.ndarray) -> None:
    """Sorts the distances from the median, by merging inwards from the two ends."""
    size = len(order)
    median = (ascending[size // 2 - 1] + ascending[size // 2]) / 2
    low, high = 0, size - 1
    for position in range(size - 1, -1, -1):
        below, above = abs(ascending[low] - median), abs(ascending[high] - median)
        from_below = int(below > above)
        distances[position] = below if from_below else above
        folded_order[position] = order[high + from_below * (low - high)]
        low, high = low + from_below, high - 1 + from_below


def _variances(halves: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The centred halves, the variance within them, and the estimate of the whole variance."""
    count, length = halves.shape
    means = halves.sum(axis=1) / length
    centred, apart = halves - means[:, None], means - means.sum() / count
    spread = np.float64(_autocovariance(centred, 0))
    return centred, spread * length / (length - 1), spread + apart @ apart / (count - 1)


def _plain_r_hat(halves: np.ndarray) -> float:
    _, within, whole = _variances(halves)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(whole / within)


def _effective(halves: np.ndarray) -> float:
    if np.ptp(halves) < np.finfo(float).resolution:
        return halves.size
    centred, within, whole = _variances(halves)
    time = _autocorrelation_time(centred, np.empty(0), within, whole)
    if time == _NEEDS_ALL_LAGS:
        time = _autocorrelation_time(centred, _all_autocovariances(centred), within, whole)
    return halves.size / np.maximum(time, 1 / np.log10(halves.size))


def _all_autocovariances(centred: np.ndarray) -> np.ndarray:
    padded = fft.next_fast_len(2 * centred.shape[1], real=True)
    spectrum = fft.rfft(centred, padded)
    power = (spectrum.real**2 + spectrum.imag**2).sum(axis=0)
    return fft.irfft(power, padded)[: centred.shape[1]] / centred.size


@hot
def _autocovariance(centred: np.ndarray, lag: int) -> float:
    total = 0.0
    for half in range(len(centred)):
        earlier, later = centred[half], centred[half, lag:]
        for draw in range(len(later)):
            total += earlier[draw] * later[draw]
    return total / centred.size


@hot
def _autocorrelation_time(centred: np.ndarray, known: np.ndarray, within: float, whole: float) -> float:
    """Geyer's initial monotone sequence. With no ``known`` autocovariances it sums the first few itself."""
    time, smallest, lag = -1.0, np.inf, 0
    while len(known) or lag < _MOST_DIRECT_LAGS:
        at_even = known[lag] if len(known) else _autocovariance(centred, lag)
        at_odd = known[lag + 1] if len(known) else _autocovariance(centred, lag + 1)
        even = 1 - (within - at_even) / whole if lag else 1.0
        pair = even + 1 - (within - at_odd) / whole
        if np.isnan(pair):
            return np.nan
        if pair <= 0 or lag + 4 >= centred.shape[1]:
            return time + (even if even > 0 or pair >= 0 else 0.0)
        smallest = min(smallest, pair)
        time, lag = time + 2 * smallest, lag + 2
    return _NEEDS_ALL_LAGS
