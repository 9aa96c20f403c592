"""Reads a draw of the model's variables from the state of a Dirichlet process."""

from typing import Any

import numpy as np

from bnp_ecology.numerics.compiled import helper, inlined
from bnp_ecology.numerics.simd import vexp, vlog
from bnp_ecology.numerics.vectors import add_multiple, fill
from bnp_ecology.sampling.collapsed.evaluation import by_history
from bnp_ecology.sampling.collapsed.state import Scratch, State, Target
from bnp_ecology.sampling.collapsed.stick_moves import list_atoms, mass_of, next_by_size
from bnp_ecology.sampling.collapsed.variates import Generator, exponential, uniform

# An atom that expects this many units is empty with a chance below exp(-16).
_SURELY_OCCUPIED = 16
# Without an atom that expects fewer units, a draw loses about that much log-likelihood at most.
_WORTH_A_STICK = 0.01


@helper
def count_groups(rng: Generator, target: Target, state: State, scratch: Scratch) -> int:
    """Draws how many atoms hold a unit, and notes how many each expects.

    Only the few units that fall on small atoms are dealt out.
    """
    now, counts, unseen = state.scalars[0], target.counts, scratch.empty
    per_likelihood, on_small, of_atom = scratch.likelihood, scratch.on_small, scratch.on_each
    by_history(target, scratch, state.work, state.mixed, 1.0, per_likelihood)
    for h in range(len(counts)):
        per_likelihood[h], on_small[h] = 1 / per_likelihood[h], 0.0
    small = 0
    for atom in range(now.atoms):
        shares, expected = of_atom[small], 0.0
        by_history(target, scratch, state.work, state.columns[atom], state.mass[atom], shares)
        for h in range(len(counts)):
            shares[h] *= per_likelihood[h]
            expected += max(counts[h], 0.0) * shares[h]
        scratch.expected[atom] = expected
        if expected < _SURELY_OCCUPIED:
            add_multiple(on_small, 1.0, shares)
            unseen[small], small = 1.0, small + 1

    # Units fall on the small atoms when an exponential clock, which runs through all units, rings.
    clock, rates = exponential(rng), of_atom[small]
    for h in range(len(counts)):
        rates[h] = -vlog(1 - on_small[h])
    for h in range(len(counts)):
        units = max(counts[h], 0.0)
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


@inlined
def stored_p(settings: Any, p: float) -> float:
    """Strictly inside the prior's bounds, so that PyMC can transform it."""
    return min(max(p, settings.lower + 1e-16), settings.upper - 2e-16)


@inlined
def _fullest(expected: np.ndarray, atoms: np.ndarray, left: int) -> int:
    best = 0
    for position in range(1, left):
        best = position if expected[atoms[position]] > expected[atoms[best]] else best
    return best


@helper
def write_sticks(
    rng: Generator,
    state: State,
    settings: Any,
    scratch: Scratch,
    p: np.ndarray,
    weights: np.ndarray,
    uniforms: np.ndarray,
) -> None:
    """The atoms as a model's sticks, in size-biased order, with the likelihood that the sampler has.

    So the sticks of the remainder all have its p, and where sticks run short they go to the atoms that
    hold units, however light. Those are noted by ``count_groups``.
    """
    now, atoms, kept, expected = state.scalars[0], scratch.leaving, scratch.kept, scratch.expected
    left, unbroken, remaining, known, wanted = list_atoms(state, atoms), state.mass[0], now.total, 0, 0
    for atom in range(1, now.atoms):
        wanted += expected[atom] > _WORTH_A_STICK
    fill(p, 1 / (1 + vexp(-state.log_odds[0])))
    while left and known < len(p) - (wanted == 0):
        if wanted and wanted >= len(uniforms) - known:
            position = _fullest(expected, atoms, left)
        else:
            position = next_by_size(rng, state.mass, atoms, left, remaining)
        if position >= 0:
            atom, left = atoms[position], left - 1
            p[known], atoms[position] = 1 / (1 + vexp(-state.log_odds[atom])), atoms[left]
            wanted -= expected[atom] > _WORTH_A_STICK
        else:
            unbroken *= vexp(-exponential(rng) / now.alpha)
        after = max(unbroken + mass_of(state.mass, atoms, left), 1e-299)
        kept[known], remaining, known = min(after / remaining, 1 - 1e-14), after, known + 1
    for stick in range(known, len(p)):
        kept[stick] = max(uniform(rng), 1e-17)
    # In one pass, which vectorises: a known share gives its uniform, and a fresh uniform its share.
    alpha, fresh = now.alpha, min(known, len(uniforms))
    for stick in range(len(uniforms)):
        given = kept[stick]
        other = vexp(vlog(given) * (alpha if stick < fresh else 1 / alpha))
        kept[stick], uniforms[stick] = (given, other) if stick < fresh else (other, given)
    kept[len(uniforms)], reached = 0.0, 1.0
    for stick in range(len(p)):
        p[stick], weights[stick] = stored_p(settings, p[stick]), reached * (1 - kept[stick])
        reached = reached * kept[stick] if min(reached, kept[stick]) > 1e-100 else 0.0
