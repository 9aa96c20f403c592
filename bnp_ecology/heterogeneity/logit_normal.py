"""Detection whose log-odds are normal."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np

from bnp_ecology.heterogeneity.form import Values
from bnp_ecology.heterogeneity.mixing import GRID, Mixing
from bnp_ecology.heterogeneity.quadrature import (
    UNBOUNDED,
    Place,
    Quadrature,
    centre_between,
    finish_nodes,
    named_for,
    position_of,
)
from bnp_ecology.numerics.arrays import Array, logit
from bnp_ecology.numerics.compiled import shared
from bnp_ecology.priors import UNIFORM, Prior, beta

_REACH_IN_SDS = 7.0


@shared
def _node(position: Array, mean: Array, sd: Array) -> tuple[Array, Array]:
    z = _REACH_IN_SDS * position
    return mean + sd * z, -0.5 * z * z


@cache
def _placing(lower: float, upper: float) -> Place:
    def place(theta: np.ndarray, log_odds: np.ndarray, mass: np.ndarray) -> None:
        centre, sd = centre_between(theta[0], lower, upper), math.exp(theta[1])
        for node in range(len(mass)):
            log_odds[node], mass[node] = _node(position_of(node, len(mass)), centre, sd)
        finish_nodes(log_odds, mass, lower, upper)

    return named_for(place, lower, upper)


@dataclass(frozen=True)
class LogitNormal(Quadrature):
    """Each unit's detection has the median ``p``, and normal log-odds with standard deviation ``p_logit_sd``.

    ``nodes`` is the size of the quadrature, by default chosen from the number of occasions.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> model = be.occupancy_model(sites, be.LogitNormal())
    >>> [variable.name for variable in model.free_RVs]
    ['psi', 'p', 'p_logit_sd']
    """

    name = "logit-normal"
    description = "The log-odds of detection varied normally between {units}."
    plain_words = "It lets detection vary smoothly between {units}, as a random effect."
    meanings: ClassVar[dict[str, str]] = {
        "p": "median detection on one occasion",
        "p_logit_sd": "the standard deviation of its log-odds",
    }

    @property
    def title(self) -> str:
        return "Logit-normal"

    @property
    def priors(self) -> dict[str, Prior]:
        return {"p": UNIFORM, "p_logit_sd": Prior("halfnormal", (1.5,))}

    def other_priors(self, priors: Mapping[str, Prior]) -> list[dict[str, Prior]]:
        return [*({"p_logit_sd": Prior("halfnormal", (sd,))} for sd in (0.75, 3.0)), {"p": beta(2, 2)}]

    def mixing(self, priors: Mapping[str, Prior], units: int) -> Mixing:
        place, located = _placing(*self._bounds), self._bounds == UNBOUNDED
        return Mixing(GRID, self.nodes, parameters=tuple(self.priors), place=place, located=located)

    def node(self, position: np.ndarray, values: Values) -> tuple[Array, Array]:
        return _node(position, logit(values["p"]), values["p_logit_sd"])
