"""The Hamiltonian move of theta."""

import math
from typing import Any

import numpy as np

from bnp_ecology.numerics.compiled import helper, inlined, merged
from bnp_ecology.numerics.simd import vlog
from bnp_ecology.numerics.vectors import add_multiple, copy, dot, fill
from bnp_ecology.sampling.collapsed.force import fill_force, fill_narrowing
from bnp_ecology.sampling.collapsed.metropolis import ALL, OUTER, decide_theta
from bnp_ecology.sampling.collapsed.state import HAMILTONIAN, Flight, Scratch, State, Target, Tuning, tally
from bnp_ecology.sampling.collapsed.surrogate import MOST_NODES
from bnp_ecology.sampling.collapsed.variates import Generator, base_density_of_shift, normal, uniform

MOST_LEAPFROGS = 100
# A trajectory takes between this share of the longest duration and all of it.
SHORTEST_SHARE = 0.3
# Tuning aims at these shares of trajectories: accepted, turning back, and misled by the nodes.
_ACCEPTED, _TURNING, _MISLED = 0.8, 0.1, 0.08
_MISLEADING_ERROR = 0.3


@inlined
def _kick(tuning: Tuning, flight: Flight, time: float) -> None:
    dense = len(tuning.metric)
    for i in range(dense):
        flight.momentum[i] += time * dot(tuning.metric[i], flight.force)
    add_multiple(flight.momentum[dense:], time, flight.force[dense:])


@inlined
def _drift(tuning: Tuning, flight: Flight, time: float) -> None:
    dense = len(tuning.metric)
    for i in range(dense):
        add_multiple(flight.position[:dense], time * flight.momentum[i], tuning.metric[i])
    add_multiple(flight.position[dense:], time, flight.momentum[dense:])
    add_multiple(flight.travelled, time, flight.momentum)


@helper
def _log_density_of_effects_and_momentum(target: Target, theta: np.ndarray, flight: Flight) -> float:
    standard, narrowing = theta[len(target.priors) :], flight.narrowing[len(target.priors) :]
    total = -0.5 * dot(flight.momentum, flight.momentum)
    for j in range(len(standard)):
        total += vlog(narrowing[j]) - 0.5 * standard[j] ** 2
    return total


@helper
def _foreseen(target: Target, scratch: Scratch) -> float:
    """The log-likelihood as the last force saw it, up to a constant."""
    total = 0.0
    for h in range(len(target.counts)):
        total += target.counts[h] * vlog(scratch.likelihood[h])
    return total


@inlined
def _take_off(rng: Generator, target: Target, state: State, tuning: Tuning, flight: Flight) -> None:
    fill_narrowing(target, state.theta, state.scalars[0].power, tuning, flight)
    flight.position[0] = 0.0
    for j in range(len(state.theta)):
        flight.position[1 + j] = state.theta[j] / flight.narrowing[j]
    for j in range(len(flight.momentum)):
        flight.momentum[j] = normal(rng)
    flight.momentum[0] *= target.settings[0].shifts
    fill(flight.travelled, 0.0)


@inlined
def _learn(pace: Any, learning: float, log_ratio: float, turned: bool) -> None:
    chance = math.exp(min(log_ratio, 0.0)) if log_ratio > -np.inf else 0.0
    pace.step = min(pace.step * math.exp(learning * (chance - _ACCEPTED)), 2.0)
    pace.duration *= math.exp(learning * chance * (_TURNING - turned))
    pace.duration = min(max(pace.duration, pace.least), 30.0)


@merged
def move(
    rng: Generator,
    target: Target,
    state: State,
    scratch: Scratch,
    tuning: Tuning,
    flight: Flight,
    learning: float,
) -> None:
    """Hamiltonian Monte Carlo (Duane and others 1987) on theta and on a shift of all the atoms together.

    The duration and the step are jittered, and the force may be approximate. The acceptance ratio is exact:
    that of the posterior of the position times the normal density of the momentum.
    """
    settings, now = target.settings[0], state.scalars[0]
    pace, measuring = tuning.paces[now.level], learning > 0 and settings.inner > 0
    # An occasional short step gets out of a place that is narrower than the rest.
    step = pace.step * (0.8 + 0.4 * uniform(rng)) * (0.3 if uniform(rng) < 0.03 else 1.0)
    duration = pace.duration * (SHORTEST_SHARE + (1 - SHORTEST_SHARE) * uniform(rng))
    _take_off(rng, target, state, tuning, flight)
    log_ratio = -_log_density_of_effects_and_momentum(target, state.theta, flight)
    fill_force(target, state, scratch, tuning, flight)
    if learning and now.level == 0:
        copy(flight.force, tuning.force)
        for j in range(len(target.priors), len(state.theta)):
            tuning.force[1 + j] /= flight.narrowing[j]
    foreseen = -_foreseen(target, scratch) if measuring else 0.0

    leapfrogs = min(int(duration / pace.step) + 1, MOST_LEAPFROGS)
    for leapfrog in range(leapfrogs + 1):
        _kick(tuning, flight, step if 0 < leapfrog < leapfrogs else step / 2)
        if leapfrog < leapfrogs:
            _drift(tuning, flight, step)
            fill_force(target, state, scratch, tuning, flight)

    foreseen += _foreseen(target, scratch) if measuring else 0.0
    log_ratio += _log_density_of_effects_and_momentum(target, scratch.theta, flight)
    shift, log_likelihood, log_prior = flight.position[0], now.log_likelihood, now.log_prior
    if settings.shifts:
        log_ratio += base_density_of_shift(settings, state.log_odds[: now.atoms], shift)
    accepted = decide_theta(rng, target, state, scratch, ALL if settings.inner else OUTER, shift, log_ratio)
    tally(tuning, state, HAMILTONIAN, accepted)
    if learning:
        actual = now.proposed - log_likelihood
        # The step answers only for the error of the integrator, and the nodes for the rest.
        log_ratio += now.power * (foreseen if measuring else actual) + now.proposed_prior - log_prior
        _learn(pace, learning, log_ratio, dot(flight.travelled, flight.momentum) < 0)
        if measuring and now.level == 0 and log_ratio > -5:
            misled = abs(actual - foreseen) > _MISLEADING_ERROR
            pace.nodes = min(max(pace.nodes * math.exp(2 * learning * (misled - _MISLED)), 1.5), MOST_NODES)
