"""Sorts a column of draws several times faster than ``np.argsort``, which was most of the cost of ranks."""

import numpy as np

from bnp_ecology.numerics.compiled import hot

# The first 44 bits tell nearly all draws apart. The passes are even in number, so they end where they began.
_DIGIT_BITS, _PASSES = 11, 4
_DIGITS = 1 << _DIGIT_BITS
_SIGN = np.iinfo(np.int64).min


def sorted_with_order(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Contiguous floats without NaN in ascending order, and where each came from."""
    order, spare = np.empty((2, len(values)), np.int64)
    _order_by_first_bits(values.view(np.int64), order, spare, np.zeros((_PASSES, _DIGITS), np.int64))
    ascending = values.take(order)
    if (ascending[1:] < ascending[:-1]).any():  # some differ only in their last bits
        mended = np.argsort(ascending, kind="stable")
        return ascending[mended], order[mended]
    return ascending, order


@hot
def _order_by_first_bits(bits: np.ndarray, keys: np.ndarray, spare: np.ndarray, starts: np.ndarray) -> None:
    """A least-significant-digit radix sort, in which each key carries its place in its last bits."""
    lowest, places = 64 - _PASSES * _DIGIT_BITS, 1
    while places < len(bits):
        places = 2 * places + 1
    for place in range(len(bits)):
        # With the sign flipped, and all the bits of the negative ones, floats sort as unsigned integers.
        key = ((bits[place] ^ ((bits[place] >> 63) | _SIGN)) & ~places) | place
        keys[place] = key
        for turn in range(_PASSES):
            starts[turn, (key >> (lowest + turn * _DIGIT_BITS)) & (_DIGITS - 1)] += 1
    for turn in range(_PASSES):
        start, shift, before = starts[turn], lowest + turn * _DIGIT_BITS, 0
        for digit in range(_DIGITS):
            start[digit], before = before, before + start[digit]
        for key in keys:
            digit = (key >> shift) & (_DIGITS - 1)
            spare[start[digit]] = key
            start[digit] += 1
        keys, spare = spare, keys
    for place in range(len(keys)):
        keys[place] &= places
