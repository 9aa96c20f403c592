"""A hidden chain's description, as the steps of the backward algorithm.

``beta[s]`` is the chance of the rest of a history, given the state ``s``. Each step is a function from one
``beta`` to the one before it, written as expressions, so that it can be compiled and differentiated.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from bnp_ecology.likelihoods.arrivals import STEP
from bnp_ecology.likelihoods.chain import INTERVAL, LOOKED, Description, Matrix
from bnp_ecology.numerics.expressions import (
    Expression,
    Term,
    ancestors,
    depending_on,
    exp,
    is_number,
    largest,
    log,
    symbol,
    symbols_in,
    where_equal,
)

# The kinds of step, from the first in a history.
START, EMIT, MOVE, RESCALE = range(4)
LOG_ODDS = symbol("log odds of the group")
ODDS = LOG_ODDS.exp()
# What the design gives for each step, in place of a linear predictor.
KNOWN = (INTERVAL, LOOKED, STEP)
# With more states than this, columns for each initial state cost more than they save.
_MOST_PARTS = 4


def beta(states: int) -> list[Expression]:
    return [symbol("beta", state) for state in range(states)]


def data(count: int) -> list[Expression]:
    return [symbol("data", row) for row in range(count)]


class Step(NamedTuple):
    outputs: tuple[Term, ...]  # the new beta; for the start, the likelihood
    twos: Term  # the power of two that was taken out of them
    data_rows: int
    # What all groups share, and so is computed once: the largest expressions of the parameters alone.
    inputs: tuple[Term, ...]

    @property
    def coordinates(self) -> list[Expression]:
        return symbols_in(self.inputs)


class Steps(NamedTuple):
    kinds: tuple[Step, ...]
    states: int
    outer: bool  # whether a column has a part for each initial state


def _step(outputs: Sequence[Term], states: int, data_rows: int, twos: Term = 0.0) -> Step:
    nodes = ancestors([*outputs, twos])
    own = depending_on(nodes, [LOG_ODDS, *beta(states), *data(data_rows)])
    # The outcome of a test is no number, so it is made where it is used.
    own |= {
        node for node in nodes if node.operation == "equal" and any(node in user.operands for user in own)
    }
    shared = (term for node in nodes if node in own for term in node.operands)
    inputs = dict.fromkeys(term for term in shared if isinstance(term, Expression) and term not in own)
    return Step(tuple(outputs), twos, data_rows, tuple(inputs))


def _dot(row: Sequence[Term], states: int) -> Term:
    return sum((later * chance for later, chance in zip(beta(states), row, strict=True)), 0.0)


def _by_code(chances: Sequence[Term], first: int) -> Term:
    chosen: Term = 0.0
    for code, chance in enumerate(chances, first):
        if not is_number(chance, 0):
            chosen = where_equal(data(1)[0], code, chance, chosen)
    return chosen


def _emit_one(emission: Matrix) -> Step:
    """The data are the code, which is -1 for no survey."""
    states = len(emission)
    chances = [_by_code([1.0, *row], -1) for row in emission]
    return _step([later * chance for later, chance in zip(beta(states), chances, strict=True)], states, 1)


def _emit_counted(emission: Matrix) -> Step:
    """A whole season at once, in logs. The data are how often each code came, and the possible states."""
    states, codes = len(emission), len(emission[0])
    counts, possible = data(codes + states)[:codes], data(codes + states)[codes:]
    logs = [
        sum((n * log(chance) for n, chance in zip(counts, row, strict=True) if not is_number(chance, 0)), 0.0)
        for row in emission
    ]
    peak = largest(where_equal(can, 1, total, -1e9) for can, total in zip(possible, logs, strict=True))
    twos = Expression("rint", peak * (1 / math.log(2)))
    outputs = [
        later * can * exp(can * (total - twos * math.log(2)))
        for later, can, total in zip(beta(states), possible, logs, strict=True)
    ]
    return _step(outputs, states, codes + states, twos)


def _move(transition: Matrix, states: int, staggered: bool) -> Step:
    """Where histories start at different times, the data say whether this one has."""
    moved = [_dot(row, states) for row in transition] or beta(states)
    if staggered:
        moved = [where_equal(data(1)[0], 1, new, old) for new, old in zip(moved, beta(states), strict=True)]
    return _step(moved, states, int(staggered))


def _rescale(states: int) -> Step:
    """The data are the possible states. The others are dropped, or they could swamp those that count."""
    kept = [later * can for later, can in zip(beta(states), data(states), strict=True)]
    twos = Expression("exponent", largest(kept))
    return _step([term * Expression("power_of_two", -twos) for term in kept], states, states, twos)


def steps_of(description: Description, staggered: bool, counted: bool) -> Steps:
    initial, transition, emission, _ = description
    states = len(emission)
    elsewhere = set(symbols_in(cell for row in (*transition, *emission) for cell in row))
    names = {node.operands[0][0] for node in elsewhere}
    own = [node.operands[0][0] for node in symbols_in(initial[0])]
    by_code = staggered or len(initial) > 1
    outer = not by_code and states <= _MOST_PARTS and bool(own) and not names.intersection(own)
    if by_code:
        start = _step(
            [_dot([_by_code(chances, 1) for chances in zip(*initial, strict=True)], states)], states, 1
        )
    else:
        start = _step([_dot(initial[0], states)], states, 0)
    if outer:
        start = start._replace(inputs=tuple(initial[0]))
    emit = (_emit_counted if counted else _emit_one)(emission)
    return Steps((start, emit, _move(transition, states, staggered), _rescale(states)), states, outer)
