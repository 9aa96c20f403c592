"""The likelihood of the mixture, kept up to date as atoms and parameters change."""

import math

import numpy as np

from bnp_ecology.heterogeneity.mixing import GRID
from bnp_ecology.numerics.compiled import call, helper, inlined
from bnp_ecology.numerics.lanes import LANES
from bnp_ecology.numerics.simd import vexp, vlog
from bnp_ecology.numerics.vectors import add_multiple, copy, fill, sum_of_lanes
from bnp_ecology.sampling.collapsed.regression import log_prior, predict
from bnp_ecology.sampling.collapsed.state import Scratch, State, Target


@inlined
def fill_column(
    target: Target, work: np.ndarray, log_odds: float, twos: np.ndarray, column: np.ndarray
) -> None:
    call(
        target.settings[0].column,
        (target.column_shape, target.column_table, work, log_odds, twos, column, np.int64(0)),
    )


@inlined
def place_grid(target: Target, numbers: np.ndarray, log_odds: np.ndarray, mass: np.ndarray) -> None:
    call(target.settings[0].place, (numbers[target.settings[0].grid_start :], log_odds, mass))


@inlined
def visibility(chances: np.ndarray, log_odds: float) -> float:
    one_miss, seen = 1 / (1 + vexp(log_odds)), 1e-12
    for j in range(len(chances)):
        missed, all_missed, looks = one_miss, 1.0, int(chances[j, 1])
        while looks:
            all_missed, missed, looks = (
                all_missed * missed if looks & 1 else all_missed,
                missed * missed,
                looks >> 1,
            )
        seen += chances[j, 0] * (1 - all_missed)
    return seen


@helper
def place_atom(target: Target, state: State, atom: int, log_odds: float, mass: float) -> None:
    state.log_odds[atom], state.mass[atom] = log_odds, mass
    state.visibility[atom] = visibility(target.chances, log_odds)
    fill_column(target, state.work, log_odds, state.twos, state.columns[atom])


@inlined
def copy_atom(state: State, source: int, destination: int) -> None:
    state.log_odds[destination], state.mass[destination] = state.log_odds[source], state.mass[source]
    state.visibility[destination] = state.visibility[source]
    copy(state.columns[source], state.columns[destination])


@inlined
def by_history(
    target: Target, scratch: Scratch, work: np.ndarray, column: np.ndarray, mass: float, out: np.ndarray
) -> None:
    """Each history's likelihood times ``mass``, from one column or from a weighted sum of them."""
    given = (work, column, target.owners, target.counts, mass, out, scratch.lanes, np.int64(0))
    call(target.settings[0].mixture, given)


@inlined
def log_likelihood(
    target: Target, state: State, scratch: Scratch, work: np.ndarray, mixed: np.ndarray, total: float
) -> float:
    given = (
        work,
        mixed,
        target.owners,
        target.counts,
        1 / total,
        scratch.likelihood,
        scratch.lanes,
        np.int64(1),
    )
    call(target.settings[0].mixture, given)
    return sum_of_lanes(scratch.lanes) + state.scalars[0].log_scale


@inlined
def log_visibility(target: Target, state: State) -> float:
    """Of the mixture as a whole. A grid needs none, since theta already holds its parameters."""
    return 0.0 if target.settings[0].kind == GRID else vlog(state.scalars[0].visible / state.scalars[0].total)


@helper
def add_up(target: Target, state: State, scratch: Scratch) -> None:
    """Recomputes the sums from the atoms, which also clears the rounding that updates leave."""
    now = state.scalars[0]
    now.total = now.visible = 0.0
    fill(state.mixed, 0.0)
    for atom in range(now.atoms):
        now.total += state.mass[atom]
        now.visible += state.mass[atom] * state.visibility[atom]
        add_multiple(state.mixed, state.mass[atom], state.columns[atom])
    now.log_likelihood = log_likelihood(target, state, scratch, state.work, state.mixed, now.total)


@inlined
def _rescale(target: Target, state: State, scratch: Scratch) -> None:
    fill(state.twos, -np.inf)
    for atom in range(state.scalars[0].atoms):
        arguments = (state.work, state.log_odds[atom], state.twos, scratch.mixed, np.int64(1))
        call(target.settings[0].column, (target.column_shape, target.column_table, *arguments))
    twos, pooled = 0.0, len(state.twos) < len(target.counts)
    for h in range(len(target.counts)):
        twos += target.counts[h] * state.twos[target.owners[h // LANES] if pooled else h]
    state.scalars[0].log_scale = twos * math.log(2)


@helper
def rebuild(target: Target, state: State, scratch: Scratch) -> None:
    """Computes everything from theta and the atoms, with each history scaled by its best atom."""
    settings, now = target.settings[0], state.scalars[0]
    predict(target, state.theta, scratch, state.work, np.bool_(False))
    if settings.kind == GRID:
        place_grid(target, scratch.numbers, state.log_odds[: now.atoms], state.mass[: now.atoms])
    if settings.scaled:
        _rescale(target, state, scratch)
    for atom in range(now.atoms):
        place_atom(target, state, atom, state.log_odds[atom], state.mass[atom])
    now.log_prior = log_prior(target, state.theta, scratch.numbers)
    add_up(target, state, scratch)


@helper
def refresh(target: Target, state: State, scratch: Scratch) -> None:
    now, likelihood, drifted = state.scalars[0], scratch.likelihood, 0
    for atom in range(now.atoms):
        state.mass[atom] /= now.total
    add_up(target, state, scratch)
    for h in range(len(likelihood) * target.settings[0].scaled):
        drifted += (likelihood[h] < 1e-60) | (likelihood[h] > 1e60)
    if drifted:
        rebuild(target, state, scratch)
