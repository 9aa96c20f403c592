"""A formula's design matrix on the data, and on new rows."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import SimpleFormula, model_matrix
from formulaic.errors import DataMismatchWarning, FormulaicError

from bnp_ecology.data import Histories
from bnp_ecology.data.pooling import pool_rows
from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.parameters import Parameter
from bnp_ecology.likelihoods.process import TRAP, Process
from bnp_ecology.models.formulas.arithmetic import variables_of_factor
from bnp_ecology.models.formulas.covariates import Variable, lookup
from bnp_ecology.models.formulas.syntax import parse

_MOST_LEVELS = 200
_MOST_REPEATED_ROWS = 2_000_000


class Block(NamedTuple):
    """The columns of one part of a formula: its fixed terms, the left of a bar, or an offset."""

    model_spec: Any  # what formulaic learnt from the data
    matrix: np.ndarray  # (distinct cell, column), NaN where it is not known


class Design:
    """Holds each distinct combination of covariates once. ``index`` gives the one in each (row, step)."""

    def __init__(
        self, text: str, parameter: Parameter, data: Histories, process: Process, uses: np.ndarray
    ) -> None:
        """``uses`` counts the units for which each (row, step) enters the likelihood."""
        self.text, self.name, self.syntax = text, parameter.name, parse(text, parameter.name)
        names = dict.fromkeys([*self.syntax.variables, *self.syntax.groupings])
        variables = {name: lookup(name, data, process, parameter) for name in names}
        shape = np.broadcast_shapes((1, 1), *(variable.values.shape for variable in variables.values()))
        for name, variable in variables.items():
            _check_complete(name, variable, uses, data, parameter)
        uses = uses if shape[1] > 1 else uses.max(axis=1, keepdims=True)
        uses = uses if shape[0] > 1 else uses.sum(axis=0, keepdims=True)

        cells = {name: np.broadcast_to(variable.values, shape) for name, variable in variables.items()}
        has_trap = TRAP in cells and TRAP not in (*data.covariates, *data.visit_covariates)
        # New histories need detection both after a capture and not, in every cell.
        versions = [cells, *(cells | {TRAP: np.full(shape, value)} for value in (0.0, 1.0) if has_trap)]
        stacked = {name: np.concatenate([version[name].ravel() for version in versions]) for name in cells}
        pool = pool_rows(np.zeros(uses.size * len(versions)), *stacked.values())
        self.index, *self.index_by_trap = pool.inverse.reshape(-1, *shape)
        totals = np.bincount(self.index.ravel(), uses.ravel(), len(pool.examples))
        self.weights = totals / totals.sum()

        self.levels: dict[str, list[str]] = {}
        self.frame = pd.DataFrame(index=pd.RangeIndex(len(totals)))
        for name, variable in variables.items():
            self.frame[name] = self._column(name, variable, stacked[name][pool.examples], totals > 0)
        # A row with a count weighs in scale() and in a spline's knots as its units would.
        repeats: Any = totals if shape[0] > 1 else totals > 0
        repeats = np.ceil(repeats * min(1, _MOST_REPEATED_ROWS / repeats.sum())).astype(int)
        self.fixed = self._learn(self.syntax.fixed, repeats)
        self.model_spec, self.matrix = self.fixed
        self.varying = [self._learn(term.varying, repeats) for term in self.syntax.random]
        self.offsets = [self._learn(offset, repeats) for offset in self.syntax.offsets]
        for offset in self.offsets:
            if offset.model_spec.factor_contrasts or offset.matrix.shape[1] != 1:
                raise DataError(
                    f"the formula for {self.name}, {text!r}, has an offset that is not one number. "
                    "A factor or a spline needs coefficients, so write it without offset()."
                )

    def _learn(self, formula: SimpleFormula, repeats: np.ndarray) -> Block:
        used = repeats > 0
        learnt = self._evaluated(
            lambda frame: model_matrix(formula, frame, context={}, output="numpy", na_action="raise"),
            self.frame.loc[self.frame.index.repeat(repeats)],
        )
        block = Block(learnt.model_spec, np.full((len(used), learnt.shape[1]), np.nan))
        block.matrix[used] = np.asarray(learnt)[(repeats.cumsum() - 1)[used]]
        complete = self.frame[list(self.syntax.variables)].notna().all(axis=1).to_numpy()
        self._fill_where_possible(block, np.flatnonzero(complete & ~used))
        return block

    def _column(self, name: str, variable: Variable, values: np.ndarray, used: np.ndarray) -> Any:
        if variable.levels is None:
            return values
        codes = np.nan_to_num(values, nan=-1).astype(int)
        levels = self.levels[name] = [variable.levels[code] for code in np.unique(codes[used])]
        if name in self.syntax.variables:
            _check_factor(name, levels, self.text)
        return pd.Categorical.from_codes(codes, variable.levels).set_categories(levels)

    def _evaluated(self, evaluate: Any, frame: pd.DataFrame) -> Any:
        about = f"the formula for {self.name}, {self.text!r},"
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                matrix = evaluate(frame.reset_index(drop=True))
        except (FormulaicError, DataMismatchWarning, ValueError, TypeError, ArithmeticError) as error:
            reason = str(error).splitlines()[0]
            if "null values" in reason:
                reason = (
                    "a term is not a number for some covariates, "
                    "as log() of a negative or scale() of a constant is"
                )
            raise DataError(f"{about} cannot be evaluated: {reason}") from None
        faults = np.argwhere(~np.isfinite(np.asarray(matrix, float)))
        if faults.size:
            row, column = faults[0]
            raise DataError(
                f"{about} makes {matrix.model_spec.column_names[column]} infinite where "
                f"{frame.iloc[row].to_dict()}."
            )
        return matrix

    def _fill_where_possible(self, block: Block, rows: np.ndarray, halvings: int = 6) -> None:
        """Cells outside the likelihood may be beyond a spline's range, and then stay unknown."""
        try:
            if rows.size:
                block.matrix[rows] = self.matrix_for(block, self.frame.iloc[rows])
        except DataError:
            for half in np.array_split(rows, 2) if halvings and len(rows) > 1 else ():
                self._fill_where_possible(block, half, halvings - 1)

    def variables_of(self, term: Any) -> list[str]:
        return [name for factor in term.factors for name in variables_of_factor(factor)]

    def terms(self) -> list[tuple[slice, np.ndarray]]:
        """Each term's columns, and weights for the used cells that count each of its values once."""
        used, terms = self.weights > 0, []
        for term, columns in self.model_spec.term_slices.items():
            values = [pd.factorize(self.frame.loc[used, name])[0] for name in self.variables_of(term)]
            same = pool_rows(np.zeros(used.sum()), *values).inverse
            terms.append(
                (columns, self.weights[used] / np.bincount(same, self.weights[used])[same] / (same.max() + 1))
            )
        return terms

    def checked_rows(self, rows: Mapping[str, Any] | pd.DataFrame) -> pd.DataFrame:
        """New rows, with each column of the kind that was fitted."""
        frame = pd.DataFrame(rows).copy()
        for name in self.frame:
            if name not in frame:
                raise DataError(
                    f"the new rows have no column {name!r}, which the formula for {self.name} uses."
                )
            column = frame[name]
            if name in self.syntax.variables and column.hasnans:
                raise DataError(
                    f"row {column.index[column.isna()][0]} of the new rows has no value for {name!r}."
                )
            if name in self.levels:
                text = column.astype(object).map(str, na_action="ignore")
                check_levels(name, text, self.levels[name])
                frame[name] = pd.Categorical(text, self.levels[name])
            elif pd.api.types.is_numeric_dtype(column) or column.isna().all():
                frame[name] = column.astype(float)
            else:
                raise DataError(f"{name!r} was fitted as a number, but the new rows have {column.iloc[0]!r}.")
        return frame

    def matrix_for(self, block: Block, frame: pd.DataFrame) -> np.ndarray:
        return np.asarray(self._evaluated(block.model_spec.get_model_matrix, frame), float)


