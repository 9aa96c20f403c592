"""The rules by which a fit of format version 1 read its formulas. Its draws mean nothing under any other."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.models.formulas.values import is_factor, is_logical


class ReleasedFormula(str):
    """A formula from such a fit. As text, it keeps its rules through a refit and a new save."""


def is_released(text: Any) -> bool:
    return isinstance(text, ReleasedFormula)


def restored_formulas(description: Mapping[str, Any]) -> dict[str, str]:
    released = description.get("released_formulas", description["formulas"])
    return {
        name: ReleasedFormula(text) if name in released else text
        for name, text in description["formulas"].items()
    }


def released_operation(sign: str, left: Any, right: Any) -> Any:
    """None where the rule is today's. Logicals added as "or", and a level never equalled a number."""
    if sign in ("+", "*") and is_logical(left) and is_logical(right):
        if isinstance(left, pd.Series) or isinstance(right, pd.Series):
            return left | right if sign == "+" else left & right
    elif sign in ("==", "!="):
        return left == right if sign == "==" else left != right
    elif sign in ("<", "<=", ">", ">=") and not (is_factor(left) or is_factor(right)):
        return {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}[sign](left, right)
    return None
