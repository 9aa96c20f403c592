"""Priors as plain descriptions, which the fast sampler can read and a file can hold."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors
from scipy import special

from bnp_ecology.errors import DataError
from bnp_ecology.numerics.arrays import Array

type Support = Literal["probability", "positive", "real", "simplex"]
_BOUNDS = {"probability": (0, 1), "positive": (0, np.inf), "real": (-np.inf, np.inf), "simplex": (0, 1)}
# A truncated Beta is drawn by rejection, which needs this much of its mass to be kept.
_LEAST_KEPT_MASS = 0.01


@dataclass(frozen=True)
class Prior:
    """A family and its numbers.

    beta (a, b, lower, upper), gamma (shape, rate), normal (mean, sd), halfnormal (sd), dirichlet
    (concentration), fixed (value), whitened (the default for coefficients), or custom, which holds the
    user's own PyMC distribution.
    """

    family: str
    numbers: tuple[float, ...] = ()
    text: str = ""
    custom: Any = field(default=None, compare=False, repr=False)

    @property
    def support(self) -> Support:
        supports: dict[str, Support] = {
            "beta": "probability",
            "normal": "real",
            "whitened": "real",
            "dirichlet": "simplex",
        }
        return supports.get(self.family, "positive")

    @property
    def bounds(self) -> tuple[float, ...]:
        """Of a prior on a probability."""
        return self.numbers[2:] if self.family == "beta" else (0.0, 1.0)

    def distribution(self, shape: tuple[int, ...] = ()) -> Array:
        """An unnamed PyMC distribution."""
        match self.family, self.numbers:
            case "beta", (1, 1, lower, upper):
                return pm.Uniform.dist(lower, upper, shape=shape)
            case "beta", (a, b, 0, 1):
                return pm.Beta.dist(a, b, shape=shape)
            case "beta", (a, b, lower, upper):
                return pm.Truncated.dist(pm.Beta.dist(a, b), lower, upper, shape=shape)
            case "gamma", (form, rate):
                return pm.Gamma.dist(form, rate, shape=shape)
            case "normal", (mean, sd):
                return pm.Normal.dist(mean, sd, shape=shape)
            case "halfnormal", (sd,):
                return pm.HalfNormal.dist(sd, shape=shape)
            case "dirichlet", (concentration,):
                return pm.Dirichlet.dist(np.full(shape, concentration))
        if self.custom is None:
            raise DataError(
                f"the prior {self} is not kept with a fit. Build the model again, with that prior."
            )
        return change_dist_size(self.custom, shape[: len(shape) - self.custom.owner.op.ndim_supp])

    def declare(self, name: str, dims: tuple[str, ...] = ()) -> Array:
        """Adds the variable to the model in context."""
        if self.family == "fixed":
            return pt.as_tensor(self.numbers[0], dtype="float64")
        model = pm.modelcontext(None)
        shape = tuple(len(model.coords[dim]) for dim in dims)
        given = self.custom.type.shape if self.family == "custom" else ()
        if given and given != shape[max(0, len(shape) - len(given)) :]:
            raise DataError(f"the prior for {name!r} has shape {given}, but {name!r} has shape {shape}.")
        return model.register_rv(self.distribution(shape), name, dims=dims or None)

    def __str__(self) -> str:
        numbers = [f"{number:g}" for number in self.numbers]
        match self.family, self.numbers:
            case "custom", _:
                return self.text
            case "whitened", _:
                return "Normal, with an SD of 1.5 on the logit scale for each term over the data"
            case "fixed", _:
                return f"fixed at {numbers[0]}"
            case "beta", (1, 1, _, _):
                return f"Uniform({numbers[2]}, {numbers[3]})"
            case "beta", (_, _, lower, upper):
                limits = "" if (lower, upper) == (0, 1) else f" on ({numbers[2]}, {numbers[3]})"
                return f"Beta({numbers[0]}, {numbers[1]}){limits}"
        return f"{self.family.title().replace('Halfn', 'HalfN')}({', '.join(numbers)})"


def beta(a: float, b: float, lower: float = 0, upper: float = 1) -> Prior:
    return Prior("beta", (float(a), float(b), float(lower), float(upper)))


UNIFORM = beta(1, 1)


def draw_beta(prior: Prior, rng: np.random.Generator, shape: Any) -> np.ndarray:
    """Draws from a prior of the beta family, strictly inside its bounds."""
    a, b, lower, upper = prior.numbers
    levels = rng.uniform(special.betainc(a, b, lower), special.betainc(a, b, upper), shape)
    draws = levels if a == b == 1 else special.betaincinv(a, b, levels)
    return np.clip(draws, lower + 1e-15, upper - 1e-15)


def as_prior(given: Any, name: str, support: Support) -> Prior:
    """Describes what a user put in ``priors=``, and checks that it suits the parameter."""
    if isinstance(given, Prior):
        return given
    if isinstance(given, int | float) and name == "alpha":
        if not 0 < given < np.inf:
            raise DataError(f"a fixed alpha must be a positive number, not {given}.")
        return Prior("fixed", (float(given),))
    if not (isinstance(given, Variable) and given.owner and hasattr(given.owner.op, "ndim_supp")):
        raise DataError(
            f"the prior for {name!r} must be an unnamed PyMC distribution, such as pm.Beta.dist(2, 2), "
            f"not {given!r}."
        )
    known = _recognised(given)
    if known is not None and known.support == support:
        lower, upper = known.bounds
        if lower >= 0 and upper <= 1:
            return known
    _check_support(given, name, support)
    return Prior("custom", text=given.owner.op._print_name[0] + " (the user's own)", custom=given)


def _single_number(parameter: Variable) -> float:
    """The value of a constant whose entries are all the same, or else NaN."""
    if any(node.owner is None and not isinstance(node, Constant) for node in ancestors([parameter])):
        return np.nan
    values = np.unique(
        parameter.data if isinstance(parameter, Constant) else parameter.eval(mode="FAST_COMPILE")
    )
    return float(values[0]) if len(values) == 1 else np.nan


def _recognised(distribution: Variable) -> Prior | None:
    node = distribution.owner
    truncated = isinstance(node.op, pm.Truncated)
    kind = (node.op.base_rv_op if truncated else node.op).name
    if kind not in ("uniform", "beta", "gamma", "exponential", "normal", "halfnormal", "dirichlet"):
        return None
    numbers = [_single_number(parameter) for parameter in node.inputs[2:]]
    if np.isnan(numbers).any():
        return None
    match kind, truncated, numbers:
        case "uniform", False, [lower, upper] if lower < upper:
            return Prior("beta", (1.0, 1.0, lower, upper))
        case "beta", False, [a, b] if min(a, b) > 0:
            return Prior("beta", (a, b, 0.0, 1.0))
        case "beta", True, [a, b, lower, upper]:
            lower, upper = max(lower, 0.0), min(upper, 1.0)
            if special.betainc(a, b, upper) - special.betainc(a, b, lower) > _LEAST_KEPT_MASS:
                return Prior("beta", (a, b, lower, upper))
        case "gamma", False, [shape, scale] if min(shape, scale) > 0:
            return Prior("gamma", (shape, 1 / scale))
        case "exponential", False, [scale] if scale > 0:
            return Prior("gamma", (1.0, 1 / scale))
        case "normal", False, [mean, sd] if sd > 0:
            return Prior("normal", (mean, sd))
        case "halfnormal", False, [0, sd] if sd > 0:
            return Prior("halfnormal", (sd,))
        case "dirichlet", False, [concentration] if concentration > 0:
            return Prior("dirichlet", (concentration,))
    return None


def _check_support(distribution: Variable, name: str, support: Support) -> None:
    if support == "real":
        return
    try:
        draws = pm.draw(distribution, 2000, random_seed=0, mode="FAST_COMPILE")
    except (ValueError, NotImplementedError) as error:
        raise DataError(
            f"the prior for {name!r} cannot be drawn from: {str(error).splitlines()[0]}"
        ) from error
    lower, upper = _BOUNDS[support]
    if not (lower <= draws.min() and draws.max() <= upper):
        raise DataError(
            f"the prior for {name!r} gives values from {draws.min():.3g} to {draws.max():.3g}, but {name!r} "
            f"lies between {lower} and {upper}. Use pm.Truncated.dist, or another family."
        )
    if support == "simplex" and not (draws.ndim > 1 and np.allclose(draws.sum(axis=-1), 1)):
        raise DataError(f"the prior for {name!r} must give vectors that add to 1, as pm.Dirichlet.dist does.")
