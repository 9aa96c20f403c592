"""The gradient of the log posterior, at a position of a Hamiltonian trajectory.

A random effect's position is its standardised value times sqrt(1 + sd^2 * information), which has a
conditional variance near 1 whatever the sd (Kleppe 2019). That is the non-centred form for a level with few
data, and the centred form for one with many.
"""

import math
from typing import Any

import numpy as np

from bnp_ecology.heterogeneity.mixing import GRID
from bnp_ecology.likelihoods.columns import NODE_FIELDS, NODE_LOG_ODDS, WEIGHT
from bnp_ecology.numerics.compiled import call, helper, inlined
from bnp_ecology.numerics.simd import vexp
from bnp_ecology.numerics.vectors import add_multiple, copy, dot, fill, sum_of_lanes
from bnp_ecology.sampling.collapsed.densities import density, link
from bnp_ecology.sampling.collapsed.metropolis import propose_atoms
from bnp_ecology.sampling.collapsed.regression import levels_of, partial_position, predict, pull_back_strips
from bnp_ecology.sampling.collapsed.state import Flight, Scratch, State, Target, Tuning
from bnp_ecology.sampling.collapsed.surfaces import by_log_range, fill_sds
from bnp_ecology.sampling.collapsed.surrogate import place_nodes

_NUDGE = 1e-4


@helper
def fill_narrowing(target: Target, theta: np.ndarray, power: float, tuning: Tuning, flight: Flight) -> None:
    for i in range(len(target.groups)):
        group = target.groups[i]
        for term in range(group.terms):
            variance = power * vexp(2 * theta[group.spreads + term])
            narrowing, information = (
                flight.narrowing[levels_of(group, term)],
                tuning.information[levels_of(group, term)],
            )
            if group.frequencies >= 0:
                fill_sds(target, group, theta, narrowing)
                for level in range(group.levels):
                    narrowing[level] = 1 / math.sqrt(1 + power * narrowing[level] ** 2 * information[level])
            else:
                for level in range(group.levels):
                    narrowing[level] = 1 / math.sqrt(1 + variance * information[level])


@inlined
def _by_node(flight: Flight, node: int, field: int) -> float:
    return sum_of_lanes(flight.by_nodes[node * NODE_FIELDS + field])


@helper
def _nodes_at(
    target: Target, state: State, scratch: Scratch, size: int, flight: Flight, nodes: np.ndarray
) -> int:
    atoms = state.scalars[0].atoms
    propose_atoms(target, state, scratch, flight.position[0])
    return place_nodes(scratch.log_odds[:atoms], scratch.mass[:atoms], size, flight, nodes)


@inlined
def _through_nodes(target: Target, state: State, scratch: Scratch, tuning: Tuning, flight: Flight) -> None:
    settings, now = target.settings[0], state.scalars[0]
    most = min(np.int64(math.ceil(tuning.paces[0].nodes)), len(flight.nodes))
    size = _nodes_at(target, state, scratch, most, flight, flight.nodes)
    for row in range(len(flight.by_work)):
        fill(flight.by_work[row], 0.0)
    for row in range(size * NODE_FIELDS):
        fill(flight.by_nodes[row], 0.0)
    given = (target.shape, target.table, scratch.work, state.twos, target.counts, flight.nodes, size)
    call(settings.gradient, (*given, scratch.likelihood, flight.by_work, flight.by_nodes, flight.tape))
    if settings.shifts:
        for node in range(size):
            flight.force[0] += now.power * _by_node(flight, node, NODE_LOG_ODDS)
        for atom in range(now.atoms):
            flight.force[0] += settings.a - (settings.a + settings.b) / (1 + vexp(-scratch.log_odds[atom]))
    # A grid has a parameter or two, and a finite difference shows where they take the nodes.
    for j in range(settings.grid_start, len(target.priors) if settings.kind == GRID else 0):
        scratch.numbers[j] += _NUDGE
        if _nodes_at(target, state, scratch, most, flight, flight.nudged_nodes) == size:
            for node in range(size):
                for field in (NODE_LOG_ODDS, WEIGHT):
                    moved = flight.nudged_nodes[node, field] - flight.nodes[node, field]
                    flight.by_numbers[j] += now.power * _by_node(flight, node, field) * moved / _NUDGE
        scratch.numbers[j] -= _NUDGE


