"""A row of column names among the data, whose cells would pass for codes of a detection."""

import re
from collections.abc import Sequence

from bnp_ecology.errors import DataError, option
from bnp_ecology.io.cells import is_missing
from bnp_ecology.io.names import families
from bnp_ecology.io.table import Table

_ROWS_SEARCHED, _COLUMNS_SEARCHED = 50, 8


def _are_column_names(cells: Sequence[str]) -> bool:
    """Such as y1, 2019 or a date, but not a count such as 12."""
    numbered = [
        cell for cell in cells if families([cell]) and not re.fullmatch(r"-?[0-9]{1,3}(\.[0-9]*)?", cell)
    ]
    return len(set(cells)) == len(cells) and len(numbered) > len(cells) / 2


def check_for_stray_header(table: Table, positions: Sequence[int]) -> None:
    """``positions`` are the columns that were taken for the histories."""
    positions = positions[:_COLUMNS_SEARCHED]
    name, column = table.names[positions[0]], table.columns[positions[0]]
    if len(name) > 1 and column.dtype == "str" and (repeats := column == name).any():
        row = int(repeats.argmax())
        if all(table.columns[position].iloc[row] == table.names[position] for position in positions):
            raise DataError(f"{table.row_name(row)}: this row repeats the header. Remove it.")
    starts = [
        table.columns[position].iloc[:_ROWS_SEARCHED].astype("str").fillna("") for position in positions
    ]
    rows = [[cell.strip() for cell in row] for row in zip(*starts, strict=True)]
    long = [n for n, row in enumerate(rows) if any(len(cell) > 1 and not is_missing(cell) for cell in row)]
    # Only codes of one character follow a header.
    if not long or long[-1] >= len(rows) / 2 or not _are_column_names(rows[long[-1]]):
        return
    place = table.row_name(long[-1])
    remedy = "make it the header"
    if line := re.search(r"row ([0-9]+)$", place):
        remedy = f"give {option('skip', int(line[1]) - 1)} and {option('header', 'yes')}"
    raise DataError(
        f"{place}: {', '.join(cell[:20] for cell in rows[long[-1]][:3])} seem to be the names of columns, "
        f"and not what was seen. If this row is the header, {remedy}; otherwise remove it."
    )
