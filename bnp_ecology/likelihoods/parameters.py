"""The parameters that all detection groups share, and the scales that they live on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bnp_ecology.numerics import arrays
from bnp_ecology.numerics.arrays import Array
from bnp_ecology.numerics.expressions import Term, chance, exp, where_equal
from bnp_ecology.priors import UNIFORM, Prior, beta

_NORMAL, _FLAT_DIRICHLET = Prior("normal", (0.0, 1.5)), Prior("dirichlet", (1.0,))
# In place of the value of a cell that is not fixed.
FREE = -1.0
# Where the formula for p names a state: what it adds to the log-odds in each, and the values that it fixes.
P_SHIFT, P_FIXED = "p_shift", "p_fixed"
_TINY = 1e-300


@dataclass(frozen=True)
class Parameter:
    """A probability, or one for each entry of its ``dims``. Covariates add to the log-odds."""

    adds_to_one: ClassVar[bool] = False  # along its last dimension
    always_by_entry: ClassVar[bool] = False  # whether every formula gives its entries
    name: str
    meaning: str
    prior: Prior = UNIFORM
    dims: tuple[str, ...] = ()
    # For each step in time, the occasion whose covariates apply. Empty if it cannot change in time.
    steps: tuple[int, ...] = ()
    # The units that it acts on, if not all do. Its mean is then weighted by ``Process.at_risk``.
    among: str = ""
    tied: bool = False  # whether one value serves all its entries, before the covariates
    on_visits: bool = False  # whether its steps are the occasions, as for p, and not the gaps between seasons

    def by_entry(self, tied: bool) -> "Parameter":
        """As it is under a formula that tells its entries apart, ties them, or fixes some."""
        return replace(self, tied=tied)

    def described_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """As a description is given it."""
        return shape

    def described_arrays(self, array: Array, shape: tuple[int, ...]) -> list[Array]:
        """Each of those entries as (..., row, step)."""
        return [array[..., *index] for index in np.ndindex(shape)]

    def shifted(self, base: Array, shift: Array) -> Array:
        """With the covariates' effect added. Both broadcast to (..., row, step, *dims)."""
        return arrays.shifted(base, shift)

    def with_fixed(self, values: Array, fixed: np.ndarray) -> Array:
        return arrays.namespace(values).where(fixed == FREE, values, fixed)

    def entries_with_fixed(self, entries: Sequence[Term], fixed: Sequence[Any]) -> list[Term]:
        return [where_equal(value, FREE, entry, value) for entry, value in zip(entries, fixed, strict=True)]

    def coordinates_of(self, value: np.ndarray) -> np.ndarray:
        """The inverse of ``entries``."""
        return arrays.logit(value.ravel())

    def coordinate_priors(self, prior: Prior, shape: tuple[int, ...]) -> list[Prior]:
        """The fast sampler moves unconstrained numbers, which have these independent priors."""
        return prior.entries(1 if self.tied else math.prod(shape))

    def takes_covariates(self, shape: tuple[int, ...]) -> list[bool]:
        """For each coordinate, whether the covariates' effect is added to it."""
        return [True] * math.prod(shape)

    def entries(self, coordinates: Sequence[Term], shape: tuple[int, ...]) -> list[Term]:
        """The parameter, flattened, from its coordinates."""
        return [chance(exp(log_odds)) for log_odds in coordinates]


@dataclass(frozen=True)
class Real(Parameter):
    """Any real number. Covariates add to it."""

    prior: Prior = _NORMAL

    def shifted(self, base: Array, shift: Array) -> Array:
        return base + shift

    def coordinates_of(self, value: np.ndarray) -> np.ndarray:
        return value.ravel()

    def entries(self, coordinates: Sequence[Term], shape: tuple[int, ...]) -> list[Term]:
        return list(coordinates)


@dataclass(frozen=True)
class Simplex(Parameter):
    """Chances that add to 1 along one dimension. A formula gives the log-odds of each against the first."""

    adds_to_one = always_by_entry = True
    prior: Prior = _FLAT_DIRICHLET

    def by_entry(self, tied: bool) -> Parameter:
        return _Weights(self.name, self.meaning, UNIFORM, self.dims, self.steps, tied=True)

    def coordinates_of(self, value: np.ndarray) -> np.ndarray:
        return arrays.logit(_shares_of_the_rest(value))

    def coordinate_priors(self, prior: Prior, shape: tuple[int, ...]) -> list[Prior]:
        return _stick_priors(prior.numbers[0], shape[0])

    def takes_covariates(self, shape: tuple[int, ...]) -> list[bool]:
        return [False] * (shape[0] - 1)

    def entries(self, coordinates: Sequence[Term], shape: tuple[int, ...]) -> list[Term]:
        return _broken(1.0, super().entries(coordinates, shape))


def _shares_of_the_rest(chances: np.ndarray) -> np.ndarray:
    """Of what the earlier ones leave. The last takes it all."""
    return (chances / np.maximum(chances[::-1].cumsum()[::-1], _TINY))[:-1]


