"""Excel workbooks."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from itertools import repeat
from typing import Any, BinaryIO

import pyarrow as pa

from bnp_ecology.errors import DataError, option
from bnp_ecology.io.cells import decimal_mark_shown
from bnp_ecology.io.delimited import tidy_table
from bnp_ecology.io.heading import find_heading
from bnp_ecology.io.options import ReadOptions
from bnp_ecology.io.table import Table

MAX_UNPACKED_BYTES = 2**30
_MOST_ROWS, _MOST_CELLS = 1_048_576, 50_000_000

type Rows = dict[int, list[str]]


def _as_text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value).strip()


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


def _sheets(file: BinaryIO, wanted: str | int | None) -> Iterator[tuple[str, Rows]]:
    # Imported here, since it would add a fifth to the time of checking any other file.
    from openpyxl import load_workbook

    archive = zipfile.ZipFile(file)
    if (unpacked := sum(part.file_size for part in archive.infolist())) > MAX_UNPACKED_BYTES:
        raise DataError(
            f"the workbook unpacks to {unpacked / 2**30:,.1f} GiB, and the limit is 1 GiB. Save it as CSV."
        )
    formulas = load_workbook(file, read_only=True) if _has_formulas(archive) else None
    for sheet in _chosen(load_workbook(file, read_only=True, data_only=True), wanted):
        yield sheet.title, _rows(sheet, formulas and formulas[sheet.title])


def read_sheets(file: BinaryIO, options: ReadOptions) -> dict[str, Rows]:
    try:
        with warnings.catch_warnings():
            # They are about styles and extensions, which do not change the cells.
            warnings.simplefilter("ignore", UserWarning)
            sheets = {name: rows for name, rows in _sheets(file, options.sheet) if rows}
    except (DataError, MemoryError):
        raise
    except Exception as error:  # A damaged archive can fail anywhere in zipfile, the XML parser or openpyxl.
        raise DataError(
            "this is not an .xlsx workbook that can be opened. Save it again as .xlsx or CSV."
        ) from error
    if not sheets:
        raise DataError("the workbook is empty.")
    return sheets


def sheet_table(name: str, rows: Rows, options: ReadOptions) -> Table:
    numbers = [number for number in rows if number > (options.whole_number("skip") or 0)]
    width = max(map(len, rows.values()))
    if width * len(numbers) > _MOST_CELLS:
        raise DataError(f"sheet {name!r} is past the limit of {_MOST_CELLS:,} cells. Save it as CSV.")
    padded = [rows[number] + [""] * (width - len(rows[number])) for number in numbers]
    heading = find_heading(padded[:200], options)
    body, numbers = padded[heading.first_data_row :], numbers[heading.first_data_row :]
    if not body:
        raise DataError(f"sheet {name!r} has no rows of data.")
    columns = [pa.chunked_array([column], pa.large_string()) for column in zip(*body, strict=True)]
    decimal = options.decimal or decimal_mark_shown({cell for row in body[:200] for cell in row})
    return tidy_table(heading, columns, lambda row: f"sheet {name!r}, row {numbers[row]}", [], decimal)
