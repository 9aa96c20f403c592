"""Lets one piece of model code serve both PyTensor graphs and NumPy arrays of draws."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

# A NumPy array or a PyTensor variable.
type Array = Any


def is_symbolic(*arrays: Array) -> bool:
    return any(isinstance(array, Variable) for array in arrays)


def namespace(*arrays: Array) -> Any:
    return pt if is_symbolic(*arrays) else np


def equal(one: Array, other: Array) -> Array:
    """PyTensor keeps == for the identity of variables."""
    return pt.eq(one, other) if is_symbolic(one, other) else one == other


def logit(probability: Array) -> Array:
    xp = namespace(probability)
    with np.errstate(divide="ignore"):
        return xp.log(probability) - xp.log1p(-probability)


def expit(log_odds: Array) -> Array:
    if is_symbolic(log_odds):
        return pt.sigmoid(log_odds)
    # Several times faster than scipy.special.expit, since NumPy's exp is vectorised.
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-log_odds))


def shifted(probability: Array, shift: Array) -> Array:
    """The probability after adding ``shift`` on the logit scale."""
    return expit(logit(probability) + shift)
