"""The values of a formula's variables in every (row, step) of the data."""

import difflib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bnp_ecology.data import CaptureData, Histories, OccupancyData
from bnp_ecology.data.captures import first_captures
from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.process import Parameter, Process, caught_before

TRAP = "trap"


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


def _built_in(data: Histories, process: Process, parameter: Parameter) -> dict[str, Variable]:
    steps = list(parameter.steps)
    if not steps:
        return {}
    found = {
        "time": Variable(
            np.arange(len(steps), dtype=float)[None], process.step_labels(parameter, data.occasions)
        )
    }
    if isinstance(data, OccupancyData) and len(data.seasons) > 1:
        season = np.repeat(np.arange(len(data.seasons), dtype=float), data.seasons)
        found["season"] = Variable(season[None, steps], process.coords["season"])
    if isinstance(data, CaptureData):
        histories = data.histories
        clock = np.r_[0, data.intervals.cumsum()]
        found["time_since_first"] = Variable(clock[steps] - clock[first_captures(histories)][:, None])
        if parameter.name == "p":
            found[TRAP] = Variable(caught_before(histories).astype(float))
    return found


def lookup(name: str, data: Histories, process: Process, parameter: Parameter) -> Variable:
    built_in, units, visits = _built_in(data, process, parameter), data.covariates, data.visit_covariates
    about = f"the formula for {parameter.name} uses {name!r}"
    if name in built_in and (name in units or name in visits):
        raise DataError(f"{about}, which is both built in and a covariate of the data. Rename the covariate.")
    if name in built_in:
        return built_in[name]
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
