"""Tells whether two graphs compute the same, as those of a model and of its copy do."""

import numpy as np
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Constant
from pytensor.tensor.random.type import RandomType

from bnp_ecology.numerics.arrays import Array


def _unviewed(variable: Array) -> Array:
    while variable.owner and isinstance(variable.owner.op, ViewOp):
        variable = variable.owner.inputs[0]
    return variable


def _same_input(one: Array, other: Array) -> bool:
    if type(one) is not type(other):
        return False
    if isinstance(one.type, RandomType):
        return True
    if isinstance(one, Constant):
        return one.data is other.data or one.equals(other)
    return hasattr(one, "get_value") and np.array_equal(one.get_value(), other.get_value())


def same_graphs(ones: list[Array], others: list[Array], named: dict[Array, Array]) -> bool:
    """``named`` pairs the random variables, since two with the same distribution are not the same one."""
    waiting, seen = list(zip(ones, others, strict=True)), set()
    while waiting:
        one, other = pair = tuple(map(_unviewed, waiting.pop()))
        if one is other or pair in seen:
            continue
        seen.add(pair)
        if named.get(one, other) is not other or (one.owner is None) != (other.owner is None):
            return False
        if one.owner is None:
            if not _same_input(one, other):
                return False
        elif (one.owner.op, one.index, one.owner.nin) != (other.owner.op, other.index, other.owner.nin):
            return False
        else:
            waiting += zip(one.owner.inputs, other.owner.inputs, strict=True)
    return True
