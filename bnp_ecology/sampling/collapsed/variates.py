"""Random draws and prior densities for the moves."""

import math
from typing import Any

import numpy as np

from bnp_ecology.numerics.compiled import helper, inlined
from bnp_ecology.numerics.simd import softplus, vexp, vlog
from bnp_ecology.sampling.collapsed.state import LOG_GAMMA, LOG_HALFNORMAL, LOGIT_BETA, NORMAL

type Generator = np.random.Generator


@inlined
def uniform(rng: Generator) -> float:
    return rng.random()


@helper
def exponential(rng: Generator) -> float:
    return rng.standard_exponential()


@helper
def normal(rng: Generator) -> float:
    return rng.standard_normal()


@helper
def gamma(rng: Generator, shape: float) -> float:
    return max(rng.standard_gamma(shape), 1e-290)


@inlined
def accepts(rng: Generator, log_ratio: float) -> bool:
    return log_ratio >= 0 or -exponential(rng) < log_ratio


@inlined
def two_humped(rng: Generator) -> float:
    """A symmetric step that is seldom near 0, which wastes fewer moves (Yang and Rodriguez 2013)."""
    u = 2 * rng.random() - 1
    return u + math.copysign(0.5, u)


@helper
def _log_gamma_variate(rng: Generator, shape: float) -> float:
    return math.log(gamma(rng, shape + 1)) - exponential(rng) / shape


@helper
def draw_log_odds(rng: Generator, settings: Any) -> float:
    """From the base measure."""
    while True:
        if settings.a == 1 and settings.b == 1:
            u = uniform(rng)
            log_odds = vlog(u / (1 - u))
        else:
            log_odds = _log_gamma_variate(rng, settings.a) - _log_gamma_variate(rng, settings.b)
        if settings.lowest < log_odds < settings.highest:
            return log_odds


@inlined
def _logit_beta(x: float, a: float, b: float, lowest: float, highest: float) -> float:
    return a * x - (a + b) * softplus(x) if lowest < x < highest else -np.inf


@helper
def base_density(settings: Any, log_odds: float) -> float:
    """The log-density of the base measure on the scale of log-odds."""
    return (
        _logit_beta(log_odds, settings.a, settings.b, settings.lowest, settings.highest) - settings.log_norm
    )


@inlined
def base_density_of_p(settings: Any, p: float) -> float:
    # Closer to 0 or 1, p and its log-odds no longer convert exactly.
    if not max(settings.lower, 1e-10) < p < min(settings.upper, 1 - 1e-10):
        return -np.inf
    if settings.a == 1 and settings.b == 1:
        return -settings.log_norm
    return (settings.a - 1) * vlog(p) + (settings.b - 1) * vlog(1 - p) - settings.log_norm


@inlined
def log_prior(priors: np.ndarray, gaussian: np.ndarray, theta: np.ndarray) -> float:
    total = 0.0
    for j in range(len(theta)):
        family, x, first, second = priors[j, 0], theta[j], priors[j, 1], priors[j, 2]
        if family == LOGIT_BETA:
            total += _logit_beta(x, first, second, priors[j, 3], priors[j, 4])
        elif family == NORMAL:
            total -= 0.5 * ((x - first) / second) ** 2
        elif family == LOG_GAMMA:
            total += first * x - second * vexp(x)
        elif family == LOG_HALFNORMAL:
            total += x - 0.5 * (vexp(x) / first) ** 2
    for row in range(len(gaussian)):
        z = -gaussian[row, len(theta)]
        for j in range(len(theta)):
            z += gaussian[row, j] * theta[j]
        total -= 0.5 * z * z
    return total
