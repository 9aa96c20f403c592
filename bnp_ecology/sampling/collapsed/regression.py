"""From theta to the linear predictors, and the gradient's way back. Both are linear in the data."""

import math
from typing import Any

import numpy as np

from bnp_ecology.numerics.compiled import call, helper, inlined
from bnp_ecology.numerics.simd import vexp
from bnp_ecology.numerics.vectors import add_multiple, copy, dot, fill
from bnp_ecology.sampling.collapsed.densities import density, link
from bnp_ecology.sampling.collapsed.state import DENSE, FILL, GATHER, SET, SURFACE, Scratch, Target
from bnp_ecology.sampling.collapsed.surfaces import fill_sds, pull_back_surface, run_surface


@inlined
def levels_of(group: Any, term: int) -> slice:
    """One term's entries in theta, or in an array like it."""
    return slice(group.effects + term * group.levels, group.effects + (term + 1) * group.levels)


@inlined
def partial_position(group: Any, term: int, earlier: int) -> int:
    return group.partials + term * (term - 1) // 2 + earlier


@helper
def fill_factor(group: Any, theta: np.ndarray, factor: np.ndarray) -> None:
    """The Cholesky factor of the covariance, from the spreads and the partial correlations."""
    for term in range(group.terms):
        left = vexp(theta[group.spreads + term])
        for earlier in range(term):
            half = theta[partial_position(group, term, earlier)] / 2
            factor[term, earlier], left = left * math.tanh(half), left / math.cosh(half)
        factor[term, term] = left


@helper
def run_strips(target: Target, numbers: np.ndarray, end: int) -> None:
    for i in range(end):
        strip = target.strips[i]
        out, values = numbers[strip.start : strip.start + strip.size], target.values[strip.values :]
        if strip.kind == SET:
            copy(values[: strip.size], out)
        elif strip.kind == DENSE:
            add_multiple(out, numbers[strip.source], values)
        elif strip.kind == FILL:
            fill(out, numbers[strip.source])
        elif strip.kind == SURFACE:
            run_surface(target, strip, numbers)
        elif strip.kind == GATHER:
            sources = target.sources[strip.source :]
            for j in range(len(out)):
                out[j] = numbers[sources[j]]
        else:
            sources = target.sources[strip.source :]
            for j in range(len(out)):
                out[j] += values[j] * numbers[sources[j]]


@helper
def pull_back_strips(target: Target, by_numbers: np.ndarray, first: int, end: int) -> None:
    for i in range(end - 1, first - 1, -1):
        strip = target.strips[i]
        by_out, values = by_numbers[strip.start : strip.start + strip.size], target.values[strip.values :]
        if strip.kind in (FILL, DENSE):
            by_numbers[strip.source] += dot(by_out, values)
        elif strip.kind == SURFACE:
            pull_back_surface(target, strip, by_numbers)
        elif strip.kind != SET:
            sources, j = target.sources[strip.source :], np.uint32(0)
            ends, readers = sources[strip.size :], sources[strip.size + strip.runs :]
            for run in range(strip.runs):
                source, total = sources[readers[j]], 0.0
                # Not a range, which would be vectorised at a loss for runs this short.
                while True:
                    total, j = total + values[readers[j]] * by_out[readers[j]], np.uint32(j + 1)
                    if j == ends[run] or total != total:
                        break
                by_numbers[source], j = by_numbers[source] + total, ends[run]


@inlined
def link_globals(target: Target, theta: np.ndarray, numbers: np.ndarray) -> None:
    for j in range(len(target.priors)):
        numbers[j] = link(target.priors[j], theta[j])[0]


@helper
def predict(target: Target, theta: np.ndarray, scratch: Scratch, work: np.ndarray, outer_only: bool) -> None:
    """Fills the numbers, and from them ``work``."""
    settings, numbers = target.settings[0], scratch.numbers
    link_globals(target, theta, numbers)
    for i in range(len(target.groups)):
        group, factor = target.groups[i], scratch.factors[i]
        if outer_only and not group.outer:
            continue
        if group.frequencies >= 0:
            weights, standard = numbers[levels_of(group, 0)], theta[levels_of(group, 0)]
            fill_sds(target, group, theta, weights)
            for j in range(len(weights)):
                weights[j] *= standard[j]
        else:
            fill_factor(group, theta, factor)
            for term in range(group.terms):
                effects = numbers[levels_of(group, term)]
                fill(effects, 0.0)
                for earlier in range(term + 1):
                    add_multiple(effects, factor[term, earlier], theta[levels_of(group, earlier)])
    run_strips(target, numbers, settings.outer_strips if outer_only else len(target.strips))
    eta = numbers[settings.eta_start : settings.eta_end]
    call(settings.prepare, (target.shape, target.table, eta, work, np.int64(outer_only)))


@helper
def log_prior(target: Target, theta: np.ndarray, numbers: np.ndarray) -> float:
    """Of the globals. The numbers must hold their coefficients."""
    total = 0.0
    for j in range(len(target.priors)):
        total += density(target.priors[j], theta[j])[0]
    for j in range(len(target.coefficient_priors)):
        prior = target.coefficient_priors[j]
        total += density(prior, numbers[prior.position])[0]
    return total
