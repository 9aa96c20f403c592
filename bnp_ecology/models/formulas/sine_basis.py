"""A Matern Gaussian process as a sum of sines on a box around the data (Solin and Sarkka 2020)."""

import math

import numpy as np

from bnp_ecology.numerics.arrays import Array, namespace

# The sampler takes the functions of a row this many at a time.
AT_ONCE = 4
# The highest frequency, times the shortest range of which the basis holds nine tenths of the variance.
_RESOLVING = 6.6


class SineBasis:
    """Each function is a sine along each axis. Those of the lowest frequencies are kept.

    They are in rows: a row has one frequency along the shorter axis, and several along the longer.
    """

    def __init__(self, lowest: np.ndarray, highest: np.ndarray, size: int, nu: float) -> None:
        self._lowest, self._widths, self.dimensions = lowest, highest - lowest, len(lowest)
        self.nu = nu
        self._long, self._short = np.argsort(-self._widths, kind="stable")[[0, -1]]
        along = np.pi * np.arange(1, size + AT_ONCE) / self._widths[self._long]
        across = np.pi * np.arange(1, 2 * math.isqrt(size) + 1) / self._widths[self._short]
        across = across if self.dimensions == 2 else np.zeros(1)
        squares = across[:, None] ** 2 + along**2
        limit = np.partition(squares.ravel(), size - 1)[size - 1]
        lengths = -(-(squares <= limit).sum(axis=1) // AT_ONCE) * AT_ONCE
        self.lengths = lengths[lengths > 0]
        self._rows, self._columns = np.nonzero(np.arange(len(along)) < self.lengths[:, None])
        self._across, self._along = across[: len(self.lengths)], along[: self.lengths[0]]
        self.size, self.finest_range = len(self._rows), _RESOLVING / math.sqrt(limit)

        # The log of a function's SD is log(sd) + log_amplitude + half_dimensions * log(range), less
        # power * log(1 + frequencies * range^2).
        self.half_dimensions = half = self.dimensions / 2
        self.power, self.frequencies = (nu + half) / 2, squares[self._rows, self._columns] / (8 * nu)
        log_density = half * math.log(math.pi / (2 * nu)) + math.lgamma(nu + half) - math.lgamma(nu)
        self.log_amplitude = (log_density - np.log(self._widths / 2).sum()) / 2

    def factors(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(row, point) and (column, point), whose products are the functions."""
        inside = (points - self._lowest).T
        across = np.sin(np.outer(self._across, inside[self._short]))
        return across if self.dimensions == 2 else across + 1, np.sin(
            np.outer(self._along, inside[self._long])
        )

    def at(self, points: np.ndarray) -> np.ndarray:
        """(point, function)."""
        across, along = self.factors(points)
        return (across[self._rows] * along[self._columns]).T

    def sds(self, sd: Array, reach: Array) -> Array:
        """(..., function): the prior SDs of the weights, for a process with this SD and range."""
        xp, sd, reach = namespace(sd, reach), sd[..., None], reach[..., None]
        logs = self.half_dimensions * xp.log(reach) - self.power * xp.log1p(self.frequencies * reach**2)
        return sd * xp.exp(self.log_amplitude + logs)
