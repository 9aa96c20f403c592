"""Describes the PyMC distributions that a user puts in ``priors=``, and checks that they suit."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors
from scipy import special

from bnp_ecology.errors import DataError
from bnp_ecology.priors import Prior, Support

_BOUNDS = {"probability": (0, 1), "positive": (0, np.inf), "real": (-np.inf, np.inf), "simplex": (0, 1)}
_KINDS = ("uniform", "beta", "dirichlet", "gamma", "exponential", "normal", "lognormal", "t", "cauchy")
_KINDS_FOLDED = ("halfnormal", "halfstudentt", "halfcauchy")
# A truncated Beta is drawn by rejection, which needs this much of its mass to be kept.
_LEAST_KEPT_MASS = 0.01


def as_prior(given: Any, name: str, support: Support, entries: Sequence[str] = ()) -> Prior:
    """``entries`` labels those of a real vector, each of which may have numbers of its own."""
    if isinstance(given, Prior):
        return given
    if support == "correlation":
        return _lkj(given, name)
    if not _is_distribution(given):
        raise DataError(
            f"the prior for {name!r} must be an unnamed PyMC distribution, such as pm.Beta.dist(2, 2), "
            f"or a number that fixes it, not {given!r}."
        )
    known = _recognised(given, len(entries))
    # Equal values stand for one, however many there are.
    is_one_value = known is not None and not any(isinstance(number, tuple) for number in known.numbers)
    if entries and not is_one_value and given.type.shape not in ((), (1,), (None,), (len(entries),)):
        raise DataError(
            f"the prior for {name!r} has shape {given.type.shape}, but {name!r} has shape {(len(entries),)}. "
            f"Give one value for all, or one for each of these, in this order: {', '.join(entries)}."
        )
    # Coefficients may be known to be positive.
    supports = (support, "positive") if name.endswith("_coef") else (support,)
    if known is not None and known.support in supports:
        lower, upper = known.bounds
        if lower >= 0 and upper <= 1:
            return known
    _check_support(given, name, support)
    return Prior("custom", text=given.owner.op._print_name[0] + " (the user's own)", custom=given)


def as_own_prior(given: Any, name: str) -> Prior:
    """For a variable of a user's form, whose support is that of its prior."""
    known = _recognised(given, 0) if _is_distribution(given) else None
    is_chance = name == "p" or (known is not None and known.family == "beta" and known.bounds == (0, 1))
    support = known.support if known is not None and known.family != "beta" else "real"
    return as_prior(given, name, "probability" if is_chance else support)


def are_numbers(given: Any) -> bool:
    if isinstance(given, Mapping):
        return bool(given) and all(map(are_numbers, given.values()))
    if isinstance(given, pd.Series | pd.DataFrame):
        given = given.to_numpy()
    if isinstance(given, list | tuple):
        return bool(given) and all(map(are_numbers, given))
    return isinstance(given, Real | np.ndarray) and np.asarray(given).dtype.kind in "iuf"


def fixed_at(given: Any, name: str, support: Support, labels: Sequence[Sequence[str]]) -> Prior:
    """``labels`` are those of each of the parameter's dimensions."""
    if name.endswith("_coef"):
        raise DataError(
            f"to fix a coefficient, write its term in the formula as offset(0.5 * x), and leave out {name}."
        )
    shape, values = tuple(map(len, labels)), _by_label(given, name, labels)
    if values.shape != shape and (values.ndim or support == "simplex"):
        wanted = f"an array of shape {shape}" if shape else "one number"
        raise DataError(f"to fix {name}, give {wanted}. It was given the shape {values.shape}.")
    lower, upper = _BOUNDS[support]
    if support == "positive" and not (np.isfinite(values) & (values > 0)).all():
        raise DataError(f"a fixed {name} must be a positive number, not {given}.")
    if not (np.isfinite(values) & (lower <= values) & (values <= upper)).all():
        raise DataError(f"a fixed {name} must lie between {lower} and {upper}, but is {values.tolist()}.")
    if support == "simplex" and not np.allclose(values.sum(axis=-1), 1, atol=1e-9, rtol=0):
        raise DataError(
            f"a fixed {name} must add to 1 in each row, but adds to {values.sum(axis=-1).tolist()}."
        )
    return Prior("fixed", (tuple(values.ravel().tolist()) if values.ndim else float(values),))


