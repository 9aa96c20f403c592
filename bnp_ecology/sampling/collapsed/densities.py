"""The priors of theta, and the way from it to the scale of the linear predictors."""

from typing import Any

from bnp_ecology.numerics.compiled import helper, inlined
from bnp_ecology.numerics.simd import softplus, vexp, vlog
from bnp_ecology.sampling.collapsed.state import (
    BOUNDED_BETA,
    FLAT,
    LOG_GAMMA,
    LOG_HALFNORMAL,
    LOGIT_BETA,
    NORMAL,
    STUDENT,
)


@inlined
def _within_bounds(prior: Any, x: float) -> tuple[float, float, float]:
    """A probability, 1 minus it, and its slope."""
    rising, width = 1 / (1 + vexp(-x)), prior.upper - prior.lower
    falling = rising * vexp(-x)
    return prior.lower + width * rising, (1 - prior.upper) + width * falling, width * rising * falling


@helper
def density(prior: Any, x: float) -> tuple[float, float]:
    """The log-density, up to a constant, and its slope."""
    if prior.family == FLAT:
        return 0.0, 0.0
    if prior.family == LOGIT_BETA:
        return prior.a * x - (prior.a + prior.b) * softplus(x), prior.a - (prior.a + prior.b) / (1 + vexp(-x))
    if prior.family == BOUNDED_BETA:
        chance, against, slope = _within_bounds(prior, x)
        return (
            (prior.a - 1) * vlog(chance) + (prior.b - 1) * vlog(against) + x - 2 * softplus(x),
            ((prior.a - 1) / chance - (prior.b - 1) / against) * slope + 1 - 2 / (1 + vexp(-x)),
        )
    if prior.family in (NORMAL, STUDENT):
        z, jacobian, jacobian_slope = (x - prior.location) / prior.scale, 0.0, 0.0
        z_slope = 1 / prior.scale
    else:
        z, jacobian, jacobian_slope = vexp(x) / prior.scale, x, 1.0
        z_slope = z
    if prior.family == LOG_GAMMA:
        return prior.a * x - z, prior.a - z
    if prior.family in (NORMAL, LOG_HALFNORMAL):
        return jacobian - 0.5 * z * z, jacobian_slope - z * z_slope
    return (
        jacobian - (prior.a + 1) / 2 * vlog(1 + z * z / prior.a),
        jacobian_slope - (prior.a + 1) * z * z_slope / (prior.a + z * z),
    )


@helper
def _curved_link(prior: Any, x: float) -> tuple[float, float]:
    if prior.exponentiated:
        return vexp(x), vexp(x)
    chance, against, slope = _within_bounds(prior, x)
    return vlog(chance) - vlog(against), slope / (chance * against)


@inlined
def link(prior: Any, x: float) -> tuple[float, float]:
    """A global as the linear predictors take it, and its slope."""
    return _curved_link(prior, x) if prior.exponentiated or prior.family == BOUNDED_BETA else (x, 1.0)
