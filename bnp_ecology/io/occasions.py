"""Turns a long table's columns of occasions, dates and seasons into positions in time."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bnp_ecology.data.codes import canonical
from bnp_ecology.data.dates import as_days, holds_dates
from bnp_ecology.data.limits import check_size
from bnp_ecology.errors import DataError, Guess, option
from bnp_ecology.io import names
from bnp_ecology.io.cells import as_codes
from bnp_ecology.io.options import ReadOptions
from bnp_ecology.io.parsed import Parsed
from bnp_ecology.io.seasons import every_season, season_numbers
from bnp_ecology.io.table import Table

PERIOD_COLUMNS = ("year", "yr", "season", "primary", "primaryperiod", "primaryoccasion", "period", "session")
_DAY_COLUMNS = ("day", "doy", "dayofyear", "jday", "yday", "julian", "julianday")


class Times(NamedTuple):
    """The distinct values of a column of times, in order, and each row's rank among them."""

    name: str
    rank: np.ndarray
    labels: list[str]
    numbers: list[int] | None = None
    dates: list[datetime] | None = None

    @property
    def are_dates(self) -> bool:
        """A column of dates may hold day numbers."""
        return self.dates is not None or names.plain(self.name).endswith("date")

    @property
    def days(self) -> np.ndarray | None:
        if self.dates is not None:
            return as_days(self.dates)
        named = self.are_dates or names.plain(self.name) in _DAY_COLUMNS
        return np.array(self.numbers, float) if named and self.numbers else None


def _numbers(texts: list[str]) -> list[int] | None:
    """The numbers in labels such as 3, visit3, June or 2019/20."""
    numbered = names.families(texts)
    if len(numbered) != 1 or len(suffixes := numbered[0].suffixes) != len(texts):
        return names.as_months(texts)
    if years := names.starting_years(suffixes):
        return years
    return [int(suffix[:18]) for suffix in suffixes] if all(map(str.isdecimal, suffixes)) else None


def _date_label(date: datetime) -> str:
    return date.isoformat(" ", "seconds").removesuffix(" 00:00:00")


def read_times(table: Table, position: int, options: ReadOptions, role: str) -> Times:
    name = table.name_of(position)
    index, distinct = pd.factorize(as_codes(table.columns[position]))
    labels = [canonical(str(label).removesuffix(" 00:00:00")) for label in distinct]
    absent = np.array([*(label is None for label in labels), True])[index]
    if absent.any():
        raise DataError(f"{table.place(int(absent.argmax()), position)}: the {role} is missing. Fill it in.")
    texts = [str(label) for label in labels]
    # A format says how text is written, and cells that hold dates have none.
    date_format = None if holds_dates(table.columns[position]) else options.date_format
    dates = None if role == "season" else names.as_dates(texts, date_format)
    if dates and names.are_serials(texts) and dates == names.as_dates(texts, None):
        texts = list(map(_date_label, dates))
        note = f"Column {name!r} was read as a spreadsheet's dates, from {min(texts)} to {max(texts)}."
        table.notes.append(note if "date" in names.plain(name) else Guess(note))
    numbers = None if dates else _numbers(texts)
    if (
        numbers
        and names.plain(name) in ("year", "yr")
        and all(map(str.isdecimal, texts))
        and max(numbers) < 100
    ):
        years = season_numbers([text.zfill(2) for text in texts])
        numbers, texts = years, list(map(str, years))
    times: Any = dates or numbers
    if not dates and isinstance(table.columns[position].dtype, pd.CategoricalDtype):
        # pandas sorts levels as text unless it is told otherwise, which puts 10 before 2.
        levels = list(map(str, distinct.categories))
        if not numbers or (
            levels != sorted(levels) and np.any(np.diff(np.array(numbers)[distinct.argsort()]) < 0)
        ):
            times, numbers = distinct.codes, None
    if times is None:
        raise DataError(
            f"column {name!r} holds {', '.join(repr(text[:20]) for text in texts[:3])}, whose order in time "
            f"is not clear. Use whole numbers or dates, and give {option('date_format')} if they are dates."
        )
    _, first, rank = np.unique(times, return_index=True, return_inverse=True)
    return Times(
        name,
        rank[index],
        [texts[i] for i in first],
        [numbers[i] for i in first] if numbers else None,
        [dates[i] for i in first] if dates else None,
    )


