"""Admits only arithmetic and a few functions inside a term.

Formulaic evaluates terms as Python. A formula can come from a saved file, so it must not be able to run code.
"""

import ast
import re
from typing import Any

_MATHEMATICS = ("log", "log2", "log10", "exp")
FUNCTIONS = ("C", "I", "scale", "center", "poly", "bs", "cr", "cc", *_MATHEMATICS)
_QUALIFIED = {f"np.{name}" for name in (*_MATHEMATICS, "sqrt", "log1p", "abs", "sin", "cos", "pi")}
_QUALIFIED |= {f"contr.{name}" for name in ("treatment", "sum", "helmert", "poly", "diff")}
_OPERATIONS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd, ast.cmpop)
_CONTAINERS = (
    ast.Expression,
    ast.BinOp,
    ast.UnaryOp,
    ast.Compare,
    ast.List,
    ast.Tuple,
    ast.keyword,
    ast.Load,
)
_LARGEST_SIZE = 100


def _is_small(node: ast.AST) -> bool:
    value = node.operand if isinstance(node, ast.UnaryOp) else node
    return (
        isinstance(value, ast.Constant)
        and isinstance(value.value, int | float)
        and value.value <= _LARGEST_SIZE
    )


def _has_variable(node: ast.AST) -> bool:
    return any(isinstance(part, ast.Name) for part in ast.walk(node))


def _variables_in(node: ast.AST) -> list[str]:
    """Raises ValueError, naming the part, for anything that is not allowed."""
    children: list[Any] = list(ast.iter_child_nodes(node))
    match node:
        case ast.Name(name):
            return [name]
        case ast.Constant() | ast.Attribute() if (
            isinstance(node, ast.Constant) or ast.unparse(node) in _QUALIFIED
        ):
            return []
        case ast.Call(function, arguments, keywords) if ast.unparse(function) in (*FUNCTIONS, *_QUALIFIED):
            sizes = [word.value for word in keywords if word.arg in ("df", "degree")]
            sizes += [size for size in arguments[1:] if ast.unparse(function) in ("poly", "bs", "cr", "cc")]
            if not all(map(_is_small, sizes)) or any(word.arg is None for word in keywords):
                raise ValueError(ast.unparse(node))
            children = [*arguments, *keywords]
        # Without these two limits, 9**9**9 or [0] * 10**9 would fill the memory.
        case ast.BinOp(left, ast.Pow(), right) if not (_is_small(right) and _has_variable(left)):
            raise ValueError(ast.unparse(node))
        case ast.BinOp(left, _, right) if any(
            isinstance(side, ast.List | ast.Tuple) or isinstance(getattr(side, "value", 0), str | bytes)
            for side in (left, right)
        ):
            raise ValueError(ast.unparse(node))
        case _ if not isinstance(node, _OPERATIONS + _CONTAINERS):
            raise ValueError(ast.unparse(node) or type(node).__name__)
    return [name for child in children for name in _variables_in(child)]


def _variables_of(code: str) -> list[str]:
    quoted = re.findall(r"`([^`]*)`", code)
    if re.search(r"[\\#\n]", code) or (quoted and re.search("['\"]", code)):
        raise ValueError(code)
    for number, name in enumerate(quoted):
        code = code.replace(f"`{name}`", f"quoted__{number}")
    stand_ins = {f"quoted__{number}": name for number, name in enumerate(quoted)}
    return [stand_ins.get(name, name) for name in _variables_in(ast.parse(code.strip(), mode="eval"))]


def variables_of_factor(factor: Any) -> list[str]:
    method = factor.eval_method.value
    return [] if method == "literal" else [factor.expr] if method == "lookup" else _variables_of(factor.expr)
