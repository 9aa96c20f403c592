"""The only functions that a formula may call.

Each takes a ``Memory`` first. What it learns from the fitted data it keeps there, and uses for new rows.
"""

import difflib
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from scipy import special

from bnp_ecology.data.dates import as_days
from bnp_ecology.errors import DataError
from bnp_ecology.models.formulas.comparisons import is_among
from bnp_ecology.models.formulas.values import (
    as_factor,
    as_logical,
    as_number,
    is_factor,
    label_of,
    level_numbers,
    listed,
)

_LARGEST_SIZE = 100


class Memory(NamedTuple):
    label: str  # of the call
    state: dict[str, Any]
    doubts: list[str]


type Function = Callable[..., Any]


def _elementwise(function: Function, arity: int = 1) -> Function:
    def call(memory: Memory, *values: Any) -> Any:
        if len(values) != arity:
            raise DataError(f"{memory.label} needs {arity} argument{'s' * (arity > 1)}.")
        return function(*map(as_number, values))

    return call


def _statistic(function: Function) -> Function:
    def call(memory: Memory, x: Any, *others: Any, **options: Any) -> Any:
        # No value is missing, so na.rm changes nothing.
        if others or set(options) - {"na.rm"}:
            raise DataError(f"{memory.label} takes one column. Row by row, write pmin() or pmax().")
        return memory.state.setdefault("value", function(as_number(x)))

    return call


def _check_sizes(memory: Memory, *sizes: Any) -> None:
    if any(
        size is not None and not (isinstance(size, int | float) and size <= _LARGEST_SIZE) for size in sizes
    ):
        raise DataError(f"it may not use {memory.label}: a degree or df is a number up to {_LARGEST_SIZE}.")


def _transform(name: str) -> Function:
    def call(memory: Memory, x: Any, *values: Any, **options: Any) -> Any:
        if name in ("scale", "center"):
            return TRANSFORMS[name](as_number(x), *values, **options, _state=memory.state)
        _check_sizes(memory, *values, options.get("df"), options.get("degree"))
        if np.isscalar(options.get("knots")):
            options["knots"] = [options["knots"]]
        return TRANSFORMS[name](as_number(x), *values, **options, _state=memory.state)

    return call


def _natural_spline(memory: Memory, x: Any, df: int = 1, knots: Any = None) -> Any:
    """The curves of R's ns(), in another basis."""
    _check_sizes(memory, df)
    if knots is None and df < 2:
        raise DataError(f"{memory.label} is a straight line. For a curve, write ns(x, df=3).")
    x = as_number(x)
    inner = np.quantile(x, np.arange(1, df) / df) if knots is None else np.atleast_1d(knots)
    inner = memory.state.setdefault("inner", inner)
    return TRANSFORMS["cr"](x, knots=inner, constraints="center", _state=memory.state)


def _log(memory: Memory, x: Any, base: Any = None) -> Any:
    return np.log(as_number(x)) / (1 if base is None else np.log(as_number(base)))


def _as_numeric(memory: Memory, x: Any) -> Any:
    if not is_factor(x):
        return as_number(x)
    numbers, positions = level_numbers(x), np.arange(1.0, len(x.cat.categories) + 1)
    if x.cat.ordered and np.isnan(numbers).any():
        return pd.Series(positions[x.cat.codes])
    if not np.array_equal(numbers, positions) and not str(x.name).startswith("as.character("):
        memory.doubts.append(
            f"{memory.label} is the number in each label ({listed(numbers)}), not its position as in R. "
            f"Write as.numeric(as.character({x.name})) to say so."
        )
    return as_number(x)


def _factor(memory: Memory, x: Any, levels: Any = None, *, labels: Any = None) -> pd.Series:
    if not isinstance(x, pd.Series):
        raise DataError(f"{memory.label} needs a column.")
    if is_factor(x) and levels is None and labels is None:
        return x
    seen = memory.state.setdefault("seen", [label_of(level) for level in x.sort_values().unique().tolist()])
    order = seen if levels is None else [label_of(level) for level in np.atleast_1d(levels).tolist()]
    if sorted(order) != sorted(seen):
        raise DataError(f"{memory.label} must list each level once. They are {listed(seen)}.")
    found = as_factor(x.astype(object).map(label_of), order, x.name)
    return found if labels is None else found.cat.rename_categories([label_of(label) for label in labels])


def _relevel(memory: Memory, x: Any, ref: Any) -> pd.Series:
    levels = list((factor := _factor(memory, x)).cat.categories)
    if not isinstance(ref, str) or ref not in levels:
        raise DataError(f"{memory.label} needs one of these levels, in quotes: {listed(levels)}.")
    return factor.cat.reorder_categories([ref, *(level for level in levels if level != ref)], ordered=False)


