"""Finds histories and ids that were stored as numbers, and rounded."""

import re

import pandas as pd

from bnp_ecology.io import names

SPREADSHEET_DIGITS = 15
REMEDY = (
    f"A spreadsheet keeps only {SPREADSHEET_DIGITS} digits of a number, and may save fewer. "
    "Format the column as text, and enter it again from the original records."
)
_BINARY = re.compile(r"[01]+(\.0)?|1([.,][01]+)?[eE]\+?[0-9]+")
_LONG = re.compile(r"[01]{12,}(\.0)?|.*[eE]\+?[1-9][0-9]+")


def holds_ids(name: str) -> bool:
    return any(names.plain(name) in usual for usual in names.ID_COLUMNS.values())


def holds_histories(name: str, column: pd.Series) -> bool:
    """By its name, or because it has nothing but long runs of 0 and 1."""
    if names.plain(name) in names.STRING_COLUMNS:
        return True
    if not _BINARY.fullmatch(str(column.iloc[0])):
        return False
    sample = [str(cell) for cell in column.array[:: max(1, len(column) // 50)].tolist()]
    return all(map(_BINARY.fullmatch, sample)) and any(map(_LONG.fullmatch, sample))


def first_rounded_history(column: pd.Series) -> int | None:
    if column.dtype.kind == "f":
        return _first(column >= 10**SPREADSHEET_DIGITS)
    text = column.astype("str")
    # Without the sign, 1E0 could be a history with a state E.
    if (row := _first(text.str.fullmatch(r" *[1-9](?:[.,][0-9]+)?[eE]\+[0-9]+ *"))) is not None:
        return row
    # Stripped zeros show that these were numbers, and then nothing but zeros at the end shows rounding.
    lengths = text.str.len()
    long = lengths > SPREADSHEET_DIGITS
    if lengths.nunique() > 1 and text[long].str.fullmatch(rf"[1-9][0-9]{{{SPREADSHEET_DIGITS - 1}}}0+").all():
        return None if text.str.startswith("0").any() else _first(long)
    return None


def first_rounded_id(column: pd.Series) -> int | None:
    if column.dtype.kind == "f":
        return _first(column >= 2**53)
    if column.dtype != "str":
        return None
    return _first(column.str.fullmatch(r"[1-9](?:[.,][0-9]{1,9})?[eE]\+[1-9][0-9]"))


def _first(found: pd.Series) -> int | None:
    return int(found.argmax()) if found.any() else None
