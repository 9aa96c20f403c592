"""Each species' own coefficients: the community mean, what its traits add, and its effect."""

import re
from functools import partial

import numpy as np
from scipy.special import logit

from bnp_ecology.heterogeneity.form import Values
from bnp_ecology.models.formulas.grouping import INTERCEPT
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.results.community.grid import SPECIES, are_known, labels_of, traits_in
from bnp_ecology.results.real_draws import over_draws


class SpeciesCoefficients:
    """``terms`` are those that differ between species, on the logit scale."""

    def __init__(self, posterior: Posterior, name: str) -> None:
        self._posterior, self.name = posterior, name
        self._predictor = predictor = posterior.specification.predictors[name]
        self.species = labels_of(posterior.specification, SPECIES)
        self._traits = traits_in(posterior.specification, name)
        self._effects = {
            column: (variable, grouping.levels)
            for grouping in predictor.groupings
            if grouping.factors == (SPECIES,)
            for column, variable in zip(grouping.columns, grouping.terms, strict=True)
        }
        self.left_out: list[str] = []  # terms with a trait that are a multiple of no other term
        self._loadings = self._find_loadings()
        differing = [term for term, each in self._loadings.items() if each.size and _differs(each)]
        self.terms = [term for term in self._loadings | self._effects if term in (*differing, *self._effects)]

    def _find_loadings(self) -> dict[str, np.ndarray]:
        """For each term without a trait, (species, coefficient): how much of each coefficient it has.

        For one species, a column such as ``mass:forest`` is a multiple of ``forest``. Regression finds the
        multiple, however the formula codes and transforms the trait.
        """
        predictor, design, traits = self._predictor, self._predictor.design, self._traits
        with_trait = {
            column
            for term, span in design.model_spec.term_slices.items()
            if set(design.variables_of(term)) & set(traits)
            for column in range(span.start, span.stop)
        }
        is_plain = np.array([column not in with_trait for column in predictor.columns], bool)
        terms = [INTERCEPT] * (not predictor.has_intercept) + list(
            np.array(predictor.terms, object)[is_plain]
        )
        loadings = np.zeros((len(terms), len(self.species), len(is_plain)))
        loadings[len(terms) - is_plain.sum() :] = np.eye(len(is_plain))[is_plain, None]
        if not is_plain.all():
            rows = design.frame[design.weights > 0]
            rows = rows[~rows.assign(**dict.fromkeys(traits, 0)).duplicated()]
            is_left, known = np.zeros(len(is_plain), bool), are_known(design, traits)
            for number, (_, own) in enumerate(traits.iterrows()):
                if not known[number]:
                    loadings[:, number] = np.nan
                    continue
                matrix = predictor.cells_of(rows.assign(**own)).matrix
                plain = np.hstack(
                    [np.ones((len(rows), int(not predictor.has_intercept))), matrix[:, is_plain]]
                )
                multiples = np.linalg.lstsq(plain, matrix)[0]
                is_left |= np.abs(plain @ multiples - matrix).max(axis=0) > 1e-6 * np.abs(matrix).max(axis=0)
                loadings[:, number, ~is_plain] = multiples[:, ~is_plain]
            loadings[..., is_left] = 0
            self.left_out = list(np.array(predictor.terms, object)[is_left])
        if not predictor.has_intercept:
            # The slopes of p act about the covariates' means.
            loadings[0] -= predictor.mean
        return dict(zip(terms, loadings, strict=True))

    def terms_with(self, covariate: str) -> list[str]:
        return [term for term in self.terms if covariate in re.findall(r"[\w.]+", term)]

    def draws(self, term: str) -> np.ndarray:
        """(draw, species). NaN for a species that was never surveyed and lacks a trait."""
        return self._draws(term)[:, :-1]

    def community_mean(self, term: str) -> np.ndarray:
        """(draw,): without a species' effect, and at the mean of what the traits add."""
        return self._draws(term)[:, -1]

    def _draws(self, term: str) -> np.ndarray:
        function = partial(self._evaluate, term, np.random.default_rng(0))
        return over_draws(self._posterior, len(self.species), function)

    def _evaluate(self, term: str, rng: np.random.Generator, values: Values) -> np.ndarray:
        predictor = self._predictor
        found = np.zeros((len(values["psi"]), len(self.species) + 1))
        if predictor.terms and term in self._loadings:
            loadings = self._loadings[term]
            found += values[f"{self.name}_coef"] @ np.vstack([loadings, np.nanmean(loadings, axis=0)]).T
        if term in self._effects:
            variable, levels = self._effects[term]
            places = self.species.get_indexer(levels)
            # A species that was never surveyed has no fitted effect.
            effects = values[f"{variable}_sd"][:, None] * rng.standard_normal(found[:, :-1].shape)
            effects[:, places] = values[variable]
            found[:, :-1] += effects
        if term != INTERCEPT or predictor.has_intercept:
            return found
        cells = predictor.cells(np.zeros(found.shape[1], int))._replace(fixed=None)
        specification = self._posterior.specification
        return logit(specification.real_values("p", values, cells, found - predictor.offset_mean))


def _differs(loadings: np.ndarray) -> bool:
    return bool((np.nanmax(loadings, axis=0) - np.nanmin(loadings, axis=0)).max() > 1e-9)
