"""Random draws and prior densities for the moves."""

import math
from typing import Any

import numpy as np

from bnp_ecology.numerics.compiled import helper, inlined
from bnp_ecology.numerics.simd import softplus, vlog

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


@helper
def base_density_of_shift(settings: Any, log_odds: np.ndarray, shift: float) -> float:
    """How much the log-density of these atoms grows when all are shifted."""
    change = 0.0
    for x in log_odds:
        change += _logit_beta(x + shift, settings.a, settings.b, settings.lowest, settings.highest)
        change -= _logit_beta(x, settings.a, settings.b, -np.inf, np.inf)
    return change


@inlined
def base_density_of_p(settings: Any, p: float) -> float:
    # Closer to 0 or 1, p and its log-odds no longer convert exactly.
    if not max(settings.lower, 1e-10) < p < min(settings.upper, 1 - 1e-10):
        return -np.inf
    if settings.a == 1 and settings.b == 1:
        return -settings.log_norm
    return (settings.a - 1) * vlog(p) + (settings.b - 1) * vlog(1 - p) - settings.log_norm
