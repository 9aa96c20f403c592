"""Sorts a formula's terms into fixed, random and smooth ones, offsets, and cells held at a value."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term

from bnp_ecology.errors import DataError
from bnp_ecology.models.formulas.arithmetic import Expression, Forbidden, read_expression, variable
from bnp_ecology.models.formulas.functions import FUNCTIONS, MAKE_FACTORS, advice_on
from bnp_ecology.models.formulas.grammar import Node, tree
from bnp_ecology.models.formulas.released import is_released

_LONGEST, _HIGHEST_ORDER, _HIGHEST_POWER = 2000, 3, 100
_BARS = ("|", "||")
_SMOOTH_OPTIONS = ("k", "nu", "margin", "degrees")


class RandomTerm(NamedTuple):
    """``(varying | factors)``, with any nesting written out."""

    varying: SimpleFormula
    factors: tuple[str, ...]  # each combination of their levels is a level
    correlated: bool


class Held(NamedTuple):
    """``fixed(value, condition)``."""

    value: float
    condition: Expression


class SmoothTerm(NamedTuple):
    """``gp(x, y, ...)``."""

    text: str
    coordinates: tuple[SimpleFormula, ...]
    labels: tuple[str, ...]
    options: dict[str, Any]


class Syntax(NamedTuple):
    fixed: SimpleFormula
    random: tuple[RandomTerm, ...]
    offsets: tuple[SimpleFormula, ...]
    variables: tuple[str, ...]  # the covariates of all its terms
    expressions: dict[str, Expression]  # of each factor of their terms, by its label
    doubts: tuple[str, ...]
    held: tuple[Held, ...]
    tied: bool  # whether it takes away the states' own levels, with "- state"
    smooths: tuple[SmoothTerm, ...]

    @property
    def conditions(self) -> tuple[str, ...]:
        """The variables that choose the cells that are held."""
        return tuple(dict.fromkeys(name for held in self.held for name in held.condition.variables))

    def variables_of(self, term: Term) -> list[str]:
        labels = [factor.expr for factor in term.factors if factor.expr in self.expressions]
        return [name for label in labels for name in self.expressions[label].variables]

    @property
    def declared_factors(self) -> set[str]:
        """The variables that stand alone in C() or its like."""
        parts = (part for expression in self.expressions.values() for part in expression.walk())
        calls = (part for part in parts if part.kind == "call" and part.value in MAKE_FACTORS)
        return {first.value for call in calls for first in call.operands[:1] if first.kind == "variable"}

    @property
    def groupings(self) -> tuple[str, ...]:
        """The variables to the right of a bar."""
        return tuple(dict.fromkeys(name for term in self.random for name in term.factors))


class _Unsupported(Exception):
    """Its message follows the words "the formula"."""


def _calls(node: Node, *functions: str) -> bool:
    return node.token.kind == "call" and node.text.partition("(")[0].strip() in functions


def _special_part(node: Node) -> Node | None:
    """The first random term, offset, gp() or fixed() within, which formulaic does not know."""
    return next(
        (part for part in node.walk() if part.operator in _BARS or _calls(part, "offset", "fixed", "gp")),
        None,
    )


def _summands(node: Node) -> list[tuple[str, Node]]:
    """The terms of a sum, each with its sign. Brackets are opened where they hold a special term."""
    earlier: list[tuple[str, Node]] = []
    while node.operator in ("+", "-") and len(node.operands) == 2:
        earlier.append((node.operator, node.operands[1]))
        node = node.operands[0]
    found = []
    for sign, term in [("+", node), *earlier[::-1]]:
        is_wrapper = len(term.operands) == 1 and term.operator != "-"
        if sign == "+" and is_wrapper and _special_part(term) and term.operands[0].operator not in _BARS:
            found += _summands(term.operands[0])
        else:
            found.append((sign, term))
    return found


def _check_ordinary(node: Node) -> None:
    if special := _special_part(node):
        if _calls(special, "fixed", "gp"):
            raise _Unsupported(f"has {special.text} where it is not supported. Add it as a term of its own.")
        if _calls(special, "offset"):
            raise _Unsupported(
                f"has {special.text} where it is not supported. Add it as a term of its own, "
                "with any arithmetic inside: + offset(-2 * x)."
            )
        raise _Unsupported(
            f"has the random term {special.text} where it is not supported. Add it as a term of its own, "
            "in brackets: + (1 + x | region)."
        )
    for power in (part for part in node.walk() if part.operator in ("**", "^")):
        base, order = (operand.unbracketed for operand in power.operands)
        if order.text.isdecimal() and int(order.text) > (_HIGHEST_ORDER if base.operands else _HIGHEST_POWER):
            raise _Unsupported("has interactions past the third order. Write out the ones that you need.")


def _with_known_functions(expression: Expression) -> Expression:
    for part in expression.walk():
        if part.kind == "call" and part.value not in FUNCTIONS:
            raise Forbidden(f"{part.value}(). {advice_on(part.value)}")
    return expression


class _Reader:
    """Formulaic expands the operators. It sees each factor only as a stand-in, and evaluates none."""

    def __init__(self, columns: Collection[str], as_released: bool, own_levels: Collection[str]) -> None:
        self.columns, self.as_released, self.own_levels = columns, as_released, own_levels
        self.expressions: dict[str, Expression] = {}
        self.doubts: list[str] = []

    def stand_in(self, expression: Expression) -> str:
        self.expressions.setdefault(expression.label, _with_known_functions(expression))
        return f"factor_{list(self.expressions).index(expression.label)}"

    def written(self, node: Node) -> str:
        kind, text = node.token.kind, node.token.text
        if text == ".":
            raise _Unsupported(
                "has a dot, which is not supported. For a constant write ~ 1, and otherwise name each "
                f"covariate: {', '.join(self.columns) or 'these data have none'}."
            )
        if kind == "name":
            return self.stand_in(variable(text.strip("`")))
        if kind == "call":
            return self.stand_in(read_expression(text[1:-1] if text[0] == "{" else text, self.columns))
        if kind == "literal":
            return text
        if node.operator in ("**", "^"):
            return self._power(node)
        parts = [self.written(operand) for operand in node.operands]
        if len(parts) == 1:
            return f"({parts[0]})" if kind == "open" else f"{text} {parts[0]}"
        if text in ("*", "/") and any(operand.token.kind == "literal" for operand in node.operands):
            if not self.as_released:
                raise _Unsupported(f"has {node.text}. For arithmetic write I({node.text}).")
        elif text in ("*", ":") and parts[0] == parts[1] and not node.operands[0].operands:
            self.doubts.append(
                f"{node.text} is {node.operands[0].text} alone. "
                f"For a square, write I({node.operands[0].text}**2)."
            )
        if text == "%in%" and not self.as_released:
            outer = [factor.expr for term in Formula(f"0 + {parts[1]}") for factor in term.factors]
            return f"({':'.join(outer)}:({parts[0]}))"
        return f" {text} ".join(parts)

    def _power(self, node: Node) -> str:
        base, order = (self.written(operand) for operand in node.operands)
        if not order.strip("()").isdecimal():
            raise _Unsupported(f"has {node.text}. For a power write I({node.text}).")
        if len(Formula(f"0 + {base}")) == 1:
            power = "**".join(operand.text for operand in node.operands)
            self.doubts.append(
                f"{node.text} is {node.operands[0].text} alone: outside I(), a power crosses terms. "
                f"For arithmetic, write I({power})."
            )
        return f"{base} ** {order}"

    def formula(self, text: str) -> SimpleFormula:
        try:
            expanded = Formula(text)
        except TypeError:
            raise SyntaxError("an operator has no terms to work on, as in (x - x) / z.") from None
        labelled = {
            f"factor_{number}": Factor(label, eval_method="lookup")
            for number, label in enumerate(self.expressions)
        }
        return SimpleFormula(
            [Term([labelled.get(factor.expr, factor) for factor in term.factors]) for term in expanded]
        )

    def subtracted(self, term: Node, earlier: list[str]) -> None:
        if term.token.kind in ("name", "call"):
            present = Formula(" ".join(earlier) or "1")
            if not any(other in list(present) for other in Formula(f"0 + {self.written(term)}")):
                self.doubts.append(
                    f"- {term.text} removes a term that is not there. "
                    f"For a difference, write I(x - {term.text})."
                )


def _factors(node: Node) -> list[tuple[str, ...]]:
    """What stands right of a bar: ``a/b`` is ``a`` and ``a:b``."""
    node = node.unbracketed
    if node.token.kind == "name":
        return [(node.text.strip("`"),)]
    if node.token.kind == "call" and node.text.startswith(("factor(", "as.factor(")):
        inner_call = read_expression(node.text)
        if [part.kind for part in inner_call.walk()] == ["call", "variable"]:
            return [tuple(inner_call.variables)]
    if node.operator not in (":", "/"):
        raise _Unsupported(
            f"groups by {node.text}, which is not supported. Right of the bar write a column, a:b or a/b; "
            "for crossed factors, (1 | a) + (1 | b)."
        )
    outer, inner = map(_factors, node.operands)
    if node.operator == "/":
        return outer + [outer[-1] + factors for factors in inner]
    return [first + second for first in outer for second in inner]


def _random_terms(bar: Node, reader: _Reader) -> Iterator[RandomTerm]:
    left, right = bar.operands
    _check_ordinary(left)
    if not len(varying := reader.formula(reader.written(left))):
        raise _Unsupported(f"has nothing that varies in ({bar.text}).")
    for factors in _factors(right):
        if len(set(factors)) < len(factors):
            raise _Unsupported(f"names a factor twice in ({bar.text}).")
        yield RandomTerm(varying, factors, bar.operator == "|")


def _offset(node: Node, reader: _Reader) -> SimpleFormula:
    expression = read_expression("I" + node.text.removeprefix("offset"), reader.columns)
    if not expression.variables:
        raise _Unsupported(f"has no covariate in {node.text}.")
    return reader.formula(f"0 + {reader.stand_in(expression)}")


def _smooth(node: Node, reader: _Reader) -> SmoothTerm:
    call = read_expression(node.text, reader.columns)
    labels, options = tuple(part.label for part in call.operands), dict(call.keywords)
    if not 1 <= len(set(labels)) == len(labels) <= 2 or not all(part.variables for part in call.operands):
        raise _Unsupported(
            f"has {node.text}, but gp() takes one covariate, or the two coordinates of a place."
        )
    if set(options) - set(_SMOOTH_OPTIONS) or any(value.kind != "constant" for value in options.values()):
        raise _Unsupported(
            f"has {node.text}, but the options of gp() are {', '.join(_SMOOTH_OPTIONS)}, each one value, "
            "as in gp(x, y, k=800)."
        )
    coordinates = tuple(reader.formula(f"0 + {reader.stand_in(part)}") for part in call.operands)
    return SmoothTerm(node.text, coordinates, labels, {name: value.value for name, value in options.items()})


def _held(node: Node, reader: _Reader) -> Held:
    call = read_expression(node.text, reader.columns)
    if len(call.operands) != 2 or call.keywords or not call.operands[1].variables:
        raise _Unsupported(
            f"has {node.text}, but fixed() takes a probability and the cells that have it, as in "
            "fixed(1, time == 7). To fix every cell, give the number in priors= (--fix)."
        )
    value, condition = call.operands
    if value.kind != "constant" or type(value.value) not in (int, float) or not 0 <= value.value <= 1:
        raise _Unsupported(f"has {node.text}, which must begin with a number from 0 to 1.")
    return Held(float(value.value), _with_known_functions(condition))


def _sorted_terms(text: str, reader: _Reader) -> Syntax:
    fixed: list[str] = []
    random: list[RandomTerm] = []
    offsets: list[SimpleFormula] = []
    intercepts: set[str] = set()
    held: list[Held] = []
    smooths: list[SmoothTerm] = []
    tied = False
    for sign, term in _summands(tree(text)) if text.strip() else ():
        if sign == "+" and term.token.kind == "open" and term.operands[0].operator in _BARS:
            bar = term.operands[0]
            left, right = bar.operands
            if (left.text, bar.operator, right.token.kind) == ("1", "|", "name"):
                # A plain (1 | g) may be repeated. In format version 1 it brought the intercept with it.
                fixed += ["+ 1"] * reader.as_released
                if right.text in intercepts:
                    continue
                intercepts.add(right.text)
            random += _random_terms(bar, reader)
        elif sign == "+" and _calls(term, "fixed"):
            held.append(_held(term, reader))
        elif sign == "+" and _calls(term, "gp"):
            smooths.append(_smooth(term, reader))
            if len({frozenset(each.labels) for each in smooths}) < len(smooths):
                raise _Unsupported(f"has {term.text} twice.")
        elif sign == "+" and _calls(term, "offset"):
            if (offset := _offset(term, reader)) in offsets:
                raise _Unsupported(f"has {term.text} twice.")
            offsets.append(offset)
        else:
            _check_ordinary(term)
            if f"{sign}{term.text}".lstrip("+").replace(" ", "") in [
                f"-{name}" for name in reader.own_levels
            ]:
                tied = True
            elif sign == "-":
                reader.subtracted(term, fixed)
            fixed.append(f"{sign} {reader.written(term)}")
    formula = reader.formula(" ".join(fixed).removeprefix("+ ") or "1")
    parts = (formula, *(term.varying for term in random), *offsets)
    parts += tuple(coordinate for term in smooths for coordinate in term.coordinates)
    factors = (factor for part in parts for term in part for factor in term.factors)
    expressions = {f.expr: reader.expressions[f.expr] for f in factors if f.eval_method.value == "lookup"}
    variables = dict.fromkeys(name for found in expressions.values() for name in found.variables)
    return Syntax(
        formula,
        tuple(random),
        tuple(offsets),
        tuple(variables),
        expressions,
        tuple(reader.doubts),
        tuple(held),
        tied,
        tuple(smooths),
    )


def parse(
    text: Any, parameter: str, columns: Collection[str] = (), own_levels: Collection[str] = ()
) -> Syntax:
    """``own_levels`` names the factor whose levels the parameter has without being asked, if any."""
    about = f"the formula for {parameter}, {str(text)[:80]!r},"
    if (
        not isinstance(text, str)
        or len(text) > _LONGEST
        or text.partition("~")[0].strip() not in ("", parameter, text.strip())
    ):
        raise DataError(f"{about} must be text such as '~ elevation + forest'.")
    try:
        return _sorted_terms(text.split("~", 1)[-1], _Reader(columns, is_released(text), own_levels))
    except _Unsupported as error:
        raise DataError(f"{about} {error}") from None
    except (FormulaicError, SyntaxError, RecursionError, TypeError, ValueError) as error:
        raise DataError(f"{about} cannot be read: {str(error).splitlines()[0]}") from None
    except Forbidden as error:
        raise DataError(f"{about} may not use {error}") from None
