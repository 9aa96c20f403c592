"""Losses on capture in simulated histories, at the rates that the data show."""

import numpy as np

from bnp_ecology.data.captures import first_captures, last_captures
from bnp_ecology.data.codes import NO_SURVEY
from bnp_ecology.models.specification import Specification


class Losses:
    """A loss needs a capture, so which animals are lost is drawn anew, at each occasion's observed rate."""

    def __init__(self, specification: Specification) -> None:
        data, rows = specification.data, specification.rows
        self._process = specification.process
        y, counts, lost = data.histories[rows], data.counts[rows], data._losses()[rows]
        removed = lost[:, None] & (np.arange(y.shape[1]) == last_captures(y)[:, None])
        self._rates = []
        for at_risk in self._at_risk(y):
            losses, captures = counts @ (at_risk & removed), counts @ at_risk
            rates = losses / np.maximum(captures, 1)
            if not self._process.conditions_on_first_capture:
                # A removal study would have removed its catch on a day when it caught nothing, too.
                rates[captures == 0] = losses.sum() / max(captures.sum(), 1)
            self._rates.append(rates)

    def _at_risk(self, y: np.ndarray) -> list[np.ndarray]:
        """The kinds of capture that have rates of their own."""
        caught = self._process.sightings(y) > 0
        if not self._process.conditions_on_first_capture:
            return [caught]
        is_first = np.arange(y.shape[1]) == first_captures(y)[:, None]
        return [caught & is_first, caught & ~is_first]

    def applied(self, rng: np.random.Generator, y: np.ndarray) -> np.ndarray:
        """The histories with no survey after a loss."""
        if not np.any(self._rates):
            return y
        chances = sum(cells * rates for cells, rates in zip(self._at_risk(y), self._rates, strict=True))
        lost = rng.random(y.shape) < chances
        return np.where(lost.cumsum(axis=1) > lost, np.int8(NO_SURVEY), y)
