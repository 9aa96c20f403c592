"""The Metropolis tests: one for proposals of atoms, and one for proposals of theta."""

import numpy as np

from bnp_ecology.heterogeneity.mixing import GRID
from bnp_ecology.numerics.compiled import helper, inlined
from bnp_ecology.numerics.simd import vexp, vlog
from bnp_ecology.numerics.vectors import add_multiple, copy, fill
from bnp_ecology.sampling.collapsed.evaluation import (
    copy_atom,
    fill_column,
    log_likelihood,
    place_grid,
    visibility,
)
from bnp_ecology.sampling.collapsed.regression import log_prior, predict
from bnp_ecology.sampling.collapsed.state import LOGIT_BETA, Scratch, State, Target
from bnp_ecology.sampling.collapsed.variates import Generator, accepts

# How much of theta a proposal changes.
OUTER, ALL = range(2)


@inlined
def _follow(target: Target, state: State, scratch: Scratch, following: np.ndarray, change: float) -> float:
    """Moves theta to offset a change in log visibility, and returns the log Jacobian.

    A probability q keeps q * visibility ** following fixed: for occupancy, the share of sites that are seen.
    """
    log_jacobian = 0.0
    copy(state.theta, scratch.theta)
    for j in range(len(following)):
        if target.priors[j].family != LOGIT_BETA:
            scratch.theta[j] -= following[j] * change
        elif following[j] != 0:
            odds, factor = vexp(state.theta[j]), vexp(-following[j] * change)
            # The new 1 - q over the old.
            kept = 1 + odds * (1 - factor)
            if not kept > 1e-12:
                return -np.inf
            log_kept = vlog(kept)
            scratch.theta[j] -= following[j] * change + log_kept
            log_jacobian -= log_kept
    return log_jacobian


@inlined
def _is_leaving(scratch: Scratch, leaving: int, atom: int) -> bool:
    for i in range(leaving):  # noqa: SIM110 (Numba has no generator expressions)
        if scratch.leaving[i] == atom:
            return True
    return False


@inlined
def _mix_by_difference(state: State, scratch: Scratch, leaving: int, arriving: int) -> None:
    atoms = state.scalars[0].atoms
    copy(state.mixed, scratch.mixed)
    for i in range(leaving):
        add_multiple(scratch.mixed, -state.mass[scratch.leaving[i]], state.columns[scratch.leaving[i]])
    for atom in range(atoms, atoms + arriving):
        add_multiple(scratch.mixed, state.mass[atom], state.columns[atom])
    cancelled = 0
    for h in range(len(state.mixed)):
        cancelled += scratch.mixed[h] < 1e-7 * state.mixed[h]
    if cancelled:
        fill(scratch.mixed, 0.0)
        for atom in range(atoms + arriving):
            if not _is_leaving(scratch, leaving, atom):
                add_multiple(scratch.mixed, state.mass[atom], state.columns[atom])


@inlined
def _replace_atoms(state: State, scratch: Scratch, leaving: int, arriving: int) -> None:
    now = state.scalars[0]
    end = now.atoms + arriving
    if leaving and scratch.leaving[leaving - 1] == 0:
        # Atom 0 may be a remainder, which keeps its place: the first to arrive is its successor.
        leaving, end = leaving - 1, end - 1
        copy_atom(state, now.atoms, 0)
        copy_atom(state, end, now.atoms)
    # The places are filled from the end, highest first, so that no leaving atom is moved into one.
    for i in range(1, leaving):
        while i and scratch.leaving[i - 1] < scratch.leaving[i]:
            scratch.leaving[i - 1], scratch.leaving[i] = scratch.leaving[i], scratch.leaving[i - 1]
            i -= 1
    for i in range(leaving):
        end -= 1
        copy_atom(state, end, scratch.leaving[i])
    now.atoms = end


@inlined
def _adopt_theta(target: Target, state: State, scratch: Scratch, reach: int, prior: float) -> None:
    copy(scratch.theta, state.theta)
    for row in range(target.settings[0].parts if reach == OUTER else len(state.work)):
        copy(scratch.work[row], state.work[row])
    state.scalars[0].log_prior = prior


