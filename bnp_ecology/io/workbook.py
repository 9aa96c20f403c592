"""Excel workbooks."""

import datetime
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat
from typing import Any, BinaryIO

import pandas as pd
import pyarrow as pa

from bnp_ecology.errors import DataError, option
from bnp_ecology.io import lost_digits
from bnp_ecology.io.cells import decimal_mark_shown, is_missing
from bnp_ecology.io.delimited import tidy_table
from bnp_ecology.io.heading import find_heading
from bnp_ecology.io.merged_cells import Merge, fill_merged, merges_in
from bnp_ecology.io.options import ReadOptions
from bnp_ecology.io.table import Table

MAX_UNPACKED_BYTES = 2**30
_MOST_ROWS, _MOST_CELLS = 1_048_576, 50_000_000

type Rows = dict[int, list[str]]


@dataclass
class Sheet:
    rows: Rows
    merges: list[Merge]


class _Date(str):
    """The text of a cell that holds a date."""


class _LongNumber(str):
    """The text of a cell that holds a number with more digits than a spreadsheet keeps."""


def _as_text(value: Any) -> str:
    if isinstance(value, datetime.date):
        return _Date(str(value).partition(".")[0].removesuffix(" 00:00:00"))
    if isinstance(value, int | float) and value >= 10**lost_digits.SPREADSHEET_DIGITS:
        return _LongNumber(repr(value).removesuffix(".0"))
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else unicodedata.normalize("NFC", str(value).strip())


def _has_formulas(archive: zipfile.ZipFile) -> bool:
    for name in archive.namelist():
        with archive.open(name) as part:
            while "sheet" in name and (chunk := part.read(2**24)):
                if b"</f>" in chunk:
                    return True
    return False


def _rows(sheet: Any, formulas: Any) -> Rows:
    """The rows that are not blank, by their number."""
    rows, cells = {}, 0
    for each in filter(None, (sheet, formulas)):
        each.reset_dimensions()
    written = formulas.iter_rows(values_only=True) if formulas else repeat(())
    for number, (row, as_written) in enumerate(zip(sheet.iter_rows(), written, strict=False), 1):
        cells += len(row)
        if number > _MOST_ROWS or cells > _MOST_CELLS:
            raise DataError(
                f"sheet {sheet.title!r} is past the limit of {_MOST_CELLS:,} cells. Save it as CSV."
            )
        for cell, formula in zip(row, as_written, strict=False):
            if cell.value is None and formula is not None and cell.data_type == "n":
                raise DataError(
                    f"sheet {sheet.title!r}, cell {cell.coordinate}: its formula has never been calculated. "
                    "Open the workbook in a spreadsheet, and save it."
                )
        if any(texts := [_as_text(cell.value) for cell in row]):
            rows[number] = texts
    return rows


def _chosen(book: Any, wanted: str | int | None) -> list[Any]:
    sheets = book.worksheets
    if wanted is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    named = [sheet for sheet in sheets if sheet.title == str(wanted)]
    if chosen := named or [sheet for number, sheet in enumerate(sheets, 1) if str(number) == str(wanted)]:
        return chosen
    raise DataError(f"{option('sheet')} names {wanted!r}, but the sheets are {', '.join(book.sheetnames)}.")


def _sheets(file: BinaryIO, wanted: str | int | None) -> Iterator[tuple[str, Sheet]]:
    # Imported here, since it would add a fifth to the time of checking any other file.
    from openpyxl import load_workbook

    archive = zipfile.ZipFile(file)
    if (unpacked := sum(part.file_size for part in archive.infolist())) > MAX_UNPACKED_BYTES:
        raise DataError(
            f"the workbook unpacks to {unpacked / 2**30:,.1f} GiB, and the limit is 1 GiB. Save it as CSV."
        )
    formulas = load_workbook(file, read_only=True) if _has_formulas(archive) else None
    for sheet in _chosen(load_workbook(file, read_only=True, data_only=True), wanted):
        with archive.open(sheet._worksheet_path) as xml:
            merges = merges_in(xml)
        yield sheet.title, Sheet(_rows(sheet, formulas and formulas[sheet.title]), merges)


def read_sheets(file: BinaryIO, options: ReadOptions) -> dict[str, Sheet]:
    try:
        with warnings.catch_warnings():
            # They are about styles and extensions, which do not change the cells.
            warnings.simplefilter("ignore", UserWarning)
            sheets = {name: sheet for name, sheet in _sheets(file, options.sheet) if sheet.rows}
    except (DataError, MemoryError):
        raise
    except Exception as error:  # A damaged archive can fail anywhere in zipfile, the XML parser or openpyxl.
        raise DataError(
            "this is not an .xlsx workbook that can be opened. Save it again as .xlsx or CSV."
        ) from error
    if not sheets:
        raise DataError("the workbook is empty.")
    return sheets


def _rounded_cell(
    cells: list[tuple[str, ...]], header: list[str], numbers: list[int], options: ReadOptions
) -> str | None:
    for position, (name, column) in enumerate(zip(header, cells, strict=True)):
        if _LongNumber not in set(map(type, column)):
            continue
        named = {str(options.history), str(options.id)} & {name, str(position + 1)}
        if (
            named
            or not name
            or lost_digits.holds_ids(name)
            or lost_digits.holds_histories(name, pd.Series(column))
        ):
            row = list(map(type, column)).index(_LongNumber)
            return (
                f"row {numbers[row]}, column {repr(name) if name else position + 1}: {column[row]} is stored "
                f"as a number, and may have lost digits. {lost_digits.REMEDY}"
            )
    return None


def _restore_dates(table: Table, cells: list[tuple[str, ...]], header: list[str]) -> None:
    for name, column in zip(header, cells, strict=True):
        kinds = set(map(type, column))
        if name and _Date in kinds and all(type(cell) is _Date or is_missing(cell) for cell in column):
            position = table.names.index(name)
            table.columns[position] = pd.to_datetime(
                table.columns[position], format="ISO8601", errors="coerce"
            )


def sheet_table(name: str, sheet: Sheet, options: ReadOptions) -> Table:
    rows = sheet.rows
    numbers = [number for number in rows if number > (options.whole_number("skip") or 0)]
    width = max(map(len, rows.values()))
    if width * len(numbers) > _MOST_CELLS:
        raise DataError(f"sheet {name!r} is past the limit of {_MOST_CELLS:,} cells. Save it as CSV.")
    padded = [rows[number] + [""] * (width - len(rows[number])) for number in numbers]
    heading = find_heading(padded[:200], options)
    body, numbers = padded[heading.first_data_row :], numbers[heading.first_data_row :]
    if not body:
        raise DataError(f"sheet {name!r} has no rows of data.")
    if width == 1 and all(re.search(r"[^\W\d]{2} [^\W\d]{2}", row[0]) for row in body[:1] + body[-1:]):
        raise DataError(f"sheet {name!r} holds sentences, and no table.")
    filled, fault = fill_merged(body, numbers, heading.names, sheet.merges)
    notes = [f"Merged cells, such as {filled[0]}, gave their value to each of their rows."] if filled else []
    cells = list(zip(*body, strict=True))
    columns = [pa.chunked_array([column], pa.large_string()) for column in cells]
    decimal = options.decimal or decimal_mark_shown({cell for row in body[:200] for cell in row})
    table = tidy_table(heading, columns, lambda row: f"sheet {name!r}, row {numbers[row]}", notes, decimal)
    if fault := fault or _rounded_cell(cells, heading.names, numbers, options):
        table.fault = f"sheet {name!r}, {fault}"
    _restore_dates(table, cells, heading.names)
    return table
