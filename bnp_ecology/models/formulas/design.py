"""A formula's design matrix on the data, and on new rows."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError

from bnp_ecology.data import Histories
from bnp_ecology.data.pooling import pool_rows
from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.parameters import FREE, Parameter
from bnp_ecology.likelihoods.process import RESPONSES, Process
from bnp_ecology.models.formulas import checks
from bnp_ecology.models.formulas.arithmetic import Expression
from bnp_ecology.models.formulas.communities import varying_by
from bnp_ecology.models.formulas.covariates import Variable, along_entries, lookup
from bnp_ecology.models.formulas.entries import Entries
from bnp_ecology.models.formulas.evaluation import Evaluator
from bnp_ecology.models.formulas.released import is_released
from bnp_ecology.models.formulas.syntax import parse
from bnp_ecology.models.formulas.values import is_factor, is_logical

_FEWEST_DAYS = 3000
_MOST_REPEATED_ROWS = 2_000_000


class Block(NamedTuple):
    """The columns of one part of a formula: its fixed terms, the left of a bar, or an offset."""

    model_spec: Any  # what formulaic learnt from the data
    matrix: np.ndarray  # (distinct cell, column), NaN where it is not known


class Design:
    """Holds each distinct combination of covariates once. ``index`` gives the one in each (row, step).

    ``frame`` and ``weights`` are of those cells. ``crossed``, ``free_weights``, ``fixed_values`` and the
    blocks have each cell once for each of the ``entries``, where the formula tells those apart.
    """

    def __init__(
        self, text: str, parameter: Parameter, data: Histories, process: Process, uses: np.ndarray
    ) -> None:
        """``uses`` counts the units for which each (row, step) enters the likelihood."""
        self.text, self.name, self.as_released = text, parameter.name, is_released(text)
        columns = [*data.covariates, *data.visit_covariates]
        dims = process.detection_dims if parameter.name == "p" else parameter.dims
        visible = [dim for dim in dims if dim not in columns and not self.as_released]
        syntax = parse(text, parameter.name, columns, [dim for dim in dims[:1] if dim in visible])
        self.varies_by = process.varies_by
        self.syntax = syntax = varying_by(self.varies_by, syntax, data)
        named = dict.fromkeys([*syntax.variables, *syntax.groupings, *syntax.conditions])
        along = along_entries(named, data, process, parameter)
        names = [name for name in named if name not in (*visible, *along)]
        is_constrained = bool(parameter.dims and (syntax.tied or syntax.held))
        by_entry = len(names) < len(named) or is_constrained or parameter.always_by_entry
        self.entries = Entries({dim: process.coords[dim] for dim in dims if by_entry}, columns, along)
        self.parameter = replace(parameter, dims=dims).by_entry(syntax.tied) if by_entry else parameter
        self.has_fixed = bool(syntax.held)
        self._free_levels: dict[str, pd.Index] = {}
        variables = {name: lookup(name, data, process, parameter, uses, self.as_released) for name in names}
        shape = np.broadcast_shapes((1, 1), *(variable.values.shape for variable in variables.values()))
        self.clocks = {name for name, variable in (variables | along).items() if variable.is_clock}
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
        responses = [name for name in RESPONSES if name in cells and name not in columns]
        if len(responses) > 1:
            raise DataError(
                f"the formula for p, {text!r}, has both {' and '.join(responses)}. Keep one: a response to "
                "capture lasts either one occasion or the whole season."
            )
        if responses and by_entry:
            raise DataError(
                f"the formula for p, {text!r}, cannot name both {responses[0]} and {dims[0]}. Leave out "
                f"{dims[0]}: each keeps a level of its own without it."
            )
        self.response = next(iter(responses), "")
        # New histories need detection both after a capture and not, in every cell.
        versions = [cells, *(cells | {name: np.full(shape, on)} for name in responses for on in (0.0, 1.0))]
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
        self.crossed = self.entries.cross(self.frame)
        self.levels |= self.entries.variables
        totals = self._free_totals(totals)
        self.free_weights = totals / totals.sum()
        # A row with a count weighs in scale() and in a spline's knots as its units would.
        repeats: Any = totals if shape[0] > 1 else totals > 0
        repeats = np.ceil(repeats * min(1, _MOST_REPEATED_ROWS / repeats.sum())).astype(int)
        self.fixed = self._learn(self.syntax.fixed, repeats)
        self.model_spec, self.matrix = self.fixed
        self.varying = [self._learn(term.varying, repeats) for term in self.syntax.random]
        self.offsets = [self._learn(offset, repeats) for offset in self.syntax.offsets]
        self.coordinates = [
            [self._learn(each, repeats) for each in term.coordinates] for term in syntax.smooths
        ]
        for offset in self.offsets:
            if offset.model_spec.factor_contrasts or offset.matrix.shape[1] != 1:
                raise DataError(
                    f"the formula for {self.name}, {text!r}, has an offset that is not one number. "
                    "A factor or a spline needs coefficients, so write it without offset()."
                )
        doubts += self._evaluator.doubts
        self.doubts = [f"In the formula for {self.name}, {doubt}" for doubt in dict.fromkeys(doubts)]

    @property
    def index_if_unseen(self) -> np.ndarray:
        """Like ``index``, had the unit never been caught."""
        return self.index_by_trap[0] if self.index_by_trap else self.index

    def _free_totals(self, totals: np.ndarray) -> np.ndarray:
        """For each crossed cell, the units in which the coefficients enter the likelihood."""
        about, used = f"the formula for {self.name}, {self.text!r},", np.tile(totals > 0, self.entries.size)
        self.fixed_values = self.fixed_in(self.crossed)
        for held in self.syntax.held:
            if not (self._holds(held.condition, self.crossed) & used).any():
                raise DataError(
                    f"{about} fixes no cell that enters the likelihood by {held.condition.label}."
                )
        if self.has_fixed and self.parameter.adds_to_one:
            self.entries.check_rows(self.fixed_values, about)
        if not (is_free := self.fixed_values == FREE)[used].any():
            raise DataError(f"{about} fixes every cell. Give the value in priors= (--fix), and no formula.")
        # Where every move is fixed and only staying is left, the moves still give the matrix its columns.
        free = np.tile(totals, self.entries.size) * ~self.entries.unshifted(self.parameter, len(used))
        return free * is_free if (free * is_free).any() else free

    def _holds(self, condition: Expression, frame: pd.DataFrame) -> np.ndarray:
        complete, holds = (
            frame[condition.variables].notna().all(axis=1).to_numpy(),
            np.zeros(len(frame), bool),
        )
        found = self._evaluator.column(condition, frame[complete].reset_index(drop=True))
        if not is_logical(found):
            raise DataError(
                f"in the formula for {self.name}, {condition.label} does not say which cells are fixed. "
                f"Compare it with something, as in {condition.label} == 1."
            )
        holds[complete] = found
        return holds

    def fixed_in(self, frame: pd.DataFrame) -> np.ndarray:
        """For each crossed cell, the value that the formula fixes it at, or FREE."""
        fixed = np.full(len(frame), FREE)
        for value, condition in self.syntax.held:
            holds = self._holds(condition, frame)
            for row in np.flatnonzero(holds & (fixed != FREE) & (fixed != value))[:1]:
                raise DataError(
                    f"the formula for {self.name} fixes it at both {fixed[row]:g} and {value:g} where "
                    f"{frame.iloc[row][list(self.syntax.conditions)].to_dict()}."
                )
            fixed[holds] = value
        return fixed

    def is_constrained(self, term: Any) -> bool:
        """Whether fixed cells, or the entries' own levels, may make some of a term's columns needless."""
        return not set(self.variables_of(term)).isdisjoint([*self.syntax.conditions, *self.entries.variables])

    def _learn(self, formula: SimpleFormula, repeats: np.ndarray) -> Block:
        used = repeats > 0
        learnt = self._evaluated(
            ModelSpec(formula=formula, output="numpy", na_action="raise"),
            self.crossed.loc[self.crossed.index.repeat(repeats)],
        )
        block = Block(learnt.model_spec, np.full((len(used), learnt.shape[1]), np.nan))
        block.matrix[used] = np.asarray(learnt)[(repeats.cumsum() - 1)[used]]
        complete = self.crossed[list(self.syntax.variables)].notna().all(axis=1).to_numpy()
        needless = ~used & ((self.fixed_values != FREE) | self.entries.unshifted(self.parameter, len(used)))
        block.matrix[needless] = 0
        self._fill_where_possible(block, np.flatnonzero(complete & ~used & ~needless))
        return block

    def _column(self, name: str, variable: Variable, values: np.ndarray, used: np.ndarray) -> Any:
        if variable.levels is None:
            return values
        codes = np.nan_to_num(values, nan=-1).astype(int)
        levels = self.levels[name] = [variable.levels[code] for code in np.unique(codes[used])]
        if name in self.syntax.variables and not variable.is_clock:
            checks.check_few_levels(name, levels)
        return pd.Categorical.from_codes(codes, variable.levels).set_categories(levels)

    def _with_free_levels(self, label: str, column: Any) -> Any:
        """A level whose cells are all fixed has no coefficient, and cannot be the reference."""
        if not (self.has_fixed and is_factor(column)):
            return column
        levels = self._free_levels.setdefault(label, column.cat.remove_unused_categories().cat.categories)
        return column.cat.set_categories(levels)

    def _evaluated(self, model_spec: Any, frame: pd.DataFrame) -> Any:
        frame, expressions = frame.reset_index(drop=True), self.syntax.expressions
        labels = dict.fromkeys(factor.expr for term in model_spec.formula for factor in term.factors)
        about = f"the formula for {self.name}, {self.text!r},"
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                columns = {
                    label: self._with_free_levels(label, self._evaluator.column(expressions[label], frame))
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
                block.matrix[rows] = self.matrix_for(block, self.crossed.iloc[rows])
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
        used, terms = self.free_weights > 0, []
        for term, columns in self.model_spec.term_slices.items():
            values = [pd.factorize(self.crossed.loc[used, name])[0] for name in self.variables_of(term)]
            same = pool_rows(np.zeros(used.sum()), *values).inverse
            weights = self.free_weights[used]
            terms.append((columns, weights / np.bincount(same, weights)[same] / (same.max() + 1)))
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
