"""The values of a formula's variables in every (row, step) of the data."""

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bnp_ecology.data import Histories
from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.arrivals import Arrivals
from bnp_ecology.likelihoods.parameters import Parameter
from bnp_ecology.likelihoods.process import Process
from bnp_ecology.models.formulas import timing
from bnp_ecology.models.formulas.ages import AGE, INITIAL_AGE, ages
from bnp_ecology.models.formulas.arithmetic import as_typed, selection


class Variable(NamedTuple):
    values: np.ndarray  # (row or 1, step or 1): numbers, or codes into the levels, with NaN where missing
    levels: Sequence[str] | None = None
    column: str | None = None  # the covariate that it comes from
    is_clock: bool = False
    doubts: Sequence[str] = ()

    @classmethod
    def of(cls, data: Histories, column: str) -> "Variable":
        """A covariate as the data have it: by row, or by row and occasion."""
        cells = data.covariates[column] if column in data.covariates else data.visit_covariates[column]
        shape = cells.shape if cells.ndim == 2 else (-1, 1)
        if cells.dtype == float:
            return cls(np.asarray(cells).reshape(shape), None, column)
        factor = pd.Categorical(cells if isinstance(cells, pd.Series) else cells.ravel())
        codes = np.where(factor.codes < 0, np.nan, factor.codes)
        return cls(codes.reshape(shape), list(factor.categories), column)


def lookup(
    name: str, data: Histories, process: Process, parameter: Parameter, uses: np.ndarray, as_released: bool
) -> Variable:
    built_in = process.built_in(data, parameter) if parameter.steps else {}
    units, visits = data.covariates, data.visit_covariates
    about = f"the formula for {parameter.name} uses {name!r}"
    taken = (*units, *visits, data._id_name)
    built_in = {key: found for key, found in built_in.items() if not (found.gives_way and key in taken)}
    if name in built_in and (name in units or name in visits):
        raise DataError(f"{about}, which is both built in and a covariate of the data. Rename the covariate.")
    if name in built_in:
        own = built_in[name]
        return Variable(own.values, own.levels, is_clock=own.levels is not None)
    if name in units:
        return Variable.of(data, name)
    selector, column = ("", name) if name in visits else selection(name)
    has_ages = "time_since_first" in built_in
    if selector == AGE and not has_ages:
        raise DataError(f"{about}, which is for parameters that follow marked animals through time.")
    if selector == AGE or (name == AGE and has_ages and name not in taken):
        column = column if selector else INITIAL_AGE
        return Variable(
            ages(column, built_in["time_since_first"].values, data, parameter, about), None, column
        )
    if column in visits and (parameter.steps or selector):
        found = Variable.of(data, column)
        if as_released:
            return found._replace(values=found.values[:, list(parameter.steps)])
        if selector:
            return found._replace(values=timing.selected(name, found.values, data, process, parameter))
        doubts: list[str] = []
        values = timing.by_step(name, found.values, data, process, parameter, uses, doubts)
        return found._replace(values=values, doubts=doubts)
    if name in visits or name in ("time", "Time"):
        remedy = f" For its value on the first visit, write first({as_typed(name)})." * (name in visits)
        raise DataError(
            f"{about}, which changes between visits, but {parameter.name} has one value a unit.{remedy}"
        )
    if column in units or column in built_in:
        raise DataError(
            f"{about}, but {selector}() is for a visit covariate. Write {as_typed(column)} alone."
        )
    if name in (data._id_name, data.unit_noun, "id", "unit"):
        return _identity(data, about)
    known = [*units, *(visits if parameter.steps else ()), *built_in]
    known += [AGE] * (has_ages and INITIAL_AGE in units and AGE not in known)
    hint = "".join(f" Did you mean {close!r}?" for close in difflib.get_close_matches(column, known, 1))
    # An animal that was never caught has no effect of its own, so abundance models refuse the term.
    itself = f"; and {data.unit_noun}, for the {data.unit_noun} itself" * (
        not process.conditions_on_being_seen
    )
    usable = ", ".join(known) or "no covariate"
    raise DataError(f"{about}, which the data do not have. It may use: {usable}{itself}.{hint}")


def along_entries(
    names: Iterable[str], data: Histories, process: Process, parameter: Parameter
) -> dict[str, Variable]:
    """Where a parameter's entries are times: those of these variables that change in time, by entry."""
    if not isinstance(parameter, Arrivals):
        return {}
    stepped, found = replace(parameter, dims=(), steps=parameter.preceded_by), {}
    uses, timed = np.ones((len(data.counts), len(stepped.steps))), process.built_in(data, stepped)
    for name in names:
        if name in data.visit_covariates or (name in timed and name not in data.covariates):
            variable = lookup(name, data, process, stepped, uses, False)
            if not (variable.values == variable.values[0]).all():
                raise DataError(
                    f"the formula for {parameter.name} uses {name!r}, which then needs one value for each "
                    f"interval, the same for all {data.unit_noun}s."
                )
            found[name] = variable._replace(values=np.r_[np.nan, variable.values[0]])
    return found


def _identity(data: Histories, about: str) -> Variable:
    if data.counts.max() > 1:
        raise DataError(
            f"{about}, but a row of these data stands for several {data.unit_noun}s. Give each its own row. "
            "For detection that differs between them, be.LogitNormal() needs no formula."
        )
    # A row with a count of 0 is no unit, and has no level.
    codes = np.where(data.counts > 0, data.counts.cumsum() - 1, np.nan)
    return Variable(codes[:, None], [str(unit) for unit in data.units])
