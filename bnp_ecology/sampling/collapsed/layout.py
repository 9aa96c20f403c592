"""Lays a model's parameters out as one unconstrained vector, theta, and reads them back."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from bnp_ecology.heterogeneity.mixing import Mixing
from bnp_ecology.likelihoods.columns import Slots
from bnp_ecology.likelihoods.process import Parameter
from bnp_ecology.models.formulas.predictor import STANDARD_NORMAL, WHITENED, Predictor
from bnp_ecology.models.specification import Specification
from bnp_ecology.numerics.arrays import expit
from bnp_ecology.priors import Prior, draw_beta
from bnp_ecology.sampling.collapsed.state import FLAT, LOG_GAMMA, LOG_HALFNORMAL, LOGIT_BETA, NORMAL

_FAMILIES = {
    "beta": LOGIT_BETA,
    "normal": NORMAL,
    "gamma": LOG_GAMMA,
    "halfnormal": LOG_HALFNORMAL,
    "whitened": FLAT,
}
_CONSTRAIN: dict[str, Any] = {"probability": expit, "positive": np.exp, "real": np.copy}
_ONES, _UNSCALED = 0, -1


class Layout:
    """Each parameter has a block of rows of eta: one for each of its entries, for each step if it varies."""

    def __init__(self, specification: Specification, mixing: Mixing) -> None:
        self.specification = specification
        self.priors: list[Prior] = []
        self.entries: list[tuple[int, int, int, int]] = []
        self.design = [np.ones(len(specification.pool.examples))]
        self.rows = 0
        # After each parameter: the length of theta, and the rows of eta.
        self.ends: list[tuple[int, int]] = []
        self._readers: dict[str, Callable[[np.ndarray], np.ndarray]] = {}
        self._normal_coefficients: list[tuple[slice, np.ndarray, Prior]] = []
        steps = tuple(map(self._add_parameter, specification.parameters.values()))
        self.slots = Slots(steps, any(predictor.by_row for predictor in specification.predictors.values()))
        self.grid_start = len(self.priors)
        for name in mixing.parameters:
            self._add_scalar(name, specification.priors[name])

    def _extend(self, priors: list[Prior]) -> slice:
        self.priors += priors
        return slice(len(self.priors) - len(priors), len(self.priors))

    def _add_scalar(self, name: str, prior: Prior) -> int:
        position = self._extend([prior]).start
        self._readers[name] = lambda theta: _CONSTRAIN[prior.support](theta[..., position])
        return position

    def _add_parameter(self, parameter: Parameter) -> int:
        specification, name = self.specification, parameter.name
        predictor = specification.predictors.get(name)
        steps = predictor.design.index.shape[1] if predictor else int(name != "p")
        start, shifted = len(self.priors), [True]
        if name != "p":
            coordinates = specification.process.coordinates(parameter, specification.priors[name])
            span, shifted = self._extend(coordinates.priors), coordinates.shifted
            self._readers[f"{name}_centre" if predictor and predictor.has_intercept else name] = (
                lambda theta: coordinates.read(theta[..., span])
            )
            self.entries += [
                (self.rows + j * steps + t, start + j, _ONES, _UNSCALED)
                for j in range(len(shifted))
                for t in range(steps)
            ]
        if predictor:
            self._add_covariates(
                predictor, [self.rows + j * steps for j, moved in enumerate(shifted) if moved], start
            )
        self.rows += steps * len(shifted)
        self.ends.append((len(self.priors), self.rows))
        return steps

    def _add_covariates(self, predictor: Predictor, first_rows: list[int], start: int) -> None:
        specification, name = self.specification, predictor.name
        cells = predictor.cells(specification.index_of(predictor.design.index, specification.pool.examples))

        def add(span: slice, columns: np.ndarray, scale: int = _UNSCALED) -> None:
            for step, j in np.argwhere(columns.any(axis=0)):
                self.entries += [(row + step, span.start + j, len(self.design), scale) for row in first_rows]
                self.design.append(np.broadcast_to(columns[:, step, j], self.design[_ONES].shape))

        prior = specification.priors.get(f"{name}_coef", WHITENED)
        span = self._extend([STANDARD_NORMAL if prior == WHITENED else WHITENED] * predictor.basis.shape[1])
        add(span, (cells.matrix - predictor.mean) @ predictor.basis)
        if prior != WHITENED:
            self._use_prior_on_coefficients(
                predictor, slice(start if predictor.has_intercept else span.start, span.stop), prior
            )
        elif predictor.basis.size:
            self._readers[f"{name}_standardised"] = lambda theta: theta[..., span]
        for grouping, codes in zip(predictor.groupings, cells.codes, strict=True):
            scale = self._add_scalar(f"{grouping.name}_sd", specification.priors[f"{grouping.name}_sd"])
            effects = self._extend([STANDARD_NORMAL] * len(grouping.levels))
            add(effects, codes[..., None] == np.arange(len(grouping.levels)), scale)
            self._readers[f"{grouping.name}_standardised"] = lambda theta, effects=effects: theta[
                ..., effects
            ]  # type: ignore[misc]

    def _use_prior_on_coefficients(self, predictor: Predictor, span: slice, prior: Prior) -> None:
        """Theta stays whitened, and the user's normal prior applies to a linear map of it."""
        to_coefficients = predictor.basis
        if predictor.has_intercept:
            slopes = predictor.basis - np.outer(predictor.constant, predictor.mean @ predictor.basis)
            to_coefficients = np.column_stack([predictor.constant, slopes])
            self.priors[span.start] = WHITENED
            del self._readers[f"{predictor.name}_centre"]
        self._normal_coefficients.append((span, to_coefficients, prior))
        self._readers[f"{predictor.name}_coef"] = lambda theta: theta[..., span] @ to_coefficients.T

    def gaussian(self) -> np.ndarray:
        blocks = [np.zeros((0, len(self.priors) + 1))]
        for span, to_coefficients, prior in self._normal_coefficients:
            block = np.zeros((len(to_coefficients), len(self.priors) + 1))
            block[:, span], block[:, -1] = to_coefficients, prior.numbers[0]
            blocks.append(block / prior.numbers[1])
        return np.vstack(blocks)

    def prior_table(self) -> np.ndarray:
        table = np.zeros((len(self.priors), 5))
        for row, prior in zip(table, self.priors, strict=True):
            row[: 1 + len(prior.numbers)] = _FAMILIES[prior.family], *prior.numbers
            if prior.family == "beta":
                row[3:] = special.logit(prior.bounds)
        return table

    def start(self, rng: np.random.Generator) -> np.ndarray:
        """Dispersed, and inside the priors' bounds."""
        return np.array(
            [
                special.logit(draw_beta(prior, rng, ())) if prior.family == "beta" else rng.uniform(-1, 1)
                for prior in self.priors
            ]
        )

    def values(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        values = {name: read(theta) for name, read in self._readers.items()}
        for predictor in self.specification.predictors.values():
            values |= predictor.derived(values)
        return values | self.specification.derived(values)
