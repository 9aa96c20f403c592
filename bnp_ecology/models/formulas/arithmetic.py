"""The grammar of what stands inside a call, with R's precedence. It is never run as Python."""

import re
from collections.abc import Collection, Iterator
from math import pi
from typing import Any, Literal, NamedTuple

_NOT, _COMPARISON, _SIGN, _POWER, _ATOM = 3, 4, 9, 10, 11
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_PRECEDENCE = {"|": 1, "&": 2, "+": 5, "-": 5, "*": 6, "/": 6, "%in%": 7, "%%": 7, "%/%": 7, ":": 8}
_PRECEDENCE |= dict.fromkeys(COMPARISONS, _COMPARISON) | {"**": _POWER}
_SPELLINGS = {"^": "**", "in": "%in%", "and": "&", "or": "|", "not": "!"}
_CONSTANTS = {"True": True, "False": False, "None": None, "np.pi": pi}
_CONSTANTS_UNLESS_COLUMNS = {
    "TRUE": True,
    "FALSE": False,
    "T": True,
    "F": False,
    "pi": pi,
    "Inf": float("inf"),
}
# They make a value for each step from a column, so that with their argument they are one variable.
SELECTORS = ("first", "latest", "age")
_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?)
    |(?P<word>(?:\w+::)?[\w.]+)|(?P<quoted>`[^`]+`)|(?P<text>'[^'\\]*'|"[^"\\]*")
    |(?P<sign>%[^%\s]*%|\*\*|[=!<>]=|&&|\|\||\S))""",
    re.VERBOSE,
)
_ADVICE = {
    "=": "Compare with ==.",
    "&&": "Write &.",
    "||": "Write |.",
    "%": "A remainder is %%.",
    "$": "Name the column alone.",
    "~": "Negate with !.",
}


class Forbidden(Exception):
    """Its message follows the words "may not use"."""


class Expression(NamedTuple):
    kind: Literal["constant", "variable", "operator", "call", "list"]
    value: Any  # the constant, or the name of the variable, operator or function
    label: str  # spaced as Python would, so that it names the same coefficient however it was typed
    operands: tuple["Expression", ...] = ()
    keywords: tuple[tuple[str, "Expression"], ...] = ()
    precedence: int = _ATOM

    def walk(self) -> Iterator["Expression"]:
        yield self
        for part in (*self.operands, *(part for _, part in self.keywords)):
            yield from part.walk()

    @property
    def variables(self) -> list[str]:
        return [part.value for part in self.walk() if part.kind == "variable"]

    def bracketed_below(self, precedence: int) -> str:
        return f"({self.label})" if self.precedence < precedence else self.label


def variable(name: str) -> Expression:
    return Expression("variable", name, name)


def _binary(operator: str, left: Expression, right: Expression) -> Expression:
    level = _PRECEDENCE[operator]
    first = left.bracketed_below(level + (level in (_POWER, _COMPARISON)))
    second = right.bracketed_below(level + (level != _POWER))
    label = f"{first}:{second}" if operator == ":" else f"{first} {operator} {second}"
    return Expression("operator", operator, label, (left, right), precedence=level)


class _Parser:
    """Precedence climbing."""

    def __init__(self, text: str, columns: Collection[str]) -> None:
        self.text, self.columns = text, columns
        found = [(str(match.lastgroup), match[0].strip()) for match in _TOKEN.finditer(text)]
        self.pending = [("end", "")] * 2 + found[::-1]

    @property
    def next(self) -> str:
        return _SPELLINGS.get(self.pending[-1][1], self.pending[-1][1])

    def takes(self, sign: str) -> bool:
        return self.next == sign and bool(self.pending.pop())

    def unexpected(self) -> Exception:
        if not (token := self.pending[-1][1]):
            return SyntaxError(f"{self.text} ends too soon.")
        advice = _ADVICE.get(token, "Put odd names in `backticks`, and text in quotes.")
        return Forbidden(f"{token} where it stands in {self.text[:60]}. {advice}")

    def expression(self, weaker: int = 0) -> Expression:
        left = self.operand()
        while (level := _PRECEDENCE.get(operator := self.next, 0)) > weaker:
            self.pending.pop()
            left = _binary(operator, left, self.expression(level - (level == _POWER)))
            if level == _COMPARISON and self.next in COMPARISONS:
                raise Forbidden(f"a chain of comparisons, in {self.text[:60]}. Write a < x & x < b.")
        return left

    def operand(self) -> Expression:
        if (sign := self.next) in ("-", "+", "!"):
            self.pending.pop()
            level = _NOT if sign == "!" else _SIGN
            inner = self.expression(level)
            return Expression("operator", sign, sign + inner.bracketed_below(level), (inner,), (), level)
        found = self.atom()
        if self.takes(".isin") and self.takes("("):
            found = self.call("isin", found)
        return found

    def atom(self) -> Expression:
        kind, token = self.pending[-1]
        if kind == "end" or (kind == "sign" and token not in ("(", "[")):
            raise self.unexpected()
        self.pending.pop()
        if kind == "sign":
            return self.enclosed(token)
        if kind == "number":
            digits = token.removesuffix("L").replace("_", "")
            number = int(digits) if digits.isdecimal() else float(digits)
            return Expression("constant", number, repr(number))
        if kind == "text":
            return Expression("constant", token[1:-1], repr(token[1:-1]))
        if kind == "quoted":
            return Expression("variable", token[1:-1], token)
        if self.takes("("):
            owner, _, method = token.rpartition(".")
            if method == "isin" and owner not in ("", "np"):
                return self.call(method, variable(owner))
            return self.call(token.rpartition("::")[2])
        if token in _CONSTANTS or (token in _CONSTANTS_UNLESS_COLUMNS and token not in self.columns):
            return Expression("constant", (_CONSTANTS | _CONSTANTS_UNLESS_COLUMNS)[token], token)
        if token == "NA" and token not in self.columns:
            raise Forbidden("NA: every cell in the likelihood needs a value.")
        return Expression("call", token, token) if token.startswith("contr.") else variable(token)

    def enclosed(self, opening: str) -> Expression:
        closing, items = ")" if opening == "(" else "]", [self.expression()]
        if opening == "(" and self.takes(")"):
            return items[0]
        while self.takes(",") and self.next != closing:
            items.append(self.expression())
        if not self.takes(closing):
            raise self.unexpected()
        inside = ", ".join(item.label for item in items) + "," * (opening == "(" and len(items) == 1)
        return Expression("list", None, opening + inside + closing, tuple(items))

    def call(self, name: str, *given: Expression) -> Expression:
        operands, keywords = list(given), {}
        while not self.takes(")"):
            if self.pending[-1][0] == "word" and self.pending[-2][1] == "=":
                keyword = self.pending.pop()[1]
                self.pending.pop()
                if keyword in keywords or keyword.startswith("_"):
                    raise Forbidden(f"{keyword}= where it stands in {self.text[:60]}.")
                keywords[keyword] = self.expression()
            else:
                operands.append(self.expression())
            if not self.takes(",") and self.next != ")":
                raise self.unexpected()
        labels = [part.label for part in operands] + [f"{key}={part.label}" for key, part in keywords.items()]
        label = f"{name}({', '.join(labels)})"
        if name not in SELECTORS:
            return Expression("call", name, label, tuple(operands), tuple(keywords.items()))
        if keywords or [part.kind for part in operands] != ["variable"]:
            raise Forbidden(f"{label}: {name}() takes one column, as in log({name}(mass)).")
        return Expression("variable", f"{name}({operands[0].value})", label)


def selection(name: str) -> tuple[str, str]:
    """``first(mass)`` as "first" and "mass". Any other variable has no selector."""
    found = re.fullmatch(rf"({'|'.join(SELECTORS)})\((.+)\)", name)
    return (found[1], found[2]) if found else ("", name)


def as_typed(name: str) -> str:
    """A column's name as a formula needs it."""
    return name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`"


def read_expression(text: str, columns: Collection[str] = ()) -> Expression:
    """A column hides a constant of the same name, such as ``T`` or ``pi``."""
    parser = _Parser(text, columns)
    found = parser.expression()
    if parser.next:
        raise parser.unexpected()
    return found
