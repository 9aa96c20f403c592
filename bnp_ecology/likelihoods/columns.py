"""A likelihood as the fast sampler takes it: for one group at a time, across all distinct histories.

A group has a column. The likelihood of history ``h`` in it is the sum over the parts ``k`` of
``work[k, h] * column[k * histories + h] * 2 ** twos[h]``. Those first rows of ``work`` hold the *outer*
parameters, such as ``psi``, which can change without new columns.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numba import float64, int64

from bnp_ecology.likelihoods.parameters import Parameter

_WHOLES, _VECTOR, _MATRIX = int64[::1], float64[::1], float64[:, ::1]
# prepare(shape, table, eta, work, outer_only) fills ``work`` from the linear predictors ``eta``.
PREPARE = (_WHOLES, _MATRIX, _VECTOR, _MATRIX, int64)
# column(shape, table, work, log_odds, twos, column, measuring) is for a group with these log-odds of
# detection. If ``measuring``, it only raises ``twos`` to the size of each history's likelihood.
COLUMN = (_WHOLES, _MATRIX, _MATRIX, float64, _VECTOR, _VECTOR, int64)
# gradient(shape, table, work, twos, counts, nodes, size, likelihood, by_work, by_nodes, tape) is for a
# mixture of ``size`` nodes. It writes each history's likelihood, and adds the gradient of the total of their
# logs to ``by_work`` and to ``by_nodes``, which has a row of lanes for each number in ``nodes``.
NODE_LOG_ODDS, NODE_ODDS, WEIGHT, NODE_FIELDS = range(4)
GRADIENT = (_WHOLES, _MATRIX, _MATRIX, _VECTOR, _VECTOR, _MATRIX, int64, _VECTOR, _MATRIX, _MATRIX, _VECTOR)
# unprepare(shape, eta, by_work, by_eta, outer_only) carries a gradient back through ``prepare``.
UNPREPARE = (_WHOLES, _VECTOR, _MATRIX, _VECTOR, int64)


class Variation(NamedTuple):
    """How a formula makes a parameter vary."""

    patterns: np.ndarray  # a number that histories share if their covariates are the same
    by_step: bool
    parameter: Parameter  # as the formula has it
    has_fixed: bool


class Slots(NamedTuple):
    varying: Mapping[str, Variation]  # for each parameter with a formula
    needs_gradient: bool


class Read(NamedTuple):
    """A stretch of ``eta``: one coordinate of a parameter, in these histories at these steps."""

    parameter: str
    coordinate: Any  # or one for each, where no formula acts
    rows: np.ndarray
    steps: np.ndarray
    known: np.ndarray | None = None  # values that the data fix, in place of a parameter
    is_fixed: bool = False  # if so, it is the value that a formula fixes that entry at, or FREE


class Columns(NamedTuple):
    # The kernels, each with an ``address``.
    prepare: Any
    column: Any
    shape: np.ndarray  # whole numbers that the kernels need
    table: np.ndarray  # what the data fix
    reads: list[Read]  # those of the outer parameters first
    outer: frozenset[str]
    parts: int
    work_rows: int
    cost: float  # of a column, in operations on a vector of histories
    # If so, a column has one entry a part, which all histories share.
    shared: bool = False
    # Each compiles its kernel. A closed form without them applies only where no gradient is needed.
    gradient: Callable[[], Any] | None = None
    unprepare: Callable[[], Any] | None = None
    tape: int = 0  # how much ``gradient`` needs for each node
