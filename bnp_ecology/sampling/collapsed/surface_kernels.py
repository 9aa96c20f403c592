"""A surface at its places from the weights of its basis, and the gradient's way back.

A function is a row's factor times a column's, and only the factors are stored. The places go in blocks, whose
sums fit in the registers and whose factors in the nearest cache.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

import numpy as np
from numba import float64, uint32

from bnp_ecology.models.formulas.sine_basis import AT_ONCE, SineBasis
from bnp_ecology.numerics.lanes import LANES, Code, Compiled, Variable, Whole

_VECTOR = float64[::1]
_PLACES_A_BLOCK = 8 * LANES
_OFFSETS = range(0, _PLACES_A_BLOCK, LANES)


class Blocks(NamedTuple):
    places: int  # with those that only fill the last block
    factors: np.ndarray  # flat, of (block, rows and then columns, place)
    starts: np.ndarray  # of each row among the functions, and then their number


def in_blocks(basis: SineBasis, points: np.ndarray) -> Blocks:
    factors = np.pad(np.vstack(basis.factors(points)), [(0, 0), (0, -len(points) % _PLACES_A_BLOCK)])
    by_block = factors.reshape(len(factors), -1, _PLACES_A_BLOCK).swapaxes(0, 1)
    return Blocks(factors.shape[1], by_block.ravel(), np.r_[0, basis.lengths.cumsum()])


class _Loops:
    """Of kernel(starts, factors, by_function, by_place)."""

    def __init__(self) -> None:
        self.code = Code(uint32[::1], _VECTOR, _VECTOR, _VECTOR)
        self.starts, self.factors, self.by_function, self.by_place = self.code.arguments
        self.n_rows = self.starts.length() - 1

    @contextmanager
    def blocks(self) -> Iterator[tuple[Whole, Whole]]:
        """Where each has its places, and its factors."""
        # The first row is the longest.
        factors_a_place = self.n_rows + self.starts[1]
        with self.code.loop(self.by_place.length().over(_PLACES_A_BLOCK)) as block:
            yield block * _PLACES_A_BLOCK, block * _PLACES_A_BLOCK * factors_a_place

    @contextmanager
    def functions(self, block: Whole, row: Whole) -> Iterator[list[tuple[Whole, Whole]]]:
        """A few of a row at a time: each one's number, and where its column's factors are."""
        first = self.starts[row]
        with self.code.loop((self.starts[row + 1] - first).over(AT_ONCE)) as turn:
            columns = [turn * AT_ONCE + k for k in range(AT_ONCE)]
            yield [(first + column, block + (self.n_rows + column) * _PLACES_A_BLOCK) for column in columns]


@cache
def surface_kernel() -> Compiled:
    """From a weight for each function, it writes the value at each place."""
    loops = _Loops()
    code, factors, values = loops.code, loops.factors, loops.by_place
    with loops.blocks() as (place, block):
        for offset in _OFFSETS:
            values[place + offset] = 0
        with code.loop(loops.n_rows) as row:
            sums = {offset: Variable(code, 0) for offset in _OFFSETS}
            with loops.functions(block, row) as few:
                for function, column in few:
                    weight = loops.by_function.one(function)
                    for offset, total in sums.items():
                        total.set(total.get() + weight * factors[column + offset])
            for offset, total in sums.items():
                values[place + offset] += total.get() * factors[block + row * _PLACES_A_BLOCK + offset]
    return code.compiled()


@cache
def surface_gradient_kernel() -> Compiled:
    """From a gradient by place, it adds to the lanes of the gradient by each function's weight."""
    loops = _Loops()
    code, factors = loops.code, loops.factors
    with loops.blocks() as (place, block), code.loop(loops.n_rows) as row:
        across = block + row * _PLACES_A_BLOCK
        scaled = {offset: loops.by_place[place + offset] * factors[across + offset] for offset in _OFFSETS}
        with loops.functions(block, row) as few:
            for function, column in few:
                terms = (by_place * factors[column + offset] for offset, by_place in scaled.items())
                loops.by_function[function * LANES] = sum(terms, loops.by_function[function * LANES])
    return code.compiled()
