"""The time between capture occasions. As in MARK, an interval of 0 joins two occasions into a season."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.data.dates import holds_durations
from bnp_ecology.data.labels import Intervals
from bnp_ecology.data.seasons import Seasons, asked_seasons
from bnp_ecology.data.validation import one_for_each
from bnp_ecology.errors import DataError, option, plural


def listed_intervals(intervals: Any) -> Any:
    if isinstance(intervals, Iterator):
        return list(intervals)
    return intervals.replace(",", " ").split() if isinstance(intervals, str) else intervals


def _length(intervals: Any) -> int:
    return len(list(intervals)) if np.iterable(intervals) else 1


def checked_intervals(intervals: Any, occasions: int, *, zeros: bool = False) -> np.ndarray:
    if intervals is None:
        return np.ones(occasions - 1)
    given = one_for_each(
        listed_intervals(intervals), occasions - 1, option("intervals"), f"gaps between {occasions} occasions"
    )
    if holds_durations(pd.Series(given)) or given.dtype.kind == "M":
        raise DataError(
            "intervals takes numbers, since they set the unit of time of phi. For survival over a year, "
            "divide the durations by pd.Timedelta(days=365.25)."
        )
    try:
        lengths = given.astype(float)
    except (TypeError, ValueError):
        lengths = np.array([np.nan])
    if not (np.isfinite(lengths) & (lengths >= 0 if zeros else lengths > 0)).all():
        raise DataError(
            f"{option('intervals')} must be positive numbers{', or 0 within a season' * zeros}, "
            f"but got {given.tolist()}."
        )
    return lengths


def season_sizes(intervals: Sequence[float] | np.ndarray) -> tuple[int, ...]:
    return tuple(np.diff([-1, *np.flatnonzero(intervals), len(intervals)]).tolist())


def intervals_of(seasons: Seasons, given: Any, by_occasion: Intervals) -> np.ndarray:
    """One for each gap between occasions, from those, or from one for each gap between seasons."""
    sizes, given = seasons.sizes, listed_intervals(given)
    occasions = sum(sizes)
    number = len(sizes) - 1 if given is None else _length(given)
    if number == occasions - 1 or len(sizes) == occasions:
        gaps = checked_intervals(by_occasion.arranged(given, "intervals"), occasions, zeros=True)
        if season_sizes(gaps) != sizes:
            raise DataError(
                f"{option('intervals')} must be 0 within a season and nowhere else. It gives seasons of "
                f"{list(season_sizes(gaps))} occasions, but the seasons have {list(sizes)}. "
                f"Give it just the {plural(len(sizes) - 1, 'gap')} between seasons."
            )
        return gaps
    if number != len(sizes) - 1:
        raise DataError(
            f"{option('intervals')} has {plural(number, 'value')}. It takes {len(sizes) - 1}, for the gaps "
            f"between {plural(len(sizes), 'season')}, or {occasions - 1}, with 0 within a season."
        )
    gaps = np.zeros(occasions - 1)
    given = Intervals(pd.Index(seasons.labels)).arranged(given, "intervals")
    gaps[np.cumsum(sizes)[:-1] - 1] = checked_intervals(
        np.atleast_1d(given) if np.isscalar(given) else given, len(sizes)
    )
    return gaps


def seasons_and_intervals(
    occasions: Sequence[str], seasons: Any, labels: Any, intervals: Any, by_occasion: Intervals
) -> tuple[Seasons | None, np.ndarray]:
    """From the arguments of ``CaptureData``. No seasons unless one of them asks for some."""
    intervals = listed_intervals(intervals)
    is_whole = intervals is not None and _length(intervals) == len(occasions) - 1
    if seasons is None and (labels is None or is_whole):
        gaps = checked_intervals(by_occasion.arranged(intervals, "intervals"), len(occasions), zeros=True)
        if gaps.all() and labels is None:
            return None, gaps
        seasons = season_sizes(gaps)
    # A list gives the occasions in each season, even if there is one season.
    if isinstance(seasons, list | tuple) and list(seasons) == [len(occasions)]:
        seasons = 1
    found = asked_seasons(occasions, seasons, labels)
    return found, intervals_of(found, intervals, by_occasion)
