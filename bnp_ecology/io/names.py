"""What the names of columns say: which belong together, in what order, and what they hold."""

import calendar
import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from bnp_ecology.errors import DataError, option

HISTORY_STEMS = frozenset(
    {
        "",
        "x",
        "y",
        "v",
        "visit",
        "det",
        "detect",
        "detected",
        "detection",
        "occ",
        "occasion",
        "survey",
        "year",
    }
    | {"ch", "h", "history", "capture", "session", "rep"}
)
STRING_COLUMNS = ("ch", "h", "history", "capturehistory", "encounterhistory", "detectionhistory", "eh")
ID_COLUMNS = {
    "captures": (
        "id",
        "animalid",
        "individualid",
        "animal",
        "individual",
        "ind",
        "ring",
        "band",
        "tag",
        "name",
    ),
    "occupancy": ("siteid", "id", "site", "sitename", "station", "plot", "transect", "location", "name"),
}
COUNT_COLUMNS = ("s", "freq", "frequency", "count", "counts", "n")
LOST_COLUMNS = ("lost", "loss", "rc")

_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATE_IN_WORDS = rf"(?:\d{{1,2}}[ \-.](?:{_MONTHS})[a-z]*|(?:{_MONTHS})[a-z]*[ .]\d{{1,2}},?)[ \-.]\d{{2,4}}"
_NUMBERED = re.compile(rf"(\D*?)[\s._\-:\[(]*({_DATE_IN_WORDS}|\d[\d._\-/ :]*?)[\])]?", re.IGNORECASE)
_TWICE_NUMBERED = re.compile(
    r"(\D*?)[\s._\-]*(\d{1,4})[\s._\-]*([a-z]+)[\s._\-]*(\d{1,4})|(\D*?)[\s._\-]*((?:19|20)\d\d)[._\-]?([a-h])",
    re.IGNORECASE,
)
_SEASON_WORDS = ("s", "season", "y", "yr", "year", "p", "primary")
_VISIT_WORDS = ("v", "visit", "r", "rep", "survey", "occ", "occasion", "s", "session", "sec", "secondary")
_MONTH_NUMBERS = {"sept": 9} | {
    name.lower(): number
    for known in (calendar.month_abbr, calendar.month_name)
    for number, name in enumerate(known)
    if name
}
_DATE_FORMATS = [
    *(
        mark.join(order)
        for mark in "-/._"
        for order in (("%Y", "%m", "%d"), ("%d", "%m", "%Y"), ("%m", "%d", "%Y"))
    ),
    *("%d/%m/%y", "%m/%d/%y", "%d.%m.%y", "%Y%m%d", "%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y"),
    *("%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%B %d %Y"),
]


def plain(name: str) -> str:
    """A name without its case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


class Family(NamedTuple):
    """Columns that share a stem."""

    stem: str
    positions: list[int]
    suffixes: list[str]


def _twice_numbered(name: str) -> tuple[str, str] | None:
    """The stem, and "season_visit", of names such as y2019_v1, s1v2, wind_s1v2, 2019_wind1 or y2019a."""
    if not (parts := _TWICE_NUMBERED.fullmatch(name)):
        return None
    if parts[7]:
        return parts[5], f"{parts[6]}_{ord(parts[7].lower()) - ord('a') + 1}"
    stem, first, word, second = parts.groups()[:4]
    *head, last = re.split(r"[\s._\-]+", stem)
    if word.lower() in _SEASON_WORDS and last.lower() in _VISIT_WORDS and last.lower() != "s":
        return "_".join(head) or last, f"{second}_{first}"
    if word.lower() in _VISIT_WORDS:
        named = head and last.lower() in _SEASON_WORDS
        return "_".join(head) if named else word if plain(stem) in (
            "",
            "s",
            "season",
        ) else stem, f"{first}_{second}"
    return (word, f"{first}_{second}") if plain(stem) in ("", *_SEASON_WORDS) else None


def families(names: Sequence[str]) -> list[Family]:
    found: dict[tuple[str, bool], list[tuple[str, int, str]]] = defaultdict(list)
    for position, name in enumerate(names):
        if len(name) >= 200:
            continue
        if parts := _NUMBERED.fullmatch(name):
            found[plain(parts[1]), False].append((parts[1], position, parts[2]))
        elif twice := _twice_numbered(name):
            found[plain(twice[0]), True].append((twice[0], position, twice[1]))
    return [
        Family(members[0][0], [m[1] for m in members], [m[2] for m in members]) for members in found.values()
    ]


def as_months(labels: Sequence[str]) -> list[int] | None:
    numbers = [_MONTH_NUMBERS.get(plain(label), 0) for label in labels]
    return numbers if all(numbers) else None


def are_serials(labels: Sequence[str]) -> bool:
    """Whether these are a spreadsheet's numbers for days from 1970 to 2064."""
    return all(
        re.fullmatch(r"[0-9]{5}(\.[0-9]+)?", label) and 25569 <= float(label) < 60000 for label in labels
    )


