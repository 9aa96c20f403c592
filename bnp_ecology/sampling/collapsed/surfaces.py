"""A Gaussian process in the sampler: the SDs of its weights, and its value at each place.

A function is a product of two factors, and only those are stored, so they stay in the processor's cache.
"""

from typing import Any

import numpy as np

from bnp_ecology.numerics.compiled import helper, inlined
from bnp_ecology.numerics.simd import vexp, vlog
from bnp_ecology.numerics.vectors import fill
from bnp_ecology.sampling.collapsed.state import Target

_PLACES_AT_ONCE = 512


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


# A strip's sources are where the weights are, the number of rows, and each row's length. Its ``runs`` count
# the functions. Its values are the rows' factors, and then the columns'.


@helper
def run_surface(target: Target, strip: Any, numbers: np.ndarray) -> None:
    sources, size = target.sources[strip.source :], strip.size
    weights, rows = numbers[sources[0] : sources[0] + strip.runs], np.int64(sources[1])
    across = target.values[strip.values :]
    along = across[rows * size :]
    fill(numbers[strip.start : strip.start + size], 0.0)
    for first in range(0, size, _PLACES_AT_ONCE):
        out, j = numbers[strip.start + first : strip.start + min(size, first + _PLACES_AT_ONCE)], 0
        for row in range(rows):
            factor = across[row * size + first :]
            for k in range(0, np.int64(sources[2 + row]), 4):
                at = k * size + first
                a, b, c, d = along[at:], along[at + size :], along[at + 2 * size :], along[at + 3 * size :]
                wa, wb, wc, wd, j = weights[j], weights[j + 1], weights[j + 2], weights[j + 3], j + 4
                for i in range(len(out)):
                    out[i] += factor[i] * (wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i])


@helper
def pull_back_surface(target: Target, strip: Any, by_numbers: np.ndarray) -> None:
    sources, size = target.sources[strip.source :], strip.size
    by_weights, rows = by_numbers[sources[0] : sources[0] + strip.runs], np.int64(sources[1])
    across = target.values[strip.values :]
    along = across[rows * size :]
    for first in range(0, size, _PLACES_AT_ONCE):
        by_out, j = by_numbers[strip.start + first : strip.start + min(size, first + _PLACES_AT_ONCE)], 0
        for row in range(rows):
            factor = across[row * size + first :]
            for k in range(0, np.int64(sources[2 + row]), 4):
                at = k * size + first
                a, b, c, d = along[at:], along[at + size :], along[at + 2 * size :], along[at + 3 * size :]
                wa = wb = wc = wd = 0.0
                for i in range(len(by_out)):
                    both = by_out[i] * factor[i]
                    wa, wb, wc, wd = wa + both * a[i], wb + both * b[i], wc + both * c[i], wd + both * d[i]
                by_weights[j] += wa
                by_weights[j + 1] += wb
                by_weights[j + 2] += wc
                by_weights[j + 3] += wd
                j += 4
