"""Detection that follows a Beta distribution."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np

from bnp_ecology.heterogeneity.form import Values
from bnp_ecology.heterogeneity.mixing import GRID, Mixing
from bnp_ecology.heterogeneity.quadrature import (
    Place,
    Quadrature,
    centre_between,
    finish_nodes,
    named_for,
    position_of,
)
from bnp_ecology.numerics.arrays import Array
from bnp_ecology.numerics.compiled import shared
from bnp_ecology.priors import UNIFORM, Prior, beta


@shared
def _node(position: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """A sinh spaces the nodes closely near the bulk, and still reaches the long tails of a small a or b."""
    centre, scale = np.log((a + 1) / (b + 1)), np.sqrt(1 / (a + 1) + 1 / (b + 1))
    z = position * np.arcsinh(8 + 16 * (1 / a + 1 / b) / scale)
    x = centre + scale * np.sinh(z)
    softplus = (x + np.abs(x)) / 2 + np.log1p(np.exp(-np.abs(x)))
    return x, a * x - (a + b) * softplus + np.log(np.cosh(z))


@cache
def _placing(lower: float, upper: float) -> Place:
    def place(theta: np.ndarray, log_odds: np.ndarray, mass: np.ndarray) -> None:
        centre, size = centre_between(theta[0], lower, upper), math.exp(-theta[1])
        a, b = size / (1 + math.exp(-centre)), size / (1 + math.exp(centre))
        for node in range(len(mass)):
            log_odds[node], mass[node] = _node(position_of(node, len(mass)), a, b)
        finish_nodes(log_odds, mass, lower, upper)

    return named_for(place, lower, upper)


@dataclass(frozen=True)
class BetaMixture(Quadrature):
    """Each unit's detection is Beta with mean ``p``.

    ``p_correlation`` is 1 / (a + b + 1), the correlation between two looks at one unit: 0 is homogeneous.
    ``nodes`` is the size of the quadrature, by default chosen from the number of occasions.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> model = be.occupancy_model(sites, be.BetaMixture())
    >>> [variable.name for variable in model.free_RVs]
    ['psi', 'p', 'p_correlation']
    """

    name = "beta"
    description = "Detection varied between {units} as a Beta distribution."
    plain_words = "It lets detection vary smoothly between {units}."
    meanings: ClassVar[dict[str, str]] = {
        "p": "mean detection on one occasion",
        "p_correlation": "how much detection varies: 0 if not at all",
    }

    @property
    def title(self) -> str:
        return "Beta mixture"

    @property
    def priors(self) -> dict[str, Prior]:
        return {"p": UNIFORM, "p_correlation": beta(1, 3)}

    def other_priors(self, priors: Mapping[str, Prior]) -> list[dict[str, Prior]]:
        return [{"p_correlation": beta(1, 9)}, {"p_correlation": UNIFORM}, {"p": beta(2, 2)}]

    def mixing(self, priors: Mapping[str, Prior], units: int) -> Mixing:
        return Mixing(GRID, self.nodes, parameters=tuple(self.priors), place=_placing(*self._bounds))

    def node(self, position: np.ndarray, values: Values) -> tuple[Array, Array]:
        size = 1 / values["p_correlation"] - 1
        return _node(position, size * values["p"], size * (1 - values["p"]))
