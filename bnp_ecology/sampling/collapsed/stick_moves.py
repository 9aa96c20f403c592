"""Moves that treat a Dirichlet process as a whole, without truncating it."""

import math

import numpy as np

from bnp_ecology.numerics.compiled import helper, inlined
from bnp_ecology.numerics.simd import vexp, vlog
from bnp_ecology.sampling.collapsed.evaluation import add_up, copy_atom, place_atom
from bnp_ecology.sampling.collapsed.metropolis import decide_atoms
from bnp_ecology.sampling.collapsed.state import Scratch, State, Target
from bnp_ecology.sampling.collapsed.variates import Generator, draw_log_odds, exponential, gamma, uniform

# Kept free for the proposals of one or two atoms.
SPARE = 3


@helper
def break_sticks(
    rng: Generator, target: Target, state: State, start: int, mass: float, alpha: float, least: float
) -> tuple[int, float]:
    """Writes atoms from ``start`` until less than ``least`` is left. Returns their end, and the rest."""
    while mass > least:
        if start >= len(state.mass) - SPARE:
            state.scalars[0].ran_out_of_room += 1
            break
        left = mass * vexp(-exponential(rng) / alpha)
        place_atom(target, state, start, draw_log_odds(rng, target.settings[0]), mass - left)
        start, mass = start + 1, max(left, 1e-290)
    return start, mass


@helper
def break_remainder(rng: Generator, target: Target, state: State, scratch: Scratch) -> None:
    settings, now = target.settings[0], state.scalars[0]
    now.atoms, state.mass[0] = break_sticks(
        rng, target, state, now.atoms, state.mass[0], now.alpha, settings.remainder * now.total
    )
    add_up(target, state, scratch)


@inlined
def next_by_size(rng: Generator, mass: np.ndarray, atoms: np.ndarray, left: int, remaining: float) -> int:
    """The position of a size-biased pick among the first ``left`` of ``atoms``, or -1 for the remainder."""
    level = uniform(rng) * remaining
    for position in range(left):
        level -= mass[atoms[position]]
        if level < 0:
            return position
    return -1


@inlined
def mass_of(mass: np.ndarray, atoms: np.ndarray, left: int) -> float:
    total = 0.0
    for position in range(left):
        total += mass[atoms[position]]
    return total


@inlined
def list_atoms(state: State, atoms: np.ndarray) -> int:
    for atom in range(1, state.scalars[0].atoms):
        atoms[atom - 1] = atom
    return state.scalars[0].atoms - 1


@helper
def renew(rng: Generator, target: Target, state: State, scratch: Scratch, following: np.ndarray) -> bool:
    """A blocked independence proposal: alpha and all but the first few size-biased sticks, from the prior.

    Alpha is then held back only by the few large atoms that the data need, not by the many small ones.
    The prior cancels, so the acceptance ratio is that of the likelihoods.
    """
    settings, now = target.settings[0], state.scalars[0]
    share = vexp(-uniform(rng) * vlog(3 + settings.information / 4))
    leaving, remaining, kept = list_atoms(state, scratch.leaving), now.total, 0
    while remaining > share * now.total:
        position = next_by_size(rng, state.mass, scratch.leaving, leaving, remaining)
        if position < 0:
            return False
        leaving, kept = leaving - 1, kept + 1
        scratch.leaving[position] = scratch.leaving[leaving]
        remaining = state.mass[0] + mass_of(state.mass, scratch.leaving, leaving)
    alpha = now.alpha
    if settings.alpha_rate > 0:
        alpha = gamma(rng, settings.alpha_shape + kept) / (
            settings.alpha_rate - math.log(remaining / now.total)
        )
    end, unbroken = break_sticks(
        rng, target, state, now.atoms, remaining, alpha, settings.remainder * now.total
    )
    # The old remainder is the last to leave, and the new one is the first to arrive.
    if end > now.atoms:
        copy_atom(state, now.atoms, end)
    place_atom(target, state, now.atoms, draw_log_odds(rng, settings), unbroken)
    scratch.leaving[leaving] = 0
    accepted = decide_atoms(rng, target, state, scratch, following, leaving + 1, end + 1 - now.atoms, 0.0)
    if accepted:
        now.alpha = alpha
    return accepted
