"""Columns as covariates: numbers, dates or text."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.data.dates import as_days
from bnp_ecology.errors import DataError
from bnp_ecology.io import cells, names
from bnp_ecology.io.options import ReadOptions
from bnp_ecology.io.table import Table

_DATE_LIKE = re.compile(r"(?i)\d{1,4}[-/._ ](\d{1,2}|[a-z]{3,9})[-/._ ]\d{2,4}|[a-z]{3,9} \d{1,2},? \d{4}")


def _looks_dated(table: Table, position: int) -> bool | None:
    """None for a column with nothing in it."""
    column = table.columns[position]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    first = next((cell for cell in table.sample(position) if not cells.is_missing(cell)), None)
    if first is None and (first := next(iter(cells.as_text(column).dropna()), None)) is None:
        return None
    compact = "date" in names.plain(table.names[position]) and re.fullmatch(r"(19|20)\d{6}(\.0)?", first)
    return bool(compact or _DATE_LIKE.match(first))


def _days(table: Table, positions: Sequence[int], options: ReadOptions) -> np.ndarray | None:
    """Columns of one covariate are read together, since one of them may show where the day stands."""
    if not next((dated for p in positions if (dated := _looks_dated(table, p)) is not None), False):
        return None
    index, distinct = pd.factorize(pd.concat([cells.as_text(table.columns[p]) for p in positions]))
    labels = [label.removesuffix(".0") for label in distinct]
    try:
        dates = names.as_dates(labels, None if names.are_iso(labels) else options.date_format)
    except DataError as error:
        table.notes.append(f"{table.listed(positions)} could not be read as dates: {error}")
        return None
    return None if dates is None else np.append(as_days(dates), np.nan)[index].reshape(len(positions), -1).T


def read_covariate(table: Table, position: int, options: ReadOptions) -> Any:
    days = _days(table, [position], options)
    return table.covariate(position) if days is None else days[:, 0]


def read_stacked(table: Table, positions: Sequence[int | None], options: ReadOptions) -> np.ndarray:
    """One column an occasion, with no value where the position is None."""
    known = list(dict.fromkeys(position for position in positions if position is not None))
    days = _days(table, known, options)
    columns = [table.covariate(position) for position in known] if days is None else list(days.T)
    missing = np.full(len(table.columns[0]), np.nan)
    if not all(isinstance(column, np.ndarray) for column in columns):
        columns = [cells.as_text(table.columns[p]).to_numpy(object, na_value=None) for p in known]
        missing = np.full(len(missing), None)
    column_at: dict[int | None, np.ndarray] = dict(zip(known, columns, strict=True))
    return np.column_stack([column_at.get(position, missing) for position in positions])
