"""The Cormack-Jolly-Seber likelihood for the fast sampler, when the animals have no covariates.

Every history's likelihood is then a polynomial in p, so the groups matter only through the few moments
E[p^k (1 - p)^(n - k)]. Survival sets the coefficients, and changing it needs no new columns.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy.special import comb

from bnp_ecology.data.captures import first_captures, last_captures
from bnp_ecology.likelihoods.columns import COLUMN, PREPARE, Columns, Read, Slots
from bnp_ecology.numerics.compiled import callback
from bnp_ecology.numerics.lanes import LANES, Code, Compiled, Lanes, Variable
from bnp_ecology.numerics.simd import vexp

_MOST_OCCASIONS = 16


def applies(y: np.ndarray, slots: Slots) -> bool:
    by_row = any(variation.patterns.any() or variation.has_fixed for variation in slots.varying.values())
    return y.shape[1] <= _MOST_OCCASIONS and not (by_row or "p" in slots.varying or slots.needs_gradient)


def columns(y: np.ndarray, looks: np.ndarray, intervals: Sequence[float], slots: Slots) -> Columns:
    occasions = y.shape[1]
    moments = occasions + -occasions % LANES
    t, k = np.arange(occasions)[:, None], np.arange(moments)[:, None]
    seen, looked = ((y > 0) & looks).sum(axis=1), looks.cumsum(axis=1).T
    # For each last occasion alive: p^seen (1 - p)^(looked - seen), times (p + 1 - p) until it has degree n.
    coefficients = comb(moments - 1 - looked[:, None], k - seen) * (t >= last_captures(y))[:, None]
    lengths = np.broadcast_to(np.array([*intervals, 0])[:, None], looked.shape)
    # The transpose puts what a block needs together.
    table = np.stack([lengths, t >= first_captures(y), *coefficients.transpose(1, 0, 2)], axis=1)
    by_step = "phi" in slots.varying or len(set(intervals)) > 1
    steps = np.repeat(np.arange(occasions - 1 if by_step else 1), LANES)
    return Columns(
        prepare=_prepare(moments, by_step, set(intervals) == {1}),
        column=callback(_column, *COLUMN),
        shape=np.array([occasions, len(y) // LANES]),
        table=table.reshape(-1, len(y) // LANES, LANES).transpose(1, 0, 2).reshape(len(y) // LANES, -1),
        reads=[Read("phi", 0, np.zeros_like(steps), steps)],
        outer=frozenset({"phi"}),
        parts=moments,
        work_rows=moments,
        cost=3 * moments,
        shared=True,
    )


@cache
def _prepare(moments: int, by_step: bool, unit_intervals: bool) -> Compiled:
    """For each block and occasion the table has the next interval, who was released, and coefficients."""
    code = Code(*PREPARE)
    shape, table, eta, work, _ = code.arguments
    occasions, blocks, stride = shape[0], shape[1], (2 + moments) * LANES

    def survival(t: Any) -> Lanes:
        phi = 1 / (1 + code.exp(0 - eta[t * LANES]))
        return phi if unit_intervals else phi ** table[t * stride]

    def add(t: Any, dies: Lanes) -> None:
        for k, total in enumerate(totals):
            total.set(total.get() + dies * table[(block * occasions + t) * stride + (2 + k) * LANES])

    steady = survival(0)
    with code.loop(blocks) as block:
        alive, *totals = (Variable(code, value) for value in (1, *[0] * moments))
        with code.loop(occasions - 1) as t:
            survives, released = (
                survival(t) if by_step else steady,
                table[(block * occasions + t) * stride + LANES],
            )
            add(t, alive.get() * (1 - survives))
            alive.set(alive.get() * code.where(code.equal(released, 1), survives, 1))
        add(occasions - 1, alive.get())
        for k, total in enumerate(totals):
            work[(blocks * k + block) * LANES] = total.get()
    return code.compiled()


def _column(
    shape: np.ndarray,
    table: np.ndarray,
    work: np.ndarray,
    log_odds: float,
    twos: np.ndarray,
    column: np.ndarray,
    measuring: int,
) -> None:
    odds = vexp(log_odds)
    missed = 1 / (1 + odds)
    seen, power = odds * missed, 1.0
    for k in range(len(column)):
        column[k], power = power, power * seen
    power = 1.0
    for k in range(len(column) - 1, -1, -1):
        column[k], power = column[k] * power, power * missed
