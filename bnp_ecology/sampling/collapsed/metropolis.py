"""The one Metropolis test that every move goes through."""

import numpy as np

from bnp_ecology.heterogeneity.mixing import GRID
from bnp_ecology.likelihoods.columns import TERM
from bnp_ecology.numerics.compiled import call, helper, inlined
from bnp_ecology.numerics.simd import vexp, vlog
from bnp_ecology.sampling.collapsed.evaluation import (
    add_multiple,
    copy,
    copy_atom,
    fill,
    fill_column,
    log_likelihood,
    prepare,
)
from bnp_ecology.sampling.collapsed.state import LOGIT_BETA, Scratch, State, Target
from bnp_ecology.sampling.collapsed.variates import Generator, accepts, log_prior

# How much of theta a proposal changes.
FIXED, OUTER, ALL = range(3)


@inlined
def _follow(
    target: Target, state: State, scratch: Scratch, following: np.ndarray, reach: int, change: float
) -> float:
    """Moves theta to offset a change in log visibility, and returns the log Jacobian.

    A probability q keeps q * visibility ** following fixed: for occupancy, the share of sites that are seen.
    """
    log_jacobian = 0.0
    copy(state.theta, scratch.theta)
    for j in range(target.settings[0].outer if reach == OUTER else len(following)):
        if target.priors[j, 0] != LOGIT_BETA:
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
def _mix_afresh(target: Target, state: State, scratch: Scratch, leaving: int, arriving: int) -> float:
    """New columns under the proposed theta. Returns the total mass."""
    settings, atoms = target.settings[0], state.scalars[0].atoms + arriving
    copy(state.log_odds[:atoms], scratch.log_odds)
    copy(state.mass[:atoms], scratch.mass)
    if settings.kind == GRID:
        call(
            settings.place,
            (scratch.theta[settings.grid_start :], scratch.log_odds[:atoms], scratch.mass[:atoms]),
        )
    fill(scratch.mixed, 0.0)
    total = 0.0
    for atom in range(atoms):
        if not _is_leaving(scratch, leaving, atom):
            column = scratch.columns[atom]
            fill_column(target, scratch.work, scratch.log_odds[atom], state.log_scale, column)
            add_multiple(scratch.mixed, scratch.mass[atom], column)
            total += scratch.mass[atom]
    return total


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


@helper
def decide(
    rng: Generator,
    target: Target,
    state: State,
    scratch: Scratch,
    following: np.ndarray,
    leaving: int,
    arriving: int,
    reach: int,
    log_ratio: float,
) -> bool:
    """Accepts or rejects a proposal, given all of its log ratio but the likelihood and the prior of theta.

    The first ``leaving`` entries of ``scratch.leaving`` give way to ``arriving`` atoms, and theta follows
    as far as ``reach``. With no atoms involved, ``scratch.theta`` is the proposal.
    """
    now = state.scalars[0]
    total, visible, prior = now.total, now.visible, now.log_prior
    for i in range(leaving + arriving):
        atom, sign = (scratch.leaving[i], -1) if i < leaving else (now.atoms + i - leaving, 1)
        total += sign * state.mass[atom]
        visible += sign * state.mass[atom] * state.visibility[atom]
    if reach != FIXED:
        if leaving:
            log_ratio += _follow(
                target, state, scratch, following, reach, vlog(visible * now.total / (total * now.visible))
            )
        prior = log_prior(target.priors, target.gaussian, scratch.theta)
        log_ratio += prior - now.log_prior
        if not log_ratio > -np.inf:
            return False
        prepare(target, scratch.theta, scratch.eta, scratch.work, reach == OUTER)
    if reach == ALL:
        total = _mix_afresh(target, state, scratch, leaving, arriving)
    else:
        _mix_by_difference(state, scratch, leaving, arriving)
    work = state.work if reach == FIXED else scratch.work
    proposed = log_likelihood(target, state, scratch, work, scratch.mixed, total)
    if not accepts(rng, now.power * (proposed - now.log_likelihood) + log_ratio):
        return False

    if reach != FIXED:
        copy(scratch.theta, state.theta)
        for row in range(len(work) if reach == ALL else max(TERM + 1, target.settings[0].basis)):
            copy(work[row], state.work[row])
    if reach == ALL:
        for atom in range(now.atoms + arriving):
            state.log_odds[atom], state.mass[atom] = scratch.log_odds[atom], scratch.mass[atom]
            copy(scratch.columns[atom], state.columns[atom])
    copy(scratch.mixed, state.mixed)
    _replace_atoms(state, scratch, leaving, arriving)
    now.total, now.visible, now.log_prior, now.log_likelihood = total, visible, prior, proposed
    return True