def _stick_priors(concentration: float, size: int) -> list[Prior]:
    """Those shares are independent under a Dirichlet prior."""
    return [beta(concentration, later * concentration) for later in range(size - 1, 0, -1)]


def _broken(whole: Term, shares: Sequence[Term]) -> list[Term]:
    pieces = []
    for share in shares:
        pieces.append(whole * share)
        whole = whole * (1 - share)
    return [*pieces, whole]


@dataclass(frozen=True)
class Movement(Parameter):
    """A square matrix whose rows add to 1. Covariates change the odds of leaving, not where leavers go."""

    adds_to_one = True
    prior: Prior = _FLAT_DIRICHLET

    def by_entry(self, tied: bool) -> Parameter:
        return _Weights(
            self.name, self.meaning, UNIFORM if tied else self.prior, self.dims, self.steps, tied=tied
        )

    def shifted(self, base: Array, shift: Array) -> Array:
        return _reweighed(base, shift, np.eye(_last_length(base)))

    def coordinates_of(self, value: np.ndarray) -> np.ndarray:
        chances = []
        for state, row in enumerate(value):
            others = np.delete(row, state)
            chances += [min(others.sum(), 1), *_shares_of_the_rest(others)]
        return arrays.logit(np.array(chances))

    def coordinate_priors(self, prior: Prior, shape: tuple[int, ...]) -> list[Prior]:
        # A Dirichlet row is a Beta chance of leaving, and then a Beta share for each other state in turn.
        c, states = prior.numbers[0], shape[0]
        return [beta((states - 1) * c, c), *_stick_priors(c, states - 1)] * states

    def takes_covariates(self, shape: tuple[int, ...]) -> list[bool]:
        return ([True] + [False] * (shape[0] - 2)) * shape[0]

    def entries(self, coordinates: Sequence[Term], shape: tuple[int, ...]) -> list[Term]:
        states, chances, matrix = shape[0], super().entries(coordinates, shape), []
        for state in range(states):
            leaves, *shares = chances[state * (states - 1) : (state + 1) * (states - 1)]
            row = _broken(leaves, shares)
            row.insert(state, 1 - leaves)
            matrix += row
        return matrix


@dataclass(frozen=True)
class _Weights(Parameter):
    """A movement or a simplex, with log weights to which covariates add. Gamma weights make rows Dirichlet.

    Staying, or the first entry, is the reference. If tied, the one value is the chance of any other entry,
    and those are alike.
    """

    adds_to_one = True

    def _reference(self, width: int) -> np.ndarray:
        return np.eye(width) if len(self.dims) == 2 else np.eye(width)[0]

    def shifted(self, base: Array, shift: Array) -> Array:
        stays = self._reference(_last_length(shift))
        if self.tied:
            base = stays * (1 - base) + (1 - stays) * base / (len(stays) - 1)
        return _reweighed(base, shift, stays)

    def with_fixed(self, values: Array, fixed: np.ndarray) -> Array:
        """The free moves of a row share what its fixed ones leave."""
        free, given = values * (fixed == FREE), np.maximum(fixed, 0)
        left = np.maximum(1 - given.sum(axis=-1, keepdims=True), 0)
        is_full = (fixed != FREE).all(axis=-1, keepdims=True)
        return super().with_fixed(free * left / (free.sum(axis=-1, keepdims=True) + is_full), fixed)

    def entries_with_fixed(self, entries: Sequence[Term], fixed: Sequence[Any]) -> list[Term]:
        states, matrix = math.isqrt(len(entries)) if len(self.dims) == 2 else len(entries), []
        for row in (slice(start, start + states) for start in range(0, len(entries), states)):
            cells = list(zip(entries[row], fixed[row], strict=True))
            left = 1 - sum(where_equal(value, FREE, 0.0, value) for _, value in cells)
            free = sum(where_equal(value, FREE, entry, 0.0) for entry, value in cells)
            matrix += [entry * (left / (free + _TINY**0.4)) for entry, _ in cells]
        return super().entries_with_fixed(matrix, fixed)

    def coordinate_priors(self, prior: Prior, shape: tuple[int, ...]) -> list[Prior]:
        return [prior] if self.tied else [Prior("gamma", (prior.numbers[0], 1.0))] * math.prod(shape)

    def takes_covariates(self, shape: tuple[int, ...]) -> list[bool]:
        return (self._reference(shape[0]) == 0).ravel().tolist()

    def entries(self, coordinates: Sequence[Term], shape: tuple[int, ...]) -> list[Term]:
        states, matrix = shape[0], []
        for state in range(len(coordinates) // states):
            weights = [exp(each) for each in coordinates[state * states : (state + 1) * states]]
            weights[state] = states - 1.0 if self.tied else weights[state]
            matrix += [weight / sum(weights) for weight in weights]
        return matrix


def _last_length(array: Array) -> int:
    return (array.type.shape if arrays.is_symbolic(array) else array.shape)[-1]


def _reweighed(chances: Array, shift: Array, reference: np.ndarray) -> Array:
    weights = chances * arrays.namespace(shift).exp(shift * (1 - reference))
    return weights / weights.sum(axis=-1, keepdims=True)