def check_levels(name: str, values: pd.Series, levels: list[Any]) -> None:
    if len(unseen := values[values.notna() & ~values.isin(levels)]):
        raise DataError(
            f"the fit never saw the level {unseen.tolist()[0]!r} of {name!r}. "
            f"It saw {', '.join(map(str, levels[:12]))}."
        )


def _check_factor(name: str, levels: list[str], formula: str) -> None:
    words = [
        level
        for level, number in zip(levels, pd.to_numeric(pd.Series(levels), errors="coerce"), strict=True)
        if np.isnan(number)
    ]
    if 0 < len(words) < len(levels) / 2 and f"C({name}" not in formula:
        raise DataError(
            f"the covariate {name!r} is mostly numbers, but also has {words[0]!r}. Correct that value, "
            f"or write C({name}) if it is a factor."
        )
    if len(levels) > _MOST_LEVELS and name != "time":
        raise DataError(
            f"the covariate {name!r} is text with {len(levels)} levels. For so many, write (1 | {name})."
        )


def _check_complete(
    name: str, variable: Variable, uses: np.ndarray, data: Histories, parameter: Parameter
) -> None:
    faults = np.argwhere(~np.isfinite(variable.values) & (uses > 0))
    if faults.size:
        row, step = faults[0]
        unit = (
            f"the {data.unit_noun} in row {row + 1} of the data"
            if data.ids is None
            else f"{data.unit_noun} {data.ids[row]!s}"
        )
        visit = (
            f" on occasion {data.occasions[parameter.steps[step]]}" if variable.values.shape[1] > 1 else ""
        )
        remedy = "mark that visit as not surveyed" if visit else f"remove the {data.unit_noun}"
        raise DataError(
            f"the covariate {name!r} has no finite value for {unit}{visit}, where the formula for "
            f"{parameter.name} needs one. Fill it in, or {remedy}."
        )
