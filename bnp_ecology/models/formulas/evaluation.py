"""Works out a term's expression on the rows of a frame."""

import operator
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.errors import DataError
from bnp_ecology.models.formulas.arithmetic import COMPARISONS, Expression
from bnp_ecology.models.formulas.comparisons import compare, is_among
from bnp_ecology.models.formulas.functions import FUNCTIONS, Memory
from bnp_ecology.models.formulas.released import released_operation
from bnp_ecology.models.formulas.values import as_logical, as_number

_ARITHMETIC = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "%%": operator.mod,
    "%/%": operator.floordiv,
}
_LOGIC = {"&": np.logical_and, "|": np.logical_or}
_LONGEST_RANGE = 10_000


class Evaluator:
    """Learns from the first frame that it is given: a scale, a spline's knots, a factor's levels."""

    def __init__(self, clocks: Collection[str], as_released: bool) -> None:
        """``clocks`` are the factors whose levels are times."""
        self.clocks, self.as_released = clocks, as_released
        self.states: dict[str, dict[str, Any]] = {}
        self.doubts: list[str] = []

    def column(self, expression: Expression, frame: pd.DataFrame) -> Any:
        value = self._value(expression, frame)
        if not (isinstance(value, dict) or np.shape(value)[:1] == (len(frame),)) or isinstance(value, list):
            raise DataError(
                f"{expression.label} does not have a value for each row. Put a comparison in I()."
            )
        return value

    def _value(self, part: Expression, frame: pd.DataFrame) -> Any:
        if part.kind == "constant":
            return part.value
        if part.kind == "variable":
            column = frame[part.value].rename(part.label)
            return column.cat.as_ordered() if part.value in self.clocks else column
        values = [self._value(operand, frame) for operand in part.operands]
        if part.kind == "list":
            return values
        found = (
            self._operate(part.value, *values) if part.kind == "operator" else self._call(part, values, frame)
        )
        if isinstance(found, float) and not np.isfinite(found) and part.label != "-Inf":
            raise DataError(f"it may not use {part.label}, which is not a finite number.")
        if type(found) is np.ndarray and found.shape == (len(frame),):
            found = pd.Series(found)
        # Messages call a column by its name.
        return found.rename(part.label) if type(found) is pd.Series else found

    def _call(self, part: Expression, values: list[Any], frame: pd.DataFrame) -> Any:
        options = {keyword: self._value(operand, frame) for keyword, operand in part.keywords}
        memory = Memory(part.label, self.states.setdefault(part.label, {}), self.doubts)
        try:
            return FUNCTIONS[part.value](memory, *values, **options)
        except (TypeError, AttributeError, LookupError) as error:
            reason = str(error).rpartition("() ")[2]
            raise DataError(
                f"{part.label} has arguments that {part.value}() does not take ({reason})."
            ) from None

    def _operate(self, sign: str, left: Any, *others: Any) -> Any:
        if not others:
            return ~as_logical(left) if sign == "!" else _ARITHMETIC[sign](0, as_number(left))
        (right,) = others
        if self.as_released and (found := released_operation(sign, left, right)) is not None:
            return found
        if sign in COMPARISONS:
            return compare(sign, left, right, self.doubts)
        if sign == "%in%":
            return is_among(left, right, self.doubts)
        if sign in _LOGIC:
            if any(np.isscalar(side) and side not in (0, 1) for side in (left, right)):
                raise DataError(f"each side of {sign} must be a whole condition: time == 2 {sign} time == 3.")
            return _LOGIC[sign](as_logical(left), as_logical(right))
        left, right = as_number(left), as_number(right)
        if sign != ":":
            return _ARITHMETIC[sign](left, right)
        if np.ndim(left) or np.ndim(right) or abs(right - left) > _LONGEST_RANGE:
            raise DataError("inside a function, : makes a short range of numbers, as in 2:4. A product is *.")
        return (left + np.sign(right - left) * np.arange(int(abs(right - left)) + 1)).tolist()
