"""Detection groups whose number the data decide."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity.crp import CAP_REACHED, CRP
from bnp_ecology.heterogeneity.form import Form, Values
from bnp_ecology.heterogeneity.mixing import PROCESS, Atoms, Mixing
from bnp_ecology.heterogeneity.sticks import MOST_STICKS, stick_breaking, sticks_needed
from bnp_ecology.likelihoods.process import Process
from bnp_ecology.numerics.arrays import Array
from bnp_ecology.priors import UNIFORM, Prior
from bnp_ecology.references import Reference

_UNITS_ON_LAST_STICK = 0.5
_FEW_GROUPS = 5


@dataclass(frozen=True)
class DirichletProcess(Form):
    """Groups from a Dirichlet process with concentration ``alpha``. The prior of ``p`` is its base measure.

    Both methods have the same posterior: ``"stick_breaking"`` sums the labels out, and ``"crp"`` keeps them.
    ``max_groups`` is the number of sticks, or the cap on groups. By default it is chosen from the numbers of
    units and occasions and the prior of ``alpha``, and a fit warns if it was too small.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> model = be.occupancy_model(sites, be.DirichletProcess(max_groups=30))
    >>> len(model.coords["group"])
    30
    """

    name = "dp"
    description = (
        "Detection differed between groups of {units} whose number and sizes "
        "followed a Dirichlet process (Turek et al. 2021)."
    )
    references = (
        Reference(
            "Turek et al. 2021",
            "Turek, D., Wehrhahn, C. and Gimenez, O. (2021). Bayesian non-parametric detection "
            "heterogeneity in ecological models. Environmental and Ecological Statistics 28, 355-381.",
        ),
    )
    plain_words = (
        "It lets {units} differ in how easily they are detected, "
        "and learns the pattern of those differences from the data."
    )
    meanings: ClassVar[dict[str, str]] = {
        "alpha": "the tendency to form new detection groups; not a quantity to report",
        "n_groups": "the number of detection groups in use",
        "p_mean": "mean detection on one occasion, over the population and at average covariates",
        "p_sd": "how much that detection differs between units, as a standard deviation",
    }
    dims: ClassVar[dict[str, tuple[str, ...]]] = {
        "p": ("group",),
        "weights": ("group",),
        "weights_uniform": ("weights_break",),
        "labels": ("unit",),
    }
    group_count = "n_groups"
    reported_last = ("p_mean", "p_sd")
    method: Literal["stick_breaking", "crp"] = "stick_breaking"
    max_groups: int = 0

    def __post_init__(self) -> None:
        if self.method not in ("stick_breaking", "crp"):
            raise DataError(f"method must be 'stick_breaking' or 'crp', not {self.method!r}.")
        if not isinstance(self.max_groups, int | np.integer) or not (
            self.max_groups == 0 or 2 <= self.max_groups <= MOST_STICKS
        ):
            raise DataError(f"max_groups must be between 2 and {MOST_STICKS}, not {self.max_groups!r}.")
        object.__setattr__(self, "max_groups", int(self.max_groups))

    @classmethod
    def from_name(cls, name: str) -> Self | None:
        return cls("crp") if name == f"{cls.name}:crp" else super().from_name(name)

    @property
    def title(self) -> str:
        return "Dirichlet process"

    @property
    def priors(self) -> dict[str, Prior]:
        return {"p": UNIFORM, "alpha": Prior("gamma", (1.0, 1.0))}

    @property
    def reported(self) -> tuple[str, ...]:
        return ("alpha", "n_groups")

    @property
    def labels(self) -> str | None:
        return "labels" if self.method == "crp" else None

    def other_priors(self, priors: Mapping[str, Prior]) -> list[dict[str, Prior]]:
        return [
            {"alpha": Prior("gamma", numbers)} for numbers in ((1.0, 5.0), (4.0, 1.0))
        ] + super().other_priors(priors)

    def sized_for(self, process: Process, units: int, occasions: int, priors: Mapping[str, Prior]) -> Self:
        if self.max_groups:
            return self
        alphas = [priors["alpha"]]
        # Long histories tell about this many groups apart, and can raise alpha far beyond its prior.
        if alphas[0].family == "gamma" and (groups := min(units, math.isqrt(occasions))) > _FEW_GROUPS:
            shape, rate = alphas[0].numbers
            alphas.append(Prior("gamma", (shape + groups - _FEW_GROUPS, rate)))
        needed = max(sticks_needed(process.population_behind(units), alpha) for alpha in alphas)
        return replace(self, max_groups=needed)

    @property
    def coords(self) -> dict[str, range]:
        return {"group": range(1, self.max_groups + 1), "weights_break": range(1, self.max_groups)}

    def for_refitting(self) -> Self:
        # Labels cost time and memory, and another prior of alpha needs another number of sticks.
        return replace(self, method="stick_breaking", max_groups=0)

    def declare(self, priors: Mapping[str, Prior]) -> dict[str, Array]:
        pm.modelcontext(None).add_coord("group", range(1, self.max_groups + 1))
        alpha = priors["alpha"].declare("alpha")
        p = priors["p"].declare("p", ("group",))
        if self.method == "stick_breaking":
            return {"p": p, "weights": stick_breaking("weights", alpha, self.max_groups, dims="group")}
        labels = CRP("labels", alpha, max_groups=self.max_groups, dims="unit")
        pm.Deterministic("n_groups", pt.zeros(self.max_groups, dtype="int64")[labels].set(1).sum())
        return {"p": p, "labels": labels}

    def mixing(self, priors: Mapping[str, Prior], units: int) -> Mixing:
        # The sampler does not truncate, so a small max_groups does not take room from it.
        room = 100 + 8 * max(sticks_needed(units, priors["alpha"]), min(self.max_groups, 100))
        return Mixing(PROCESS, self.max_groups, room=room, alpha=priors["alpha"])

    def from_atoms(self, atoms: Atoms) -> dict[str, np.ndarray]:
        values = atoms._asdict()
        if self.method == "crp":
            del values["weights_uniform"]
        return values

    def groups(self, values: Values) -> tuple[Array, Array]:
        return values["p"], values["weights"]

    def missing_values(
        self, values: Values, priors: Mapping[str, Prior], rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        found = {}
        if "weights" not in values:
            labels, prior = values["labels"], priors["alpha"]
            alpha = np.full(len(labels), prior.numbers[0]) if prior.family == "fixed" else values["alpha"]
            found["weights"] = weights_given_labels(rng, labels, alpha, self.max_groups)
        if "p_mean" not in values:
            p, weights = self.groups({**values, **found})
            mean, square = np.einsum("dk,dk->d", weights, p), np.einsum("dk,dk,dk->d", weights, p, p)
            found |= {"p_mean": mean, "p_sd": np.sqrt(np.maximum(square - mean**2, 0))}
        return found

    def problems(self, values: Values, units: int, unit_noun: str) -> list[str]:
        if self.method == "crp":
            return [CAP_REACHED] if values["n_groups"].max() == self.max_groups < units else []
        if (stranded := units * values["weights"][:, -1].mean()) > _UNITS_ON_LAST_STICK:
            more = min(2 * self.max_groups, MOST_STICKS)
            remedy = f"DirichletProcess(max_groups={more})" if more > self.max_groups else "a smaller alpha"
            return [
                f"{self.max_groups} sticks are too few: the last, which stands for all the rest, holds "
                f"{stranded:.1f} {unit_noun}s on average. Fit again with {remedy}."
            ]
        return []


def weights_given_labels(
    rng: np.random.Generator, labels: np.ndarray, alpha: np.ndarray, slots: int
) -> np.ndarray:
    """One draw of the weights for each draw of the labels. The empty slots share the remainder as sticks."""
    sizes = np.stack([np.bincount(row, minlength=slots) for row in labels])
    empty = sizes == 0
    log_left = np.where(empty, np.log(rng.random(sizes.shape)) / alpha[:, None], 0)
    sticks = np.exp(log_left.cumsum(axis=1) - log_left) * -np.expm1(log_left)
    weights = rng.gamma(sizes) + rng.gamma(alpha)[:, None] * sticks
    return weights / weights.sum(axis=1, keepdims=True)
