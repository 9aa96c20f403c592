"""Moves that treat a Dirichlet process as a whole, without truncating it."""

import numpy as np

from bnp_ecology.numerics.compiled import helper, inlined
from bnp_ecology.numerics.simd import vexp, vlog
from bnp_ecology.sampling.collapsed.evaluation import add_up, copy_atom, place_atom
from bnp_ecology.sampling.collapsed.metropolis import decide_atoms
from bnp_ecology.sampling.collapsed.state import Scratch, State, Target
from bnp_ecology.sampling.collapsed.variates import Generator, draw_log_odds, exponential, gamma, uniform

# Kept free for the proposals of one or two atoms.
SPARE = 3


@inlined
def _rest_of_stick(rng: Generator, mass: float, alpha: float) -> float:
    return max(mass * vexp(-exponential(rng) / alpha), 1e-290)


@helper
def break_sticks(
    rng: Generator, target: Target, state: State, start: int, mass: float, alpha: float, least: float
) -> tuple[int, float]:
    """Writes atoms from ``start`` until less than ``least`` is left. Returns their end, and the rest."""
    while mass > least:
        if start >= len(state.mass) - SPARE:
            state.scalars[0].ran_out_of_room += 1
            break
        left = _rest_of_stick(rng, mass, alpha)
        place_atom(target, state, start, draw_log_odds(rng, target.settings[0]), mass - left)
        start, mass = start + 1, left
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
    """A blocked independence proposal: alpha and all the weight beyond a random depth, from the prior.

    In size-biased order, minus the log of the weight left after each stick is a Poisson process of rate
    alpha. Its points before the depth stay, so only the few large atoms that the data need hold alpha back.
    The stick that crosses the depth keeps its p but ends anew: otherwise a tiny rest would hold alpha near 0,
    which would keep the rest tiny. The prior cancels, so the acceptance ratio is that of the likelihoods.
    """
    settings, now = target.settings[0], state.scalars[0]
    depth = uniform(rng) * vlog(3 + settings.information / 4)
    threshold, remaining = now.total * vexp(-depth), now.total
    leaving, points = list_atoms(state, scratch.leaving), 0
    while True:
        position = next_by_size(rng, state.mass, scratch.leaving, leaving, remaining)
        if position < 0:
            return False
        crossing = scratch.leaving[position]
        scratch.leaving[position], scratch.leaving[leaving - 1] = scratch.leaving[leaving - 1], crossing
        after = state.mass[0] + mass_of(state.mass, scratch.leaving, leaving - 1)
        if after <= threshold:
            break
        leaving, points, remaining = leaving - 1, points + 1, after
    alpha = now.alpha
    if settings.alpha_rate > 0:
        alpha = gamma(rng, settings.alpha_shape + points) / (settings.alpha_rate + depth)
    rest = _rest_of_stick(rng, threshold, alpha)
    if not rest < remaining:
        return False
    end, unbroken = break_sticks(rng, target, state, now.atoms, rest, alpha, settings.remainder * now.total)
    # The old remainder is the last to leave, and the new one is the first to arrive.
    if end > now.atoms:
        copy_atom(state, now.atoms, end)
    place_atom(target, state, now.atoms, draw_log_odds(rng, settings), unbroken)
    copy_atom(state, crossing, end + 1)
    state.mass[end + 1], scratch.leaving[leaving] = remaining - rest, 0
    accepted = decide_atoms(rng, target, state, scratch, following, leaving + 1, end + 2 - now.atoms, 0.0)
    if accepted:
        now.alpha = alpha
    return accepted
