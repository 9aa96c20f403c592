"""Proposals that change one or two atoms.

Each writes the new atoms after the current ones, and returns how many atoms leave, how many arrive, and
the log ratio of prior and proposal densities. A Dirichlet process picks atoms in proportion to their
weight, so the one picked has the weight Beta(1, alpha), independent of the rest.
"""

import math
from typing import Any

import numpy as np

from bnp_ecology.heterogeneity.mixing import EQUAL, PROCESS
from bnp_ecology.numerics.compiled import helper, inlined
from bnp_ecology.numerics.simd import vexp, vlog
from bnp_ecology.sampling.collapsed.evaluation import copy_atom, place_atom
from bnp_ecology.sampling.collapsed.state import Scratch, State, Target
from bnp_ecology.sampling.collapsed.variates import (
    Generator,
    accepts,
    base_density,
    base_density_of_p,
    draw_log_odds,
    normal,
    two_humped,
    uniform,
)

type Proposal = tuple[int, int, float]
NOTHING = (0, 0, 0.0)


@helper
def _pick(rng: Generator, kind: int, now: Any, mass: np.ndarray, skip: int) -> int:
    """An atom other than ``skip``, or -1 for the remainder."""
    if kind != PROCESS:
        atom = int(uniform(rng) * (now.atoms - (skip >= 0)))
        return atom + (0 <= skip <= atom)
    level = uniform(rng) * (now.total - (mass[skip] if skip >= 0 else 0.0))
    for atom in range(1, now.atoms):
        if atom != skip:
            level -= mass[atom]
            if level < 0:
                return atom
    return -1


@helper
def _step(rng: Generator, information: float, largest: float) -> float:
    """Its size is spread evenly, in logs, between what the data allow and ``largest``."""
    smallest = min(2 / math.sqrt(1 + information), 0.3 * largest)
    return two_humped(rng) * largest * vexp(uniform(rng) * vlog(smallest / largest))


@inlined
def _p(log_odds: float) -> float:
    return 1 / (1 + vexp(-log_odds))


@inlined
def _log_odds(p: float) -> float:
    return vlog(p / (1 - p))


@helper
def move_one(
    rng: Generator, target: Target, state: State, scratch: Scratch, moves_p: bool, moves_weight: bool
) -> Proposal:
    """Random-walk Metropolis on one atom's log-odds, its log mass, or both: more weight at a lower p.

    Besides the likelihoods, the ratio has g(new) / g(old) for the base measure g, and for a mass that grows
    by the factor f while the total grows by F, f / F^(alpha + 1), or for Dirichlet(c), (f / F^atoms)^c.
    """
    settings, now = target.settings[0], state.scalars[0]
    atom = _pick(rng, settings.kind, now, state.mass, -1)
    if atom < 0:
        return NOTHING
    log_odds, mass, log_ratio = state.log_odds[atom], state.mass[atom], 0.0
    information = settings.information * now.power
    if moves_weight:
        step = _step(rng, information, 2.5)
        mass *= vexp(step)
        log_shrink = vlog(now.total / (now.total - state.mass[atom] + mass))
        if settings.kind == PROCESS:
            log_ratio = step + (now.alpha + 1) * log_shrink
        else:
            log_ratio = settings.concentration * (step + now.atoms * log_shrink)
        if moves_p:
            log_odds -= step * (0.2 + 1.3 * uniform(rng))
    else:
        log_odds += _step(rng, information * mass / now.total, 3.0)
    if moves_p:
        log_ratio += base_density(settings, log_odds) - base_density(settings, state.log_odds[atom])
        place_atom(target, state, now.atoms, log_odds, mass)
    else:
        copy_atom(state, atom, now.atoms)
        state.mass[now.atoms] = mass
    scratch.leaving[0] = atom
    return 1, 1, log_ratio


@helper
def redraw(rng: Generator, target: Target, state: State, scratch: Scratch) -> Proposal:
    """An independence proposal: a new p from the base measure. The ratio is that of the likelihoods."""
    settings, now = target.settings[0], state.scalars[0]
    atom = _pick(rng, settings.kind, now, state.mass, -1)
    if atom < 0:
        return NOTHING
    place_atom(target, state, now.atoms, draw_log_odds(rng, settings), state.mass[atom])
    scratch.leaving[0] = atom
    return 1, 1, 0.0


@inlined
def _pair_density(settings: Any, share: float, mean: float, gap: float) -> float:
    """Under the base measure, of two atoms with this mean p and this gap between them."""
    return base_density_of_p(settings, mean + (1 - share) * gap) + base_density_of_p(
        settings, mean - share * gap
    )


