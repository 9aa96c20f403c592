"""Runs the moves, and records the draws."""

from bnp_ecology.heterogeneity.mixing import GRID, PROCESS
from bnp_ecology.numerics.compiled import call, helper, hot, inlined, merged
from bnp_ecology.numerics.reference import reference
from bnp_ecology.numerics.simd import vexp
from bnp_ecology.numerics.vectors import copy
from bnp_ecology.sampling.collapsed import atom_moves, hamiltonian, interweaving, stick_moves, theta_moves
from bnp_ecology.sampling.collapsed.evaluation import log_visibility, rebuild, refresh
from bnp_ecology.sampling.collapsed.metropolis import ALL, OUTER, decide_atoms
from bnp_ecology.sampling.collapsed.readout import count_groups, stored_p, write_sticks
from bnp_ecology.sampling.collapsed.state import (
    ATOM_MOVES,
    FOLLOW,
    FOLLOW_PAIRS,
    HAMILTONIAN,
    LEAP,
    REDRAW,
    RENEW,
    SHIFT,
    SPLIT,
    SWAP,
    TRADE,
    WALK,
    WEIGH,
    Flight,
    Scratch,
    State,
    Target,
    Trace,
    Tuning,
    replica,
    tally,
)
from bnp_ecology.sampling.collapsed.variates import Generator, accepts, uniform

# A rate of learning below which the directions are no longer being estimated.
_SETTLED = 0.05


@merged
def _move_atoms(
    rng: Generator, target: Target, state: State, scratch: Scratch, tuning: Tuning, move: int
) -> bool:
    settings, now = target.settings[0], state.scalars[0]
    percent = tuning.plan[FOLLOW_PAIRS if move in (TRADE, SPLIT) else FOLLOW] * (settings.outer > 0)
    following = tuning.following[: settings.outer * (percent > 0 and 100 * uniform(rng) < percent)]
    if move == RENEW:
        return stick_moves.renew(rng, target, state, scratch, following)
    if now.atoms + stick_moves.SPARE > len(state.mass):
        now.ran_out_of_room += 1
        return False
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
    moved = leaving > 0 and decide_atoms(rng, target, state, scratch, following, leaving, arriving, log_ratio)
    if moved and settings.kind == PROCESS and state.mass[0] > 4 * settings.remainder * now.total:
        stick_moves.break_remainder(rng, target, state, scratch)
    return moved


@merged
def _walk_and_leap(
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
            if direction < outer or not leaps_far or learning > _SETTLED or uniform(rng) * size < 0.3:
                theta_moves.walk(rng, target, state, scratch, tuning, direction, learning)


def glide(
    rng: Generator,
    target: Target,
    state: State,
    scratch: Scratch,
    tuning: Tuning,
    flight: Flight,
    learning: float,
) -> None:
    """The moves for many parameters. They are called by address, so that only models that need them wait."""
    for _ in range(tuning.plan[HAMILTONIAN]):
        hamiltonian.move(rng, target, state, scratch, tuning, flight, learning)
    if len(target.groups):
        interweaving.interweave(rng, target, state, scratch, tuning, flight)


@merged
def _sweep(
    rng: Generator,
    target: Target,
    state: State,
    scratch: Scratch,
    tuning: Tuning,
    flight: Flight,
    learning: float,
) -> None:
    plan, rounds = tuning.plan, 0
    for move in range(ATOM_MOVES):
        rounds = max(rounds, plan[move])
    for turn in range(rounds):
        for move in range(ATOM_MOVES):
            # Spreads each kind of move evenly over the sweep.
            if turn * plan[move] % rounds < plan[move]:
                tally(tuning, state, move, _move_atoms(rng, target, state, scratch, tuning, move))
    if target.settings[0].glide:
        call(target.settings[0].glide, (rng, target, state, scratch, tuning, flight, learning))
    else:
        _walk_and_leap(rng, target, state, scratch, tuning, learning)
    refresh(target, state, scratch)


@inlined
def _at_level(ladder: State, level: int) -> int:
    copy_number = 0
    while ladder.scalars[copy_number, 0].level != level:
        copy_number += 1
    return copy_number


@inlined
def _swap_temperatures(rng: Generator, ladder: State, tuning: Tuning, parity: int) -> None:
    """Non-reversible parallel tempering (Syed and others 2022): even and odd pairs take turns.

    The log ratio is the difference of the powers times that of the log-likelihoods.
    """
    for level in range(parity, len(ladder.scalars) - 1, 2):
        cold, warm = (
            ladder.scalars[_at_level(ladder, level), 0],
            ladder.scalars[_at_level(ladder, level + 1), 0],
        )
        tuning.tried[SWAP] += 1
        if accepts(rng, (cold.power - warm.power) * (warm.log_likelihood - cold.log_likelihood)):
            tuning.accepted[SWAP] += 1
            cold.level, warm.level, cold.power, warm.power = warm.level, cold.level, warm.power, cold.power


@helper
def _record(
    rng: Generator, target: Target, state: State, scratch: Scratch, tuning: Tuning, trace: Trace, draw: int
) -> None:
    now, kind, row = state.scalars[0], target.settings[0].kind, trace.scalars[draw]
    copy(state.theta, trace.theta[draw])
    row.log_visibility, row.alpha, row.log_likelihood = (
        log_visibility(target, state),
        now.alpha,
        now.log_likelihood,
    )
    if trace.forces.shape[1]:
        copy(tuning.force, trace.forces[draw])
        for atom in range(now.atoms):
            row.mean_log_odds += (
                state.log_odds[atom] * state.mass[atom] * state.visibility[atom] / now.visible
            )
    if kind == PROCESS and trace.weights.shape[1]:
        row.groups = count_groups(rng, target, state, scratch)
        write_sticks(
            rng,
            state,
            target.settings[0],
            scratch,
            trace.p[draw],
            trace.weights[draw],
            trace.uniforms[draw],
        )
    elif kind != GRID:
        for atom in range(trace.weights.shape[1]):
            trace.p[draw, atom] = stored_p(target.settings[0], 1 / (1 + vexp(-state.log_odds[atom])))
            trace.weights[draw, atom] = state.mass[atom] / now.total


@hot
def run(
    rng: Generator,
    shared: Target,
    ladder: State,
    space: Scratch,
    tuned: Tuning,
    airspace: Flight,
    trace: Trace,
    first: int,
    end: int,
    sweeps: int,
    learning: float,
    rebuilding: bool,
) -> None:
    """Fills the draws from ``first`` to ``end``, with this many sweeps for each."""
    target, scratch, tuning, flight = (
        reference(shared),
        reference(space),
        reference(tuned),
        reference(airspace),
    )
    for i in range(len(ladder.scalars) if rebuilding else 0):
        state = reference(replica(ladder, i))
        rebuild(target, state, scratch)
        if target.settings[0].kind == PROCESS:
            stick_moves.break_remainder(rng, target, state, scratch)
    for draw in range(first, end):
        for sweep in range(sweeps):
            for i in range(len(ladder.scalars)):
                _sweep(rng, target, reference(replica(ladder, i)), scratch, tuning, flight, learning)
            _swap_temperatures(rng, ladder, tuning, (draw * sweeps + sweep) % 2)
        _record(rng, target, reference(replica(ladder, _at_level(ladder, 0))), scratch, tuning, trace, draw)
