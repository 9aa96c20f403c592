"""A formula's design matrix on the data, and on new rows."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError

from bnp_ecology.data import Histories
from bnp_ecology.data.pooling import pool_rows
from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.parameters import Parameter
from bnp_ecology.likelihoods.process import TRAP, Process
from bnp_ecology.models.formulas import checks
from bnp_ecology.models.formulas.covariates import Variable, lookup
from bnp_ecology.models.formulas.evaluation import Evaluator
from bnp_ecology.models.formulas.released import is_released
from bnp_ecology.models.formulas.syntax import parse

_FEWEST_DAYS = 3000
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
        self.text, self.name, self.as_released = text, parameter.name, is_released(text)
        self.syntax = parse(text, parameter.name, [*data.covariates, *data.visit_covariates])
        names = dict.fromkeys([*self.syntax.variables, *self.syntax.groupings])
        variables = {name: lookup(name, data, process, parameter, uses, self.as_released) for name in names}
        shape = np.broadcast_shapes((1, 1), *(variable.values.shape for variable in variables.values()))
        self.clocks = {name for name, variable in variables.items() if variable.is_clock}
        # These depend on when each animal was caught, so no other history has them.
        self.carried_forward = [
            name for name, found in variables.items() if found.column != name and name.startswith("latest(")
        ]
        self._evaluator = Evaluator(self.clocks, self.as_released)
        doubts, undeclared = (
            list(self.syntax.doubts),
            set(self.syntax.variables) - self.syntax.declared_factors,
        )
        for name, variable in variables.items():
            if variable.column and name in undeclared and not self.as_released:
                checks.check_not_stray_text(variable.column, data)
            checks.check_complete(name, variable, uses, data, process, parameter)
            doubts += variable.doubts
            doubts += checks.filler_doubts(name, variable, uses, data, process, parameter)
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
            if variable.column and name in self.levels:
                doubts += checks.spelling_doubts(name, self.levels[name])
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
        doubts += self._evaluator.doubts
        self.doubts = [f"In the formula for {self.name}, {doubt}" for doubt in dict.fromkeys(doubts)]

    def _learn(self, formula: SimpleFormula, repeats: np.ndarray) -> Block:
        used = repeats > 0
        learnt = self._evaluated(
            ModelSpec(formula=formula, output="numpy", na_action="raise"),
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
        if name in self.syntax.variables and not variable.is_clock:
            checks.check_few_levels(name, levels)
        return pd.Categorical.from_codes(codes, variable.levels).set_categories(levels)

    def _evaluated(self, model_spec: Any, frame: pd.DataFrame) -> Any:
        frame, expressions = frame.reset_index(drop=True), self.syntax.expressions
        labels = dict.fromkeys(factor.expr for term in model_spec.formula for factor in term.factors)
        about = f"the formula for {self.name}, {self.text!r},"
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                columns = {
                    label: self._evaluator.column(expressions[label], frame)
                    for label in labels
                    if label in expressions
                }
                matrix = model_spec.get_model_matrix(frame[[]], context=columns)
        except (
            FormulaicError,
            DataMismatchWarning,
            ValueError,
            TypeError,
            LookupError,
            ArithmeticError,
        ) as error:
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
        return self.syntax.variables_of(term)

    def crosses_clocks(self, column: int) -> bool:
        """As in cohort:time, where some cells cannot occur, so that columns must be left out."""
        slices = self.model_spec.term_slices.items()
        term = next(term for term, columns in slices if columns.start <= column < columns.stop)
        return len(self.clocks.intersection(self.variables_of(term))) > 1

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

    def may_be_dates(self, name: str) -> bool:
        """Dates are kept as days since 1970, which no day of the year or of a study comes near."""
        return bool(self.frame[name].abs().max() > _FEWEST_DAYS)

    def matrix_for(self, block: Block, frame: pd.DataFrame) -> np.ndarray:
        doubts = list(self._evaluator.doubts)
        try:
            return np.asarray(self._evaluated(block.model_spec, frame), float)
        finally:
            # That other rows lack a value says nothing about the formula.
            self._evaluator.doubts[:] = doubts
