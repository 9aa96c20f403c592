"""Lays a model's parameters out as one unconstrained vector, theta, and reads them back."""

from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from bnp_ecology.heterogeneity.mixing import Mixing
from bnp_ecology.likelihoods.parameters import Parameter
from bnp_ecology.models.formulas.grouping import Grouping
from bnp_ecology.models.formulas.predictor import WHITENED, Predictor
from bnp_ecology.models.formulas.smooths import Smooth
from bnp_ecology.models.specification import Specification
from bnp_ecology.numerics.arrays import expit
from bnp_ecology.numerics.expressions import evaluate, symbol
from bnp_ecology.priors import STANDARD_NORMAL, Prior, beta, draw_beta
from bnp_ecology.sampling.collapsed import state

_FLAT = Prior("flat")
_LONG_INTERVAL = 10
# The family in the kernels, and the fields that its numbers go to.
_FAMILIES = {
    "beta": (state.LOGIT_BETA, "a b lower upper"),
    "normal": (state.NORMAL, "location scale"),
    "lognormal": (state.NORMAL, "location scale"),
    "student": (state.STUDENT, "a location scale"),
    "gamma": (state.LOG_GAMMA, "a scale"),
    "halfnormal": (state.LOG_HALFNORMAL, "scale"),
    "halfstudent": (state.LOG_HALFSTUDENT, "a scale"),
    "flat": (state.FLAT, ""),
}


class Block(NamedTuple):
    """Where one parameter is in theta."""

    start: int  # of its own coordinates, which the slopes follow
    own: int  # how many it has: none for p, whose intercepts are the atoms
    takes_covariates: list[bool]
    # From its own coordinates and its slopes, as ``densities.link`` gives them, to its coefficients.
    to_coefficients: np.ndarray
    centres_offset: bool
    coefficient_priors: list[Prior]

    def position_of(self, coordinate: int) -> int:
        """Tied coordinates share one place."""
        return self.start + coordinate * (self.own > 1)


class Effects(NamedTuple):
    """Random effects with a joint normal distribution: those of a grouping, or one of its terms."""

    parameter: str
    grouping: Grouping
    terms: range
    spreads: int
    partials: int
    start: int = 0  # of the standardised effects

    @property
    def levels(self) -> int:
        return len(self.grouping.levels)


class Surface(NamedTuple):
    """A Gaussian process."""

    parameter: str
    smooth: Smooth
    spread: int  # where its log SD is, which its log range follows
    start: int = 0  # of the standardised weights

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.smooth.basis.size)


def has_many_parameters(specification: Specification, mixing: Mixing) -> bool:
    """With up to three, a draw from a fitted Student t costs less than a gradient's trajectory."""
    process, predictors = specification.process, specification.predictors.values()
    shared = (parameter for name, parameter in specification.parameters.items() if name != "p")
    own = sum(len(parameter.takes_covariates(process.shape_of(parameter))) for parameter in shared)
    slopes = sum(predictor.basis.shape[1] for predictor in predictors)
    return own + slopes + len(mixing.parameters) > 3 or any(
        each.groupings or each.smooths for each in predictors
    )


def prior_records(priors: list[Prior]) -> np.ndarray:
    records = np.zeros(len(priors), state.PRIOR)
    for record, prior in zip(records, priors, strict=True):
        record["family"], fields = _FAMILIES[prior.family]
        for field, number in zip(fields.split(), prior.numbers, strict=True):
            record[field] = 1 / number if (prior.family, field) == ("gamma", "scale") else number
        if prior.family == "beta" and prior.bounds != (0, 1):
            record["family"] = state.BOUNDED_BETA
    return records


def _constrained(prior: Prior, theta: np.ndarray) -> np.ndarray:
    if prior.family == "beta":
        lower, upper = prior.bounds
        return lower + (upper - lower) * expit(theta)
    return np.exp(theta) if prior.support == "positive" else theta.copy()


