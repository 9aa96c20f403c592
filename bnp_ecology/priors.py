"""Priors as plain descriptions, which the fast sampler can read and a file can hold."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import IntervalTransform
from scipy import special

from bnp_ecology.errors import DataError
from bnp_ecology.numerics.arrays import Array

type Support = Literal["probability", "positive", "real", "simplex", "correlation"]
_SUPPORTS: dict[str, Support] = {
    "beta": "probability",
    "normal": "real",
    "student": "real",
    "whitened": "real",
    "dirichlet": "simplex",
    "lkj": "correlation",
}
_TITLES = {
    "halfnormal": "HalfNormal",
    "student": "StudentT",
    "halfstudent": "HalfStudentT",
    "lognormal": "LogNormal",
    "lkj": "LKJ",
}


@dataclass(frozen=True)
class Prior:
    """A family and its numbers.

    beta (a, b, lower, upper), gamma (shape, rate), normal (mean, sd), student (nu, mean, sd), halfnormal
    (sd), halfstudent (nu, sd), lognormal (mean, sd), dirichlet (concentration), lkj (eta), fixed (value),
    whitened (the default for coefficients, or a multiple of it), or custom, which holds the user's own PyMC
    distribution. For a vector, a number may be a tuple with a value for each entry.
    """

    family: str
    numbers: tuple[Any, ...] = ()
    text: str = ""
    custom: Any = field(default=None, compare=False, repr=False)

    @property
    def support(self) -> Support:
        return _SUPPORTS.get(self.family, "positive")

    @property
    def bounds(self) -> tuple[float, ...]:
        """Of a prior on a probability."""
        return self.numbers[2:] if self.family == "beta" else (0.0, 1.0)

    @property
    def reach(self) -> tuple[float, ...]:
        """Like ``bounds``, but also of a distribution of the user's own that PyMC knows to be bounded."""
        node = None if self.custom is None else self.custom.owner
        if node is None or not isinstance(
            interval := _default_transform(node.op, self.custom), IntervalTransform
        ):
            return tuple(map(float, self.bounds))
        return tuple(
            widest
            if end is None
            else float(np.clip(pt.as_tensor(end).eval(mode="FAST_COMPILE"), 0, 1).item())
            for end, widest in zip(interval.args_fn(*node.inputs), (0.0, 1.0), strict=True)
        )

    def widened(self, factor: float) -> "Prior":
        """With its scale multiplied. One that has no scale stays as it is."""
        if self.family == "whitened":
            return Prior("whitened", (factor * math.prod(self.numbers),))
        if self.family not in ("normal", "student", "halfnormal", "halfstudent", "gamma", "lognormal"):
            return self
        scale = np.multiply(self.numbers[-1], 1 / factor if self.family == "gamma" else factor).tolist()
        return Prior(self.family, (*self.numbers[:-1], tuple(scale) if isinstance(scale, list) else scale))

    def entries(self, size: int) -> list["Prior"]:
        """A prior for each entry of a vector."""
        if not any(isinstance(number, tuple) for number in self.numbers):
            return [self] * size
        columns = [np.broadcast_to(number, size).tolist() for number in self.numbers]
        return [Prior(self.family, numbers) for numbers in zip(*columns, strict=True)]

    def value(self, shape: tuple[int, ...] = ()) -> np.ndarray:
        """Of a fixed parameter."""
        return np.broadcast_to(self.numbers[0], math.prod(shape)).reshape(shape).astype(float)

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
            case "lognormal", (mean, sd):
                return pm.LogNormal.dist(mean, sd, shape=shape)
            case "halfnormal", (sd,):
                return pm.HalfNormal.dist(sd, shape=shape)
            case "student", (nu, mean, sd):
                return pm.StudentT.dist(nu, mu=mean, sigma=sd, shape=shape)
            case "halfstudent", (nu, sd):
                return pm.HalfStudentT.dist(nu, sigma=sd, shape=shape)
            case "dirichlet", (concentration,):
                return pm.Dirichlet.dist(np.full(shape, concentration))
        if self.custom is None:
            raise DataError(
                f"the prior {self} is not kept with a fit. Build the model again, with that prior."
            )
        return change_dist_size(self.custom, shape[: len(shape) - self.custom.owner.op.ndim_supp])

    def declare(self, name: str, dims: tuple[str, ...] = ()) -> Array:
        """Adds the variable to the model in context."""
        model = pm.modelcontext(None)
        shape = tuple(len(model.coords[dim]) for dim in dims)
        if self.family == "fixed":
            return pt.as_tensor(self.value(shape))
        given = self.custom.type.shape if self.custom is not None else ()
        if given and given != shape[max(0, len(shape) - len(given)) :]:
            raise DataError(f"the prior for {name!r} has shape {given}, but {name!r} has shape {shape}.")
        return model.register_rv(self.distribution(shape), name, dims=dims or None)

    def __str__(self) -> str:
        numbers = [_as_text(number) for number in self.numbers]
        match self.family, self.numbers:
            case "custom", _:
                return self.text
            case "whitened", _:
                sd = 1.5 * math.prod(self.numbers)
                return f"Normal, with an SD of {sd:g} on the logit scale for each term over the data"
            case "fixed", _:
                return f"fixed at {numbers[0]}"
            case "beta", (1, 1, _, _):
                return f"Uniform({numbers[2]}, {numbers[3]})"
            case "beta", (_, _, lower, upper):
                limits = "" if (lower, upper) == (0, 1) else f" on ({numbers[2]}, {numbers[3]})"
                return f"Beta({numbers[0]}, {numbers[1]}){limits}"
            case "student" | "halfstudent", (1, *_):
                return f"{'Half' * (self.family != 'student')}Cauchy({', '.join(numbers[1:])})"
        return f"{_TITLES.get(self.family, self.family.title())}({', '.join(numbers)})"


def _as_text(number: float | tuple[float, ...]) -> str:
    return f"[{', '.join(map(_as_text, number))}]" if isinstance(number, tuple) else f"{number:g}"


def beta(a: float, b: float, lower: float = 0, upper: float = 1) -> Prior:
    return Prior("beta", (float(a), float(b), float(lower), float(upper)))


UNIFORM, STANDARD_NORMAL = beta(1, 1), Prior("normal", (0.0, 1.0))


def draw_beta(prior: Prior, rng: np.random.Generator, shape: Any) -> np.ndarray:
    """Draws from a prior of the beta family, strictly inside its bounds."""
    a, b, lower, upper = prior.numbers
    levels = rng.uniform(special.betainc(a, b, lower), special.betainc(a, b, upper), shape)
    draws = levels if a == b == 1 else special.betaincinv(a, b, levels)
    return np.clip(draws, lower + 1e-15, upper - 1e-15)
