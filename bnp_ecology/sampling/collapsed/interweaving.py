"""Moves of a hierarchy that leave every linear predictor as it is, and so need no likelihood.

Taking turns with the Hamiltonian move, they interweave the centred and non-centred forms (Yu and Meng 2011).
"""

import math
from typing import Any

import numpy as np

from bnp_ecology.numerics.compiled import helper, inlined, merged
from bnp_ecology.numerics.vectors import add_multiple, copy, dot
from bnp_ecology.sampling.collapsed.densities import density
from bnp_ecology.sampling.collapsed.metropolis import adopt_atoms, propose_atoms
from bnp_ecology.sampling.collapsed.regression import (
    fill_factor,
    levels_of,
    link_globals,
    log_prior,
    predict,
    run_strips,
)
from bnp_ecology.sampling.collapsed.state import (
    RECENTRE,
    RESPREAD,
    Flight,
    Scratch,
    State,
    Target,
    Tuning,
    tally,
)
from bnp_ecology.sampling.collapsed.variates import (
    Generator,
    accepts,
    base_density_of_shift,
    normal,
    two_humped,
)

_TRIES = 4


@helper
def _divide(factor: np.ndarray, matrix: np.ndarray, terms: int, out: np.ndarray) -> None:
    """Solves ``factor @ out = matrix``, for lower triangles."""
    for column in range(terms):
        for row in range(column, terms):
            left = matrix[row, column]
            for k in range(column, row):
                left -= factor[row, k] * out[k, column]
            out[row, column] = left / factor[row, row]


@inlined
def _log_density_after(change: np.ndarray, products: np.ndarray, group: Any) -> float:
    """Of the standardised effects once multiplied by ``change``, with the Jacobian."""
    total = 0.0
    for row in range(group.terms):
        total += group.levels * math.log(change[row, row])
        for one in range(row + 1):
            total -= 0.5 * change[row, one] * dot(change[row, : row + 1], products[one])
    return total


@helper
def respread(
    rng: Generator, target: Target, state: State, scratch: Scratch, tuning: Tuning, flight: Flight
) -> None:
    """Random-walk Metropolis on each spread and partial correlation, given the effects themselves.

    The ratio is that of its prior times the normal density of the effects.
    """
    theta, products, proposed, change = (
        state.theta,
        flight.matrices[0],
        flight.matrices[1],
        flight.matrices[2],
    )
    for i in range(len(target.groups)):
        group, factor = target.groups[i], scratch.factors[i]
        # The data say little of most weights of a Gaussian process, which would hold its SD in place.
        if group.frequencies >= 0:
            continue
        terms, current = group.terms, 0.0
        fill_factor(group, theta, factor)
        for one in range(terms):
            for other in range(terms):
                products[one, other] = dot(theta[levels_of(group, one)], theta[levels_of(group, other)])
            current -= 0.5 * products[one, one]
        for turn in range(_TRIES * terms * (terms + 1) // 2):
            k = turn // _TRIES
            position, scale = (group.spreads + k, 1.6) if k < terms else (group.partials + k - terms, 4.0)
            old = theta[position]
            theta[position] += two_humped(rng) * scale / math.sqrt(group.levels + 1)
            fill_factor(group, theta, proposed)
            _divide(proposed, factor, terms, change)
            after, prior = _log_density_after(change, products, group), target.priors[position]
            accepted = accepts(
                rng, after - current + density(prior, theta[position])[0] - density(prior, old)[0]
            )
            tally(tuning, state, RESPREAD, accepted)
            theta[position], current = (theta[position], after) if accepted else (old, current)
        fill_factor(group, theta, proposed)
        _divide(proposed, factor, terms, change)
        for row in range(terms - 1, -1, -1):
            standard = theta[levels_of(group, row)]
            for level in range(group.levels):
                standard[level] *= change[row, row]
            for earlier in range(row):
                add_multiple(standard, change[row, earlier], theta[levels_of(group, earlier)])


@helper
def _prior_of(target: Target, theta: np.ndarray, scratch: Scratch) -> float:
    if len(target.coefficient_priors):
        link_globals(target, theta, scratch.numbers)
        run_strips(target, scratch.numbers, target.settings[0].coefficient_strips)
    return log_prior(target, theta, scratch.numbers)


@inlined
def _invert_factors(target: Target, state: State, scratch: Scratch, flight: Flight) -> None:
    factor, identity = flight.matrices[0], flight.matrices[1]
    for row in range(len(identity)):
        for column in range(len(identity)):
            identity[row, column] = row == column
    for i in range(len(target.groups)):
        fill_factor(target.groups[i], state.theta, factor)
        _divide(factor, identity, target.groups[i].terms, flight.inverses[i])


@helper
def _along(
    target: Target, theta: np.ndarray, flight: Flight, direction: int, step: float
) -> tuple[float, float]:
    """Takes a step's offsets from the effects. Returns the slope and curvature of their log-density."""
    slope = curvature = 0.0
    for j in range(target.offset_ends[direction], target.offset_ends[direction + 1]):
        offset = target.offsets[j]
        group = target.groups[offset.group]
        for term in range(offset.term, group.terms):
            position = group.effects + term * group.levels + offset.level
            change = offset.value * flight.inverses[offset.group, term, offset.term]
            theta[position] -= step * change
            slope, curvature = slope + change * theta[position], curvature + change * change
    return slope, curvature


@helper
def recentre(
    rng: Generator, target: Target, state: State, scratch: Scratch, tuning: Tuning, flight: Flight
) -> None:
    """Generalised Gibbs steps (Liu and Sabatti 2000): a fixed effect gains what its random effects lose.

    The step is drawn from the effects' normal density, so the ratio is that of the other priors. Between
    nested effects there is none.
    """
    settings, now, theta, proposed = target.settings[0], state.scalars[0], state.theta, scratch.theta
    size, shift = len(target.priors), 0.0
    _invert_factors(target, state, scratch, flight)
    for direction in range(len(target.offset_ends) - 1):
        slope, curvature = _along(target, theta, flight, direction, 0.0)
        step = slope / curvature + normal(rng) / math.sqrt(curvature)
        if direction < len(target.directions):
            changes, atoms = target.directions[direction], state.log_odds[: now.atoms]
            copy(theta[:size], proposed)
            add_multiple(proposed[:size], step, changes[1:])
            log_ratio = _prior_of(target, proposed, scratch) - _prior_of(target, theta, scratch)
            if changes[0]:
                log_ratio += base_density_of_shift(settings, atoms, shift + step * changes[0])
                log_ratio -= base_density_of_shift(settings, atoms, shift)
            accepted = accepts(rng, log_ratio)
            tally(tuning, state, RECENTRE, accepted)
            if not accepted:
                continue
            copy(proposed[:size], theta)
            shift += step * changes[0]
        _along(target, theta, flight, direction, step)
    if settings.inner:
        # The atoms may have taken over from the effects on p. Their sums, and so the columns, are the same.
        predict(target, theta, scratch, state.work, settings.inner == 0)
        propose_atoms(target, state, scratch, shift)
        adopt_atoms(target, state, scratch)


@merged
def interweave(
    rng: Generator, target: Target, state: State, scratch: Scratch, tuning: Tuning, flight: Flight
) -> None:
    for _ in range(tuning.plan[RECENTRE]):
        recentre(rng, target, state, scratch, tuning, flight)
    for _ in range(tuning.plan[RESPREAD]):
        respread(rng, target, state, scratch, tuning, flight)
    state.scalars[0].log_prior = _prior_of(target, state.theta, scratch)
