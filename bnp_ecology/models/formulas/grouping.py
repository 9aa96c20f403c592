"""Random effects: the intercepts and slopes that vary between the levels of a factor."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity.form import Values
from bnp_ecology.models.formulas.correlation import beta_shapes, cholesky_factor, correlations, pairs
from bnp_ecology.models.formulas.design import Block, Design
from bnp_ecology.models.formulas.syntax import RandomTerm
from bnp_ecology.models.formulas.values import label_of
from bnp_ecology.models.formulas.whitening import weighted_mean
from bnp_ecology.numerics.arrays import Array, is_symbolic
from bnp_ecology.priors import STANDARD_NORMAL, Prior

INTERCEPT = "Intercept"
_MOST_TERMS = 20
# In standard deviations of the covariate.
_FAR_FROM_ZERO, _FAR_IN_A_COMMUNITY = 4, 2
# Species differ far more than regions or years do.
_SPREAD_OF_SPECIES = 2.5
_EFFECTS_AT_ONCE = 32_000


class Grouping:
    """One random term of a formula, such as ``(1 + x | region)``.

    Each of its ``terms`` is a variable by level: its SD times a mixture of standard normal variables.
    """

    def __init__(self, design: Design, term: RandomTerm, block: Block, correlation_suffix: str = "") -> None:
        self.factors, self.factor = term.factors, ":".join(term.factors)
        stem = f"{design.name}_{re.sub(r'\W', '_', self.factor)}"
        self.name = f"{stem}_effect"
        self.columns: list[str] = list(block.model_spec.column_names)
        self.terms = [
            self.name if column == INTERCEPT else f"{stem}_{_as_name(column)}_effect"
            for column in self.columns
        ]
        if len(self.terms) > _MOST_TERMS:
            raise DataError(
                f"the formula for {design.name} lets {len(self.terms)} terms vary by {self.factor}, and "
                f"{_MOST_TERMS} is the most. For a factor f with many levels, write (1 | {self.factor}:f)."
            )
        is_correlated = term.correlated and len(self.terms) > 1
        self.correlation = f"{stem}_correlation{correlation_suffix}" if is_correlated else None
        self._as_released, self._is_community = design.as_released, term.factors == (design.varies_by,)
        self._find_levels(design)
        self.codes = self.codes_of(design.crossed)  # for each distinct cell; -1 if unknown
        self.values = np.where(np.isfinite(block.matrix), block.matrix, 0.0)  # (distinct cell, term)
        self.cautions: list[str] = []
        self._spreads = [
            1.0 if _is_indicator(part, block) else self._spread(column, design)
            for part, columns in block.model_spec.term_slices.items()
            for column in range(columns.start, columns.stop)
        ]

    def _find_levels(self, design: Design) -> None:
        used = design.crossed[design.free_weights > 0]
        self._levels_by_factor = [
            pd.Index(design.levels.get(factor) or np.unique(used[factor])) for factor in self.factors
        ]
        # Only the combinations that occur: all of them could number the square of the sites.
        self._combinations = self._positions(used).unique().sort_values()
        names = [
            levels[self._combinations.get_level_values(number)].tolist()
            for number, levels in enumerate(self._levels_by_factor)
        ]
        self.levels: list[str | float] = names[0]
        if len(names) > 1:
            self.levels = [":".join(label_of(part) for part in parts) for parts in zip(*names, strict=True)]

    def _positions(self, frame: pd.DataFrame) -> pd.MultiIndex:
        factors = zip(self.factors, self._levels_by_factor, strict=True)
        return pd.MultiIndex.from_arrays([levels.get_indexer(frame[factor]) for factor, levels in factors])

    def codes_of(self, frame: pd.DataFrame) -> np.ndarray:
        """Each row's level: -1 where a factor is missing, or where the data lack that level."""
        return self._combinations.get_indexer(self._positions(frame))

    def _spread(self, column: int, design: Design) -> float:
        values, label = self.values[:, column], self.columns[column]
        mean = weighted_mean(values, design.free_weights)
        spread = float(np.sqrt(design.free_weights @ (values - mean) ** 2))
        if spread <= 1e-12 * abs(mean):
            raise DataError(
                f"the formula for {design.name} gives {label} a slope by {self.factor}, "
                f"but {label} is {mean:g} throughout the data."
            )
        if abs(mean) > (_FAR_IN_A_COMMUNITY if self._is_community else _FAR_FROM_ZERO) * spread:
            self.cautions.append(
                f"In the formula for {design.name}, {label} lies far from 0, so its slopes by {self.factor} "
                f"can hardly be told from intercepts. Write scale({label}) or center({label})."
            )
        return spread

    @property
    def priors(self) -> dict[str, Prior]:
        """The defaults. A slope's is that of an intercept, for one standard deviation of its covariate."""
        scale = _SPREAD_OF_SPECIES if self._is_community else 1
        priors = {
            f"{term}_sd": Prior("halfnormal", (scale / spread,))
            for term, spread in zip(self.terms, self._spreads, strict=True)
        }
        return priors | ({self.correlation: Prior("lkj", (2.0,))} if self.correlation else {})

    def partial_priors(self, priors: Mapping[str, Prior]) -> list[Prior]:
        """Independent, for the entries of ``{correlation}_partial``. They make the correlations LKJ."""
        if self.correlation is None:
            return []
        return self.free_priors(priors)[f"{self.correlation}_partial"].entries(len(pairs(len(self.terms))))

    def free_priors(self, priors: Mapping[str, Prior]) -> dict[str, Prior]:
        free: dict[str, Prior] = {}
        for term in self.terms:
            free |= {f"{term}_sd": priors[f"{term}_sd"], f"{term}_standardised": STANDARD_NORMAL}
        if self.correlation:
            shapes = beta_shapes(len(self.terms), *priors[self.correlation].numbers)
            free[f"{self.correlation}_partial"] = Prior("beta", (shapes, shapes, 0.0, 1.0))
        return free

    @property
    def meanings(self) -> dict[str, str]:
        meanings = {
            f"{term}_sd": f"how much those log-odds vary by {self.factor}"
            if column == INTERCEPT
            else f"how much the effect of {column} varies by {self.factor}"
            for term, column in zip(self.terms, self.columns, strict=True)
        }
        together = f"the correlation between two of the effects that vary by {self.factor}"
        return meanings | ({self.correlation: together} if self.correlation else {})

    @property
    def coords(self) -> dict[str, list[str]]:
        label = _short_label if self._as_released else label_of
        coords = {f"{self.name}_level": [label(level) for level in self.levels]}
        if self.correlation:
            coords[f"{self.correlation}_pair"] = [
                f"{self.columns[column]}, {self.columns[row]}" for row, column in pairs(len(self.terms))
            ]
        return coords

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        dims = {
            term + suffix: f"{self.name}_level" for term in self.terms for suffix in ("", "_standardised")
        }
        if self.correlation:
            dims |= {self.correlation + suffix: f"{self.correlation}_pair" for suffix in ("", "_partial")}
        return {name: (dim,) for name, dim in dims.items()}

    def derived(self, values: Values) -> dict[str, Array]:
        """The effects, and their correlations."""
        effects = self._effects(values, [values[f"{term}_standardised"] for term in self.terms])
        found = dict(zip(self.terms, effects, strict=True))
        if self.correlation:
            factor = cholesky_factor(values[f"{self.correlation}_partial"], len(self.terms))
            found[self.correlation] = correlations(factor)
        return found

    def _effects(self, values: Values, standardised: Sequence[Array]) -> list[Array]:
        """For each term, from standard normal variables as (..., level)."""
        sds = [values[f"{term}_sd"] for term in self.terms]
        if not self.correlation:
            return [sd[..., None] * normal for sd, normal in zip(sds, standardised, strict=True)]
        factor = cholesky_factor(values[f"{self.correlation}_partial"], len(self.terms))
        return [
            _weighted_sum([(sd * entry)[..., None] for entry in row], standardised[: len(row)])
            for sd, row in zip(sds, factor, strict=True)
        ]

    def shifts(
        self, values: Values, codes: np.ndarray, covariates: np.ndarray, rng: np.random.Generator | None
    ) -> list[Array]:
        """What each term adds to these cells. An unknown level's effects are 0, or random given ``rng``."""
        known = codes >= 0
        effects = [values[term][..., codes] for term in self.terms]
        if rng is None:
            covariates = covariates * known[:, None]
        else:
            fresh = self._effects(values, [rng.standard_normal((*old.shape[:-1], 1)) for old in effects])
            effects = [np.where(known, old, new) for old, new in zip(effects, fresh, strict=True)]
        return [
            effect if (covariate == 1).all() else effect * covariate
            for effect, covariate in zip(effects, covariates.T, strict=True)
        ]


