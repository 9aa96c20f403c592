"""``read_captures`` and ``read_occupancy``: pick the reader, and name the file in every error."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from bnp_ecology.data import CaptureData, OccupancyData
from bnp_ecology.errors import DataError, option
from bnp_ecology.io.delimited import read_delimited
from bnp_ecology.io.history_columns import find_history
from bnp_ecology.io.options import ReadOptions
from bnp_ecology.io.parsed import Parsed
from bnp_ecology.io.table import Table
from bnp_ecology.io.text import open_file, read_text
from bnp_ecology.io.wide import read_wide

type Source = str | os.PathLike[str] | pd.DataFrame


def read_captures(source: Source, **options: Any) -> CaptureData:
    """Reads capture histories from a file or a DataFrame.

    An ordinary file needs no options, and the result's ``notes`` say what was guessed. Where two readings
    are possible, a ``DataError`` names the option that settles it. docs/input.md lists them all.
    """
    return _read(source, "captures", options)


def read_occupancy(source: Source, **options: Any) -> OccupancyData:
    """Reads detection histories from a file or a DataFrame, as :func:`read_captures` does."""
    return _read(source, "occupancy", options)


def _read(source: Source, kind: str, given: dict[str, Any]) -> Any:
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise DataError(
            f"read_{kind} takes a path or a DataFrame, not {type(source).__name__}. "
            "An array goes to CaptureData or OccupancyData."
        )
    options = ReadOptions.checked(kind, given)
    name = "the DataFrame" if isinstance(source, pd.DataFrame) else os.fspath(source)
    try:
        parsed = _parse(source, kind, options)
        data = parsed.as_captures(options) if kind == "captures" else parsed.as_occupancy(options)
    except DataError as error:
        raise DataError(f"{name}: {error}") from None
    except MemoryError:
        raise DataError(
            f"{name}: there is not enough memory to read it. Split it, or pool equal rows with counts."
        ) from None
    data._store(source=Path(name).name)
    return data


def _parse(source: Source, kind: str, options: ReadOptions) -> Parsed:
    if isinstance(source, pd.DataFrame):
        return _read_table(Table.from_frame(source, options.decimal), kind, options)
    with open_file(Path(source).expanduser()) as file:
        text = read_text(file, options.encoding)
    return _read_table(read_delimited(text, options), kind, options)


def _read_table(table: Table, kind: str, options: ReadOptions) -> Parsed:
    if history := find_history(table, options):
        return read_wide(table, history, kind, options)
    raise DataError(
        f"no histories were found in the columns {table.listed(range(len(table.names)), 12)}. "
        f"Name their columns, as in {option('history', '2-5')}."
    )
