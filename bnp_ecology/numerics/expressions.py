"""Arithmetic that is recorded instead of done, so that it can be differentiated and run on any back end."""

import math
import operator
import threading
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any
from weakref import WeakValueDictionary

type Term = Expression | float

_KNOWN: WeakValueDictionary[Hashable, "Expression"] = WeakValueDictionary()
_NAMING = threading.Lock()


class Expression:
    """A node of a graph. Equal expressions are one object, so nothing is computed twice."""

    __slots__ = ("__weakref__", "operands", "operation")
    operation: str
    operands: tuple[Any, ...]

    def __new__(cls, operation: str, *operands: Any) -> "Expression":
        node = super().__new__(cls)
        node.operation, node.operands = operation, operands
        with _NAMING:
            return _KNOWN.setdefault((operation, operands), node)

    def __add__(self, other: Any) -> Any:
        return _arithmetic("add", self, other)

    def __sub__(self, other: Any) -> Any:
        return _arithmetic("sub", self, other)

    def __rsub__(self, other: Any) -> Any:
        return _arithmetic("sub", other, self)

    def __mul__(self, other: Any) -> Any:
        return _arithmetic("mul", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Any:
        return self * -1

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> Any:
        return Expression("reciprocal", self) * other

    def __pow__(self, power: Any) -> Any:
        if isinstance(power, Expression) or power != int(power) or power < 0:
            return Expression("pow", self, power if isinstance(power, Expression) else float(power))
        half = self ** (int(power) // 2) if power else 1.0
        return half * half * (self if power % 2 else 1.0)

    def __bool__(self) -> bool:
        raise TypeError(
            "a parameter has no value while a process is being described, so it cannot be tested."
        )

    def exp(self) -> "Expression":
        return Expression("exp", self)

    def log(self) -> Term:
        if self.operation == "exp":
            return self.operands[0]
        if self.operation in ("chance", "mul") and all(map(_is_positive, self.operands)):
            return log(self.operands[0]) + log(self.operands[1])
        return Expression("log", self)


def _is_positive(term: Term) -> bool:
    if not isinstance(term, Expression):
        return term > 0
    if term.operation in ("mul", "add", "reciprocal"):
        return all(map(_is_positive, term.operands))
    return term.operation == "exp"


def is_number(term: Any, number: float) -> bool:
    return not isinstance(term, Expression) and term == number


def _arithmetic(operation: str, *operands: Any) -> Any:
    """Leaves out what adds 0 or multiplies by 0 or 1, which makes a sparse chain cheap."""
    if any(getattr(operand, "ndim", 0) for operand in operands):
        return NotImplemented
    left, right = (term if isinstance(term, Expression) else float(term) for term in operands)
    if is_number(right, 1 if operation == "mul" else 0):
        return left
    if operation == "mul" and is_number(right, 0):
        return 0.0
    if (
        operation == "sub"
        and is_number(left, 1)
        and isinstance(right, Expression)
        and right.operation == "chance"
    ):
        return right.operands[1]
    return Expression(operation, left, right)


def symbol(*name: Hashable) -> Expression:
    return Expression("symbol", name)


def exp(term: Term) -> Term:
    return term.exp() if isinstance(term, Expression) else math.exp(term)


def log(term: Term) -> Term:
    return term.log() if isinstance(term, Expression) else math.log(term)


def chance(odds: Term) -> Term:
    """A probability that remembers its odds, so that 1 minus it keeps its precision."""
    return Expression("chance", odds, 1 / (1 + odds))


def shifted(probability: Term, shift: Term) -> Term:
    """The probability after adding ``shift`` on the logit scale."""
    if is_number(shift, 0):
        return probability
    if isinstance(probability, Expression) and probability.operation == "chance":
        return chance(probability.operands[0] * exp(shift))
    return probability * exp(shift) / (probability * exp(shift) + (1 - probability))


def where_equal(one: Expression, other: float, then: Term, otherwise: Term) -> Term:
    if then is otherwise or (not isinstance(then, Expression) and is_number(otherwise, then)):
        return then
    return Expression("where", Expression("equal", one, float(other)), then, otherwise)


def largest(terms: Iterable[Term]) -> Term:
    return reduce(lambda one, other: Expression("maximum", one, other), terms)


def ancestors(outputs: Iterable[Term], leaves: Collection[Term] = ()) -> list[Expression]:
    """Every node behind the outputs, each after its operands. Nothing behind a leaf is visited."""
    ordered: dict[Expression, None] = {}
    waiting = [term for term in outputs if isinstance(term, Expression)][::-1]
    while waiting:
        node = waiting[-1]
        operands = () if node in leaves or node in ordered else node.operands
        if missing := [term for term in operands if isinstance(term, Expression) and term not in ordered]:
            waiting += missing
        else:
            ordered[waiting.pop()] = None
    return list(ordered)


def symbols_in(outputs: Iterable[Term]) -> list[Expression]:
    return [node for node in ancestors(outputs) if node.operation == "symbol"]


def depending_on(nodes: Iterable[Expression], leaves: Iterable[Expression]) -> set[Expression]:
    """The leaves, and those of the ordered nodes that follow from one."""
    found = set(leaves)
    for node in nodes:
        if any(operand in found for operand in node.operands):
            found.add(node)
    return found


_OPERATORS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "chance": operator.mul,
    "pow": operator.pow,
    "reciprocal": lambda value: 1 / value,
}


def evaluate(outputs: Sequence[Term], values: Mapping[Expression, Any], xp: Any) -> list[Any]:
    """``values`` gives the symbols, or any other nodes. ``xp`` is NumPy, or a namespace like it."""
    found = dict(values)
    for node in ancestors(outputs, values):
        if node not in found:
            name = "eq" if node.operation == "equal" and hasattr(xp, "eq") else node.operation  # in PyTensor
            function = _OPERATORS.get(name) or getattr(xp, name)
            found[node] = function(*(found.get(term, term) for term in node.operands))
    return [found[term] if isinstance(term, Expression) else term for term in outputs]


# From the cotangent, the node and its operands to the cotangent of each operand. The other operations
# are piecewise constant, or only choose a scale that cancels.
_PULLBACKS: dict[str, Callable[..., tuple[Term, ...]]] = {
    "add": lambda g, node, a, b: (g, g),
    "sub": lambda g, node, a, b: (g, -g),
    "mul": lambda g, node, a, b: (g * b, g * a),
    "chance": lambda g, node, odds, missed: (g * (missed * missed), 0.0),
    "reciprocal": lambda g, node, a: (-g * (node * node),),
    "pow": lambda g, node, a, b: (g * node * b / a, g * node * log(a)),
    "exp": lambda g, node, a: (g * node,),
    "log": lambda g, node, a: (g / a,),
    "where": lambda g, node, test, a, b: (
        0.0,
        Expression("where", test, g, 0.0),
        Expression("where", test, 0.0, g),
    ),
}


def pullback(outputs: Sequence[Term], cotangents: Sequence[Term], leaves: Sequence[Expression]) -> list[Term]:
    """Reverse-mode differentiation: the cotangent of each leaf."""
    stops = set(leaves)
    nodes = ancestors(outputs, stops)
    varying, totals = depending_on(nodes, leaves), dict[Term, Term]()
    for output, cotangent in zip(outputs, cotangents, strict=True):
        totals[output] = totals.get(output, 0.0) + cotangent
    for node in reversed(nodes):
        if node in totals and node not in stops and node.operation in _PULLBACKS:
            parts = _PULLBACKS[node.operation](totals[node], node, *node.operands)
            for operand, part in zip(node.operands, parts, strict=True):
                if operand in varying:
                    totals[operand] = totals.get(operand, 0.0) + part
    return [totals.get(leaf, 0.0) for leaf in leaves]
