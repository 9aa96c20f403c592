"""The linear predictor of one parameter: its variables, their priors, and its value."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm

from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity.form import Values
from bnp_ecology.likelihoods.process import Parameter
from bnp_ecology.models.formulas.design import Design, check_levels
from bnp_ecology.models.formulas.whitening import whiten
from bnp_ecology.numerics.arrays import Array, expit, is_symbolic, logit, namespace
from bnp_ecology.priors import Prior

WHITENED, STANDARD_NORMAL = Prior("whitened"), Prior("normal", (0.0, 1.0))
_CELLS_AT_ONCE = 1_000_000


class Grouping(NamedTuple):
    """A factor with random intercepts."""

    factor: str
    name: str  # of its variable
    levels: list[str | float]
    codes: np.ndarray  # for each distinct cell; -1 for a level that is not known


class Cells(NamedTuple):
    """The covariates of some cells, with any shape in front."""

    matrix: np.ndarray  # (..., term)
    codes: list[np.ndarray]  # (...) for each grouping


class Predictor:
    """On the logit scale. Where the parameter has a value for each group or state, it holds slopes only."""

    def __init__(self, design: Design, parameter: Parameter) -> None:
        self.design, self.name = design, parameter.name
        self.has_intercept = parameter.name != "p" and not parameter.dims
        names, used = list(design.model_spec.column_names), design.weights > 0
        whitening = whiten(design.matrix[used], design.weights[used], design.terms())
        # The first column that a constant reproduces is the intercept, or stands for it, as in "0 + sex".
        aliased = whitening.aliased[1:]
        columns = [column for column in range(len(names)) if column not in aliased]
        self.constant = self._constant(design.matrix[used][:, columns], [names[column] for column in columns])
        self.columns = columns if self.has_intercept else columns[1:]
        self.terms = [names[column] for column in self.columns]
        self.mean, self.basis = whitening.mean[self.columns], whitening.basis[self.columns]
        self.known = np.isfinite(design.matrix).all(axis=1)
        self.matrix = np.where(self.known[:, None], design.matrix[:, self.columns], self.mean)
        self.groupings = [self._grouping(factor) for factor in design.syntax.groupings]
        self.cautions = [
            f"In the formula for {self.name}, {names[column]} is collinear with the terms before it, "
            f"and was left out."
            for column in aliased
        ] + [
            f"In the formula for {self.name}, "
            f"{names[column]} is nearly collinear with the terms before it, so the "
            "data can hardly separate their coefficients. Predictions are not affected."
            for column in whitening.nearly_aliased
            if self._is_new_variable(column)
        ]

    def _constant(self, matrix: np.ndarray, names: list[str]) -> np.ndarray:
        """The coefficients that make the predictor 1 everywhere."""
        if names[:1] == ["Intercept"]:
            return np.eye(len(names))[0]
        constant = np.linalg.lstsq(matrix, np.ones(len(matrix)))[0]
        if not (self.has_intercept and names and np.allclose(matrix @ constant, 1)):
            raise DataError(
                f"the formula for {self.name}, {self.design.text!r}, needs its intercept. Remove the 0 or -1."
            )
        return constant

    def _is_new_variable(self, column: int) -> bool:
        """A square or an interaction is often close to its own variables, and that is no fault."""
        earlier: set[str] = set()
        for term, columns in self.design.model_spec.term_slices.items():
            variables = set(self.design.variables_of(term))
            if columns.start <= column < columns.stop:
                return column == columns.start and not variables & earlier
            earlier |= variables
        return False

    def _grouping(self, factor: str) -> Grouping:
        values = self.design.frame[factor]
        levels = self.design.levels.get(factor) or sorted(values[self.design.weights > 0].unique())
        name = f"{self.name}_{re.sub(r'\W', '_', factor)}_effect"
        return Grouping(factor, name, list(levels), pd.Index(levels).get_indexer(values))

    @property
    def by_row(self) -> bool:
        return self.design.index.shape[0] > 1 or bool(self.design.index_by_trap)

    @property
    def by_step(self) -> bool:
        return self.design.index.shape[1] > 1

    @property
    def priors(self) -> dict[str, Prior]:
        spreads = {f"{grouping.name}_sd": Prior("halfnormal", (1.0,)) for grouping in self.groupings}
        return ({f"{self.name}_coef": WHITENED} if self.terms else {}) | spreads

    @property
    def coords(self) -> dict[str, list]:
        levels = {
            f"{g.name}_level": [f"{level:g}" if isinstance(level, float) else level for level in g.levels]
            for g in self.groupings
        }
        return {
            f"{self.name}_term": self.terms,
            f"{self.name}_direction": list(range(1, self.basis.shape[1] + 1)),
        } | levels

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        dims = {
            f"{self.name}_coef": (f"{self.name}_term",),
            f"{self.name}_standardised": (f"{self.name}_direction",),
        }
        return dims | {
            g.name + suffix: (f"{g.name}_level",) for g in self.groupings for suffix in ("", "_standardised")
        }

    def declare(self, priors: Mapping[str, Prior]) -> dict[str, Array]:
        """Adds the variables to the model in context."""
        name, free = self.name, {}
        whitened = priors.get(f"{name}_coef", WHITENED) == WHITENED
        if whitened and self.has_intercept:
            free[f"{name}_centre"] = priors[name]
        if whitened and self.basis.size:
            free[f"{name}_standardised"] = STANDARD_NORMAL
        if not whitened:
            free[f"{name}_coef"] = priors[f"{name}_coef"]
        for grouping in self.groupings:
            free |= {
                f"{grouping.name}_sd": priors[f"{grouping.name}_sd"],
                f"{grouping.name}_standardised": STANDARD_NORMAL,
            }
        values = {
            variable: prior.declare(variable, self.dims.get(variable, ())) for variable, prior in free.items()
        }
        return values | {
            key: pm.Deterministic(key, value, dims=self.dims.get(key))
            for key, value in self.derived(values).items()
        }

    def derived(self, values: Values) -> dict[str, Array]:
        """The coefficients on the scale given, the random intercepts, and the mean of the parameter."""
        name = self.name
        found = {
            g.name: values[f"{g.name}_sd"][..., None] * values[f"{g.name}_standardised"]
            for g in self.groupings
        }
        if self.terms and f"{name}_coef" not in values:
            slopes = (
                values[f"{name}_standardised"] @ self.basis.T
                if self.basis.size
                else np.zeros(len(self.terms))
            )
            if self.has_intercept:
                slopes = (
                    slopes + (logit(values[f"{name}_centre"]) - slopes @ self.mean)[..., None] * self.constant
                )
            found[f"{name}_coef"] = slopes
        if self.has_intercept:
            found[name] = self._mean_over_data({**values, **found})
        return found

    def _mean_over_data(self, values: Values) -> Array:
        used = np.flatnonzero(self.design.weights)
        size = (
            len(used)
            if is_symbolic(*values.values())
            else 1 + _CELLS_AT_ONCE // values[f"{self.name}_coef"][..., 0].size
        )
        parts = (used[start : start + size] for start in range(0, len(used), size))
        return sum(
            expit(self.evaluate(values, self.cells(part))) @ self.design.weights[part] for part in parts
        )

    def cells(self, index: np.ndarray) -> Cells:
        return Cells(self.matrix[index], [grouping.codes[index] for grouping in self.groupings])

    def cells_of(self, rows: pd.DataFrame) -> Cells:
        """New rows. A missing level stands for one that was not in the data."""
        frame = self.design.checked_rows(rows)
        for grouping in self.groupings:
            check_levels(grouping.factor, frame[grouping.factor], grouping.levels)
        codes = [pd.Index(grouping.levels).get_indexer(frame[grouping.factor]) for grouping in self.groupings]
        return Cells(self.design.matrix_for(frame)[:, self.columns], codes)

    def evaluate(self, values: Values, cells: Cells, rng: np.random.Generator | None = None) -> Array:
        """Draws first, then the cells' shape. An unknown level's effect is 0, or random given ``rng``."""
        shape = cells.matrix.shape[:-1]
        total: Array = 0.0
        if self.terms:
            matrix = cells.matrix if self.has_intercept else cells.matrix - self.mean
            total = values[f"{self.name}_coef"] @ matrix.reshape(-1, len(self.terms)).T
        for grouping, codes in zip(self.groupings, cells.codes, strict=True):
            effects, sd = values[grouping.name], values[f"{grouping.name}_sd"]
            unknown = sd * (0 if rng is None else rng.standard_normal(sd.shape))
            total = (
                total
                + namespace(effects).concatenate([effects, unknown[..., None]], axis=-1)[..., codes.ravel()]
            )
        if is_symbolic(total):
            return namespace(total).specify_shape(total.reshape(shape), shape)
        return np.reshape(total, (*np.shape(total)[:-1], *shape))

    def spans(self, step: int, uses: np.ndarray) -> bool:
        """Whether the predictor can change at this step alone."""
        index = np.broadcast_to(self.design.index, uses.shape)
        if not self.by_step or not uses[:, step].any():
            return False
        here, elsewhere = (
            np.unique(index[uses[:, step] > 0, step]),
            np.unique(np.delete(index, step, 1)[np.delete(uses, step, 1) > 0]),
        )
        matrix = self.matrix[np.r_[here, elsewhere]] - self.mean
        design = np.column_stack([np.ones(len(matrix)), matrix @ self.basis])
        indicator = np.arange(len(design)) < len(here)
        return bool(
            np.allclose(design @ np.linalg.lstsq(design, indicator.astype(float))[0], indicator, atol=1e-6)
        )
