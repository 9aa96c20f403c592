"""The likelihood of every history from a column, or a weighted sum of them: the sampler's inner loop."""

from collections.abc import Callable
from functools import cache
from typing import Any

from numba import float64, int64

from bnp_ecology.numerics.lanes import LANES, Code, Compiled, Lanes, Variable

_VECTOR, _MATRIX = float64[::1], float64[:, ::1]


def _each_block(code: Code, parts: int, pooled: bool, write: Callable[..., None]) -> None:
    """Calls ``write(position, the column's parts, the likelihood)``.

    Where columns are pooled, ``owners`` gives each block's entry in a part.
    """
    work, column, owners, counts = code.arguments[:4]
    histories, entries = counts.length(), column.length().over(parts)
    with code.loop(owners.length()) as block:
        here = block * LANES
        own = [
            column.one(entries * k + owners[block]) if pooled else column[entries * k + here]
            for k in range(parts)
        ]
        terms = [work[histories * k + here] * own[k] for k in range(parts)]
        write(here, own, sum(terms[::2]) + sum(terms[1::2]))


@cache
def mixture_kernel(parts: int, pooled: bool) -> Compiled:
    """kernel(work, column, owners, counts, share, likelihood, total, with_total).

    It writes each history's likelihood times ``share``, and if asked the lanes of the total of their logs.
    """
    code = Code(_MATRIX, _VECTOR, int64[::1], _VECTOR, float64, _VECTOR, _VECTOR, int64)
    counts, share, likelihood, total, with_total = code.arguments[3:]
    logs = Variable(code, 0)

    def write(here: Any, own: list[Lanes], mixed: Lanes) -> None:
        likelihood[here] = mixed = mixed * share
        with code.when(with_total, 1):
            logs.set(logs.get() + counts[here] * code.log(mixed, floor=-1e30))

    _each_block(code, parts, pooled, write)
    total[0] = logs.get()
    return code.compiled()


@cache
def outer_gradient_kernel(parts: int, pooled: bool) -> Compiled:
    """kernel(work, column, owners, counts, by_work): the gradient of that total, at a fixed column."""
    code = Code(_MATRIX, _VECTOR, int64[::1], _VECTOR, _MATRIX)
    counts, by_work = code.arguments[3:]

    def write(here: Any, own: list[Lanes], mixed: Lanes) -> None:
        by_mixed = counts[here] / (mixed + 1e-300)
        for k in range(parts):
            by_work[counts.length() * k + here] = by_mixed * own[k]

    _each_block(code, parts, pooled, write)
    return code.compiled()
