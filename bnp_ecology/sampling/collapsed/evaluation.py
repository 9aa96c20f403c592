"""The likelihood of the mixture, kept up to date as atoms and parameters change."""

from typing import Any

import numpy as np

from bnp_ecology.heterogeneity.mixing import GRID
from bnp_ecology.likelihoods.columns import FACTOR, TERM
from bnp_ecology.numerics.compiled import call, helper, inlined
from bnp_ecology.numerics.simd import vexp, vlog
from bnp_ecology.sampling.collapsed.state import Scratch, State, Target
from bnp_ecology.sampling.collapsed.variates import log_prior


@inlined
def copy(source: np.ndarray, destination: np.ndarray) -> None:
    for i in range(len(source)):
        destination[i] = source[i]


@inlined
def fill(array: np.ndarray, value: Any) -> None:
    for i in range(len(array)):
        array[i] = value


@inlined
def add_multiple(total: np.ndarray, factor: float, row: np.ndarray) -> None:
    for h in range(len(total)):
        total[h] += factor * row[h]


@helper
def prepare(target: Target, theta: np.ndarray, eta: np.ndarray, work: np.ndarray, outer_only: bool) -> None:
    settings = target.settings[0]
    rows = settings.outer_rows if outer_only else len(eta)
    for row in range(rows):
        fill(eta[row], 0.0)
    for i in range(len(target.entries)):
        entry = target.entries[i]
        row, position, design, scale = entry[0], entry[1], entry[2], entry[3]
        if row < rows:
            factor = theta[position] * (vexp(theta[scale]) if scale >= 0 else 1.0)
            add_multiple(eta[row], factor, target.design[design])
    call(settings.prepare, (target.shape, target.table, eta, work, np.int64(outer_only)))


@inlined
def fill_column(
    target: Target, work: np.ndarray, log_odds: float, log_scale: np.ndarray, column: np.ndarray
) -> None:
    call(target.settings[0].log_column, (target.shape, target.table, work, log_odds, column))
    for h in range(len(column)):
        column[h] = vexp(column[h] - log_scale[h])


@inlined
def visibility(chances: np.ndarray, log_odds: float) -> float:
    odds, seen = vexp(log_odds), 1e-12
    for j in range(len(chances)):
        missed, all_missed, looks = 1 / (1 + odds * chances[j, 2]), 1.0, int(chances[j, 1])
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
    fill_column(target, state.work, log_odds, state.log_scale, state.columns[atom])


@inlined
def copy_atom(state: State, source: int, destination: int) -> None:
    state.log_odds[destination], state.mass[destination] = state.log_odds[source], state.mass[source]
    state.visibility[destination] = state.visibility[source]
    copy(state.columns[source], state.columns[destination])


@inlined
def by_history(target: Target, work: np.ndarray, mixed: np.ndarray, total: float, out: np.ndarray) -> None:
    """Each history's likelihood times the mass, from one column or from a weighted sum of them."""
    basis = target.settings[0].basis
    if basis > 0:
        fill(out, 0.0)
        for k in range(basis):
            add_multiple(out, mixed[k], work[k])
    else:
        for h in range(len(out)):
            out[h] = work[FACTOR, h] * mixed[h] + work[TERM, h] * total


@inlined
def log_likelihood(
    target: Target, state: State, scratch: Scratch, work: np.ndarray, mixed: np.ndarray, total: float
) -> float:
    counts, likelihood, result, share = target.counts, scratch.by_history[0], 0.0, 1 / total
    by_history(target, work, mixed, total, likelihood)
    for h in range(len(counts)):
        result += counts[h] * vlog(likelihood[h] * share)
    return result + state.scalars[0].log_scale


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
    now, log_scale, column = state.scalars[0], state.log_scale, scratch.mixed
    fill(log_scale, -np.inf)
    for atom in range(now.atoms):
        call(
            target.settings[0].log_column,
            (target.shape, target.table, state.work, state.log_odds[atom], column),
        )
        for h in range(len(column)):
            log_scale[h] = 0.0 if state.work[TERM, h] > 0 else max(log_scale[h], column[h])
    now.log_scale = 0.0
    for h in range(len(column)):
        now.log_scale += target.counts[h] * log_scale[h]


@helper
def rebuild(target: Target, state: State, scratch: Scratch) -> None:
    """Computes everything from theta and the atoms, with each history scaled by its best atom."""
    settings, now = target.settings[0], state.scalars[0]
    if settings.kind == GRID:
        call(
            settings.place,
            (state.theta[settings.grid_start :], state.log_odds[: now.atoms], state.mass[: now.atoms]),
        )
    prepare(target, state.theta, scratch.eta, state.work, False)
    if not settings.basis:
        _rescale(target, state, scratch)
    for atom in range(now.atoms):
        place_atom(target, state, atom, state.log_odds[atom], state.mass[atom])
    now.log_prior = log_prior(target.priors, target.gaussian, state.theta)
    add_up(target, state, scratch)


@helper
def refresh(target: Target, state: State, scratch: Scratch) -> None:
    now = state.scalars[0]
    for atom in range(now.atoms):
        state.mass[atom] /= now.total
    add_up(target, state, scratch)
    drifted = 0
    for h in range(0 if target.settings[0].basis else len(state.mixed)):
        drifted += (state.work[TERM, h] == 0) & ((state.mixed[h] < 1e-60) | (state.mixed[h] > 1e60))
    if drifted:
        rebuild(target, state, scratch)
