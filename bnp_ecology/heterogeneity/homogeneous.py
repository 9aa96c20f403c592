"""One detection probability for all."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bnp_ecology.heterogeneity.form import Form, Values
from bnp_ecology.heterogeneity.mixing import GRID, Mixing
from bnp_ecology.numerics.arrays import Array, namespace
from bnp_ecology.priors import Prior


def _place(theta: np.ndarray, log_odds: np.ndarray, mass: np.ndarray) -> None:
    log_odds[0], mass[0] = theta[0], 1.0


@dataclass(frozen=True)
class Homogeneous(Form):
    """Every unit has the same detection probability ``p``.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> model = be.occupancy_model(sites, be.Homogeneous())
    >>> [variable.name for variable in model.free_RVs]
    ['psi', 'p']
    """

    name = "homogeneous"
    description = "All {units} shared one detection probability."
    plain_words = "It assumes that all {units} are equally easy to detect."
    meanings: ClassVar[dict[str, str]] = {"p": "the probability of detection on one occasion"}

    @property
    def title(self) -> str:
        return "Homogeneous"

    def mixing(self, priors: Mapping[str, Prior], units: int) -> Mixing:
        return Mixing(GRID, 1, parameters=("p",), place=_place, located=True)

    def groups(self, values: Values) -> tuple[Array, Array]:
        p = values["p"][..., None]
        return p, namespace(p).ones_like(p)
