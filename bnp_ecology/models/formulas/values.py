"""What a part of a term evaluates to, and how one kind becomes another.

A column is a Series of numbers, of logicals or of levels. The levels of ``time`` and ``season`` are ordered.
"""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.errors import DataError

ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ][\d:.]+)?")
_MOST_LISTED = 12


def is_factor(value: Any) -> bool:
    return isinstance(value, pd.Series) and isinstance(value.dtype, pd.CategoricalDtype)


def is_logical(value: Any) -> bool:
    return isinstance(value, bool | np.bool_) or (isinstance(value, pd.Series) and value.dtype == bool)


def label_of(level: Any) -> str:
    """A number in full, and without the .0 of a whole one."""
    if isinstance(level, float):
        return str(int(level)) if level.is_integer() else repr(float(level))
    return str(level)


def listed(levels: Iterable[Any]) -> str:
    labels = [label_of(level) for level in levels]
    return ", ".join(
        labels if len(labels) <= _MOST_LISTED else [*labels[: _MOST_LISTED - 1], "...", labels[-1]]
    )


def read_numbers(labels: Any) -> np.ndarray:
    """NaN for a label that is not a number."""
    return pd.to_numeric(pd.Series(list(labels), dtype=object), errors="coerce").to_numpy(float)


def level_numbers(factor: pd.Series) -> np.ndarray:
    """NaN for a level that has none. The label of a time may have words around it, as year_1982 has."""
    levels = factor.cat.categories
    numbers = read_numbers(levels)
    if factor.cat.ordered and np.isnan(numbers).any():
        runs = [re.findall(r"\d+", level) for level in levels]
        if all(len(run) == 1 for run in runs) and len({int(run[0]) for run in runs}) == len(runs):
            return np.array([float(run[0]) for run in runs])
    return numbers


def as_number(value: Any) -> Any:
    if is_factor(value):
        numbers = level_numbers(value)
        if np.isnan(numbers).any():
            levels = value.cat.categories
            raise DataError(
                f"{value.name} is used as a number, but its levels are {listed(levels)}. "
                f"Compare it with a level in quotes, as in {value.name} == {levels[-1]!r}."
            )
        return pd.Series(numbers[value.cat.codes], name=value.name)
    if isinstance(value, str | list) or value is None:
        raise DataError(f"{value!r} stands where a number or a column is needed.")
    if isinstance(value, pd.Series):
        return value.astype(float)
    return np.float64(value) if isinstance(value, int | float | np.bool_) else value


def as_logical(value: Any) -> Any:
    if is_factor(value):
        raise DataError(f"{value.name} is a factor, not true or false. Compare it with one of its levels.")
    number = as_number(value)
    if np.isnan(number).any():
        raise DataError("a condition is not a number for some covariates.")
    return number != 0


def as_factor(labels: Any, levels: Sequence[str], name: Any) -> pd.Series:
    labels = pd.Series(labels, name=name).astype(object)
    check_levels(str(name), labels, list(levels))
    return labels.astype(pd.CategoricalDtype(levels))


def check_levels(name: str, values: pd.Series, levels: list[Any]) -> None:
    if len(unseen := values[values.notna() & ~values.isin(levels)]):
        raise DataError(
            f"the fit never saw the level {unseen.tolist()[0]!r} of {name!r}. It saw {listed(levels)}."
        )
