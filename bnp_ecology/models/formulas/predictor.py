"""The linear predictor of one parameter: its variables, their priors, and its value."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm

from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity.form import Values
from bnp_ecology.likelihoods.parameters import FREE
from bnp_ecology.models.formulas.averaging import mean_probability
from bnp_ecology.models.formulas.design import Block, Design
from bnp_ecology.models.formulas.grouping import Grouping, groupings_of
from bnp_ecology.models.formulas.new_rows import checked_rows
from bnp_ecology.models.formulas.smooths import Places, Smooth, only_in, smooths_of
from bnp_ecology.models.formulas.whitening import whiten
from bnp_ecology.numerics.arrays import Array, expit, is_symbolic, logit, namespace
from bnp_ecology.priors import STANDARD_NORMAL, Prior

WHITENED = Prior("whitened")
_CELLS_AT_ONCE = 50


class Cells(NamedTuple):
    """The covariates of some cells, with any shape in front. It ends in that of the design's entries."""

    matrix: np.ndarray  # (..., term)
    offset: np.ndarray  # (...)
    codes: list[np.ndarray]  # (...) for each grouping
    values: list[np.ndarray]  # (..., its term) for each grouping
    fixed: np.ndarray | None  # (...): where the formula fixes cells, their values, and FREE in the others
    places: list[Places]  # for each Gaussian process

    def at(self, index: np.ndarray | slice) -> "Cells":
        return Cells(
            self.matrix[index],
            self.offset[index],
            [codes[index] for codes in self.codes],
            [values[index] for values in self.values],
            None if self.fixed is None else self.fixed[index],
            [places.at(index) for places in self.places],
        )


