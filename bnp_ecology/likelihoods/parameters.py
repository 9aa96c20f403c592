"""The parameters that all detection groups share, and the scales that they live on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bnp_ecology.numerics import arrays
from bnp_ecology.numerics.arrays import Array
from bnp_ecology.numerics.expressions import Term, chance, exp
from bnp_ecology.priors import UNIFORM, Prior, beta

_NORMAL, _FLAT_DIRICHLET = Prior("normal", (0.0, 1.5)), Prior("dirichlet", (1.0,))


@dataclass(frozen=True)
class Parameter:
    """A probability, or one for each entry of its ``dims``. Covariates add to the log-odds."""

    name: str
    meaning: str
    prior: Prior = UNIFORM
    dims: tuple[str, ...] = ()
    # For each step in time, the occasion whose covariates apply. Empty if it cannot change in time.
    steps: tuple[int, ...] = ()
    # The units that it acts on, if not all do. Its mean is then weighted by ``Process.at_risk``.
    among: str = ""

    def shifted(self, base: Array, shift: Array) -> Array:
        """The parameter as (..., row, step, *dims), with the covariates' effect (..., row, step) added."""
        return arrays.shifted(base, shift[..., *[None] * len(self.dims)])

    def coordinate_priors(self, prior: Prior, shape: tuple[int, ...]) -> list[Prior]:
        """The fast sampler moves unconstrained numbers, which have these independent priors."""
        return prior.entries(math.prod(shape))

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
        return base + shift[..., *[None] * len(self.dims)]

    def entries(self, coordinates: Sequence[Term], shape: tuple[int, ...]) -> list[Term]:
        return list(coordinates)


@dataclass(frozen=True)
class Movement(Parameter):
    """A square matrix whose rows add to 1. Covariates change the odds of leaving, not where leavers go."""

    prior: Prior = _FLAT_DIRICHLET

    def shifted(self, base: Array, shift: Array) -> Array:
        xp = arrays.namespace(base, shift)
        states = base.type.shape[-1] if arrays.is_symbolic(base) else base.shape[-1]
        weights = base * xp.exp(shift[..., None, None] * (1 - np.eye(states)))
        return weights / weights.sum(axis=-1, keepdims=True)

    def coordinate_priors(self, prior: Prior, shape: tuple[int, ...]) -> list[Prior]:
        # A Dirichlet row is a Beta chance of leaving, and then a Beta share for each other state in turn.
        c, states = prior.numbers[0], shape[0]
        return [
            beta((states - 1) * c, c),
            *(beta(c, later * c) for later in range(states - 2, 0, -1)),
        ] * states

    def takes_covariates(self, shape: tuple[int, ...]) -> list[bool]:
        return ([True] + [False] * (shape[0] - 2)) * shape[0]

    def entries(self, coordinates: Sequence[Term], shape: tuple[int, ...]) -> list[Term]:
        states, chances, matrix = shape[0], super().entries(coordinates, shape), []
        for state in range(states):
            leaves, *shares = chances[state * (states - 1) : (state + 1) * (states - 1)]
            row: list[Term] = []
            left = leaves
            for share in shares:
                row, left = [*row, left * share], left * (1 - share)
            row.append(left)
            row.insert(state, 1 - leaves)
            matrix += row
        return matrix
