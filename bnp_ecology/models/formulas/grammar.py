"""The tokens of a formula, and the tree that its operators make of them.

A call such as ``scale(x)`` is one token: what stands inside it is arithmetic, not a formula.
"""

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

type Kind = Literal["name", "literal", "call", "operator", "open", "close", "end"]

_PRECEDENCE = {"|": 1, "||": 1, "+": 2, "-": 2, "*": 3, "/": 3, "%in%": 4, ":": 5, "**": 6, "^": 6}
_SIGNS = ("+", "-")
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_QUOTES = "`'\""
_OPERATOR = re.compile("|".join(map(re.escape, sorted(_PRECEDENCE, key=len, reverse=True))))
_WORD, _NUMBER = re.compile(r"(?:\w+::)?[\w.]+"), re.compile(r"[0-9.]+")
_GAP_BEFORE_CALL = re.compile(r" +(?=\()")


class Token(NamedTuple):
    kind: Kind
    text: str
    start: int


class Node(NamedTuple):
    """A token with its operands: two for an operator, one for a sign or brackets, and otherwise none."""

    token: Token
    operands: tuple["Node", ...]
    text: str  # as it was written

    @property
    def operator(self) -> str:
        return self.token.text if self.token.kind == "operator" else ""

    @property
    def unbracketed(self) -> "Node":
        return self.operands[0].unbracketed if self.token.kind == "open" else self

    def walk(self) -> Iterator["Node"]:
        pending = [self]
        while pending:
            yield (node := pending.pop())
            pending += node.operands


def _end_of_enclosure(text: str, start: int) -> int:
    """The position after the quote or bracket that closes the one at ``start``."""
    awaited: list[str] = []
    for position, character in enumerate(text[start:], start):
        if awaited and character == awaited[-1]:
            awaited.pop()
            if not awaited:
                return position + 1
        elif not (awaited and awaited[-1] in _QUOTES) and character in (*_CLOSING, *_QUOTES):
            awaited.append(_CLOSING.get(character, character))
    raise SyntaxError(f"the {text[start]} in {text[start : start + 20]!r} is never closed.")


def _token_at(text: str, start: int) -> tuple[Kind, int]:
    character = text[start]
    if character in "([":
        return "open", start + 1
    if character in ")]":
        return "close", start + 1
    if character in "{" + _QUOTES:
        kind: Kind = "name" if character == "`" else "call" if character == "{" else "literal"
        return kind, _end_of_enclosure(text, start)
    if operator := _OPERATOR.match(text, start):
        return "operator", operator.end()
    if not (word := _WORD.match(text, start)):
        raise SyntaxError(f"{character!r} has no meaning outside a function such as I().")
    end = word.end()
    if gap := _GAP_BEFORE_CALL.match(text, end):
        end = gap.end()
    while text[end : end + 1] in ("(", "["):
        end = _end_of_enclosure(text, end)
    return "call" if end > word.end() else "literal" if _NUMBER.fullmatch(word[0]) else "name", end


def tokens(text: str) -> Iterator[Token]:
    start = 0
    while start < len(text):
        end = start + 1
        if not text[start].isspace():
            kind, end = _token_at(text, start)
            yield Token(kind, text[start:end], start)
        start = end
    yield Token("end", "", len(text))


class _Parser:
    """Precedence climbing."""

    def __init__(self, text: str) -> None:
        self.text, self.pending, self.reached = text, list(tokens(text))[::-1], 0

    def take(self) -> Token:
        token = self.pending.pop()
        self.reached = token.start + len(token.text)
        return token

    def unexpected(self, token: Token, wanted: str) -> SyntaxError:
        place = f"before {self.text[token.start : token.start + 20]!r}" if token.text else "at its end"
        return SyntaxError(f"it needs {wanted} {place}.")

    def operand(self) -> Node:
        token = self.take()
        operands: tuple[Node, ...] = ()
        if token.kind == "open":
            operands = (self.expression(),)
            if (closing := self.take()).text != _CLOSING[token.text]:
                raise self.unexpected(closing, f"an operator or {_CLOSING[token.text]}")
        elif token.text in _SIGNS:
            operands = (self.expression(_PRECEDENCE[token.text]),)
        elif token.kind not in ("name", "literal", "call"):
            raise self.unexpected(token, "a term")
        return Node(token, operands, self.text[token.start : self.reached])

    def expression(self, weaker: int = 0) -> Node:
        start, left = self.pending[-1].start, self.operand()
        while (precedence := _PRECEDENCE.get(self.pending[-1].text, 0)) > weaker:
            operator = self.take()
            right = self.expression(precedence)
            left = Node(operator, (left, right), self.text[start : self.reached])
        return left


def tree(text: str) -> Node:
    """Of the right side of a formula. Raises SyntaxError, saying what is wanted where."""
    parser = _Parser(text)
    root = parser.expression()
    if (token := parser.take()).kind != "end":
        raise parser.unexpected(token, "an opening bracket" if token.kind == "close" else "an operator")
    return root