class Predictor:
    """On the logit scale. Unless the parameter is a single probability, it holds slopes only."""

    def __init__(self, design: Design) -> None:
        self.design, self.name = design, design.name
        self.parameter = parameter = design.parameter
        is_probability = parameter.prior.support == "probability"
        self.has_intercept = parameter.name != "p" and is_probability and not parameter.dims
        self.among = parameter.among if self.has_intercept and not design.as_released else ""
        # If so, the variable that is sampled is its centre, and the parameter follows from that.
        self.is_centred = self.has_intercept or (bool(design.entries.shape) and parameter.name != "p")
        names, weights = list(design.model_spec.column_names), design.free_weights
        used, self._entry_means = weights > 0, self._means_by_entry()
        matrix = self._beside_own_levels(design.matrix)
        if self._entry_means.any():
            # Of a column that the own levels give, only rounding is left.
            matrix[:, np.ptp(matrix[used], axis=0) < 1e-9 * np.ptp(design.matrix[used], axis=0)] = 0
        whitening = whiten(matrix[used], weights[used], design.terms(), design.as_released)
        # The first column that a constant reproduces is the intercept, or stands for it, as in "0 + sex".
        aliased = whitening.aliased[1:]
        columns = [column for column in range(len(names)) if column not in aliased]
        self.constant = self._constant(matrix[used][:, columns], [names[column] for column in columns])
        self.columns = columns if self.has_intercept else columns[1:]
        self.terms = [names[column] for column in self.columns]
        self.mean, self.basis = whitening.mean[self.columns], whitening.basis[self.columns]
        blocks = (design.fixed, *design.varying, *design.offsets, *itertools.chain(*design.coordinates))
        known = np.all([np.isfinite(block.matrix).all(axis=1) for block in blocks], axis=0)
        self.known = known.reshape(design.entries.size, -1).all(axis=0)
        self.matrix = np.where(known[:, None], matrix[:, self.columns], self.mean)
        offset = sum((block.matrix[:, 0] for block in design.offsets), np.zeros(len(used)))
        self.offset_mean = float(weights[used] @ offset[used])
        self.offset = np.where(known, offset, self.offset_mean)
        expected = {
            column
            for term, span in design.model_spec.term_slices.items()
            if design.is_constrained(term)
            for column in range(span.start, span.stop)
        }
        self.groupings, self.smooths = groupings_of(design), smooths_of(design)
        self._effects: list[Grouping | Smooth] = [*self.groupings, *self.smooths]
        self.cautions = [
            f"In the formula for {self.name}, {names[column]} is collinear with the terms before it, "
            f"and was left out."
            for column in aliased
            if column not in expected and not design.crosses_clocks(column)
        ] + [
            f"In the formula for {self.name}, "
            f"{names[column]} is nearly collinear with the terms before it, so the "
            "data can hardly separate their coefficients. Predictions are not affected."
            for column in whitening.nearly_aliased
            if self._is_new_variable(column)
        ]
        self.cautions += [caution for each in self._effects for caution in each.cautions]

    def _means_by_entry(self) -> np.ndarray:
        """(entry, column): how far each entry's mean is from that of all, if it has a level of its own."""
        design, size = self.design, self.design.entries.size
        if size == 1 or self.parameter.tied:
            return np.zeros((size, design.matrix.shape[1]))
        weights, matrix = design.free_weights.reshape(size, 1, -1), np.nan_to_num(design.matrix)
        sums = (weights @ matrix.reshape(size, weights.shape[2], -1))[:, 0]
        shares = weights.sum(axis=2)
        means = np.where(shares > 0, sums / np.maximum(shares, 1e-300) - sums.sum(axis=0), 0)
        varies = np.ptp(matrix, axis=0) > 0
        return np.where(varies & (np.abs(means) > 1e-12 * np.abs(sums).sum(axis=0)), means, 0)

    def _beside_own_levels(self, matrix: np.ndarray) -> np.ndarray:
        """A crossed design matrix, without what the entries' own levels already give."""
        if not self._entry_means.any():
            return matrix
        return matrix - np.repeat(self._entry_means, len(matrix) // len(self._entry_means), axis=0)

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

    @property
    def is_empty(self) -> bool:
        design = self.design
        return not (
            self.terms
            or self._effects
            or design.offsets
            or design.has_fixed
            or (self.is_centred and self.parameter.tied)
        )

    @property
    def is_constant(self) -> bool:
        design = self.design
        return self.terms == ["Intercept"] and not (self._effects or design.offsets or design.has_fixed)

    @property
    def by_row(self) -> bool:
        return self.design.index.shape[0] > 1 or bool(self.design.index_by_trap)

    @property
    def by_step(self) -> bool:
        return self.design.index.shape[1] > 1

    @property
    def priors(self) -> dict[str, Prior]:
        priors = {f"{self.name}_coef": WHITENED} if self.terms else {}
        return priors | {name: prior for g in self._effects for name, prior in g.priors.items()}

    @property
    def meanings(self) -> dict[str, str]:
        effects = f"the effects on the log-odds of {self.name}, for one unit of each covariate"
        return {f"{self.name}_coef": effects} | {
            name: meaning for g in self._effects for name, meaning in g.meanings.items()
        }

    @property
    def coords(self) -> dict[str, list]:
        return {
            f"{self.name}_term": self.terms,
            f"{self.name}_direction": list(range(1, self.basis.shape[1] + 1)),
        } | {dim: labels for g in self._effects for dim, labels in g.coords.items()}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return {
            f"{self.name}_coef": (f"{self.name}_term",),
            f"{self.name}_standardised": (f"{self.name}_direction",),
            f"{self.name}_centre": () if self.parameter.tied else self.parameter.dims,
        } | {name: dims for g in self._effects for name, dims in g.dims.items()}

    def adopt(self, priors: Mapping[str, Prior]) -> None:
        """A multiple of the default prior stretches the basis, so that its coordinates stay standard."""
        if (prior := priors.get(f"{self.name}_coef", WHITENED)).family == WHITENED.family:
            self.basis = self.basis * math.prod(prior.numbers)

    def free_priors(self, priors: Mapping[str, Prior]) -> dict[str, Prior]:
        """Of the variables that are sampled."""
        name, free = self.name, {}
        whitened = priors.get(f"{name}_coef", WHITENED).family == WHITENED.family
        if self.is_centred and (whitened or not self.has_intercept):
            free[f"{name}_centre"] = priors[name]
        if whitened and self.basis.size:
            free[f"{name}_standardised"] = STANDARD_NORMAL
        if not whitened:
            free[f"{name}_coef"] = priors[f"{name}_coef"]
        for each in self._effects:
            free |= each.free_priors(priors)
        return free

    def declare(self, priors: Mapping[str, Prior]) -> dict[str, Array]:
        """Adds the variables to the model in context."""
        free = self.free_priors(priors)
        values = {
            variable: prior.declare(variable, self.dims.get(variable, ())) for variable, prior in free.items()
        }
        dims = self.dims | {self.name: self.parameter.dims}
        return values | {
            key: pm.Deterministic(key, value, dims=dims.get(key) or None)
            for key, value in self.derived(values).items()
        }

    def derived(self, values: Values) -> dict[str, Array]:
        """The coefficients on the scale given, the random effects, and the mean over all units."""
        name = self.name
        found = {key: value for g in self._effects for key, value in g.derived(values).items()}
        if self.terms and f"{name}_coef" not in values:
            slopes = (
                values[f"{name}_standardised"] @ self.basis.T
                if self.basis.size
                else np.zeros(len(self.terms))
            )
            if self.has_intercept:
                intercept = logit(values[f"{name}_centre"]) - slopes @ self.mean - self.offset_mean
                slopes = slopes + intercept[..., None] * self.constant
            found[f"{name}_coef"] = slopes
        if self.is_centred and not self.among:
            found[name] = self._mean_over_data({**values, **found})
        return found

    def _mean_over_data(self, values: Values) -> Array:
        used = np.flatnonzero(self.design.weights)
        cells, weights = self.cells(used), self.design.weights[used]
        if self.design.entries.shape or self.design.has_fixed or self.smooths:
            size = len(used) if is_symbolic(*values.values()) else _CELLS_AT_ONCE
            parts = [slice(start, start + size) for start in range(0, len(used), size)]
            return sum(self._weighted_sum(values, cells.at(part), weights[part]) for part in parts)
        if is_symbolic(*values.values()):
            return expit(self.evaluate(values, cells)) @ weights
        effects = [
            (values[term], codes, covariate)
            for grouping, codes, covariates in zip(self.groupings, cells.codes, cells.values, strict=True)
            for term, covariate in zip(grouping.terms, covariates.T, strict=True)
        ]
        return mean_probability(values[f"{self.name}_coef"], cells.matrix, cells.offset, effects, weights)

    def _weighted_sum(self, values: Values, cells: Cells, weights: np.ndarray) -> Array:
        entries = len(self.design.entries.shape)
        value = self.value(values, self.evaluate(values, cells), cells)
        return (value * weights.reshape(-1, *[1] * entries)).sum(axis=-1 - entries)

    def value(self, values: Values, predicted: Array, cells: Cells) -> Array:
        """A shared parameter, from its linear predictor in these cells, as (..., *cells, *dims)."""
        parameter, entries = self.parameter, len(self.design.entries.shape)
        if self.has_intercept:
            value = expit(predicted)
        else:
            dims = len(parameter.dims)
            base = values[f"{self.name}_centre" if self.is_centred else self.name]
            axes = [None] * (cells.offset.ndim - entries) + [None if parameter.tied else slice(None)] * dims
            value = parameter.shifted(base[..., *axes], predicted[..., *[None] * (dims - entries)])
        return value if cells.fixed is None else parameter.with_fixed(value, cells.fixed)

    def cells(self, index: np.ndarray) -> Cells:
        design = self.design
        codes, values = [g.codes for g in self.groupings], [g.values for g in self.groupings]
        fixed, places = (
            design.fixed_values if design.has_fixed else None,
            [each.places for each in self.smooths],
        )
        every = Cells(self.matrix, self.offset, codes, values, fixed, places)
        return every.at(design.entries.index(index, len(design.frame)))

    def cells_of(self, rows: pd.DataFrame, without: Sequence[Smooth] = ()) -> Cells:
        """New rows. A random effect's level that is missing, or was not in the data, is a new one.

        The Gaussian processes in ``without`` add nothing, and need no columns.
        """
        design = self.design
        if without:
            rows = rows.assign(
                **{name: design.frame[name].dropna().iloc[0] for name in only_in(design, without)}
            )
        frame = design.entries.cross(checked_rows(design, rows))
        fixed = design.fixed_in(frame)
        free = (fixed == FREE) & ~design.entries.unshifted(self.parameter, len(frame))

        def matrix_for(block: Block) -> np.ndarray:
            if free.all():
                return design.matrix_for(block, frame)
            matrix = np.zeros((len(frame), block.matrix.shape[1]))
            if free.any():
                matrix[free] = design.matrix_for(block, frame[free])
            return matrix

        cells = Cells(
            self._beside_own_levels(matrix_for(design.fixed))[:, self.columns],
            sum((matrix_for(block)[:, 0] for block in design.offsets), np.zeros(len(frame))),
            [grouping.codes_of(frame) for grouping in self.groupings],
            [matrix_for(block) for block in design.varying],
            fixed if design.has_fixed else None,
            [
                smooth.nowhere(len(frame))
                if smooth in without
                else smooth.places_of(np.hstack([matrix_for(block) for block in blocks]), free)
                for smooth, blocks in zip(self.smooths, design.coordinates, strict=True)
            ],
        )
        return (
            cells.at(design.entries.index(np.arange(len(rows)), len(rows))) if design.entries.shape else cells
        )

    def places_of(self, smooth: Smooth, rows: pd.DataFrame) -> Places:
        """New rows that have only the variables of one Gaussian process."""
        design = self.design
        frame = checked_rows(design, rows, smooth.variables)
        blocks = design.coordinates[self.smooths.index(smooth)]
        given = np.hstack([design.matrix_for(block, frame) for block in blocks])
        return smooth.places_of(given, np.ones(len(given), bool))

    def evaluate(self, values: Values, cells: Cells, rng: np.random.Generator | None = None) -> Array:
        """Draws first, then the cells' shape. An unknown level's effect is 0, or random given ``rng``."""
        shape, parts = cells.offset.shape, []
        if self.terms:
            matrix = cells.matrix if self.has_intercept else cells.matrix - self.mean
            parts.append(values[f"{self.name}_coef"] @ matrix.reshape(-1, len(self.terms)).T)
        for grouping, codes, covariates in zip(self.groupings, cells.codes, cells.values, strict=True):
            parts += grouping.shifts(values, codes.ravel(), covariates.reshape(codes.size, -1), rng)
        parts += [each.shift(values, places) for each, places in zip(self.smooths, cells.places, strict=True)]
        if self.design.offsets:
            parts.append(cells.offset.ravel() - (0 if self.has_intercept else self.offset_mean))
        total = sum(parts[1:], parts[0]) if parts else cells.offset.ravel()
        if is_symbolic(total):
            return namespace(total).specify_shape(total.reshape(shape), shape)
        return np.reshape(total, (*np.shape(total)[:-1], *shape))

    def spans(self, step: int, uses: np.ndarray) -> bool:
        """Whether the predictor can change at this step alone."""
        index = np.broadcast_to(self.design.index, uses.shape)
        is_free = self.design.free_weights.reshape(self.design.entries.size, -1).any(axis=0)
        uses = uses * is_free[index]
        if not self.by_step or not uses[:, step].any():
            return False
        here, elsewhere = (
            np.unique(index[uses[:, step] > 0, step]),
            np.unique(np.delete(index, step, 1)[np.delete(uses, step, 1) > 0]),
        )
        cells = self.design.entries.index(np.r_[here, elsewhere], len(is_free)).reshape(
            len(here) + len(elsewhere), -1
        )
        free = self.design.free_weights[cells] > 0
        matrix = self.matrix[cells[free]] - self.mean
        design = np.column_stack([np.ones(len(matrix)), matrix @ self.basis])
        indicator = free.nonzero()[0] < len(here)
        return bool(
            np.allclose(design @ np.linalg.lstsq(design, indicator.astype(float))[0], indicator, atol=1e-6)
        )
