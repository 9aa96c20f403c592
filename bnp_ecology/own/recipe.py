"""A user's hidden chain as data: a list of arithmetic steps, which a file can hold without code."""

import json
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from bnp_ecology.errors import DataError
from bnp_ecology.numerics import expressions
from bnp_ecology.numerics.expressions import Expression, Term

PARTS = ("initial", "transition", "emission")
CONDITIONS = (None, "first capture", "being seen")
MOST_STATES, _MOST_STEPS = 64, 100_000
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "pow": operator.pow,
    "reciprocal": lambda value: 1 / value,
    "exp": expressions.exp,
    "log": expressions.log,
}

# A number; the name of a parameter, p or interval; or "#3" for the result of that step.
type Operand = float | str


class Recipe(NamedTuple):
    name: str
    parameters: dict[str, str]  # with their meanings
    conditions_on: str | None
    present: list[int] | None
    steps: list[list[Operand]]  # an operation and its operands
    matrices: dict[str, list[list[Operand]]]  # by part

    @classmethod
    def of(cls, matrices: dict[str, list[list[Term]]], **facts: Any) -> "Recipe":
        """From expressions, whose symbols have a name and nothing else."""
        nodes = expressions.ancestors(cell for matrix in matrices.values() for row in matrix for cell in row)
        computed = [node for node in nodes if node.operation != "symbol"]
        names = {node: f"#{number}" for number, node in enumerate(computed)}

        def operands(terms: Sequence[Term]) -> list[Operand]:
            return [
                names.get(term) or term.operands[0][0] if isinstance(term, Expression) else float(term)
                for term in terms
            ]

        steps = [[node.operation, *operands(node.operands)] for node in computed]
        written = {part: [operands(row) for row in matrix] for part, matrix in matrices.items()}
        return cls(**facts, steps=steps, matrices=written)

    @classmethod
    def from_text(cls, text: str) -> "Recipe":
        try:
            recipe = cls(**json.loads(text))
            is_sound = (
                recipe.conditions_on in CONDITIONS
                and bool(recipe.parameters or recipe.conditions_on == "being seen")
                and len(recipe.steps) <= _MOST_STEPS
                and all(len(recipe.matrices[part]) <= MOST_STATES for part in PARTS)
                and all(name.isidentifier() for name in recipe.parameters)
                # A whole power is written out as products, so a huge one would never finish.
                and all(
                    step[0] != "pow" or isinstance(step[2], str) or abs(step[2]) < 1e3
                    for step in recipe.steps
                )
            )
            if is_sound:
                recipe.at(dict.fromkeys([*recipe.parameters, "p", "interval"], expressions.symbol("any")))
                return recipe
        except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError):
            pass
        raise DataError("the description of its process is not one that this version can follow.")

    @property
    def text(self) -> str:
        return json.dumps(self._asdict())

    def at(self, values: dict[str, Any]) -> dict[str, list[list[Any]]]:
        """The matrices, given each parameter, ``p`` and ``interval``."""
        known = dict(values)

        def read(operands: Sequence[Operand]) -> list[Any]:
            return [known[each] if isinstance(each, str) else float(each) for each in operands]

        for number, (operation, *operands) in enumerate(self.steps):
            known[f"#{number}"] = _OPERATIONS[str(operation)](*read(operands))
        return {part: [read(row) for row in self.matrices[part]] for part in PARTS}

    def parts_with(self, name: str) -> set[str]:
        """Those that use this parameter."""
        marks = {each: expressions.symbol(each) for each in [*self.parameters, "p", "interval"]}
        return {
            part
            for part, matrix in self.at(marks).items()
            if marks[name] in expressions.symbols_in(cell for row in matrix for cell in row)
        }

    def check_chances(self, points: Sequence[dict[str, float]], title: str) -> None:
        """Rows that add to 1 may still hold a negative chance, for some values of the parameters."""
        for values in points:
            for part, matrix in self.at(values).items():
                for number, row in enumerate(matrix):
                    if not all(math.isfinite(cell) and cell > -1e-12 for cell in row):
                        where = ", ".join(f"{name}={value:.2f}" for name, value in values.items())
                        raise DataError(
                            f"row {number} of {title}.{part} has the chance {min(row):.3g} where {where}. "
                            "Each parameter may be anywhere from 0 to 1, so write one as a share of what "
                            "another leaves, as in (1 - at.a) * at.b."
                        )