def _by_label(given: Any, name: str, labels: Sequence[Sequence[str]]) -> np.ndarray:
    if isinstance(given, pd.DataFrame):
        given = given.to_dict("index")
    if isinstance(given, Mapping | pd.Series):
        named = {str(label): value for label, value in given.items()}
        if not labels or sorted(named) != sorted(labels[0]):
            raise DataError(
                f"{name} is fixed for {', '.join(named)}, but a number in priors= fixes the whole of it"
                f"{f' ({", ".join(labels[0])})' if labels else ''}. "
                "For some cells only, add a term such as fixed(1, time == 7) to its formula."
            )
        given = [_by_label(named[label], name, labels[1:]) for label in labels[0]]
    try:
        return np.asarray(given, float)
    except ValueError:
        raise DataError(f"the rows that fix {name} differ in length.") from None


def _is_distribution(given: Any) -> bool:
    return isinstance(given, Variable) and given.owner is not None and hasattr(given.owner.op, "ndim_supp")


def _lkj(given: Any, name: str) -> Prior:
    if isinstance(given, bool) or not isinstance(given, int | float) or not 0 < given < np.inf:
        raise DataError(
            f"the prior for {name!r} is LKJ, and takes its eta as a positive number: 1 is flat, and "
            f"more draws the correlations towards 0. It was given {given!r}."
        )
    return Prior("lkj", (float(given),))


def _constant(parameter: Variable) -> np.ndarray:
    """NaN if it is not constant."""
    if any(node.owner is None and not isinstance(node, Constant) for node in ancestors([parameter])):
        return np.array([np.nan])
    values = parameter.data if isinstance(parameter, Constant) else parameter.eval(mode="FAST_COMPILE")
    return np.ravel(values).astype(float)


def _recognised(distribution: Variable, size: int) -> Prior | None:
    """Its numbers may differ between entries if there are ``size`` of them."""
    node = distribution.owner
    truncated = isinstance(node.op, pm.Truncated)
    kind = (node.op.base_rv_op if truncated else node.op).name
    if kind not in _KINDS + _KINDS_FOLDED:
        return None
    table = np.column_stack(np.broadcast_arrays(*map(_constant, node.inputs[2:])))
    if np.isnan(table).any():
        return None
    each = [_scalar_prior(kind, truncated, numbers) for numbers in table.tolist()]
    known = [prior for prior in each if prior is not None]
    if len(known) < len(each) or (len(set(known)) > 1 and (len(known) != size or known[0].family == "beta")):
        return None
    columns = zip(*(prior.numbers for prior in known), strict=True)
    return Prior(known[0].family, tuple(values if len(set(values)) > 1 else values[0] for values in columns))


def _scalar_prior(kind: str, truncated: bool, numbers: list[float]) -> Prior | None:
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
        case "normal" | "lognormal", False, [mean, sd] if sd > 0:
            return Prior(kind, (mean, sd))
        case "halfnormal", False, [0, sd] if sd > 0:
            return Prior("halfnormal", (sd,))
        case "t", False, [nu, mean, sd] if min(nu, sd) > 0:
            return Prior("student", (nu, mean, sd))
        case "cauchy", False, [mean, sd] if sd > 0:
            return Prior("student", (1.0, mean, sd))
        case "halfstudentt", False, [nu, sd] if min(nu, sd) > 0:
            return Prior("halfstudent", (nu, sd))
        case "halfcauchy", False, [sd] if sd > 0:
            return Prior("halfstudent", (1.0, sd))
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
