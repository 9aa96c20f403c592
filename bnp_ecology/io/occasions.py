"""Turns a long table's column of occasions or dates into positions in time."""

from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.data.codes import canonical
from bnp_ecology.data.limits import check_size
from bnp_ecology.errors import DataError, option
from bnp_ecology.io import names
from bnp_ecology.io.cells import as_codes
from bnp_ecology.io.options import ReadOptions
from bnp_ecology.io.parsed import Parsed
from bnp_ecology.io.table import Table


def ranks_in_time(
    table: Table, position: int, options: ReadOptions, name: str
) -> tuple[np.ndarray, list[str], bool]:
    """Each row's rank in time, the labels in that order, and whether they are dates."""
    index, distinct = pd.factorize(as_codes(table.columns[position]))
    labels = [canonical(str(label).removesuffix(" 00:00:00")) for label in distinct]
    absent = np.array([*(label is None for label in labels), True])[index]
    if absent.any():
        raise DataError(f"{table.place(int(absent.argmax()), position)}: the {name} is missing. Fill it in.")
    texts = [str(label) for label in labels]
    numbered = names.families(texts)
    times: Any = None if name == "season" else names.as_dates(texts, options.date_format)
    dated = times is not None
    if not dated and isinstance(table.columns[position].dtype, pd.CategoricalDtype):
        times = distinct.codes
    elif (
        not dated
        and len(numbered) == 1
        and len(numbered[0].suffixes) == len(texts)
        and all(map(str.isdecimal, numbered[0].suffixes))
    ):
        times = [int(suffix[:18]) for suffix in numbered[0].suffixes]
    elif not dated:
        raise DataError(
            f"column {table.name_of(position)!r} holds "
            f"{', '.join(repr(text[:20]) for text in texts[:3])}, whose order "
            f"in time is not clear. "
            f"Use whole numbers or dates, and give {option('date_format')} if they are dates."
        )
    _, first, rank = np.unique(times, return_index=True, return_inverse=True)
    # A column of dates may hold day numbers.
    return (
        rank[index],
        [texts[i] for i in first],
        dated or names.plain(table.names[position]).endswith("date"),
    )


def with_empty_occasions(
    table: Table, rank: np.ndarray, labels: list[str], options: ReadOptions
) -> tuple[np.ndarray, list[str]]:
    """Occasions that are numbered, and on which nothing was caught, have no row."""
    total = options.whole_number("occasions")
    if not all(map(str.isdecimal, labels)) or (names.as_years(labels) and total is None):
        if total not in (None, len(labels)):
            raise DataError(
                f"{option('occasions', total)} was given, but the table has {len(labels)} occasions."
            )
        return rank, labels
    numbers = np.array([int(label[:18]) for label in labels])
    first = numbers[0] if total is None or names.as_years(labels) else min(1, numbers[0])
    span = int(numbers[-1] - first + 1)
    check_size(1, max(span, total or 0))
    if total is not None and total < span:
        raise DataError(f"{option('occasions', total)} was given, but the table spans {span} occasions.")
    if total is None and span > 2 * len(labels):
        raise DataError(
            f"the occasions run from {first} to {numbers[-1]}, but only {len(labels)} have a row. "
            f"If nothing was "
            f"caught on the others, give {option('occasions', span)}; if not, number them 1, 2, ... and give "
            f"{option('intervals')}."
        )
    if total is None and span > len(labels):
        table.notes.append(
            f"{span - len(labels)} of the occasions have no row, and were taken as surveys with no capture."
        )
    return (numbers - first)[rank], [str(first + step) for step in range(total or span)]


def _numbered_within(groups: np.ndarray, rank: np.ndarray) -> np.ndarray:
    return pd.Series(rank).groupby(groups).rank(method="dense").to_numpy(np.int64) - 1


def visit_numbers(
    table: Table, unit: np.ndarray, occasion: int, season: int | None, options: ReadOptions, parsed: Parsed
) -> np.ndarray:
    """Sites are visited on dates of their own, so dates are numbered within each site."""
    rank, labels, dated = ranks_in_time(table, occasion, options, "occasion")
    if season is None:
        own = _numbered_within(unit, rank) if dated else rank
        if own.max() == rank.max():
            parsed.occasions = labels
            return rank
        table.notes.append(
            "The sites have different dates, so each site's visits were numbered in order of date."
        )
        parsed.occasions = [str(number + 1) for number in range(own.max() + 1)]
        return own
    period, periods, _ = ranks_in_time(table, season, options, "season")
    if years := names.as_years(periods):
        # A year with no row is still a season, in which no site was surveyed.
        period, periods = (np.array(years) - years[0])[period], list(map(str, range(years[0], years[-1] + 1)))
    visit = _numbered_within(unit * len(periods) + period if dated else period, rank)
    sizes = np.ones(len(periods), np.int64)
    np.maximum.at(sizes, period, visit + 1)
    check_size(1, int(sizes.sum()))
    parsed.seasons = sizes.tolist() if len(sizes) > 1 else None
    parsed.occasions = [
        f"{label}.{n + 1}" for label, size in zip(periods, sizes, strict=True) for n in range(size)
    ]
    return (sizes.cumsum() - sizes)[period] + visit
