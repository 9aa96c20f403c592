"""Finds where a table starts among the first rows of a file, and whether it has a header."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from bnp_ecology.errors import DataError, option
from bnp_ecology.io.cells import is_error, is_missing, is_number
from bnp_ecology.io.names import are_serials, as_years, families, plain
from bnp_ecology.io.options import ReadOptions
from bnp_ecology.io.two_row_header import are_labels, joined_names

type Row = Sequence[str]

_MOST_TITLE_ROWS = 50


class Heading(NamedTuple):
    first_data_row: int  # an index into the rows given
    names: list[str]
    has_header: bool
    notes: list[str]


@lru_cache(maxsize=10_000)
def _is_word(cell: str) -> bool:
    return not (
        is_number(cell)
        or is_missing(cell)
        or is_error(cell)
        or (re.fullmatch(r"[0-9.\-]*[0-9][.\-][0-9.\-]*", cell) and max(cell) <= "1")
    )


def _names_columns(row: Row, below: Sequence[Row]) -> bool:
    """Whether this row is a header for the rows below it."""
    cells, below = [cell for cell in row if cell], below[:20]
    numbered = [family.suffixes for family in families(row) if len(family.positions) > 1]
    if not below or any(plain(cell) in ("ch", "history") for cell in cells):
        return any(map(_is_word, cells)) or any(map(as_years, numbered))
    over_data = []
    dated = sum(are_serials([cell]) for cell in cells) > 1
    for position, cell in enumerate(row):
        column = [
            other[position] for other in below if position < len(other) and not is_missing(other[position])
        ]
        # One stray word among the data must not pass for a header, so the other cells count against it.
        if column and sum(map(_is_word, column)) < len(column) / 2 and cell:
            small = all(len(other) < 3 for other in column)
            is_time = as_years([cell]) is not None or (dated and are_serials([cell]))
            over_data.append(_is_word(cell) or (small and is_time))
    counting = [cell for cell in row if cell.isdecimal()]
    start = int(counting[0]) if counting and counting[0] in ("0", "1") else None
    if (
        start is not None
        and len(counting) > 2
        and counting == [str(start + step) for step in range(len(counting))]
    ):
        return all(
            other[row.index(counting[-1])] != counting[-1] for other in below if len(other) == len(row)
        )
    if over_data:
        return sum(over_data) > len(over_data) / 2
    # Every column holds text, as in a long table of names and dates.
    return (
        all(_is_word(cell) for cell in cells)
        and not any(cell in other for other in below for cell in cells)
        and not any(re.search(r"\d", cell) for cell in cells)
    )


def _resembles_data(row: Row, below: Sequence[Row]) -> bool:
    """Whether a word of this row comes again in its column, or does so with other digits."""
    others = [other for other in below[:20] if len(other) == len(row) and other != row]
    return any(
        _is_word(cell) and _without_digits(cell) in {_without_digits(other[position]) for other in others}
        for position, cell in enumerate(row)
    )


@lru_cache(maxsize=10_000)
def _without_digits(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


def _holds_values(row: Row) -> bool:
    """Whether it has numbers or errors that are not a run of labels, such as years."""
    values = [cell for cell in row if cell and not _is_word(cell)]
    return bool(values) and not (len(values) > 1 and are_labels(values))


def _describes_file(row: Row, below: Sequence[Row]) -> bool:
    """Whether it is a row such as Site, Alder Pond, Year, 2020, above a row of nothing but names."""
    if any(family.stem and len(family.positions) > 1 for family in families(row)):
        return False
    return any(
        all(other)
        and not _holds_values(other)
        and not _resembles_data(other, below)
        and _names_columns(other, below[number + 1 :])
        for number, other in enumerate(below[:10][:-1])
    )


def _is_title(row: Row, below: Sequence[Row], width: int) -> bool:
    cells = [cell for cell in row if cell]
    if not below or not any(re.search(r"[^\W\d]", cell) for cell in cells if _is_word(cell)):
        return False
    if len(cells) == len(row) == width > 1 and families(row) and not _describes_file(row, below):
        return False
    # A stray word among numbers must not make a row of data the header, and the true header a title.
    is_full = len(cells) >= width - 1 and len(cells) > 1
    all_words = is_full and all(map(_is_word, cells))
    header_follows = any(
        len(other) >= width - 1
        and sum(map(bool, other)) > min(1, width - 1)
        and _names_columns(other, below[number + 1 :])
        and not (is_full and _resembles_data(other, [*below[:number], *below[number + 1 :]]))
        and not (all_words and _holds_values(other))
        for number, other in enumerate(below[:_MOST_TITLE_ROWS][:-1])
    )
    if cells[0].startswith("#") and len(row) != width:
        return True
    if len(cells) == 1 and width > 1:
        # A first site that was never surveyed looks like a title that a spreadsheet has padded.
        return header_follows or len(row) == 1 or not _is_word(below[0][row.index(cells[0])])
    return header_follows and sum(map(is_number, cells)) <= len(cells) / 2


def find_heading(rows: Sequence[Row], options: ReadOptions) -> Heading:
    """``rows`` are the first rows that are not blank, with their cells trimmed."""
    if not rows:
        raise DataError("there are no rows of data.")
    widths = Counter(map(len, rows[len(rows) // 3 :]))
    width, start, notes = max(widths, key=lambda size: (widths[size], size == len(rows[0]))), 0, []
    rows = rows[: _MOST_TITLE_ROWS + 30]
    while start < _MOST_TITLE_ROWS:
        two_rows = options.has_header is not False and len(rows) > start + 2
        if two_rows and (joined := joined_names(rows[start], rows[start + 1])):
            notes.append(f"The header has two rows, whose names were joined: {', '.join(joined[:6])}.")
            return Heading(start + 2, joined, True, notes)
        if options.skip is not None or not _is_title(rows[start], rows[start + 1 :], width):
            break
        title = " ".join(cell for cell in rows[start] if cell)
        notes.append(
            f"The line {title[:60]!r} was skipped as a title. To change that, give {option('skip')}."
        )
        start += 1
    first, below = list(rows[start]), rows[start + 1 :]
    # R's write.table leaves out the name of the column of row names.
    lacks_one = bool(below) and all(len(row) == len(first) + 1 for row in below)
    row_names = lacks_one and len({row[0] for row in below} - {"0", ""}) == len(below) > 1
    names = ["", *first] if row_names else first
    has_header = _names_columns(names, below) if options.has_header is None else options.has_header
    if not has_header:
        return Heading(start, [""] * (width if widths[width] > 1 else len(first)), False, notes)
    if options.has_header is None and not any(map(_is_word, names)):
        notes.append(f"The first row was taken as a header. To change that, give {option('header', 'no')}.")
    if lacks_one and not row_names and not any(row[-1] for row in below):
        names.append("")
    elif len(names) > width and not any(names[width:]):
        names = names[:width]
    return Heading(start + 1, names, True, notes)
