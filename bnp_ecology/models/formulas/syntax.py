"""Sorts a formula's terms into fixed ones, random ones and offsets."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError

from bnp_ecology.errors import DataError
from bnp_ecology.models.formulas.arithmetic import FUNCTIONS, variables_of_factor
from bnp_ecology.models.formulas.grammar import Node, tree

_LONGEST, _HIGHEST_ORDER, _HIGHEST_POWER = 2000, 3, 100
_BARS, _OFFSET = ("|", "||"), "offset("


class RandomTerm(NamedTuple):
    """``(varying | factors)``, with any nesting written out."""

    varying: SimpleFormula
    factors: tuple[str, ...]  # each combination of their levels is a level
    correlated: bool


class Syntax(NamedTuple):
    fixed: SimpleFormula
    random: tuple[RandomTerm, ...]
    offsets: tuple[SimpleFormula, ...]
    variables: tuple[str, ...]  # the covariates of all three

    @property
    def groupings(self) -> tuple[str, ...]:
        """The variables to the right of a bar."""
        return tuple(dict.fromkeys(name for term in self.random for name in term.factors))


class _Unsupported(Exception):
    """Its message follows the words "the formula"."""


def _is_offset(node: Node) -> bool:
    return node.token.kind == "call" and node.text.startswith(_OFFSET)


def _special_part(node: Node) -> Node | None:
    """The first random term or offset within, which formulaic does not know."""
    return next((part for part in node.walk() if part.operator in _BARS or _is_offset(part)), None)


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
        if _is_offset(special):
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


def _formula(text: str) -> SimpleFormula:
    try:
        formula = Formula(text)
    except TypeError:
        raise SyntaxError("an operator has no terms to work on, as in (x - x) / z.") from None
    if not isinstance(formula, SimpleFormula):
        raise SyntaxError("it has more than one part")
    return formula


def _variables(formula: SimpleFormula) -> list[str]:
    return [name for term in formula for factor in term.factors for name in variables_of_factor(factor)]


def _factors(node: Node) -> list[tuple[str, ...]]:
    """What stands right of a bar: ``a/b`` is ``a`` and ``a:b``."""
    node = node.unbracketed
    if node.token.kind == "name":
        return [(node.text.strip("`"),)]
    if node.operator not in (":", "/"):
        raise _Unsupported(
            f"groups by {node.text}, which is not supported. Right of the bar write a column, a:b or a/b; "
            "for crossed factors, (1 | a) + (1 | b)."
        )
    outer, inner = map(_factors, node.operands)
    if node.operator == "/":
        return outer + [outer[-1] + factors for factors in inner]
    return [first + second for first in outer for second in inner]


def _random_terms(bar: Node) -> Iterator[RandomTerm]:
    left, right = bar.operands
    _check_ordinary(left)
    if not len(varying := _formula(left.text)):
        raise _Unsupported(f"has nothing that varies in ({bar.text}).")
    for factors in _factors(right):
        if len(set(factors)) < len(factors):
            raise _Unsupported(f"names a factor twice in ({bar.text}).")
        yield RandomTerm(varying, factors, bar.operator == "|")


def _offset(node: Node) -> SimpleFormula:
    formula = _formula(f"0 + I({node.text.removeprefix(_OFFSET)}")
    if not _variables(formula):
        raise _Unsupported(f"has no covariate in {node.text}.")
    return formula


def _sorted_terms(text: str) -> Syntax:
    fixed: list[str] = []
    random: list[RandomTerm] = []
    offsets: list[SimpleFormula] = []
    intercepts: set[str] = set()
    for sign, term in _summands(tree(text)) if text.strip() else ():
        if sign == "+" and term.token.kind == "open" and term.operands[0].operator in _BARS:
            bar = term.operands[0]
            left, right = bar.operands
            if (left.text, bar.operator, right.token.kind) == ("1", "|", "name"):
                # As saved fits have it: a plain (1 | g) brings the intercept with it, and may be repeated.
                fixed.append("+ 1")
                if right.text in intercepts:
                    continue
                intercepts.add(right.text)
            random += _random_terms(bar)
        elif sign == "+" and _is_offset(term):
            if (offset := _offset(term)) in offsets:
                raise _Unsupported(f"has {term.text} twice.")
            offsets.append(offset)
        else:
            _check_ordinary(term)
            fixed.append(f"{sign} {term.text}")
    formula = _formula(" ".join(fixed).removeprefix("+ ") or "1")
    parts = (formula, *(term.varying for term in random), *offsets)
    variables = dict.fromkeys(name for part in parts for name in _variables(part))
    return Syntax(formula, tuple(random), tuple(offsets), tuple(variables))


def parse(text: Any, parameter: str) -> Syntax:
    about = f"the formula for {parameter}, {str(text)[:80]!r},"
    if (
        not isinstance(text, str)
        or len(text) > _LONGEST
        or text.partition("~")[0].strip() not in ("", parameter, text.strip())
    ):
        raise DataError(f"{about} must be text such as '~ elevation + forest'.")
    try:
        return _sorted_terms(text.split("~", 1)[-1])
    except _Unsupported as error:
        raise DataError(f"{about} {error}") from None
    except (FormulaicError, SyntaxError, RecursionError) as error:
        raise DataError(f"{about} cannot be read: {str(error).splitlines()[0]}") from None
    except ValueError as error:
        raise DataError(
            f"{about} may not use {str(error)[:60]}. "
            f"Formulas take arithmetic, comparisons, {', '.join(FUNCTIONS)} "
            "and np.sqrt. Compute anything else as a column of the data, and put odd names in `backticks`."
        ) from None
