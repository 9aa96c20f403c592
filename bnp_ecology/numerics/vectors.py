"""Loops over vectors, for kernels that allocate nothing."""

from typing import Any

import numpy as np

from bnp_ecology.numerics.compiled import inlined
from bnp_ecology.numerics.lanes import LANES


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
    for i in range(len(total)):
        total[i] += factor * row[i]


@inlined
def dot(one: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@inlined
def sum_of_lanes(lanes: np.ndarray) -> float:
    total = 0.0
    for lane in range(LANES):
        total += lanes[lane]
    return total
