"""A Gaussian process in the sampler: the SDs of its weights, and its value at each place."""

from typing import Any

import numpy as np

from bnp_ecology.numerics.compiled import call, helper, inlined
from bnp_ecology.numerics.lanes import LANES
from bnp_ecology.numerics.simd import vexp, vlog
from bnp_ecology.numerics.vectors import sum_of_lanes
from bnp_ecology.sampling.collapsed.state import Target


@helper
def fill_sds(target: Target, group: Any, theta: np.ndarray, sds: np.ndarray) -> None:
    """As ``SineBasis.sds``."""
    frequencies, log_range = target.values[group.frequencies :], theta[group.partials]
    level, power = theta[group.spreads] + group.log_amplitude + group.half_dimensions * log_range, group.power
    square = vexp(2 * log_range)
    for j in range(len(sds)):
        sds[j] = vexp(level - power * vlog(1 + frequencies[j] * square))


@inlined
def by_log_range(target: Target, group: Any, theta: np.ndarray, by_log_sds: np.ndarray) -> float:
    frequencies, square, total = target.values[group.frequencies :], vexp(2 * theta[group.partials]), 0.0
    half, power = group.half_dimensions, group.power
    for j in range(len(by_log_sds)):
        ratio = frequencies[j] * square
        total += by_log_sds[j] * (half - 2 * power * ratio / (1 + ratio))
    return total


# A strip's sources are where the weights are, where the lanes of their gradient are, the number of rows, and
# the rows' starts. Its ``runs`` count the functions, and its values are the factors.


@inlined
def _apply(kernel: int, target: Target, strip: Any, by_function: np.ndarray, numbers: np.ndarray) -> None:
    sources = target.sources[strip.source :]
    starts, by_place = sources[3 : 4 + sources[2]], numbers[strip.start : strip.start + strip.size]
    call(kernel, (starts, target.values[strip.values :], by_function, by_place))


@helper
def run_surface(target: Target, strip: Any, numbers: np.ndarray) -> None:
    _apply(target.settings[0].surface, target, strip, numbers[target.sources[strip.source] :], numbers)


@helper
def pull_back_surface(target: Target, strip: Any, by_numbers: np.ndarray) -> None:
    """The lanes must be 0 before."""
    by_weights, lanes = (
        by_numbers[target.sources[strip.source] :],
        by_numbers[target.sources[strip.source + 1] :],
    )
    _apply(target.settings[0].surface_gradient, target, strip, lanes, by_numbers)
    for j in range(strip.runs):
        by_weights[j] += sum_of_lanes(lanes[j * LANES :])
