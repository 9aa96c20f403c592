"""Rows to predict for, with each column made the kind that was fitted."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.data.dates import as_days
from bnp_ecology.errors import DataError, DataWarning, warn
from bnp_ecology.models.formulas.ages import AGE
from bnp_ecology.models.formulas.arithmetic import selection
from bnp_ecology.models.formulas.checks import spelling
from bnp_ecology.models.formulas.design import Design
from bnp_ecology.models.formulas.values import ISO_DATE, check_levels, label_of, level_numbers, read_numbers


def short_name(name: str) -> str:
    """The age at marking is not the age, so it does not serve for it."""
    selector, column = selection(name)
    return AGE if selector == AGE else column


def columns_for(design: Design) -> set[str]:
    """All that new rows may supply."""
    return {column for name in design.frame for column in (name, short_name(name))}


def checked_rows(design: Design, rows: pd.DataFrame, only: Sequence[str] = ()) -> pd.DataFrame:
    frame = pd.DataFrame(index=pd.RangeIndex(len(rows)))
    for name in only or design.frame:
        column = _column(design, rows, name)
        is_fixed = name in (*design.syntax.variables, *design.syntax.conditions)
        if is_fixed and column.hasnans:
            raise DataError(
                f"row {column.index[column.isna()][0]} of the new rows has no value for {name!r}."
            )
        frame[name] = (_levels if name in design.levels else _numbers)(design, name, column, is_fixed)
    warn(_empty_cells(design, frame), DataWarning)
    return frame


def _empty_cells(design: Design, frame: pd.DataFrame) -> list[str]:
    """Cells of two clocks that no unit was in, such as a cohort before its first capture."""
    clocks = [name for name in design.syntax.variables if name in design.clocks and name in frame]
    if len(clocks) < 2 or not any(map(design.crosses_clocks, range(design.matrix.shape[1]))):
        return []
    seen = pd.MultiIndex.from_frame(design.frame.loc[design.weights > 0, clocks])
    return [
        f"The data have no case of {' with '.join(f'{name} {row[name]}' for name in clocks)}, "
        f"so the value of {design.name} there means nothing."
        for _, row in frame[~pd.MultiIndex.from_frame(frame[clocks]).isin(seen)][:1].iterrows()
    ]


def _column(design: Design, rows: pd.DataFrame, name: str) -> pd.Series:
    """``mass`` serves for ``first(mass)``, unless the formula uses it in another way too."""
    plain = short_name(name)
    is_alone = sum(short_name(other) == plain for other in design.frame) == 1
    key = plain if is_alone and name not in rows else name
    if (found := list(rows.columns).count(key)) != 1:
        raise DataError(
            f"the new rows have {'more than one' if found else 'no'} column {key!r}, "
            f"which the formula for {design.name} uses."
        )
    return rows[key]


def _levels(design: Design, name: str, column: pd.Series, is_fixed: bool) -> Any:
    levels = design.levels[name]
    known, fitted = set(levels), design.frame[name]
    numbers = level_numbers(fitted.cat.as_ordered() if name in design.clocks else fitted)
    by_number = dict(zip(numbers, levels, strict=True))

    def level(value: Any) -> str:
        if str(value) in known or isinstance(value, str):
            return str(value)
        if isinstance(value, date):
            return str(value).removesuffix(" 00:00:00")
        return by_number.get(value, label_of(value))

    text = column.astype(object).map(level, na_action="ignore")
    if is_fixed:
        check_levels(name, text, levels)
    spellings = {spelling(level): level for level in levels}
    warn(
        (
            f"{new!r} is taken for a new level of {name!r}, though the fit saw {spellings[spelling(new)]!r}."
            for new in text.dropna().unique()
            if new not in known and spelling(new) in spellings
        ),
        DataWarning,
    )
    return pd.Categorical(text.where(text.isin(levels)), levels)


def _is_date(value: Any) -> bool:
    return isinstance(value, date | np.datetime64) or (
        isinstance(value, str) and bool(ISO_DATE.fullmatch(value))
    )


def _numbers(design: Design, name: str, column: pd.Series, is_fixed: bool) -> np.ndarray:
    given = column.dropna()
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float, na_value=np.nan)
    if len(given) and all(map(_is_date, given)):
        if not design.may_be_dates(name):
            raise DataError(
                f"{name!r} was fitted as numbers from {design.frame[name].min():g} to "
                f"{design.frame[name].max():g}, not as dates. Give the new rows numbers on that scale."
            )
        return as_days(column)
    numbers = read_numbers(column)
    if is_fixed and np.isnan(numbers).any():
        raise DataError(
            f"{name!r} was fitted as a number, "
            f"but the new rows have {column.iloc[np.isnan(numbers).argmax()]!r}."
        )
    return numbers
