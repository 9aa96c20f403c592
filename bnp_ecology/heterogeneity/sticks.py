"""The stick-breaking form of the Dirichlet process."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from bnp_ecology.errors import DataError
from bnp_ecology.numerics.arrays import Array
from bnp_ecology.priors import Prior

# The prior expects no more than this many units on the last stick, which stands for all the rest.
_UNITS_ON_REMAINDER = 0.01
_FEWEST_STICKS, MOST_STICKS = 10, 1000


def stick_breaking(name: str, alpha: Any, sticks: int, *, dims: str | None = None) -> Array:
    """Dirichlet-process weights with concentration ``alpha``, added to the model in context.

    The last of the ``sticks`` weights holds the remainder. The free variable is ``{name}_uniform``,
    which is independent of ``alpha``: stick ``j`` leaves the share ``uniform[j] ** (1 / alpha)``.

    Examples
    --------
    >>> import bnp_ecology as be, pymc as pm
    >>> with pm.Model() as model:
    ...     weights = be.stick_breaking("weights", pm.Gamma("alpha", 1, 1), 20)
    >>> [variable.name for variable in model.free_RVs]
    ['alpha', 'weights_uniform']
    """
    if sticks < 2:
        raise DataError(f"stick_breaking needs at least 2 sticks, not {sticks}.")
    pm.modelcontext(None).add_coord(f"{name}_break", range(1, sticks))
    uniform = pm.Uniform(f"{name}_uniform", dims=f"{name}_break")
    log_left = pt.log(uniform) / alpha
    log_reached = pt.concatenate([[0.0], pt.cumsum(log_left)])
    weights = pt.exp(log_reached) * pt.concatenate([-pt.expm1(log_left), [1.0]])
    weights = pt.specify_shape(weights, (sticks,))
    uniform.tag.by_stick = weights.tag.by_stick = True
    return pm.Deterministic(name, weights, dims=dims)


def is_by_stick(variable: Array) -> bool:
    """Whether it is the weights or the free variable of ``stick_breaking``, in a model or in its copy."""
    return getattr(variable.tag, "by_stick", False)


def sticks_needed(units: int, alpha: Prior) -> int:
    """The fewest sticks whose remainder is unlikely to hold any unit."""
    if alpha.family == "gamma":
        # Far into the upper tail, since the large values of alpha leave the remainder.
        above = np.geomspace(1, 1e-14, 600)
        values = special.gammainccinv(alpha.numbers[0], above[1:]) / alpha.numbers[1]
        shares = -np.diff(above)
    elif alpha.family == "fixed":
        values, shares = np.array(alpha.numbers), np.ones(1)
    else:
        values = pm.draw(alpha.distribution((2000,)), random_seed=0, mode="FAST_COMPILE")
        shares = np.full(len(values), 1 / len(values))
    left = values / (1 + values)
    remainder = shares * left ** (_FEWEST_STICKS - 1)
    for sticks in range(_FEWEST_STICKS, MOST_STICKS):
        if units * remainder.sum() < _UNITS_ON_REMAINDER:
            return sticks
        remainder = remainder * left
    return MOST_STICKS