@helper
def _place_pair(target: Target, state: State, mass: float, share: float, mean: float, gap: float) -> None:
    place_atom(target, state, state.scalars[0].atoms, _log_odds(mean + (1 - share) * gap), mass * share)
    place_atom(target, state, state.scalars[0].atoms + 1, _log_odds(mean - share * gap), mass * (1 - share))


@helper
def trade(rng: Generator, target: Target, state: State, scratch: Scratch) -> Proposal:
    """Moment-matching Metropolis: two atoms keep their weight and mean p, and trade weight or spread.

    A trade keeps their variance too. Besides the likelihoods and the base measure, its ratio has B^(c - 1/2)
    for Dirichlet(c) weights, where B is the change in share * (1 - share); and for a Dirichlet process
    B^(1/2) times the change in the chance of picking the second atom.
    """
    settings, now = target.settings[0], state.scalars[0]
    one = _pick(rng, settings.kind, now, state.mass, -1)
    other = _pick(rng, settings.kind, now, state.mass, one)
    if one < 0 or other < 0:
        return NOTHING
    mass, p_one, p_other = (
        state.mass[one] + state.mass[other],
        _p(state.log_odds[one]),
        _p(state.log_odds[other]),
    )
    share, gap = state.mass[one] / mass, p_one - p_other
    mean = p_other + share * gap
    old_density = _pair_density(settings, share, mean, gap)
    step = _step(rng, settings.information * now.power * mass / now.total, 3.0)
    new_share, log_ratio = share, 0.0
    if settings.kind == EQUAL or uniform(rng) < 0.3:
        gap += 0.15 * step
    else:
        new_share = _p(_log_odds(share) + step)
        if not (min(share, new_share) > 1e-9 and max(share, new_share) < 1 - 1e-9):
            return NOTHING
        balance = new_share * (1 - new_share) / (share * (1 - share))
        gap /= math.sqrt(balance)
        if settings.kind == PROCESS:
            log_ratio = 0.5 * vlog(balance) + vlog(
                (now.total - state.mass[one]) / (now.total - mass * new_share)
            )
        else:
            log_ratio = (settings.concentration - 0.5) * vlog(balance)
    new_density = _pair_density(settings, new_share, mean, gap)
    if not min(old_density, new_density) > -np.inf:
        return NOTHING
    _place_pair(target, state, mass, new_share, mean, gap)
    scratch.leaving[0], scratch.leaving[1] = one, other
    return 2, 2, log_ratio + new_density - old_density


@helper
def split_or_merge(rng: Generator, target: Target, state: State, scratch: Scratch) -> Proposal:
    """Reversible jump (Green 1995), with delayed acceptance (Christen and Fox 2005). The mean p stays.

    It picks twice: the same atom splits, and different ones merge. A split first passes the ratio
    alpha g(p1) g(p2) / (g(p) q(gap)), for the base measure g and the normal proposal q, and then that of the
    likelihoods.
    """
    settings, now = target.settings[0], state.scalars[0]
    one, other = _pick(rng, PROCESS, now, state.mass, -1), _pick(rng, PROCESS, now, state.mass, -1)
    if one < 0 or other < 0:
        return NOTHING
    spread = 0.03 + 0.3 * uniform(rng) * uniform(rng)
    if settings.information > 1e4:
        spread *= (1e4 / settings.information) ** (0.35 * uniform(rng))
    mass, mean = state.mass[one], _p(state.log_odds[one])
    if one == other:
        share, gap = uniform(rng), spread * normal(rng)
    else:
        mass += state.mass[other]
        share, gap = state.mass[one] / mass, mean - _p(state.log_odds[other])
        mean -= (1 - share) * gap
    if abs(gap) > 3 * spread:
        return NOTHING
    pair, single = _pair_density(settings, share, mean, gap), base_density_of_p(settings, mean)
    splitting = vlog(now.alpha * spread * math.sqrt(2 * math.pi)) + 0.5 * (gap / spread) ** 2 + pair - single
    # The prior is tested first and alone, which spares most proposals the cost of the likelihood.
    if not (min(pair, single) > -np.inf and accepts(rng, splitting if one == other else -splitting)):
        return NOTHING
    scratch.leaving[0], scratch.leaving[1] = one, other
    if one == other:
        _place_pair(target, state, mass, share, mean, gap)
        return 1, 2, 0.0
    place_atom(target, state, now.atoms, _log_odds(mean), mass)
    return 2, 1, 0.0