def _starts_again(inner: np.ndarray, outer: np.ndarray) -> bool:
    """A winter's session may straddle two years, which is no new start."""
    known = outer >= 0
    spans = pd.Series(inner[known]).groupby(outer[known]).agg(["min", "max"]).sort_values(["min", "max"])
    return bool((spans["max"].to_numpy()[:-1] > spans["min"].to_numpy()[1:]).any())


def enclosing_periods(table: Table, inner: Times, unit: np.ndarray, taken: Sequence[int | None]) -> list[int]:
    """Columns such as the year, in each of whose values the inner numbers start again. The longest first."""
    if inner.dates or names.as_years(inner.labels):
        return []
    plain, cell = list(map(names.plain, table.names)), inner.rank
    found: list[int] = []
    for position in (plain.index(name) for name in PERIOD_COLUMNS if name in plain):
        if position in taken:
            continue
        name, (codes, values) = table.name_of(position), pd.factorize(table.columns[position])
        finer = pd.factorize(cell * (len(values) + 1) + codes + 1)[0]
        if finer.max() + 1 == len(pd.unique(cell)) or not _starts_again(inner.rank, codes):
            continue
        if (pd.Series(codes[codes >= 0]).groupby(unit[codes >= 0]).nunique() > 1).any():
            found, cell = [*found, position], finer
            table.notes.append(
                f"Column {inner.name!r} starts again in each {name!r}, so the two were read together. "
                f"To change that, give {option('season', 'none')}."
            )
        else:
            table.notes.append(
                Guess(
                    f"No unit has more than one {name!r}, so it was taken as a covariate. If {inner.name!r} "
                    f"starts again in each, give {option('season', name)}; "
                    f"if not, {option('season', 'none')}."
                )
            )
    return found


def with_gaps(periods: Times, options: ReadOptions, notes: list[str]) -> Times:
    """A year with no row is still a season, in which nothing was surveyed."""
    if periods.numbers is None or names.as_months(periods.labels):
        return periods
    every = every_season(periods.numbers, options, notes)
    label_of = dict(zip(periods.numbers, periods.labels, strict=True))
    rank = np.searchsorted(every, periods.numbers)[periods.rank]
    return Times(periods.name, rank, [label_of.get(number, str(number)) for number in every])


def crossed(outer: Times, inner: Times) -> Times:
    """Each inner time in each outer one, from the first pair that has a row to the last."""
    check_size(1, len(outer.labels) * len(inner.labels))
    rank = outer.rank * len(inner.labels) + inner.rank
    labels = [f"{one}.{other}" for one in outer.labels for other in inner.labels]
    return Times(f"{outer.name} and {inner.name}", rank - rank.min(), labels[rank.min() : rank.max() + 1])


