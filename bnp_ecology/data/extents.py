"""What a covariate may have a value for: each unit, occasion, interval or season. Finds which is meant."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bnp_ecology.data.keys import check_keys, positions_of, positions_of_times, some
from bnp_ecology.errors import DataError, plural


class Extent(NamedTuple):
    name: str  # as by= takes it
    labels: pd.Index
    of_cell: np.ndarray  # which label each row, or each occasion, has; -1 for none
    is_time: bool = True
    # The labels of which one may go without a value, as the last occasion starts no interval.
    spare: tuple[int, ...] = ()
    # An interval has the label of its start, so it is chosen by its length or by name, never by keys.
    is_found_by_keys: bool = True

    def positions(self, keys: pd.Index) -> np.ndarray:
        return (positions_of_times if self.is_time else positions_of)(keys, self.labels)

    def spread(self, positions: np.ndarray) -> np.ndarray:
        """For each row or occasion, from one for each label."""
        return np.append(positions, -1)[self.of_cell]

    def is_covered(self, positions: np.ndarray) -> bool:
        lacking = np.flatnonzero(positions < 0)
        return not lacking.size or (lacking.size == 1 < len(positions) and lacking[0] in self.spare)


def season_extents(sizes: Sequence[int], season_labels: Sequence[str]) -> list[Extent]:
    """The seasons and the intervals between them. Each occasion has the interval that its season starts."""
    labels, last = pd.Index(season_labels), len(sizes) - 1
    season = np.repeat(np.arange(last + 1), sizes)
    return [
        Extent("season", labels, season, spare=(last,)),
        Extent("interval", labels[:-1], np.where(season < last, season, -1), is_found_by_keys=False),
    ]


def _choices(extents: Sequence[Extent], column: str | None = None) -> str:
    typed = "by={1!r}" if column is None else "by={{{0!r}: {1!r}}} (--by {0}={1})"
    return " or ".join(typed.format(column, extent.name) for extent in extents)


def by_length(length: int, extents: Sequence[Extent], what: str) -> Extent:
    fitting = [extent for extent in extents if len(extent.labels) == length]
    if len(fitting) > 1:
        raise DataError(
            f"{what} has {plural(length, 'value')}, which could be one for each "
            f"{' or each '.join(extent.name for extent in fitting)}. Say which: {_choices(fitting)}."
        )
    if not fitting:
        sizes = ", ".join(f"{len(extent.labels):,} by {extent.name}" for extent in extents)
        raise DataError(f"{what} has {plural(length, 'value')}, but these data take {sizes}.")
    return fitting[0]


def by_keys(
    keys: pd.Index, extents: Sequence[Extent], what: str, column: str | None = None
) -> tuple[Extent, np.ndarray]:
    """The extent that accounts for most of the keys, and where each of its labels is among them."""
    check_keys(keys, what)
    extents = [extent for extent in extents if extent.is_found_by_keys or len(extents) == 1]
    found = [(extent, extent.positions(keys)) for extent in extents]
    matched = [len(np.unique(positions[positions >= 0])) for _, positions in found]
    if not max(matched):
        ours = "; ".join(f"by {extent.name}, {some(extent.labels[:3])}" for extent in extents)
        remedy = (
            f" If {column!r} is not the key, name it with by= (--by)."
            if column
            else " To pair by position, pass the values alone, with .to_numpy()."
        )
        raise DataError(
            f"{what} has the keys {some(keys)}, and the data have none of them. Theirs begin: {ours}. "
            f"Use those, or give the data their years with relabelled() (--first-year).{remedy}"
        )
    # A column of the data with the keys' own name is a rival, however few values it has.
    rivals = [
        pair
        for pair, count in zip(found, matched, strict=True)
        if count == max(matched) or pair[0].name == keys.name
    ]
    covered = [(extent, positions) for extent, positions in rivals if extent.is_covered(positions)]
    # The year in y2019_1 and the season 2019 come to the same.
    if len({(extent.is_time, extent.spread(positions).tobytes()) for extent, positions in covered}) > 1:
        each = [extent for extent, _ in covered]
        raise DataError(
            f"the keys of {what} could name each {' or each '.join(extent.name for extent in each)}. "
            f"Say which: {_choices(each, column)}."
        )
    if covered:
        return covered[0]
    extent, positions = min(rivals, key=lambda pair: (pair[1] < 0).sum())
    unused = keys.delete(positions[positions >= 0])
    others = [other for other, at in found if other.is_covered(at)]
    raise DataError(
        f"{what} has nothing for the {extent.name} {some(extent.labels[positions < 0])}"
        + (f", and has {some(unused)}, which the data do not" if len(unused) else "")
        + ". Add what is lacking, with NA for a value that is not known."
        + (f" If it is not by {extent.name}, give {_choices(others, column)}." if others else "")
    )
