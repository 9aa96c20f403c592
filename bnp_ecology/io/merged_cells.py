"""Cells that a workbook merges below its header. Only the first of them holds the value."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import IO, NamedTuple

from bnp_ecology.io import names
from bnp_ecology.io.cells import is_missing, is_number

_MERGE = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=[\"']([A-Z]{1,3}[0-9]{1,7}:[A-Z]{1,3}[0-9]{1,7})[\"']")


class Merge(NamedTuple):
    cells: str  # such as B2:E2
    left: int  # columns and rows are numbered from 1
    top: int
    right: int
    bottom: int


def merges_in(sheet_xml: IO[bytes]) -> list[Merge]:
    """openpyxl does not give them for a sheet that is read row by row."""
    from openpyxl.utils.cell import range_boundaries

    found: dict[str, None] = {}
    tail = b""
    while chunk := sheet_xml.read(2**24):
        if b"mergeCell" in (chunk := tail + chunk):
            found |= dict.fromkeys(cells.decode() for cells in _MERGE.findall(chunk))
        tail = chunk[-100:]
    return [Merge(cells, *range_boundaries(cells)) for cells in found]


def _could_count(value: str, position: int, header: Sequence[str]) -> bool:
    """Whether copying this value down its column could invent detections or units."""
    name = names.plain(header[position])
    if name in (*names.STRING_COLUMNS, *names.COUNT_COLUMNS):
        return True
    labels = (
        "season",
        "visit",
        "occasion",
        "session",
        *(n for ids in names.ID_COLUMNS.values() for n in ids),
    )
    in_family = any(position in family.positions for family in names.families(header))
    return name not in labels and (
        value.lower() in ("0", "1", "true", "false") or (in_family and len(value) == 1)
    )


def fill_merged(
    body: list[list[str]], numbers: list[int], header: Sequence[str], merges: Sequence[Merge]
) -> tuple[list[str], str | None]:
    """Copies labels down the rows that they span. Returns the ranges filled, and why one cannot be."""
    filled: list[str] = []
    for merge in merges:
        first, position = bisect_left(numbers, merge.top), merge.left - 1
        if numbers[first : first + 1] != [merge.top] or position >= len(header):
            continue
        value = body[first][position]
        across = merge.right > merge.left
        if is_missing(value) or (across and len(value) > 1 and not is_number(value)):
            continue
        if across or _could_count(value, position, header):
            return filled, (
                f"cells {merge.cells} are merged and hold one {value[:40]!r}, which could stand for each of "
                "them or for only one. Unmerge them, and give each its own value, or NA for no survey."
            )
        for row in body[first + 1 : bisect_right(numbers, merge.bottom)]:
            row[position] = value
        filled.append(merge.cells)
    return filled, None
