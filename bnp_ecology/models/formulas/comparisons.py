"""Comparisons inside a term. One that the data can never meet is refused or doubted."""

import operator
from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.data.dates import as_days
from bnp_ecology.errors import DataError
from bnp_ecology.models.formulas.values import (
    ISO_DATE,
    as_number,
    is_factor,
    label_of,
    level_numbers,
    listed,
)

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


def _levels_equal_to(factor: pd.Series, value: Any) -> np.ndarray:
    levels = factor.cat.categories
    if isinstance(value, bool):
        found = np.asarray(levels.str.upper() == str(value).upper())
    else:
        found = np.asarray(levels == value) if isinstance(value, str) else level_numbers(factor) == value
    if not found.any():
        shown = repr(value) if isinstance(value, str) else label_of(value)
        raise DataError(
            f"{factor.name} is never {shown} where the parameter enters the likelihood. It is "
            f"{listed(levels)}. Use one of those, as in {factor.name} == {levels[-1]!r}."
        )
    return found


def _comparable(value: Any, other: Any) -> Any:
    if isinstance(value, str):
        if ISO_DATE.fullmatch(value):
            return as_days([value])[0]
        raise DataError(
            f"{getattr(other, 'name', other)} is a number, but is compared with the text {value!r}. "
            "Write a number without quotes, or a date as '2020-06-01'."
        )
    if np.isnan(number := as_number(value)).any():
        raise DataError("one side of a comparison is not a number for some covariates.")
    return number


def is_among(column: Any, values: Any, doubts: list[str]) -> Any:
    values = values if isinstance(values, list) else [values]
    if not isinstance(column, pd.Series) or not values or not all(map(np.isscalar, values)):
        raise DataError("%in% takes a column and some values, as in time %in% c(2, 3).")
    if is_factor(column):
        chosen = np.any([_levels_equal_to(column, value) for value in values], axis=0)
        return pd.Series(chosen[column.cat.codes])
    numbers, wanted = _comparable(column, None), [_comparable(value, column) for value in values]
    doubts += [
        f"{column.name} is never {label_of(value)}: it runs from "
        f"{label_of(numbers.min())} to {label_of(numbers.max())}."
        for value, number in zip(values, wanted, strict=True)
        if not (numbers == number).any()
    ]
    return numbers.isin(wanted)


def _ordered(sign: str, factor: pd.Series, value: Any) -> pd.Series:
    levels = factor.cat.categories
    if not isinstance(value, str):
        as_number(factor)
        chosen = _ORDERS[sign](level_numbers(factor), value)
    elif factor.cat.ordered:
        chosen = _ORDERS[sign](np.arange(len(levels)), _levels_equal_to(factor, value).argmax())
    else:
        raise DataError(f"the levels of {factor.name} have no order. List them: {factor.name} %in% c(...).")
    if chosen.all() or not chosen.any():
        raise DataError(
            f"{factor.name} {sign} {label_of(value)} is {'always' if chosen.any() else 'never'} true "
            f"where the parameter enters the likelihood: {factor.name} is {listed(levels)}."
        )
    return pd.Series(chosen[factor.cat.codes])


def compare(sign: str, left: Any, right: Any, doubts: list[str]) -> Any:
    if isinstance(left, list) or isinstance(right, list):
        raise DataError(f"{sign} takes one value. For several, write x %in% c(2, 3).")
    if np.isscalar(left):
        sign, left, right = _MIRRORED.get(sign, sign), right, left
    if sign in _ORDERS:
        if is_factor(left) and np.isscalar(right):
            return _ordered(sign, left, right)
        return _ORDERS[sign](_comparable(left, right), _comparable(right, left))
    if isinstance(left, pd.Series) and np.isscalar(right):
        equal = is_among(left, right, doubts)
    elif is_factor(left) and is_factor(right):
        equal = left.astype(object) == right.astype(object)
    else:
        equal = _comparable(left, right) == _comparable(right, left)
    return equal if sign == "==" else ~equal
