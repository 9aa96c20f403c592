"""A fixed number of detection groups."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from scipy.special import gammaln

from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity.form import Form, Values
from bnp_ecology.heterogeneity.mixing import EQUAL, ESTIMATED, Atoms, Mixing
from bnp_ecology.numerics.arrays import Array, namespace
from bnp_ecology.priors import UNIFORM, Prior

MOST_GROUPS = 100


@dataclass(frozen=True)
class FiniteMixture(Form):
    """``k`` groups, ordered by their detection probability ``p``.

    The weights are all 1/k, as in the paper, or with ``weights="estimated"`` have a Dirichlet(1) prior.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> model = be.occupancy_model(sites, be.FiniteMixture(2, weights="estimated"))
    >>> [variable.name for variable in model.free_RVs]
    ['psi', 'p', 'weights']
    """

    name = "finite"
    description = "Detection differed between a fixed number of groups of {units} (a finite mixture)."
    plain_words = (
        "It sorts the {units} into a fixed number of groups that differ in how easily they are detected."
    )
    meanings: ClassVar[dict[str, str]] = {
        "p": "detection in each group, from lowest to highest",
        "weights": "the share of each group",
    }
    dims: ClassVar[dict[str, tuple[str, ...]]] = {"p": ("group",), "weights": ("group",)}
    k: int
    weights: Literal["equal", "estimated"] = "equal"

    def __post_init__(self) -> None:
        if not isinstance(self.k, int | np.integer) or not 2 <= self.k <= MOST_GROUPS:
            raise DataError(
                f"a finite mixture takes 2 to {MOST_GROUPS} groups, not {self.k!r}. "
                "The model with one group is the homogeneous one."
            )
        if self.weights not in ("equal", "estimated"):
            raise DataError(f"weights must be 'equal' or 'estimated', not {self.weights!r}.")
        object.__setattr__(self, "k", int(self.k))

    @classmethod
    def from_name(cls, name: str) -> Self | None:
        found = re.fullmatch(r"finite:([0-9]{1,6})(:estimated)?", name)
        return cls(int(found[1]), "estimated" if found[2] else "equal") if found else None

    @property
    def title(self) -> str:
        return f"Finite mixture {self.k}" + (", estimated weights" if self.weights == "estimated" else "")

    @property
    def priors(self) -> dict[str, Prior]:
        estimated = {"weights": Prior("dirichlet", (1.0,))} if self.weights == "estimated" else {}
        return {"p": UNIFORM} | estimated

    @property
    def coords(self) -> dict[str, range]:
        return {"group": range(1, self.k + 1)}

    def declare(self, priors: Mapping[str, Prior]) -> dict[str, Array]:
        pm.modelcontext(None).add_coord("group", range(1, self.k + 1))
        values = {"p": _ordered("p", priors["p"], self.k)}
        if self.weights == "estimated":
            values["weights"] = priors["weights"].declare("weights", ("group",))
        return values

    def mixing(self, priors: Mapping[str, Prior], units: int) -> Mixing:
        if self.weights == "equal":
            return Mixing(EQUAL, self.k)
        return Mixing(ESTIMATED, self.k, concentration=priors["weights"].numbers[0])

    def from_atoms(self, atoms: Atoms) -> dict[str, np.ndarray]:
        order = np.argsort(atoms.p, axis=-1)
        return {name: np.take_along_axis(getattr(atoms, name), order, axis=-1) for name in self.priors}

    def groups(self, values: Values) -> tuple[Array, Array]:
        p = values["p"]
        return p, values["weights"] if self.weights == "estimated" else namespace(p).ones_like(p) / self.k


def _ordered(name: str, prior: Prior, k: int) -> Array:
    """``k`` independent draws from the prior, sorted. A transform alone would leave prior draws unsorted."""
    if prior.family == "custom" and prior.custom.ndim:
        raise DataError("the prior for 'p' must be one distribution, which every group shares.")
    if prior.family == "custom":
        spread = pm.draw(prior.distribution((1000,)), random_seed=0, mode="FAST_COMPILE")
    else:
        spread = np.array(prior.bounds)
    start = np.quantile(spread, np.arange(1, k + 1) / (k + 1))

    def draw(size: Any) -> Array:
        return pt.sort(prior.distribution((k,)))

    def log_density(value: Array) -> Array:
        density = pm.logp(prior.distribution(), value).sum() + gammaln(k + 1)
        return pt.where(pt.all(value[1:] >= value[:-1]), density, -np.inf)

    return pm.CustomDist(
        name,
        dist=draw,
        logp=log_density,
        support_point=lambda *_: pt.as_tensor(start),
        signature="->(k)",
        default_transform=transforms.Chain([transforms.Interval(*prior.bounds), transforms.ordered]),
        class_name="Ordered",
        dims="group",
    )