class Layout:
    """The outer parameters come first, then the others, a grid's parameters, and the random effects."""

    def __init__(self, specification: Specification, mixing: Mixing, outer: Collection[str]) -> None:
        self.specification = specification
        self.priors: list[Prior] = []
        self.blocks: dict[str, Block] = {}
        self.groups: list[Effects] = []
        self.surfaces: list[Surface] = []
        self.outer = 0
        self._exponentiated: list[int] = []
        self._readers: dict[str, Callable[[np.ndarray], np.ndarray]] = {}
        for parameter in sorted(specification.parameters.values(), key=lambda p: p.name not in outer):
            self._add_parameter(parameter)
            self.outer = len(self.priors) if parameter.name in outer else self.outer
        self.grid_start = len(self.priors)
        for name in mixing.parameters:
            self._add_scalar(name, specification.priors[name])
        self.size = len(self.priors)
        self.groups = [self._add_effects(group) for group in self.groups]
        self.surfaces = [self._add_weights(surface) for surface in self.surfaces]
        self.records = prior_records(self.priors)
        self.records["exponentiated"][self._exponentiated] = 1

    def _extend(self, priors: list[Prior]) -> slice:
        self.priors += priors
        return slice(len(self.priors) - len(priors), len(self.priors))

    def _pin(self, name: str, value: np.ndarray, coordinates: np.ndarray) -> None:
        """A fixed parameter keeps a place in theta, between bounds that meet, so no kernel need know."""
        self._extend([beta(1, 1, at, at) for at in np.clip(expit(coordinates), 1e-80, 1 - 2**-53)])
        self._readers[name] = lambda theta: np.broadcast_to(value, theta.shape[:-1] + value.shape).copy()

    def _add_scalar(self, name: str, prior: Prior) -> None:
        if prior.family == "fixed":
            value = prior.value()
            self._pin(name, value, special.logit(value[None]) if name == "p" else np.log(value[None]))
            return
        position = self._extend([prior]).start
        self._readers[name] = lambda theta: _constrained(prior, theta[..., position])

    def _add_parameter(self, parameter: Parameter) -> None:
        specification, name, start = self.specification, parameter.name, len(self.priors)
        predictor, shape = specification.predictors.get(name), specification.process.shape_of(parameter)
        prior = specification.priors.get(f"{name}_coef", WHITENED)
        in_coefficients = bool(predictor and predictor.has_intercept)
        if name != "p" and name in specification.fixed:
            value = specification.priors[name].value(shape)
            self._pin(name, value, parameter.coordinates_of(value))
        elif name != "p" and not (in_coefficients and prior.family != WHITENED.family):
            span = self._extend(parameter.coordinate_priors(specification.priors[name], shape))
            self._readers[f"{name}_centre" if predictor and predictor.is_centred else name] = partial(
                self._entries, parameter, span
            )
        block = Block(
            start, len(self.priors) - start, parameter.takes_covariates(shape), np.zeros((0, 0)), True, []
        )
        self.blocks[name] = self._add_slopes(block, predictor, prior) if predictor else block
        for grouping in predictor.groupings if predictor else ():
            self._add_spreads(name, grouping)
        for smooth in predictor.smooths if predictor else ():
            self.surfaces.append(Surface(name, smooth, len(self.priors)))
            for scalar in (smooth.sd, smooth.range):
                self._add_scalar(scalar, specification.priors[scalar])

    def _entries(self, parameter: Parameter, span: slice, theta: np.ndarray) -> np.ndarray:
        coordinates = {symbol(j): theta[..., j] for j in range(span.start, span.stop)}
        for name, prior in zip(coordinates, self.priors[span], strict=True):
            if prior.family == "beta" and prior.bounds != (0, 1):
                coordinates[name] = special.logit(_constrained(prior, coordinates[name]))
        if parameter.tied:
            return expit(*coordinates.values())
        shape = self.specification.process.shape_of(parameter)
        entries = evaluate(parameter.entries(list(coordinates), shape), coordinates, np)
        return np.stack(entries, axis=-1).reshape(*theta.shape[:-1], *shape)

    def _add_slopes(self, block: Block, predictor: Predictor, prior: Prior) -> Block:
        """Theta is whitened even under the user's prior, which then applies to a linear map of it."""
        name, terms, basis = predictor.name, len(predictor.terms), predictor.basis
        if prior.support == "positive":
            span = self._extend(prior.entries(terms))
            self._exponentiated += range(span.start, span.stop)
            self._readers[f"{name}_coef"] = lambda theta: np.exp(theta[..., span])
            to_coefficients = np.eye(terms, block.own + terms, block.own)
            return block._replace(to_coefficients=to_coefficients, centres_offset=not predictor.has_intercept)
        to_coefficients, origin = np.column_stack([np.zeros((terms, block.own)), basis]), np.zeros(terms)
        if predictor.has_intercept:
            slopes = basis - np.outer(predictor.constant, predictor.mean @ basis)
            to_coefficients = np.column_stack([predictor.constant, slopes])
            origin = -predictor.offset_mean * predictor.constant
        block = block._replace(to_coefficients=to_coefficients)
        if prior.family == WHITENED.family:
            span = self._extend([STANDARD_NORMAL] * basis.shape[1])
            if basis.size:
                self._readers[f"{name}_standardised"] = lambda theta: theta[..., span]
            return block
        span = slice(block.start, self._extend([_FLAT] * (to_coefficients.shape[1] - block.own)).stop)
        self._readers[f"{name}_coef"] = lambda theta: theta[..., span] @ to_coefficients.T + origin
        priors = [
            Prior(each.family, (*each.numbers[:-2], each.numbers[-2] - shift, each.numbers[-1]))
            for each, shift in zip(prior.entries(terms), origin, strict=True)
        ]
        return block._replace(own=max(block.own, predictor.has_intercept), coefficient_priors=priors)

    def _add_spreads(self, name: str, grouping: Grouping) -> None:
        priors, first, terms = self.specification.priors, len(self.priors), range(len(grouping.terms))
        for term in grouping.terms:
            self._add_scalar(f"{term}_sd", priors[f"{term}_sd"])
        span = self._extend(grouping.partial_priors(priors))
        if grouping.correlation:
            self._readers[f"{grouping.correlation}_partial"] = lambda theta: expit(theta[..., span])
        for together in [terms] if grouping.correlation else [terms[k : k + 1] for k in terms]:
            self.groups.append(Effects(name, grouping, together, first + together.start, span.start))

    def _add_effects(self, group: Effects) -> Effects:
        group = group._replace(start=self.size)
        for term in group.terms:
            span, self.size = slice(self.size, self.size + group.levels), self.size + group.levels
            self._readers[f"{group.grouping.terms[term]}_standardised"] = partial(_part, span)
        return group

    def _add_weights(self, surface: Surface) -> Surface:
        surface = surface._replace(start=self.size)
        self._readers[surface.smooth.standardised], self.size = (
            partial(_part, surface.span),
            surface.span.stop,
        )
        return surface

    def start(self, rng: np.random.Generator) -> np.ndarray:
        """Dispersed, and inside the priors' bounds."""

        def one(prior: Prior) -> float:
            if prior.family == "lognormal":
                return prior.numbers[0] + rng.uniform(-1, 1) * min(prior.numbers[1], 1)
            if prior.family != "beta":
                # A slope's spread is in the units of its covariate.
                return rng.uniform(-1, 1) + (np.log(prior.numbers[-1]) if "half" in prior.family else 0)
            lower, upper = prior.bounds
            if lower == upper:
                return 0.0
            return special.logit((draw_beta(prior, rng, ()) - lower) / (upper - lower))

        theta = np.r_[
            [one(prior) for prior in self.priors], rng.uniform(-0.5, 0.5, self.size - len(self.priors))
        ]
        process = self.specification.process
        if (longest := max(process.season_intervals, default=1)) > _LONG_INTERVAL:
            # A middling daily survival would make a year's underflow, and leave no slope to climb.
            for block in (self.blocks[name] for name in process.per_unit_of_time):
                theta[block.start : block.start + block.own] += np.log(longest)
        return theta

    def values(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        values = {name: read(theta) for name, read in self._readers.items()}
        for predictor in self.specification.predictors.values():
            values |= predictor.derived(values)
        return values | self.specification.derived(values)


def _part(span: slice, theta: np.ndarray) -> np.ndarray:
    return theta[..., span]
