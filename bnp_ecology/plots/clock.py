"""Where occasions and seasons stand in time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bnp_ecology.data.dates import as_days
from bnp_ecology.errors import DataError
from bnp_ecology.models.formulas.values import level_numbers


def positions(labels: Sequence[str]) -> np.ndarray:
    """By their years or dates, so that a gap in the study is a gap in the figure. Otherwise evenly."""
    try:
        numbers = as_days(list(labels))
    except DataError:
        numbers = level_numbers(pd.Series(pd.Categorical(labels, labels, ordered=True)))
    is_calendar = np.isfinite(numbers).all() and (np.diff(numbers) > 0).all()
    return numbers if is_calendar else np.arange(len(labels), dtype=float)


def years(labels: Sequence[str]) -> list[str]:
    """The year in each label, as year_1984 has one. Empty if they are not years."""
    numbers = positions(labels)
    are_years = all(1800 < n < 2200 and f"{n:.0f}" in label for n, label in zip(numbers, labels, strict=True))
    return [f"{number:g}" for number in numbers] if are_years else []