def _weighted_sum(weights: Sequence[Array], arrays: Sequence[Array]) -> Array:
    """Of (..., level) arrays with (..., 1) weights. Draws go a few at a time, so that no copy is large."""
    if is_symbolic(*weights, *arrays):
        return sum(weight * array for weight, array in zip(weights, arrays, strict=True))
    shape = arrays[0].shape
    total, size = np.zeros(shape).reshape(-1, shape[-1]), max(1, _EFFECTS_AT_ONCE // shape[-1])
    terms = [(w.reshape(-1, 1), array.reshape(total.shape)) for w, array in zip(weights, arrays, strict=True)]
    for some in (slice(start, start + size) for start in range(0, len(total), size)):
        for weight, array in terms:
            total[some] += weight[some] * array[some]
    return total.reshape(shape)


def _as_name(column: str) -> str:
    """``scale(x)`` is scale_x, and ``habitat[T.wood]`` is habitat_wood."""
    return "_".join(re.findall(r"\w+", column.replace("[T.", "[")))


def _short_label(level: str | float) -> str:
    """As the draws of format version 1 are labelled."""
    return f"{level:g}" if isinstance(level, float) else level


def _is_indicator(term: Any, block: Block) -> bool:
    """An intercept or a factor has no unit."""
    return all(
        factor.eval_method.value == "literal" or factor in block.model_spec.factor_contrasts
        for factor in term.factors
    )


def groupings_of(design: Design) -> list[Grouping]:
    groupings: list[Grouping] = []
    for term, block in zip(design.syntax.random, design.varying, strict=True):
        earlier = sum(other.factors == term.factors and bool(other.correlation) for other in groupings)
        groupings.append(Grouping(design, term, block, f"_{earlier + 1}" if earlier else ""))
    _check_distinct(groupings, f"the formula for {design.name}, {design.text!r},")
    return groupings


def _check_distinct(groupings: Sequence[Grouping], about: str) -> None:
    effects: set[tuple[frozenset[str], str]] = set()
    owners: dict[str, str] = {}
    for grouping in groupings:
        names = {grouping.name: f"{INTERCEPT} by {grouping.factor}"}
        for term, column in zip(grouping.terms, grouping.columns, strict=True):
            if (effect := (frozenset(grouping.factors), column)) in effects:
                raise DataError(
                    f"{about} lets {'the intercept' if column == INTERCEPT else column} vary by "
                    f"{grouping.factor} twice. Remove one; a slope alone is (0 + x | {grouping.factor})."
                )
            effects.add(effect)
            for name, owner in (names | {term: f"{column} by {grouping.factor}"}).items():
                if owners.setdefault(name, owner) != owner:
                    raise DataError(
                        f"{about} would call both {owners[name]} and {owner} {name!r}. "
                        "Rename a covariate or a level."
                    )