def _cut(memory: Memory, x: Any, breaks: Any, *, right: bool = True) -> pd.Series:
    if not isinstance(breaks, list):
        raise DataError(f"{memory.label} needs the breaks themselves, as in cut(x, c(-Inf, 0, 10, Inf)).")
    edges, (opening, closing) = sorted(map(float, breaks)), "(]" if right else "[)"
    labels = [f"{opening}{label_of(low)},{label_of(high)}{closing}" for low, high in pairwise(edges)]
    if (found := pd.cut(x := as_number(x), edges, right=right, labels=labels, ordered=False)).hasnans:
        raise DataError(f"{label_of(x[found.isna()].iloc[0])} lies outside the breaks of {memory.label}.")
    return found


def _ifelse(memory: Memory, test: Any, yes: Any, no: Any) -> pd.Series:
    if not any(isinstance(value, str) or (is_factor(value) and not value.cat.ordered) for value in (yes, no)):
        return pd.Series(np.where(as_logical(test), as_number(yes), as_number(no)))
    chosen = np.where(as_logical(test), np.asarray(yes, object), np.asarray(no, object))
    labels = [label_of(value) for value in chosen]
    return as_factor(labels, memory.state.setdefault("levels", sorted(set(labels))), memory.label)


def _combined(memory: Memory, *values: Any) -> list[Any]:
    return [item for value in values for item in (value if isinstance(value, list) else [value])]


def _plain(function: Function) -> Function:
    return lambda memory, *values, **options: function(*values, **options)


_IN_NUMPY = ("log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs", "sign", "sin", "cos", "tan", "floor")
_NUMPY_NAMES = {"log": "log", "ifelse": "where", "isin": "isin", "pmin": "minimum", "pmax": "maximum"}
FUNCTIONS: dict[str, Function] = {
    "I": lambda memory, x: x,
    "c": _combined,
    "C": _plain(TRANSFORMS["C"]),
    "factor": _factor,
    "as.factor": _factor,
    "as.character": _factor,
    "relevel": _relevel,
    "cut": _cut,
    "as.numeric": _as_numeric,
    "as.integer": lambda memory, x: np.trunc(_as_numeric(memory, x)),
    "as.logical": lambda memory, x: as_logical(x),
    "as.Date": lambda memory, x: as_days([x])[0] if isinstance(x, str) else as_number(x),
    "ifelse": _ifelse,
    "isin": lambda memory, x, values: is_among(x, values, memory.doubts),
    "log": _log,
    "round": lambda memory, x, digits=0: np.round(as_number(x), int(digits)),
    "ceiling": _elementwise(np.ceil),
    "pmin": _elementwise(np.minimum, 2),
    "pmax": _elementwise(np.maximum, 2),
    "qlogis": _elementwise(special.logit),
    "plogis": _elementwise(special.expit),
    "sd": _statistic(lambda x: np.std(x, ddof=1)),
    "ns": _natural_spline,
    **{name: _elementwise(getattr(np, name)) for name in _IN_NUMPY},
    **{name: _statistic(getattr(np, name)) for name in ("mean", "median", "min", "max")},
    **{name: _transform(name) for name in ("scale", "center", "poly", "bs", "cr", "cc")},
    **{
        f"contr.{name}": _plain(getattr(TRANSFORMS["contr"], name))
        for name in ("treatment", "sum", "helmert", "poly", "diff")
    },
}
FUNCTIONS |= {f"np.{_NUMPY_NAMES.get(name, name)}": FUNCTIONS[name] for name in (*_IN_NUMPY, *_NUMPY_NAMES)}
MAKE_FACTORS = ("C", "factor", "as.factor", "as.character", "relevel")
_INSTEAD = {
    "s": "For a smooth curve write gp(x), or ns(x, df=4).",
    "te": "For a smooth surface write gp(x, y), or ns(x, df=3) * ns(z, df=3).",
    "interaction": "Write a:b.",
    "ordered": "For polynomial contrasts write C(x, contr.poly).",
    "is.na": "Every cell in the likelihood needs a value.",
    "offset": "Add an offset as a term of its own.",
}


def advice_on(unknown: str) -> str:
    close = [f"Did you mean {name}()?" for name in difflib.get_close_matches(unknown, FUNCTIONS, 1, 0.75)]
    return _INSTEAD.get(unknown) or " ".join([*close, "Compute it as a column of the data."])
