"""Runs the moves, and records the draws."""

from typing import NamedTuple

import numpy as np

from bnp_ecology.heterogeneity.mixing import GRID, PROCESS
from bnp_ecology.numerics.compiled import helper, hot, inlined, merged
from bnp_ecology.numerics.reference import reference
from bnp_ecology.sampling.collapsed import atom_moves, stick_moves, theta_moves
from bnp_ecology.sampling.collapsed.evaluation import copy, log_visibility, rebuild, refresh
from bnp_ecology.sampling.collapsed.metropolis import ALL, FIXED, OUTER, decide
from bnp_ecology.sampling.collapsed.readout import count_groups, write_sticks
from bnp_ecology.sampling.collapsed.state import Scratch, State, Target, Tuning, replica
from bnp_ecology.sampling.collapsed.variates import Generator, accepts, uniform

# The entries of a plan. The last two are the percentages of atom moves in which theta follows the ridge.
SHIFT, WEIGH, RIDGE, REDRAW, TRADE, SPLIT, RENEW, WALK, LEAP, OUTER_FOLLOW, ALL_FOLLOW = range(11)
ATOM_MOVES = RENEW + 1
# A rate of learning below which the directions are no longer being estimated.
_SETTLED = 0.05


class Trace(NamedTuple):
    theta: np.ndarray  # (draw, theta)
    scalars: np.ndarray  # (draw, [log visibility, alpha, groups, log-likelihood])
    log_odds: np.ndarray  # (draw, group), or no groups while tuning
    weights: np.ndarray
    uniforms: np.ndarray


@inlined
def _reach(rng: Generator, tuning: Tuning) -> int:
    level = 100 * uniform(rng)
    if level < tuning.plan[ALL_FOLLOW]:
        return ALL
    return OUTER if level < tuning.plan[OUTER_FOLLOW] else FIXED


@merged
def _move_atoms(
    rng: Generator, target: Target, state: State, scratch: Scratch, tuning: Tuning, move: int
) -> None:
    settings, now = target.settings[0], state.scalars[0]
    reach = _reach(rng, tuning)
    if move == RENEW:
        stick_moves.renew(rng, target, state, scratch, tuning.following, reach)
        return
    if now.atoms + stick_moves.SPARE > len(state.mass):
        now.ran_out_of_room += 1
        return
    if move == REDRAW:
        leaving, arriving, log_ratio = atom_moves.redraw(rng, target, state, scratch)
    elif move == TRADE:
        leaving, arriving, log_ratio = atom_moves.trade(rng, target, state, scratch)
    elif move == SPLIT:
        leaving, arriving, log_ratio = atom_moves.split_or_merge(rng, target, state, scratch)
    else:
        leaving, arriving, log_ratio = atom_moves.move_one(
            rng, target, state, scratch, move != WEIGH, move != SHIFT
        )
    moved = leaving > 0 and decide(
        rng, target, state, scratch, tuning.following, leaving, arriving, reach, log_ratio
    )
    if moved and settings.kind == PROCESS and state.mass[0] > 4 * settings.remainder * now.total:
        stick_moves.break_remainder(rng, target, state, scratch)


@merged
def _move_theta(
    rng: Generator, target: Target, state: State, scratch: Scratch, tuning: Tuning, learning: float
) -> None:
    size, outer = len(state.theta), target.settings[0].outer
    # Leaps are fitted to the unheated posterior, and tuning needs every direction to be tried.
    leaps = tuning.plan[LEAP] if state.scalars[0].level == 0 else 0
    leaps_far = leaps > 0 and tuning.angles[ALL if outer < size else OUTER] > 0.5
    for _ in range(leaps):
        for reach in range(OUTER if outer else ALL, (ALL if outer < size else OUTER) + 1):
            theta_moves.leap(rng, target, state, scratch, tuning, reach, learning)
    for _ in range(tuning.plan[WALK]):
        for direction in range(size):
            cheap = direction < outer and size < 4
            if cheap or not leaps_far or learning > _SETTLED or uniform(rng) * size < 0.3:
                theta_moves.walk(rng, target, state, scratch, tuning, direction, learning)


@merged
def _sweep(
    rng: Generator, target: Target, state: State, scratch: Scratch, tuning: Tuning, learning: float
) -> None:
    plan, rounds = tuning.plan, 0
    for move in range(ATOM_MOVES):
        rounds = max(rounds, plan[move])
    for turn in range(rounds):
        for move in range(ATOM_MOVES):
            # Spreads each kind of move evenly over the sweep.
            if turn * plan[move] % rounds < plan[move]:
                _move_atoms(rng, target, state, scratch, tuning, move)
    _move_theta(rng, target, state, scratch, tuning, learning)
    refresh(target, state, scratch)


@inlined
def _at_level(ladder: State, level: int) -> int:
    copy_number = 0
    while ladder.scalars[copy_number, 0].level != level:
        copy_number += 1
    return copy_number


@inlined
def _swap_temperatures(rng: Generator, ladder: State, parity: int) -> None:
    """Even and odd pairs take turns, so that a state keeps travelling one way along the ladder."""
    for level in range(parity, len(ladder.scalars) - 1, 2):
        cold, warm = (
            ladder.scalars[_at_level(ladder, level), 0],
            ladder.scalars[_at_level(ladder, level + 1), 0],
        )
        if accepts(rng, (cold.power - warm.power) * (warm.log_likelihood - cold.log_likelihood)):
            cold.level, warm.level, cold.power, warm.power = warm.level, cold.level, warm.power, cold.power


@helper
def _record(rng: Generator, target: Target, state: State, scratch: Scratch, trace: Trace, draw: int) -> None:
    now, kind, row = state.scalars[0], target.settings[0].kind, trace.scalars[draw]
    copy(state.theta, trace.theta[draw])
    row[0], row[1], row[2], row[3] = log_visibility(target, state), now.alpha, 0, now.log_likelihood
    if kind == PROCESS and trace.weights.shape[1]:
        row[2] = count_groups(rng, target, state, scratch)
        write_sticks(
            rng,
            state,
            target.settings[0],
            scratch.leaving,
            trace.log_odds[draw],
            trace.weights[draw],
            trace.uniforms[draw],
        )
    elif kind != GRID:
        for atom in range(trace.weights.shape[1]):
            trace.log_odds[draw, atom] = state.log_odds[atom]
            trace.weights[draw, atom] = state.mass[atom] / now.total


@hot
def run(
    rng: Generator,
    shared: Target,
    ladder: State,
    space: Scratch,
    tuned: Tuning,
    trace: Trace,
    first: int,
    end: int,
    sweeps: int,
    learning: float,
    rebuilding: bool,
) -> None:
    """Fills the draws from ``first`` to ``end``, with this many sweeps for each."""
    target, scratch, tuning = reference(shared), reference(space), reference(tuned)
    for i in range(len(ladder.scalars) if rebuilding else 0):
        state = reference(replica(ladder, i))
        rebuild(target, state, scratch)
        if target.settings[0].kind == PROCESS:
            stick_moves.break_remainder(rng, target, state, scratch)
    for draw in range(first, end):
        for sweep in range(sweeps):
            for i in range(len(ladder.scalars)):
                _sweep(rng, target, reference(replica(ladder, i)), scratch, tuning, learning)
            _swap_temperatures(rng, ladder, (draw * sweeps + sweep) % 2)
        _record(rng, target, reference(replica(ladder, _at_level(ladder, 0))), scratch, trace, draw)
