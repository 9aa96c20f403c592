"""Which visits make up each season: by the visits' names where they say, and else by position."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bnp_ecology.data.labels import Axis, as_pandas, is_default, positions_in
from bnp_ecology.data.validation import checked_labels
from bnp_ecology.errors import DataError, option

_YEARS = range(1800, 2200)
_SEASON_WORD = re.compile(r"(?<![a-z])(?:season|year|yr)[ _.]?(\d+)", re.IGNORECASE)


class Seasons(NamedTuple):
    sizes: tuple[int, ...]
    labels: tuple[str, ...]
    # The visits in their new order, with -1 for a season that was never surveyed. None if unchanged.
    order: np.ndarray | None = None


def numbered(seasons: int) -> tuple[str, ...]:
    return tuple(str(season + 1) for season in range(seasons))


def visits_by_season(seasons: Any, visits: int) -> tuple[int, ...]:
    sizes = _whole_numbers(seasons)
    if len(sizes) == 1:
        if visits % sizes[0]:
            raise DataError(
                f"{visits} visits do not divide into {sizes[0]} equal seasons. "
                f"Give the number of visits in each, as in {option('seasons', [3, 3, 2])}."
            )
        return (visits // sizes[0],) * sizes[0]
    if sum(sizes) != visits:
        raise DataError(
            f"{option('seasons')} adds up to {sum(sizes)} visits, but the histories have {visits}."
        )
    return sizes


def _whole_numbers(seasons: Any) -> tuple[int, ...]:
    given = seasons.split(",") if isinstance(seasons, str) else np.ravel(seasons).tolist()
    if not given or not all(str(size).strip().isdecimal() and int(size) > 0 for size in given):
        raise DataError(f"{option('seasons')} takes positive whole numbers, but got {seasons!r}.")
    return tuple(int(size) for size in given)


class _Names(NamedTuple):
    """What the visits' names say."""

    season: np.ndarray
    visit: np.ndarray | None  # if each season's visits are numbered from 1
    sure: bool  # whether a year or a word marks the season, and not just its coming first

    @classmethod
    def of(cls, names: Sequence[str]) -> "_Names | None":
        numbers = [[int(digits) for digits in re.findall(r"\d{1,9}", name)] for name in names]
        years = [[number for number in each if number in _YEARS] for each in numbers]
        worded = [[int(digits[:9]) for digits in _SEASON_WORD.findall(name)] for name in names]
        marked = next((found for found in (years, worded) if all(len(each) == 1 for each in found)), None)
        paired = all(len(each) == 2 for each in numbers)
        if marked is None and not paired:
            return None
        season = np.array([each[0] for each in marked or numbers])
        visit = np.sum(numbers, axis=1) - season if paired else None
        if visit is not None and not (pd.Series(visit).groupby(season).min() == 1).all():
            visit = None
        if len(set(season)) < 2 or (marked is None and visit is None):
            return None
        return cls(season, visit, marked is not None)

    def seasons(self) -> Seasons:
        distinct, sizes = np.unique(self.season, return_counts=True)
        order = np.argsort(self.season, kind="stable")
        return Seasons(tuple(sizes.tolist()), tuple(map(str, distinct)), order)

    def allow(self, sizes: tuple[int, ...]) -> bool:
        """Whether seasons cut by position do no more than join or divide the named ones."""
        steps = np.diff(self.season)
        if (steps < 0).any():
            return False
        # Without numbered visits, a season may run across the new year.
        named, cut = set(np.flatnonzero(steps) + 1), set(np.cumsum(sizes[:-1]))
        return self.visit is None or named <= cut or cut <= named


def named_seasons(visits: Sequence[str]) -> Seasons | None:
    """If the names leave no doubt. A season that they skip is kept, as one visit that did not take place."""
    names = _Names.of(visits)
    if names is None or not names.sure or names.visit is None or names.visit.max() < 2:
        return None
    distinct = np.unique(names.season)
    every = range(distinct[0], distinct[-1] + 1, np.gcd.reduce(np.diff(distinct)))
    if len(every) > 10 * len(distinct):
        return None
    groups = [np.flatnonzero(names.season == season).tolist() or [-1] for season in every]
    return Seasons(tuple(map(len, groups)), tuple(map(str, every)), np.concatenate(groups))


def _in_order_of_time(seasons: Any, labels: pd.Index | None) -> Any:
    """The visits in each season may be labelled, as ``value_counts`` gives them."""
    seasons = as_pandas(seasons)
    if not isinstance(seasons, pd.Series) or is_default(seasons.index):
        return seasons
    if labels is not None:
        return Axis("seasons", None, labels.rename("season"), "the season labels").arranged(
            seasons, "seasons"
        )
    if not pd.to_numeric(seasons.index.to_flat_index(), errors="coerce").dropna().is_monotonic_increasing:
        raise DataError(
            "the labels of seasons are not in order of time. Sort it with .sort_index(), "
            "or give their order as season_labels=."
        )
    return seasons


def asked_seasons(visits: Sequence[str], seasons: Any, season_labels: Any) -> Seasons:
    if isinstance(season_labels, str):
        season_labels = season_labels.split(",")
    labels = None if season_labels is None else pd.Index(season_labels, tupleize_cols=False)
    if seasons is None:
        seasons = 1 if labels is None else len(labels)
    seasons = _in_order_of_time(seasons, labels)
    asked = _whole_numbers(seasons)
    names = None if asked == (1,) else _Names.of(visits)
    found = _cut(visits, seasons, asked, names)
    if labels is None:
        return found
    labels = checked_labels(labels, len(found.sizes), "season_labels", "seasons")
    order = positions_in(labels, pd.Index(found.labels)) if names and names.sure else None
    if order is not None and (np.diff(order) < 0).any():
        raise DataError(
            f"the visits' names give the seasons {', '.join(found.labels)}. Leave season_labels= out."
        )
    return found._replace(labels=tuple(map(str, labels)))


def _cut(visits: Sequence[str], seasons: Any, asked: tuple[int, ...], names: _Names | None) -> Seasons:
    named = names.seasons() if names else None
    if names and named and asked in ((len(named.sizes),), named.sizes):
        in_order = not (np.diff(names.season) < 0).any()
        # Visits in blocks by their second number may be named visit first.
        may_be_reversed = not names.sure and not in_order and _in_blocks(names.visit, len(named.sizes))
        if (names.visit is not None or not in_order) and not may_be_reversed:
            return named if names.sure else named._replace(labels=numbered(len(named.sizes)))
    sizes = visits_by_season(seasons, len(visits))
    if names and named and not names.allow(sizes):
        visit_first = (
            not names.sure and len(sizes) != len(named.sizes) and _in_blocks(names.visit, len(sizes))
        )
        if not visit_first:
            raise DataError(
                f"{option('seasons')} would start with {', '.join(visits[: sizes[0]][:6])}, "
                f"but the visits' names seem to give {len(named.sizes)} seasons: "
                f"{', '.join(named.labels[:6])}. "
                "Name the visits as in season1_visit2 and give that number of seasons; or, to cut them by "
                "position, give them names without seasons, such as y1, y2, y3."
            )
    return Seasons(sizes, numbered(len(sizes)))


def _in_blocks(numbers: np.ndarray | None, blocks: int) -> bool:
    return numbers is not None and len(set(numbers)) == blocks and not (np.diff(numbers) < 0).any()
