"""What the labels of occasions and seasons say about time, and new labels for them."""

import re
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.data.dates import as_days
from bnp_ecology.data.keys import positions_of_times, some, year_in
from bnp_ecology.data.labels import as_pandas, is_default
from bnp_ecology.data.validation import checked_labels
from bnp_ecology.errors import DataError


def years_of(labels: Sequence[str]) -> np.ndarray | None:
    """If each label has a year of its own."""
    years = [year_in(label) for label in labels]
    return None if None in years or len(set(years)) < len(years) else np.array(years, float)


def elapsed(labels: Sequence[str]) -> np.ndarray:
    """Since the first: in days if the labels are dates, in years if they are years, and else in steps."""
    times = years_of(labels)
    if all(re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])-[0-3]\d", label) for label in labels):
        times = as_days(list(labels))
    if times is None or (np.diff(times) <= 0).any():
        return np.arange(len(labels), dtype=float)
    return times - times[0]


def disagree_with_gaps(labels: Sequence[str], gaps: np.ndarray) -> bool:
    """Whether the labels are years that are not spaced as these gaps are, in any unit of time."""
    years = years_of(labels)
    if years is None or len(years) < 3:
        return False
    return not np.allclose(np.diff(years) / gaps, (years[1] - years[0]) / gaps[0], rtol=0.11)


def new_labels(old: Sequence[str], given: Any, noun: str, gaps: np.ndarray) -> tuple[str, ...]:
    """From a label for each, the number of the first, or a mapping from old labels to new."""
    if isinstance(given, Integral) and not isinstance(given, bool):
        if not np.allclose(gaps, gaps.round()):
            raise DataError(
                f"the {noun} are not a whole number of years apart. Give {noun}= a label for each."
            )
        given = int(given) + np.r_[0, gaps.round().cumsum()].astype(int)
    is_mapping, given = isinstance(given, dict), as_pandas(given)
    if isinstance(given, pd.Series) and (is_mapping or not is_default(given.index)):
        given = _renamed(old, given, noun)
    if isinstance(given, str | set | frozenset) or not np.iterable(given):
        raise DataError(f"{noun}= takes a list of labels in order, or the first year, not {given!r}.")
    whole = [int(each) if isinstance(each, float) and each.is_integer() else each for each in given]
    labels = tuple(map(str, checked_labels(whole, len(old), f"{noun}=", noun)))
    years = years_of(labels)
    if (labels != tuple(old) and set(labels) == set(old)) or (
        years is not None and (np.diff(years) < 0).any()
    ):
        raise DataError(
            f"{noun}= is out of order: {', '.join(labels[:12])}. New labels do not move the {noun}, "
            "so give them in the order of time."
        )
    return labels


def _renamed(old: Sequence[str], new: pd.Series, noun: str) -> list[Any]:
    found = positions_of_times(new.index, pd.Index(old))
    if len(unknown := new.index.delete(found[found >= 0])):
        raise DataError(
            f"{noun}= renames {some(unknown)}, but the {noun} are {some(pd.Index(old))}. "
            "Use those, each once, or give a list of the new labels."
        )
    return [label if at < 0 else new.iloc[at] for label, at in zip(old, found, strict=True)]
