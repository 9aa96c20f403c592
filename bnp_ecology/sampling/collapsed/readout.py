"""Reads a draw of the model's variables from the state of a Dirichlet process."""

from typing import Any

import numpy as np

from bnp_ecology.numerics.compiled import helper
from bnp_ecology.numerics.simd import vexp, vlog
from bnp_ecology.sampling.collapsed.evaluation import add_multiple, by_history
from bnp_ecology.sampling.collapsed.state import Scratch, State, Target
from bnp_ecology.sampling.collapsed.stick_moves import list_atoms, mass_of, next_by_size
from bnp_ecology.sampling.collapsed.variates import Generator, draw_log_odds, exponential, uniform

# An atom that expects this many units is empty with a chance below exp(-16).
_SURELY_OCCUPIED = 16


@helper
def count_groups(rng: Generator, target: Target, state: State, scratch: Scratch) -> int:
    """Draws how many atoms hold a unit. Only the few units that fall on small atoms are dealt out."""
    now, counts, unseen = state.scalars[0], target.counts, scratch.mass
    inverse, on_small, of_atom = scratch.by_history[0], scratch.by_history[1], scratch.by_history[2:]
    by_history(target, state.work, state.mixed, now.total, inverse)
    for h in range(len(counts)):
        inverse[h], on_small[h] = 1 / inverse[h], 0.0
    small = 0
    for atom in range(now.atoms):
        shares, mass, expected = of_atom[small], state.mass[atom], 0.0
        by_history(target, state.work, state.columns[atom], 1.0, shares)
        for h in range(len(counts)):
            shares[h] *= mass * inverse[h]
            expected += counts[h] * shares[h]
        if expected < _SURELY_OCCUPIED:
            add_multiple(on_small, 1.0, shares)
            unseen[small], small = 1.0, small + 1

    # Units fall on the small atoms when an exponential clock, which runs through all units, rings.
    clock, rates = exponential(rng), inverse
    for h in range(len(counts)):
        rates[h] = -vlog(1 - on_small[h])
    for h in range(len(counts)):
        units = counts[h]
        while clock < rates[h] * units:
            units -= np.floor(clock / rates[h]) + 1
            clock, level = exponential(rng), uniform(rng) * on_small[h]
            for i in range(small):
                level -= of_atom[i, h]
                if level < 0:
                    unseen[i] = 0.0
                    break
        clock -= rates[h] * units
    empty = 0.0
    for i in range(small):
        empty += unseen[i]
    return now.atoms - int(empty)


@helper
def write_sticks(
    rng: Generator,
    state: State,
    settings: Any,
    atoms: np.ndarray,
    log_odds: np.ndarray,
    weights: np.ndarray,
    uniforms: np.ndarray,
) -> None:
    """The atoms as a model's sticks, in size-biased order, with the remainder on the last."""
    now = state.scalars[0]
    left, unbroken, remaining, reached = list_atoms(state, atoms), state.mass[0], now.total, 1.0
    for stick in range(len(weights)):
        position = next_by_size(rng, state.mass, atoms, left, remaining) if left else -1
        if position >= 0:
            log_odds[stick], left = state.log_odds[atoms[position]], left - 1
            atoms[position] = atoms[left]
        else:
            log_odds[stick] = draw_log_odds(rng, settings)
        if stick == len(uniforms):
            weights[stick] = reached
            break
        if position < 0 and not left:
            log_left = -exponential(rng) / now.alpha
        else:
            unbroken *= 1.0 if position >= 0 else vexp(-exponential(rng) / now.alpha)
            after = max(unbroken + mass_of(state.mass, atoms, left), 1e-299)
            log_left, remaining = min(vlog(after / remaining), -1e-14), after
        kept = vexp(log_left)
        weights[stick], uniforms[stick], reached = (
            reached * (1 - kept),
            vexp(now.alpha * log_left),
            reached * kept,
        )
        reached = reached if reached > 1e-100 else 0.0
