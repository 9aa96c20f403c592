"""Checks on the arrays that go with a table of histories."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.data.dates import as_days, duration_in_days, holds_dates, holds_durations
from bnp_ecology.data.labels import is_xarray
from bnp_ecology.data.limits import MAX_UNITS, check_size
from bnp_ecology.errors import CellError, DataError


def read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def history_columns(y: Any) -> list[Any]:
    """The columns of an array, a DataFrame, a list of rows or a list of history strings."""
    if is_xarray(y):
        y = np.asarray(y)
    if isinstance(y, pd.DataFrame):
        shape = y.shape
        columns = [y.iloc[:, position] for position in range(shape[1])]
    else:
        table = y if isinstance(y, np.ndarray) and y.ndim == 2 else _from_rows(y)
        if np.ma.isMaskedArray(table):
            table = np.ma.filled(table.astype(object), np.nan)
        shape = table.shape
        columns = list(np.asarray(table).T)
    if 0 in shape:
        raise DataError(f"there are no histories: the table has {shape[0]} rows and {shape[1]} columns.")
    check_size(*shape)
    return columns


def _from_rows(y: Any) -> np.ndarray:
    expected = "histories must be a table with one row a unit and one column an occasion"
    if isinstance(y, str | bytes | Mapping) or not np.iterable(y):
        raise DataError(f"{expected}, not {type(y).__name__}. Files go to read_captures or read_occupancy.")
    rows = []
    for number, row in enumerate(y):
        if not np.iterable(row):
            raise CellError(f"{expected}, but this row is the single value {row!r}.", number)
        rows.append(list(row))
        if len(rows[-1]) != len(rows[0]):
            raise CellError(
                f"it has {len(rows[-1])} occasions, but the first row has {len(rows[0])}. "
                "Write NaN for an occasion that was not surveyed.",
                number,
            )
    table = np.array(rows, dtype=object) if rows else np.empty((0, 0))
    if table.ndim != 2:
        raise DataError(f"{expected}, but these have {table.ndim} dimensions.")
    return table


def one_for_each(values: Any, expected: int, name: str, noun: str) -> np.ndarray:
    array = np.array(values)
    if array.shape != (expected,):
        given = len(array) if array.ndim == 1 else f"shape {array.shape}"
        raise DataError(f"{name} needs one value for each of the {expected} {noun}, but has {given}.")
    return array


def checked_counts(counts: Any, rows: int) -> np.ndarray:
    if counts is None:
        return np.ones(rows, np.int64)
    given = one_for_each(counts, rows, "counts", "rows")
    if given.dtype.kind in "mM":
        raise DataError("counts takes numbers of units, not dates or durations.")
    numbers = (
        given
        if given.dtype.kind in "if"
        else pd.to_numeric(pd.Series(given), errors="coerce").to_numpy(float)
    )
    faults = np.flatnonzero(~((numbers >= 0) & (numbers == np.floor(numbers))))
    if faults.size:
        row = int(faults[0])
        raise CellError(f"the count {given[row]} is not a whole number of units. Correct it.", row)
    total = np.minimum(numbers, MAX_UNITS + 1).cumsum()
    if total[-1] > MAX_UNITS:
        row = int(np.argmax(total > MAX_UNITS))
        raise CellError(
            f"the count {numbers[row]:,.0f} takes the data past the limit of {MAX_UNITS:,} units. "
            "Check that this column holds counts.",
            row,
        )
    if total[-1] == 0:
        raise DataError("every count is 0, so there are no units.")
    return numbers.astype(np.int64)


def first_repeat(values: pd.Index) -> tuple[int, int] | None:
    """The positions of the first value that is given twice."""
    if values.is_unique:
        return None
    second = int(values.duplicated().argmax())
    return int(np.argmax(values == values[second])), second


def checked_labels(labels: Any, expected: int, name: str, noun: str) -> pd.Index:
    index = pd.Index(labels, tupleize_cols=False).rename(None)
    if len(index) != expected:
        raise DataError(f"{name} needs one value for each of the {expected} {noun}, but has {len(index)}.")
    if index.hasnans:
        raise DataError(f"{name} has no value at position {int(index.isna().argmax()) + 1}. Give it one.")
    index = index.astype(np.int64 if index.dtype.kind in "iu" else str)
    if repeat := first_repeat(index):
        raise DataError(
            f"{name} gives {index[repeat[0]]!s} twice, to {noun} {repeat[0] + 1} and {repeat[1] + 1}. "
            "Each needs a name of its own."
        )
    return index


def plain_column(values: Any) -> pd.Series:
    """A covariate as floats, text or an ordered set of text levels: the kinds that can be saved."""
    column = pd.Series(values).reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.rename_categories(str)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if holds_dates(column):
        return pd.Series(as_days(column))
    if holds_durations(column):
        return pd.Series(duration_in_days(column))
    if column.dtype == object and all(
        isinstance(cell, Real | Decimal | np.bool_) for cell in column.dropna()
    ):
        return column.where(column.notna(), np.nan).astype(float)
    if pd.api.types.is_numeric_dtype(column) or column.dtype.kind == "b":
        return pd.Series(column.to_numpy(float, na_value=np.nan, copy=True))
    return column.astype("str")


def checked_covariates(covariates: Sequence[tuple[Any, Any]], rows: int) -> pd.DataFrame:
    columns = {}
    for name, values in covariates:
        if str(name) in columns:
            raise DataError(f"two covariates are named {name!r}. Rename one.")
        if np.shape(values) != (rows,):
            one_for_each(values, rows, f"the covariate {name!r}", "rows")
        columns[str(name)] = plain_column(values)
    return pd.DataFrame(columns, index=pd.RangeIndex(rows))


def checked_visit_covariates(
    covariates: Sequence[tuple[Any, Any]], shape: Sequence[int]
) -> dict[str, np.ndarray]:
    """Each as a (row, occasion) array, or (1, occasion) where all units share it."""
    checked = {}
    for name, values in covariates:
        if str(name) in checked:
            raise DataError(f"two visit covariates are named {name!r}. Rename one.")
        array = values.to_numpy() if isinstance(values, pd.DataFrame) else values
        if not isinstance(array, np.ndarray):
            array = np.array(array, dtype=object)
        array = np.atleast_2d(array)
        if array.shape not in (tuple(shape), (1, shape[1])):
            raise DataError(
                f"the visit covariate {name!r} has {' x '.join(map(str, np.shape(values)))} values, but the "
                f"histories are {shape[0]} x {shape[1]}. Give one for each cell, or one for each occasion."
            )
        if np.ma.isMaskedArray(array):
            array = np.ma.filled(array.astype(object), np.nan)
        if array.dtype.kind in "fiub":
            plain = array.astype(float)
        else:
            index, distinct = pd.factorize(array.ravel())
            levels = plain_column(distinct)
            plain = (
                np.append(levels, np.nan)[index]
                if levels.dtype == float
                else np.array([*levels, None], object)[index]
            )
        checked[str(name)] = read_only(plain.reshape(array.shape))
    return checked