@helper
def _through_weights(target: Target, group: Any, scratch: Scratch, flight: Flight) -> None:
    """Of a Gaussian process, each of whose weights has an SD of its own."""
    span, by_theta = levels_of(group, 0), flight.force[1:]
    standard, narrowing, by_position = scratch.theta[span], flight.narrowing[span], by_theta[span]
    by_weights, by_log_sds, total = flight.by_numbers[span], scratch.standardised[span], 0.0
    fill_sds(target, group, scratch.theta, by_log_sds)
    for j in range(group.levels):
        from_data = by_weights[j] * by_log_sds[j]
        by_standard = from_data - standard[j]
        by_position[j] = by_standard * narrowing[j]
        by_log_sds[j] = from_data * standard[j] - (by_standard * standard[j] + 1) * (1 - narrowing[j] ** 2)
        total += by_log_sds[j]
    by_theta[group.spreads] += total
    by_theta[group.partials] += by_log_range(target, group, scratch.theta, by_log_sds)


@inlined
def _through_effects(target: Target, scratch: Scratch, flight: Flight) -> None:
    theta, by_theta = scratch.theta, flight.force[1:]
    for i in range(len(target.groups)):
        group, factor = target.groups[i], scratch.factors[i]
        if group.frequencies >= 0:
            _through_weights(target, group, scratch, flight)
            continue
        for term in range(group.terms):
            add_multiple(by_theta[levels_of(group, term)], -1.0, theta[levels_of(group, term)])
            by_effects, later = flight.by_numbers[levels_of(group, term)], 0.0
            for earlier in range(term, -1, -1):
                add_multiple(by_theta[levels_of(group, earlier)], factor[term, earlier], by_effects)
                by_entry = dot(by_effects, theta[levels_of(group, earlier)])
                if earlier < term:
                    # A partial correlation r gives its own entry, and takes sqrt(1 - r^2) of the later ones.
                    position, rest = (
                        partial_position(group, term, earlier),
                        factor[term, earlier + 1 : term + 1],
                    )
                    half = theta[position] / 2
                    own = math.sqrt(dot(rest, rest)) / math.cosh(half)
                    by_theta[position] += (by_entry * own - later * math.tanh(half)) / 2
                later += by_entry * factor[term, earlier]
            by_theta[group.spreads + term] += later
        for term in range(group.terms):
            by_standard, standard = by_theta[levels_of(group, term)], theta[levels_of(group, term)]
            narrowing, by_spread = flight.narrowing[levels_of(group, term)], 0.0
            for level in range(group.levels):
                by_spread -= (by_standard[level] * standard[level] + 1) * (1 - narrowing[level] ** 2)
                by_standard[level] *= narrowing[level]
            by_theta[group.spreads + term] += by_spread


@helper
def fill_force(target: Target, state: State, scratch: Scratch, tuning: Tuning, flight: Flight) -> None:
    """Leaves the position's theta, and each history's likelihood as the force sees it, in ``scratch``."""
    settings, power, theta, by_numbers = (
        target.settings[0],
        state.scalars[0].power,
        scratch.theta,
        flight.by_numbers,
    )
    outer_only, by_eta = settings.inner == 0, by_numbers[settings.eta_start : settings.eta_end]
    copy(flight.position[1:], theta)
    fill_narrowing(target, theta, power, tuning, flight)
    standard, narrowing = theta[len(target.priors) :], flight.narrowing[len(target.priors) :]
    for j in range(len(standard)):
        standard[j] *= narrowing[j]
    predict(target, theta, scratch, scratch.work, outer_only)

    fill(flight.force, 0.0)
    fill(by_numbers[: settings.eta_start], 0.0)
    fill(by_numbers[settings.eta_end :], 0.0)
    if outer_only:
        call(
            settings.outer_gradient, (scratch.work, state.mixed, target.owners, target.counts, flight.by_work)
        )
    else:
        _through_nodes(target, state, scratch, tuning, flight)
    eta = scratch.numbers[settings.eta_start : settings.eta_end]
    call(settings.unprepare, (target.shape, eta, flight.by_work, by_eta, np.int64(outer_only)))
    for j in range(len(by_eta) if power != 1 else 0):
        by_eta[j] *= power
    end = settings.outer_strips if outer_only else len(target.strips)
    pull_back_strips(target, by_numbers, settings.coefficient_strips, end)
    for j in range(len(target.coefficient_priors)):
        prior = target.coefficient_priors[j]
        by_numbers[prior.position] += density(prior, scratch.numbers[prior.position])[1]
    pull_back_strips(target, by_numbers, np.int64(0), settings.coefficient_strips)
    for j in range(len(target.priors)):
        prior = target.priors[j]
        flight.force[1 + j] = density(prior, theta[j])[1] + by_numbers[j] * link(prior, theta[j])[1]
    _through_effects(target, scratch, flight)