def _in_calendar(outer: Times, inner: Times) -> Times | None:
    """Years with months, or with days of the year, are dates."""
    years, numbers = names.as_years(outer.labels), inner.numbers
    if not years or not numbers:
        return None
    pairs, rank = np.unique(outer.rank * len(numbers) + inner.rank, return_inverse=True)
    parts = [(years[pair // len(numbers)], numbers[pair % len(numbers)]) for pair in pairs]
    if (names.plain(inner.name) == "month" or names.as_months(inner.labels)) and 1 <= numbers[0] <= numbers[
        -1
    ] <= 12:
        dates = [datetime(year, month, 1) for year, month in parts]
    elif inner.days is not None and 31 < numbers[-1] <= 366:
        dates = [datetime(year, 1, 1) + timedelta(day - 1) for year, day in parts]
    else:
        return None
    return Times(inner.name, rank, list(map(_date_label, dates)), None, dates)


def capture_occasions(times: Times, periods: Sequence[Times], options: ReadOptions, parsed: Parsed) -> Times:
    """Occasions that are numbered, and on which nothing was caught, have no row."""
    for outer in reversed(periods):
        times = _in_calendar(outer, times) or crossed(with_gaps(outer, options, parsed.notes), times)
    total, labels = options.whole_number("occasions"), times.labels
    if periods and not times.dates:
        seasons = len(periods[0].labels) if len(periods) == 1 else 0
        parsed.note_equal_spacing(f"The {len(labels)} occasions of {times.name}", options, seasons)
        parsed.unsurveyed = np.flatnonzero(np.bincount(times.rank) == 0).tolist()
        if parsed.unsurveyed:
            parsed.notes.append(
                Guess(
                    f"{len(parsed.unsurveyed)} of the occasions, such as {labels[parsed.unsurveyed[0]]}, "
                    "have no row, and were taken as not surveyed."
                )
            )
    else:
        parsed.times = list(map(str, times.numbers)) if times.numbers else labels
        parsed.dates = times.dates
    if times.dates and (days := len({date.date() for date in times.dates})) < len(labels):
        parsed.notes.append(
            Guess(
                f"Each time of day in {times.name!r} was taken as an occasion, which makes "
                f"{len(labels):,} on {days:,} days. If an occasion is a day, remove the times."
            )
        )
    years = names.as_years(parsed.times or labels)
    if times.numbers is None or (years and total is None) or names.as_months(labels):
        if total not in (None, len(labels)):
            raise DataError(
                f"{option('occasions', total)} was given, but the table has {len(labels)} occasions."
            )
        return times
    numbers = np.array(times.numbers)
    first = numbers[0] if total is None or years else min(1, numbers[0])
    span = int(numbers[-1] - first + 1)
    check_size(1, max(span, total or 0))
    if total is not None and total < span:
        raise DataError(f"{option('occasions', total)} was given, but the table spans {span} occasions.")
    if total is None and span > len(labels):
        # Given a total, the numbers are counted from 1.
        enough = option("occasions", int(numbers[-1] - min(1, first) + 1))
        if options.intervals is not None and len(options.listed_intervals) == len(labels) - 1:
            return times
        gaps = option("intervals", np.diff(numbers).tolist()) if len(labels) < 30 else option("intervals")
        remedies = f"If nothing was caught on the others, give {enough}; if there was no survey, give {gaps}."
        problem = f"occasions run from {first} to {numbers[-1]}, but only {len(labels)} have a row."
        if span > 2 * len(labels):
            raise DataError(f"the {problem} {remedies}")
        parsed.notes.append(
            Guess(f"The {problem} The others were taken as surveys with no capture. {remedies}")
        )
    every = list(range(first, first + (total or span)))
    label_of = dict(zip(times.numbers, labels, strict=True))
    parsed.times = list(map(str, every))
    return Times(times.name, (numbers - first)[times.rank], [label_of.get(n, str(n)) for n in every], every)


def years_of(times: Times) -> Times:
    years, rank = np.unique([date.year for date in times.dates or ()], return_inverse=True)
    return Times(times.name, rank[times.rank], list(map(str, years)), years.tolist())


def _numbered_within(groups: np.ndarray, rank: np.ndarray, ties: Any = "dense") -> np.ndarray:
    return pd.Series(rank).groupby(groups).rank(method=ties).to_numpy(np.int64) - 1


def visit_numbers(
    unit: np.ndarray, times: Times, periods: Sequence[Times], options: ReadOptions, parsed: Parsed
) -> np.ndarray:
    """Sites are visited on dates of their own, so dates are numbered within each site."""
    by_site, ties = times.are_dates or bool(options.repeats), "first" if options.repeats else "dense"
    if not periods:
        days = (times.dates[-1] - times.dates[0]).days if times.dates else 0
        if options.season is None and options.seasons is None and days > 366:
            parsed.notes.append(
                Guess(
                    f"The dates span {days:,} days, and were taken as one season. For a season each "
                    f"year, give {option('season', times.name)}; for one, {option('season', 'none')}."
                )
            )
        own = _numbered_within(unit, times.rank, ties) if by_site else times.rank
        if own.max() == times.rank.max() and not options.repeats:
            parsed.occasions = times.labels
            return times.rank
        parsed.notes.append(f"Each site's visits were numbered in order of {times.name!r}.")
        parsed.occasions = [str(number + 1) for number in range(own.max() + 1)]
        return own
    seasons = periods[-1]
    for outer in reversed(periods[:-1]):
        seasons = crossed(with_gaps(outer, options, parsed.notes), seasons)
    _, period, labels, *_ = with_gaps(seasons, options, parsed.notes)
    visit = _numbered_within(unit * len(labels) + period if by_site else period, times.rank, ties)
    sizes = np.ones(len(labels), np.int64)
    np.maximum.at(sizes, period, visit + 1)
    check_size(1, int(sizes.sum()))
    if len(sizes) > 1:
        parsed.seasons, parsed.season_labels = sizes.tolist(), labels
    parsed.occasions = [
        f"{label}.{n + 1}" for label, size in zip(labels, sizes, strict=True) for n in range(size)
    ]
    return (sizes.cumsum() - sizes)[period] + visit