@helper
def decide_atoms(
    rng: Generator,
    target: Target,
    state: State,
    scratch: Scratch,
    following: np.ndarray,
    leaving: int,
    arriving: int,
    log_ratio: float,
) -> bool:
    """Accepts or rejects a proposal, given all of its log ratio but the likelihood and the prior of theta.

    The first ``leaving`` entries of ``scratch.leaving`` give way to ``arriving`` atoms, and as many outer
    parameters as ``following`` has entries follow.
    """
    now = state.scalars[0]
    total, visible, prior, follows = now.total, now.visible, now.log_prior, len(following) > 0
    for i in range(leaving + arriving):
        atom, sign = (scratch.leaving[i], -1) if i < leaving else (now.atoms + i - leaving, 1)
        total += sign * state.mass[atom]
        visible += sign * state.mass[atom] * state.visibility[atom]
    if follows:
        log_ratio += _follow(
            target, state, scratch, following, vlog(visible * now.total / (total * now.visible))
        )
        if not log_ratio > -np.inf:
            return False
        predict(target, scratch.theta, scratch, scratch.work, follows)
        prior = log_prior(target, scratch.theta, scratch.numbers)
    _mix_by_difference(state, scratch, leaving, arriving)
    proposed = log_likelihood(
        target, state, scratch, scratch.work if follows else state.work, scratch.mixed, total
    )
    if not accepts(rng, now.power * (proposed - now.log_likelihood) + prior - now.log_prior + log_ratio):
        return False
    if follows:
        _adopt_theta(target, state, scratch, OUTER, prior)
    copy(scratch.mixed, state.mixed)
    _replace_atoms(state, scratch, leaving, arriving)
    now.total, now.visible, now.log_likelihood = total, visible, proposed
    return True


@helper
def propose_atoms(target: Target, state: State, scratch: Scratch, shift: float) -> None:
    """The atoms that go with ``scratch.numbers``: the present ones shifted, or a grid placed anew."""
    atoms = state.scalars[0].atoms
    if target.settings[0].kind == GRID:
        place_grid(target, scratch.numbers, scratch.log_odds[:atoms], scratch.mass[:atoms])
    else:
        for atom in range(atoms):
            scratch.log_odds[atom], scratch.mass[atom] = state.log_odds[atom] + shift, state.mass[atom]


@helper
def adopt_atoms(target: Target, state: State, scratch: Scratch) -> None:
    now = state.scalars[0]
    now.total = now.visible = 0.0
    for atom in range(now.atoms):
        state.log_odds[atom], state.mass[atom] = scratch.log_odds[atom], scratch.mass[atom]
        if target.settings[0].kind != GRID:
            state.visibility[atom] = visibility(target.chances, state.log_odds[atom])
        now.total += state.mass[atom]
        now.visible += state.mass[atom] * state.visibility[atom]


@helper
def decide_theta(
    rng: Generator, target: Target, state: State, scratch: Scratch, reach: int, shift: float, log_ratio: float
) -> bool:
    """Accepts or rejects ``scratch.theta``, with this shift of all the atoms' log-odds.

    ``log_ratio`` has all but the likelihood and the prior of the globals.
    """
    now = state.scalars[0]
    predict(target, scratch.theta, scratch, scratch.work, reach == OUTER)
    prior, total, mixed = log_prior(target, scratch.theta, scratch.numbers), now.total, state.mixed
    if reach == ALL:
        propose_atoms(target, state, scratch, shift)
        total, mixed = 0.0, scratch.mixed
        fill(mixed, 0.0)
        for atom in range(now.atoms):
            fill_column(target, scratch.work, scratch.log_odds[atom], state.twos, scratch.columns[atom])
            add_multiple(mixed, scratch.mass[atom], scratch.columns[atom])
            total += scratch.mass[atom]
    now.proposed, now.proposed_prior = (
        log_likelihood(target, state, scratch, scratch.work, mixed, total),
        prior,
    )
    if not accepts(rng, now.power * (now.proposed - now.log_likelihood) + prior - now.log_prior + log_ratio):
        return False
    _adopt_theta(target, state, scratch, reach, prior)
    if reach == ALL:
        adopt_atoms(target, state, scratch)
        for atom in range(now.atoms):
            copy(scratch.columns[atom], state.columns[atom])
        copy(mixed, state.mixed)
    now.log_likelihood = now.proposed
    return True
