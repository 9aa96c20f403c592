"""An animal's age: that at marking, which the data must give, plus the time since."""

import numpy as np

from bnp_ecology.data import Histories
from bnp_ecology.data.captures import first_captures
from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.parameters import Parameter
from bnp_ecology.models.formulas.arithmetic import as_typed
from bnp_ecology.models.formulas.timing import place

AGE, INITIAL_AGE = "age", "initial_age"


def _at_marking(column: str, data: Histories, about: str) -> np.ndarray:
    if column in data.covariates:
        given = data.covariates[column].to_numpy()
    elif column in data.visit_covariates:
        cells = np.broadcast_to(data.visit_covariates[column], data.histories.shape)
        given = cells[np.arange(len(cells)), first_captures(data.histories)]
    else:
        raise DataError(
            f"{about}, which needs the age at marking, and the data have no {column!r}. Name its column, as "
            f"in age(age_at_marking), or add it: data.with_covariates({INITIAL_AGE}=0) if all were marked "
            "as young. If the ages are not known, write time_since_first."
        )
    if given.dtype != float:
        word = next((cell for cell in given if isinstance(cell, str) and not cell.isdecimal()), given[0])
        raise DataError(
            f"{about}, but {column!r} is text, such as {word!r}. Give the ages at marking as numbers, "
            f"such as 0 for young and 1 for adults; or write {as_typed(column)} * I(time_since_first < 1)."
        )
    if (negative := np.flatnonzero(given < 0)).size:
        raise DataError(
            f"{about}, but {column!r} is {given[negative[0]]:g} for {place(data, negative[0])}. "
            "An age is 0 or more: correct it."
        )
    return given


def ages(
    column: str, since_first: np.ndarray, data: Histories, parameter: Parameter, about: str
) -> np.ndarray:
    """(row, step), with NaN until the parameter acts on the animal."""
    is_marked = since_first > 0 if parameter.on_visits else since_first >= 0
    # Rounded, so that twelve intervals of a twelfth make an age of 1 and no less.
    return np.where(is_marked, (_at_marking(column, data, about)[:, None] + since_first).round(9), np.nan)
