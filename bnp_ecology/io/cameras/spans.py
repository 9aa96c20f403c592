"""Arithmetic on stretches of time that each belong to a group, such as a site."""

from typing import NamedTuple

import numpy as np

# Wider than the calendar in seconds, so that all groups can be laid end to end on one line.
_GROUP_WIDTH = 2**39


def _on_one_line(group: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    return group.astype(np.int64) * _GROUP_WIDTH + seconds.astype(np.int64)


class Spans(NamedTuple):
    group: np.ndarray
    start: np.ndarray
    end: np.ndarray

    def _in_order(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        starts, ends = _on_one_line(self.group, self.start), _on_one_line(self.group, self.end)
        order = np.argsort(starts, kind="stable")
        return order, starts[order], ends[order]

    def covering(self, group: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        """For each moment, a span of its group that holds it, ends included; or else -1."""
        if not len(self.group):
            return np.full(len(group), -1)
        order, starts, ends = self._in_order()
        reach = np.maximum.accumulate(ends)
        furthest = np.maximum.accumulate(np.where(ends == reach, np.arange(len(ends)), 0))
        moments = _on_one_line(group, seconds)
        last = np.searchsorted(starts, moments, side="right") - 1
        return np.where((last >= 0) & (moments <= reach[last]), order[furthest[last]], -1)

    def without_overlaps(self) -> "Spans":
        order, starts, ends = self._in_order()
        covered = np.r_[starts[:1], np.maximum.accumulate(ends)[:-1]]
        start = self.start[order] + np.maximum(covered - starts, 0)
        kept = start < self.end[order]
        return Spans(self.group[order][kept], start[kept], self.end[order][kept])

    def cut(self, origin: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The span, the occasion and the seconds of each piece, for occasions from each group's origin."""
        start, end = np.maximum(self.start - origin[self.group], 0), self.end - origin[self.group]
        first = (start // length).astype(np.int64)
        pieces = np.where(end > start, np.ceil(end / length) - first, 0).astype(np.int64)
        span = np.repeat(np.arange(len(start)), pieces)
        occasion = first[span] + np.arange(len(span)) - (pieces.cumsum() - pieces)[span]
        seconds = np.minimum(end[span], (occasion + 1) * length) - np.maximum(start[span], occasion * length)
        return span, occasion, seconds
