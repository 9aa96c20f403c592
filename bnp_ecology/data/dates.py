"""Dates and durations as numbers of days."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.errors import DataError

_DAY = pd.Timedelta(days=1)
_ISO_DATE = r"\d{4}-\d{1,2}-\d{1,2}([T ].*)?"


def _all_are(column: pd.Series, types: Any) -> bool:
    known = column.dropna() if column.dtype == object else ()
    return len(known) > 0 and all(isinstance(value, types) for value in known)


def holds_dates(column: pd.Series) -> bool:
    return column.dtype.kind == "M" or _all_are(column, datetime.date | np.datetime64 | pd.Period)


def holds_durations(column: pd.Series) -> bool:
    return column.dtype.kind == "m" or _all_are(column, datetime.timedelta | np.timedelta64)


def duration_in_days(column: pd.Series) -> np.ndarray:
    return (pd.to_timedelta(column) / _DAY).to_numpy(float, na_value=np.nan)


def _day(value: Any) -> float:
    if isinstance(value, pd.Period):
        value = value.start_time
    try:
        # The clock on the wall is kept, since the hour of a survey is a local one.
        moment = pd.Timestamp(value).tz_localize(None)
    except ValueError:
        raise DataError(f"{value!r} is not a date of the calendar. Correct it.") from None
    return float((moment.to_datetime64() - np.datetime64("1970-01-01")) / np.timedelta64(1, "D"))


def as_days(values: Any) -> np.ndarray:
    """Dates, or ISO text, as days since 1970-01-01, in the same shape. What is missing is NaN."""
    if not hasattr(values, "dtype") and not isinstance(values, pd.DataFrame):
        values = np.array(values, object)
    shape = np.shape(values)
    index, distinct = pd.factorize(pd.Series(values if len(shape) == 1 else np.ravel(values)))
    cells = [cell.strip() if isinstance(cell, str) else cell for cell in distinct]
    for cell in cells:
        is_date = isinstance(cell, datetime.date | np.datetime64 | pd.Period)
        if not is_date and not (isinstance(cell, str) and re.fullmatch(f"({_ISO_DATE})?", cell)):
            raise DataError(f"{cell!r} is not a date. Write it as year-month-day, as in '2020-06-15'.")
    return np.array([*(np.nan if cell == "" else _day(cell) for cell in cells), np.nan])[index].reshape(shape)
