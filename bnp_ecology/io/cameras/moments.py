"""Columns of dates and times as seconds, and the clock by which a site's days begin."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bnp_ecology.errors import DataError, option
from bnp_ecology.io import names
from bnp_ecology.io.cameras.columns import CameraTable, naming

DAY = 86_400
_PARTS = (
    r"(?is)^(?P<day>.*?)(?:,?[T ]+(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    r"[ \x{202f}]*(?P<half>[AP]M)? *(?P<zone>Z|UTC|GMT|[+-][01]\d(?::?[0-5]\d)?)?)?$"
)


class Moments(NamedTuple):
    seconds: np.ndarray  # since 1970 on the clock as written; NaN for an empty cell
    offset: np.ndarray  # of that clock from UTC; NaN where none is stated
    date_only: np.ndarray


def shown(seconds: float) -> str:
    return str(np.datetime64(int(seconds), "s")).replace("T", " ").removesuffix(" 00:00:00")


def _seconds(times: pd.Series) -> np.ndarray:
    return np.floor((times.dt.as_unit("us") - pd.Timestamp(0)).dt.total_seconds().to_numpy(float))


def _of_datetimes(column: pd.Series) -> Moments:
    wall = _seconds(column.dt.tz_localize(None))
    if column.dt.tz is not None:
        return Moments(wall, wall - _seconds(column.dt.tz_convert(None)), np.zeros(len(wall), bool))
    return Moments(wall, np.full(len(wall), np.nan), np.full(len(wall), not np.any(wall % DAY > 0)))


def _offset(zone: str) -> float:
    if not zone or zone.isalpha():
        return 0 if zone else np.nan
    digits = zone[1:].replace(":", "").ljust(4, "0")
    return (-1 if zone[0] == "-" else 1) * (int(digits[:2]) * 3600 + int(digits[2:]) * 60)


def _days(labels: list[str], date_format: str | None) -> np.ndarray:
    """NaN for the first that is no date, or that is in another form than those before it."""
    labels = [re.sub(r"^(\d{4}):(\d\d):(\d\d)$", r"\1-\2-\3", label) for label in labels]  # Exif
    day_format = re.split(r"[ T,]*%[HI]", date_format)[0] if date_format else None
    # What follows an ISO date is a time that was not understood, perhaps with a zone that would be lost.
    odd = [len(label) > 10 and names.are_iso([label]) for label in labels]
    if not any(odd) and (dates := names.as_dates(labels, day_format)):
        return np.array(dates, "datetime64[s]").astype(float)

    def are_dates(some: list[str]) -> bool:
        try:
            return bool(names.as_dates(some, day_format))
        except DataError:
            return day_format is None

    good, bad = 0, len(labels)
    while bad - good > 1 and not any(odd):
        middle = (good + bad) // 2
        good, bad = (middle, bad) if are_dates(labels[:middle]) else (good, middle)
    return np.where(np.arange(len(labels)) == (odd.index(True) if any(odd) else good), np.nan, 0)


def _written(source: CameraTable, position: int) -> pd.Series:
    """With the time of day, where that has a column of its own, as Setup_time has beside Setup_date."""
    text, clock = source.text(position), time_column(source, position)
    if clock is None:
        return text
    times = source.text(clock)
    return text.where(times.isna() | text.str.contains(":"), text + " " + times)


def time_column(source: CameraTable, position: int) -> int | None:
    name = names.plain(source.table.names[position])
    return source.named(name.removesuffix("date") + "time") if name.endswith("date") else None


def read_moments(source: CameraTable, positions: Sequence[int], date_format: str | None) -> list[Moments]:
    """A table's columns are read together, since one of them may show where the day stands."""
    columns = source.table.columns
    found = {
        position: _of_datetimes(columns[position])
        for position in positions
        if columns[position].dtype.kind == "M" and time_column(source, position) is None
    }
    if written := [position for position in positions if position not in found]:
        found |= dict(zip(written, _of_text(source, written, date_format), strict=True))
    return [found[position] for position in positions]


def _of_text(source: CameraTable, positions: list[int], date_format: str | None) -> list[Moments]:
    index, cells = pd.factorize(pd.concat([_written(source, position) for position in positions]))
    parts = pc.extract_regex(pa.array(cells, pa.large_string()), _PARTS)

    def part(name: str) -> tuple[np.ndarray, list[str]]:
        codes, distinct = pd.factorize(pc.struct_field(parts, name).to_pandas())
        return codes, distinct.tolist()

    def numbers(name: str, convert: Callable[[str], float] = lambda text: int(text or 0)) -> np.ndarray:
        codes, distinct = part(name)
        return np.array([convert(text) for text in distinct], float)[codes]

    day_of_cell, labels = part("day")
    with naming(source.name):
        days = (_days(labels, date_format) if labels else np.empty(0))[day_of_cell]
    hour, minute, second = numbers("hour", lambda text: int(text or -1)), numbers("minute"), numbers("second")
    date_only, hour = (hour < 0) & (days % DAY == 0), np.maximum(hour, 0)
    half = numbers("half", lambda text: {"am": 0, "pm": 12}.get(text.lower(), -1))
    clock = np.where(half < 0, hour, hour % 12 + half) * 3600 + minute * 60 + second
    wrong = np.isnan(days) | (clock > DAY) | (minute > 59) | (second > 60) | ((half >= 0) & (hour > 12))
    if wrong.any():
        column, row = divmod(int(np.argmax(index == wrong.argmax())), len(source))
        raise source.fault(
            row,
            positions[column],
            f"{cells[wrong.argmax()][:40]!r} is not a date or time, or is in another form than the rest. "
            f"Write it as in 2020-06-15 21:30:00, or give {option('date_format')}.",
        )
    seconds, offset = np.append(days + clock, np.nan), np.append(numbers("zone", _offset), np.nan)
    date_only = np.append(date_only, False)
    return [Moments(seconds[at], offset[at], date_only[at]) for at in index.reshape(len(positions), -1)]


def checked_zone(timezone: str | None) -> ZoneInfo | None:
    try:
        return None if timezone is None else ZoneInfo(str(timezone))
    except (KeyError, ValueError, OSError):
        raise DataError(
            f"{timezone!r} is not a time zone. Name one, as in {option('timezone', 'Europe/Brussels')}."
        ) from None


@dataclass
class Clock:
    """Times that state an offset are moved to a zone, or else to one offset for each row."""

    zone: ZoneInfo | None

    def local(self, moments: Moments, offset: np.ndarray, source: CameraTable, position: int) -> np.ndarray:
        stated = ~np.isnan(moments.offset)
        utc = moments.seconds - moments.offset
        if self.zone is not None:
            times = pd.Series(pd.to_datetime(utc[stated].astype(np.int64), unit="s", utc=True))
            local = moments.seconds.copy()
            local[stated] = _seconds(times.dt.tz_convert(self.zone).dt.tz_localize(None))
            return local
        mixed = (stated == np.isnan(offset)) & ~np.isnan(moments.seconds)
        if mixed.any():
            raise source.fault(
                int(mixed.argmax()),
                position,
                "some times state an offset from UTC and others do not, so they cannot be compared. "
                f"Give the zone of those that do not, as in {option('timezone', 'Europe/Brussels')}.",
            )
        return np.where(stated, utc + offset, moments.seconds)
