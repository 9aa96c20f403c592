"""Reads columns of text as numbers, with either decimal mark."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bnp_ecology.data.codes import MISSING_WORDS
from bnp_ecology.errors import CellError, option

_GROUPED = r"[1-9][0-9]{{0,2}}(?:[{0} '\xa0\u202f][0-9]{{3}})+"
_NUMBER = r"[+\-\u2212]?(?:(?:" + _GROUPED + r"|[0-9]+)(?:[{1}][0-9]*)?|[{1}][0-9]+)(?:[eE][+-]?[0-9]+)?"
_PATTERNS = {".": re.compile(_NUMBER.format(",", ".")), ",": re.compile(_NUMBER.format(".", ","))}
_ASCII = pd.CategoricalDtype([chr(code) for code in range(126)])
_LOGICAL = {"true": 1.0, "false": 0.0}


def _with_leading_minus(cell: str) -> str:
    """Accountants write -1.5 as (1.5) or 1.5-. What could be a history, such as 1.1-, is left."""
    if cell.startswith("(") and cell.endswith(")"):
        return "-" + cell[1:-1].strip()
    if cell.endswith("-") and re.fullmatch(r"[0-9]+[.,][0-9]+-", cell) and cell.strip("01.-"):
        return "-" + cell[:-1]
    return cell


def _as_number(cell: str, mark: str) -> float | None:
    cell = cell if cell.isascii() else unicodedata.normalize("NFKC", cell)
    cell = _with_leading_minus(cell)
    if not _PATTERNS[mark].fullmatch(cell):
        return _LOGICAL.get(cell.lower())
    digits = re.sub(rf"[^0-9eE+\-{mark}]", "", cell.replace("\u2212", "-"))
    return float(digits.replace(",", "."))


@lru_cache(maxsize=10_000)
def is_number(cell: str) -> bool:
    return any(_as_number(cell, mark) is not None for mark in ".,")


def is_error(cell: str) -> bool:
    """What a spreadsheet shows for a formula that failed, in any language, or for a column too narrow."""
    return re.fullmatch(r"#[^\s#]{2,20}[!?]|#{3,}|Err:[0-9]{3}", cell) is not None


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING_WORDS


def decimal_mark_shown(cells: Iterable[str]) -> str | None:
    """The mark of the numbers that can be read in only one way."""
    shown: set[str] = set()
    for cell in cells:
        marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(_with_leading_minus(cell))]
        shown.update(marks if len(marks) == 1 else ())
    return shown.pop() if len(shown) == 1 else None


def _to_arrow(column: pd.Series) -> pa.Array:
    return pa.array(column.astype("str"), from_pandas=True)


def as_text(column: pd.Series) -> pd.Series:
    """Trimmed, with the words for a missing value made missing."""
    text = pc.utf8_trim_whitespace(_to_arrow(column))
    spellings = {spelling for word in MISSING_WORDS for spelling in (word, word.upper(), word.title())}
    missing = pc.is_in(text, pa.array([*spellings, "NaN"], text.type))
    return (pc.if_else(missing, None, text) if pc.any(missing).as_py() else text).to_pandas()


def _cast(text: pa.Array) -> np.ndarray | None:
    try:
        # Arrow goes on after a failure, slowly, so a few cells are tried first.
        pc.cast(text[:50], pa.float64())
        return pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def _cast_with_commas(text: pa.Array) -> np.ndarray | None:
    whole = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    validity, offsets, content = whole.buffers()
    characters = content.to_pybytes()
    if b"." in characters:
        return None
    buffers = [validity, offsets, pa.py_buffer(characters.replace(b",", b"."))]
    return _cast(pa.Array.from_buffers(whole.type, len(whole), buffers, offset=whole.offset))


def characters_of(text: pa.Array | pa.ChunkedArray, width: int) -> list[pd.Categorical] | None:
    """One column for each position, if every cell has this many ASCII characters."""
    whole = (text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text).cast(pa.large_string())
    offsets = np.frombuffer(whole.buffers()[1], np.int64)[whole.offset :][: len(whole) + 1]
    if offsets[-1] - offsets[0] != width * len(whole) or not (np.diff(offsets) == width).all():
        return None
    codes = np.frombuffer(whole.buffers()[2], np.int8)[offsets[0] : offsets[-1]].reshape(-1, width)
    if codes.min() < 0 or codes.max() >= len(_ASCII.categories):
        return None
    return [
        pd.Categorical.from_codes(column, dtype=_ASCII, validate=False)
        for column in np.ascontiguousarray(codes.T)
    ]


def as_codes(column: pd.Series) -> Any:
    """The same cells, in a form that is quick to encode where each is one character."""
    single = characters_of(_to_arrow(column), 1) if column.dtype == "str" else None
    return column if single is None else single[0]


def as_numbers(column: pd.Series, decimal: str | None, points_are_usual: bool = True) -> np.ndarray | None:
    """Floats, or None if some cell is not a number. Raises where 1,234 could be read in two ways."""
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float, na_value=np.nan)
    start = [cell.strip() for cell in column.iloc[:20].astype("str").dropna()]
    if not all(is_missing(cell) or is_number(cell) for cell in start):
        return None
    quick = decimal == "." or (decimal is None and points_are_usual)
    if quick and (numbers := _cast(_to_arrow(column))) is not None:
        return numbers
    if decimal == "," and (numbers := _cast_with_commas(_to_arrow(column))) is not None:
        return numbers
    text = as_text(column)
    arrow = _to_arrow(text)
    if quick and (numbers := _cast(arrow)) is not None:
        return numbers
    if decimal == "," and (numbers := _cast_with_commas(arrow)) is not None:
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
        pc.cast(text[:50], pa.int64())
        numbers = pc.cast(text, pa.int64()).to_numpy(zero_copy_only=False)
        digits = 1 + np.searchsorted(10 ** np.arange(1, 19), numbers, side="right")
        if not text.null_count and np.array_equal(digits, pc.binary_length(text).to_numpy()):
            return pd.Index(numbers)
    except pa.ArrowInvalid:
        pass
    return pd.Index(pc.if_else(pc.equal(text, ""), None, text).to_pandas())