def are_iso(labels: Sequence[str]) -> bool:
    return all(re.match(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", label) for label in labels)


def as_years(labels: Sequence[str]) -> list[int] | None:
    if all(re.fullmatch(r"(18|19|20|21)[0-9]{2}", label) for label in labels):
        return [int(label) for label in labels]
    return None


def years_in(labels: Sequence[str]) -> list[int] | None:
    """The year that stands in each label, such as spring2019 or 1/5/2019."""
    found = [re.search(r"(?<![0-9])[0-9]{4}(?=([0-9]{4})?(?![0-9]))", label) for label in labels]
    return as_years([year[0] if year else "" for year in found])


def starting_years(labels: Sequence[str]) -> list[int] | None:
    """Years, or the first years of winters such as 2019/20."""
    winters = [re.fullmatch(r"([0-9]{4})[-/_.]([0-9]{2}|[0-9]{4})", label) for label in labels]
    if all(winter and (int(winter[1]) + 1 - int(winter[2])) % 100 == 0 for winter in winters):
        labels = [label[:4] for label in labels]
    return as_years(labels)


def _in_format(labels: Sequence[str], date_format: str) -> list[datetime] | None:
    try:
        return [datetime.strptime(label, date_format) for label in labels]
    except (ValueError, re.error):
        return None


def _check_not_swapped(dates: Sequence[datetime]) -> None:
    """A spreadsheet set to another country turns 5/6 into the wrong date, and leaves 13/6 as text."""
    doubtful = [date for date in dates if date.day != date.month]
    if doubtful and all(date.day <= 12 for date in doubtful):
        raise DataError(
            f"some dates are in another form than the rest, such as {doubtful[0]:%Y-%m-%d}, and a "
            "spreadsheet may have swapped their day and month. Check them, and write all in one form."
        )


def as_dates(labels: Sequence[str], date_format: str | None) -> list[datetime] | None:
    """None if they are not dates. Raises if the day and the month could be either way round."""
    if date_format is not None:
        if dates := _in_format(labels, date_format):
            return dates
        others = [label for label in labels if not _in_format([label], date_format)]
        is_unused = len(others) == len(labels)
        if all(len(label) < 5 for label in labels) or (is_unused and are_serials(labels)):
            return as_dates(labels, None)  # The format is meant for another column.
        if are_iso(others) and not date_format.startswith("%Y-%d") and (iso := as_dates(others, None)):
            if not is_unused:
                _check_not_swapped(iso)
            known = dict(zip(others, iso, strict=True))
            return [known.get(label) or datetime.strptime(label, date_format) for label in labels]
        fault = next((label for label in others if not are_iso([label])), others[0])
        raise DataError(
            f"{fault!r} is not a date in the {option('date_format', date_format)}. Correct one or the other."
        )
    if labels and are_serials(labels):
        return [datetime(1899, 12, 30) + timedelta(seconds=round(float(label) * 86400)) for label in labels]
    if are_iso(labels):
        try:
            return [datetime.fromisoformat(label).replace(tzinfo=None) for label in labels]
        except ValueError:
            pass
    if any(len(label) < 6 or (label.isdecimal() and len(label) != 8) for label in labels):
        return None
    timed = [f"{day}{time}" for day in _DATE_FORMATS for time in ("", " %H:%M", " %H:%M:%S", "T%H:%M:%S")]
    readings = {tuple(dates): form for form in timed if (dates := _in_format(labels, form))}
    if len(readings) > 1:
        first, second = list(readings)[:2]
        label = next(label for label, one, other in zip(labels, first, second, strict=True) if one != other)
        raise DataError(
            f"the date {label!r} could have its day or its month first. "
            f"Say which, as in {option('date_format', readings[first])}."
        )
    return list(next(iter(readings))) if readings else None


def time_order(suffixes: Sequence[str], date_format: str | None) -> list[int]:
    """Sorts by 1 to T, by years or by dates. Any other numbering, such as 991 before 001, is left alone."""
    numbers = [int(suffix) if suffix.isdecimal() else 0 for suffix in suffixes]
    keys = numbers if sorted(numbers) == list(range(1, len(numbers) + 1)) else None
    times = keys or starting_years(suffixes) or as_dates(suffixes, date_format)
    return sorted(range(len(suffixes)), key=times.__getitem__) if times else list(range(len(suffixes)))


def intervals_between(labels: Sequence[str], date_format: str | None) -> tuple[list[float], str] | None:
    """Unequal intervals between occasions named by years or dates, and a note on their unit."""
    times: Sequence[float] | None = starting_years(labels)
    unit, meaning = 1.0, "a year"
    if times is None and (dates := as_dates(labels, date_format)):
        times = [(date - dates[0]).total_seconds() / 86400 for date in dates]
        gaps = sorted(later - earlier for earlier, later in pairwise(times))
        unit = gaps[(len(gaps) - 1) // 2] if gaps else 0
        # Months and years differ by a few days, and are still meant as equal.
        if unit <= 0 or gaps[-1] <= 1.11 * gaps[0]:
            return None
        meaning = f"{unit:g} days"
    lengths = [(later - earlier) / unit for earlier, later in pairwise(times or ())]
    if not lengths or set(lengths) == {1} or min(lengths) <= 0:
        return None
    return lengths, (
        f"The intervals were taken from the occasions' names, so phi is survival over {meaning}. "
        f"To change them, give {option('intervals')}."
    )
