"""The values of a formula's variables in every (row, step) of the data."""

import difflib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bnp_ecology.data import Histories
from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.parameters import Parameter
from bnp_ecology.likelihoods.process import Process


class Variable:
    """Values as (row or 1, step or 1): numbers, or codes into ``levels`` with NaN where missing."""

    def __init__(self, values: np.ndarray, levels: Sequence[str] | None = None) -> None:
        self.values, self.levels = values, levels

    @classmethod
    def of(cls, cells: np.ndarray | pd.Series, shape: tuple[int, ...]) -> "Variable":
        if cells.dtype == float:
            return cls(np.asarray(cells).reshape(shape))
        factor = pd.Categorical(cells if isinstance(cells, pd.Series) else cells.ravel())
        return cls(np.where(factor.codes < 0, np.nan, factor.codes).reshape(shape), list(factor.categories))


def lookup(name: str, data: Histories, process: Process, parameter: Parameter) -> Variable:
    built_in = process.built_in(data, parameter) if parameter.steps else {}
    units, visits = data.covariates, data.visit_covariates
    about = f"the formula for {parameter.name} uses {name!r}"
    if name in built_in and (name in units or name in visits):
        raise DataError(f"{about}, which is both built in and a covariate of the data. Rename the covariate.")
    if name in built_in:
        return Variable(*built_in[name])
    if name in units:
        return Variable.of(units[name], (-1, 1))
    if name in visits and parameter.steps:
        cells = visits[name][:, list(parameter.steps)]
        return Variable.of(cells, cells.shape)
    if name in visits or name == "time":
        raise DataError(f"{about}, which changes between visits, but {parameter.name} has one value a unit.")
    known = [*units, *(visits if parameter.steps else ()), *built_in]
    hint = "".join(f" Did you mean {close!r}?" for close in difflib.get_close_matches(name, known, 1))
    raise DataError(
        f"{about}, which the data do not have. It may use: {', '.join(known) or 'no covariate'}.{hint}"
    )
