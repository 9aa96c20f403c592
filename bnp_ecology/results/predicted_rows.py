"""The rows that a prediction is for: the fitted units, or new ones."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.data.pooling import pool_rows
from bnp_ecology.errors import DataError
from bnp_ecology.models.formulas.design import Design
from bnp_ecology.models.formulas.new_rows import _column, columns_for, short_name
from bnp_ecology.models.formulas.predictor import Predictor
from bnp_ecology.models.formulas.smooths import Smooth, only_in
from bnp_ecology.models.formulas.values import label_of
from bnp_ecology.models.specification import Specification
from bnp_ecology.results.averaging import Average
from bnp_ecology.results.estimate_rows import TIME, by_time_alone, only_groups
from bnp_ecology.results.predicted_values import Course

_MOST_ROWS_BY_UNIT = 20_000_000


def smooths_by_name(specification: Specification) -> dict[str, tuple[Predictor, Smooth]]:
    return {each.name: (one, each) for one in specification.predictors.values() for each in one.smooths}


def predictors_for(specification: Specification, name: str) -> dict[str, Predictor]:
    """Those that a parameter, a Gaussian process, or a quantity derived from the parameters depends on."""
    if found := smooths_by_name(specification).get(name):
        return {found[0].name: found[0]}
    own = [parameter.name for parameter in specification.process.parameters]
    names = [name] if name in specification.parameters else own
    return {key: predictor for key, predictor in specification.predictors.items() if key in names}


class FittedRows:
    """Each distinct case is evaluated once. ``index`` gives the case of each entry of ``levels``."""

    def __init__(self, average: Average, name: str, with_gp: bool = True) -> None:
        first, self._with_gp = average.specifications[0], with_gp
        self._predictors = [predictors_for(specification, name) for specification in average.specifications]
        data, is_derived = first.data, name not in first.parameters
        rows = [np.arange(len(data.counts))] * len(average.rows) if average.shares_rows else average.rows
        grids = {
            (member, key): first.index_of(predictor.design.index, rows[member])
            for member, predictors in enumerate(self._predictors)
            for key, predictor in predictors.items()
        }
        shape = np.broadcast_shapes((1, 1), *(grid.shape for grid in grids.values()))
        # A derived quantity needs a unit's whole course, and a parameter one step of it.
        cases = {
            key: np.broadcast_to(grid, (shape[0], grid.shape[1]))
            if is_derived
            else np.broadcast_to(grid, shape).reshape(-1, 1)
            for key, grid in grids.items()
        }
        shape = (shape[0], 1) if is_derived else shape
        pool = pool_rows(np.zeros(shape[0] * shape[1]), *cases.values())
        self._cases = {key: cells[pool.examples] for key, cells in cases.items()}
        self.size, index = len(pool.examples), pool.inverse.reshape(shape)
        self.known = np.ones(self.size, bool)
        for (member, key), cells in self._cases.items():
            self.known &= self._predictors[member][key].known[cells].all(axis=1)

        self.levels = (
            [first.process.step_labels(first.parameters[name], data.occasions)] if shape[1] > 1 else []
        )
        if shape[0] == 1 and (shape[1] > 1 or is_derived):
            self.index = index[0]
            return
        index = np.broadcast_to(index, (len(rows[0]), shape[1]))
        if first.is_tallied and (data.n_units * shape[1] > _MOST_ROWS_BY_UNIT or not average.shares_rows):
            units = pd.Index(rows[0] + 1, name="history")
        elif average.shares_rows:
            index, units = index[data._row_of_unit()], data.units
        else:
            units = first.units
        self.index, self.levels = index.ravel(), [units, *self.levels]

    def courses(self, member: int, cases: np.ndarray) -> dict[str, Course]:
        found = {}
        for key, predictor in self._predictors[member].items():
            cells = self._cases[member, key][cases]
            at = predictor.cells(cells.ravel())
            if not self._with_gp:
                at = at._replace(places=[each.nowhere(at.offset.size) for each in predictor.smooths])
            found[key] = Course(at, np.arange(cells.size).reshape(cells.shape))
        return found

    def columns(self) -> pd.DataFrame:
        """The variables that have one value in a case, for each entry of ``index``."""
        columns: dict[str, Any] = {}
        for (member, key), cells in self._cases.items():
            for name, values in self._predictors[member][key].design.frame.items():
                codes = pd.factorize(values)[0][cells]
                if (codes == codes[:, :1]).all():
                    columns.setdefault(name, values.array[cells[self.index, 0]])
        return pd.DataFrame(columns, index=pd.RangeIndex(len(self.index)))


class NewRows:
    """Like ``FittedRows``, with a case for each row."""

    def __init__(
        self,
        average: Average,
        name: str,
        data: Any,
        skip_missing: bool,
        needs_levels: bool,
        with_gp: bool = True,
    ) -> None:
        self._needs_levels, self._with_gp = needs_levels, with_gp
        self._specifications, self._name = average.specifications, name
        self._predictors = [predictors_for(specification, name) for specification in self._specifications]
        designs = [predictor.design for each in self._predictors for predictor in each.values()]
        self._by_time = {design: _values_by_time(design) for design in designs}
        used = {column for design in designs for column in columns_for(design)}
        self._rows = as_frame(data, used | ({TIME} if any(self._by_time.values()) else set()))
        if not len(self._rows):
            raise DataError("there are no new rows to predict for.")
        for dim in (dim for design in designs for dim in design.entries.variables if dim in self._rows):
            raise DataError(
                f"each new row gets {name} for every {dim}, so leave out the column {dim!r}. "
                f"Choose from the result, as in .xs(label, level={dim!r})."
            )
        self.size = len(self._rows) if designs else 1
        self.index, self.levels = np.arange(len(self._rows)) * bool(designs), [self._rows.index]
        self.known = np.ones(self.size, bool)
        predictors = [predictor for each in self._predictors for predictor in each.values()]
        for predictor in predictors if skip_missing else ():
            design = predictor.design
            needless = _only_grouping(design) | only_in(design, self._left_out(predictor))
            for variable in (each for each in design.frame if each not in needless):
                if variable not in self._supplied(design):
                    self.known &= _column(design, self._rows, variable).notna().to_numpy()
                elif name in self._specifications[0].parameters:
                    self.known &= self._rows[TIME].notna().to_numpy()

        for member, each in enumerate(self._predictors if with_gp else ()):
            variables = [name for one in each.values() for smooth in one.smooths for name in smooth.variables]
            if len(cases := outermost(self._rows, variables, self.known)):
                # A place that is out of reach is refused now, and not after a million others.
                self.courses(member, cases)

    def _left_out(self, predictor: Predictor) -> list[Smooth]:
        return [] if self._with_gp else predictor.smooths

    def _supplied(self, design: Design) -> dict[str, Any]:
        """The variables that follow from the time, where the rows do not give them."""
        own = self._by_time[design]
        absent = [name for name in own if name not in self._rows and short_name(name) not in self._rows]
        if self._name not in self._specifications[0].parameters:
            return {name: own[name] for name in own if name in absent or name in design.clocks}
        return {name: own[name] for name in absent} if list(self._rows.columns).count(TIME) == 1 else {}

    def courses(self, member: int, cases: np.ndarray) -> dict[str, Course]:
        found, specification = {}, self._specifications[member]
        for key, predictor in self._predictors[member].items():
            rows, supplied, width = self._rows.iloc[cases], self._supplied(predictor.design), 1
            if supplied and self._name in specification.parameters:
                steps = _steps_of(rows[TIME], specification, key)
            elif predictor.by_step and self._name not in specification.parameters:
                width = predictor.design.index.shape[1]
                rows, steps = rows.iloc[np.arange(len(rows)).repeat(width)], np.tile(range(width), len(rows))
            rows = rows.assign(**{name: values[steps] for name, values in supplied.items()})
            if not self._needs_levels:
                rows = rows.assign(**dict.fromkeys(_only_grouping(predictor.design), np.nan))
            found[key] = Course(
                predictor.cells_of(rows, self._left_out(predictor)), np.arange(len(rows)).reshape(-1, width)
            )
        return found

    def columns(self) -> pd.DataFrame:
        return self._rows.reset_index(drop=True)


def outermost(rows: pd.DataFrame, variables: Sequence[str], known: np.ndarray) -> np.ndarray:
    """Of the known rows, those with the least and the greatest value of each variable."""
    numbers = rows.loc[:, rows.columns.isin(variables)].select_dtypes("number")
    if numbers.columns.empty or not known.any():
        return np.zeros(0, int)
    values = numbers.to_numpy(float, na_value=np.nan)[known]
    return np.flatnonzero(known)[np.unique([values.argmin(axis=0), values.argmax(axis=0)])]


def _only_grouping(design: Design) -> set[str]:
    """A missing value of these is a new level."""
    return {name for name in map(str, design.frame) if only_groups(design, name)}


def _values_by_time(design: Design) -> dict[str, Any]:
    found = {name: by_time_alone(design, name) for name in design.frame}
    return {name: design.frame[name].array[cells] for name, cells in found.items() if cells is not None}


def _steps_of(times: pd.Series, specification: Specification, name: str) -> np.ndarray:
    labels: Sequence[str] = list(
        specification.process.step_labels(specification.parameters[name], specification.data.occasions)
    )
    steps = pd.Index(labels).get_indexer(times.map(label_of))
    if (steps < 0).any():
        row = int(steps.argmin())
        raise DataError(
            f"row {times.index[row]} of the new rows has {TIME} {times.iloc[row]}, but {name} has the times "
            f"{', '.join(labels)}. Give one of them, or a column for each variable of the formula."
        )
    return steps


def as_frame(data: Any, used: set[str]) -> pd.DataFrame:
    if isinstance(data, pd.Series):
        data = data.to_dict() if data.name not in used else data.to_frame()
    if not isinstance(data, Mapping):
        return pd.DataFrame(data)
    for columns in (data, {name: values for name, values in data.items() if name in used}):
        with suppress(ValueError):
            return pd.DataFrame(
                columns, index=[0] if all(map(pd.api.types.is_scalar, columns.values())) else None
            )
    raise DataError("each column of the new rows must be one value, or a list as long as the others.")
