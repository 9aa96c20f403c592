"""Reads columns of text as numbers, with either decimal mark."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bnp_ecology.data.codes import MISSING_WORDS
from bnp_ecology.errors import CellError, option

_GROUPED = r"[1-9][0-9]{{0,2}}(?:[{0} '\xa0\u202f][0-9]{{3}})+"
_NUMBER = r"[+\-\u2212]?(?:(?:" + _GROUPED + r"|[0-9]+)(?:[{1}][0-9]*)?|[{1}][0-9]+)(?:[eE][+-]?[0-9]+)?"
_PATTERNS = {".": re.compile(_NUMBER.format(",", ".")), ",": re.compile(_NUMBER.format(".", ","))}
_LOGICAL = {"true": 1.0, "false": 0.0}


def _as_number(cell: str, mark: str) -> float | None:
    if not _PATTERNS[mark].fullmatch(cell):
        return _LOGICAL.get(cell.lower())
    digits = re.sub(rf"[^0-9eE+\-{mark}]", "", cell.replace("\u2212", "-"))
    return float(digits.replace(",", "."))


def is_number(cell: str) -> bool:
    return any(_as_number(cell, mark) is not None for mark in ".,")


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING_WORDS


def decimal_mark_shown(cells: Iterable[str]) -> str | None:
    """The mark of the numbers that can be read in only one way."""
    shown: set[str] = set()
    for cell in cells:
        marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
        shown.update(marks if len(marks) == 1 else ())
    return shown.pop() if len(shown) == 1 else None


def _to_arrow(column: pd.Series) -> pa.Array:
    return pa.array(column.astype("str"), from_pandas=True)


def as_text(column: pd.Series) -> pd.Series:
    """Trimmed, with the words for a missing value made missing."""
    text = pc.utf8_trim_whitespace(_to_arrow(column))
    spellings = {spelling for word in MISSING_WORDS for spelling in (word, word.upper(), word.title())}
    missing = pc.is_in(text, pa.array([*spellings, "NaN"]))
    return pc.if_else(missing, None, text).to_pandas()


def _cast(text: pa.Array) -> np.ndarray | None:
    try:
        return pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def as_numbers(column: pd.Series, decimal: str | None, points_are_usual: bool = True) -> np.ndarray | None:
    """Floats, or None if some cell is not a number. Raises where 1,234 could be read in two ways."""
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float, na_value=np.nan)
    quick = decimal == "." or (decimal is None and points_are_usual)
    if quick and (numbers := _cast(_to_arrow(column))) is not None:
        return numbers
    text = as_text(column)
    arrow = _to_arrow(text)
    if quick and (numbers := _cast(arrow)) is not None:
        return numbers
    plain = decimal == "," and not pc.any(pc.match_substring(arrow, ".")).as_py()
    if plain and (numbers := _cast(pc.replace_substring(arrow, ",", "."))) is not None:
        return numbers
    return _one_by_one(text, decimal)


def _one_by_one(text: pd.Series, decimal: str | None) -> np.ndarray | None:
    index, cells = pd.factorize(text)
    if not all(is_number(cell) for cell in cells):
        return None
    readings = {mark: [_as_number(cell, mark) for cell in cells] for mark in ".,"}
    possible = [mark for mark, numbers in readings.items() if None not in numbers]
    if not possible:
        row = int(np.argmax(index == readings[decimal or "."].index(None)))
        raise CellError(
            f"{text.iloc[row]!r} has another decimal mark than the rest. Use one mark throughout.", row
        )
    if decimal is None and len(possible) == 2 and readings["."] != readings[","]:
        row = int(text.str.contains(r"[.,]", na=False).argmax())
        raise CellError(
            f"the mark in {text.iloc[row]!r} could be a decimal mark or could separate thousands. "
            f"Say which is the decimal mark, as in {option('decimal', ',')}.",
            row,
        )
    return np.array([*readings[decimal if decimal in possible else possible[0]], np.nan])[index]


def as_labels(column: pd.Series) -> pd.Index:
    """Whole numbers where writing them again gives the same text, so that 007 and 7 stay apart."""
    if column.dtype.kind in "iu" and not column.hasnans:
        return pd.Index(column.to_numpy(np.int64))
    text = pc.utf8_trim_whitespace(_to_arrow(column))
    try:
        numbers = pc.cast(text, pa.int64())
        if not text.null_count and pc.all(pc.equal(pc.cast(numbers, text.type), text)).as_py():
            return pd.Index(numbers.to_numpy())
    except pa.ArrowInvalid:
        pass
    return pd.Index(pc.if_else(pc.equal(text, ""), None, text).to_pandas())
