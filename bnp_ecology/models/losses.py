"""Losses on capture in simulated histories, at the rates that the data show."""

import numpy as np

from bnp_ecology.data.captures import first_captures, last_captures
from bnp_ecology.data.codes import NO_SURVEY
from bnp_ecology.models.specification import Specification


class Losses:
    """A loss needs a capture, so which animals are lost is drawn anew, at each occasion's observed rate."""

    def __init__(self, specification: Specification) -> None:
        data, rows = specification.data, specification.rows
        self._first_is_given = specification.process.conditions_on_first_capture
        y, counts, lost = data.histories[rows], data.counts[rows], data._losses()[rows]
        losses = np.bincount(last_captures(y[lost]), counts[lost], y.shape[1])
        captures = counts @ self._at_risk(y)
        self._rates = losses / np.maximum(captures, 1)
        if not self._first_is_given:
            # A removal study would have removed its catch on a day when it caught nothing, too.
            self._rates[captures == 0] = losses.sum() / max(captures.sum(), 1)

    def _at_risk(self, y: np.ndarray) -> np.ndarray:
        if self._first_is_given:
            return (y > 0) & (np.arange(y.shape[1]) > first_captures(y)[:, None])
        return y > 0

    def applied(self, rng: np.random.Generator, y: np.ndarray) -> np.ndarray:
        """The histories with no survey after a loss."""
        if not self._rates.any():
            return y
        lost = self._at_risk(y) & (rng.random(y.shape) < self._rates)
        return np.where(lost.cumsum(axis=1) > lost, np.int8(NO_SURVEY), y)
