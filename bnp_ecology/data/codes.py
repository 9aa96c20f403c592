"""Turns the cells that people write into 0, 1 (or a state's number) and NO_SURVEY."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.data.limits import MAX_STATES
from bnp_ecology.errors import CellError, DataError, option

NO_SURVEY = -1
MISSING_WORDS = frozenset({"", ".", "-", "na", "n/a", "nan", "null", "#n/a", "<na>", "\u2013", "\u2014"})
_LOGICAL_WORDS = {"true": "1", "false": "0"}
ANY_COUNT = ">0"
_UNKNOWN = -2
_LONGEST_LISTING = 120


def canonical(cell: Any) -> str | None:
    """One spelling for each code, so that 1, 1.0, " 1" and TRUE agree. None is no survey."""
    if cell is None or cell is pd.NaT:
        return None
    text = unicodedata.normalize("NFKC", str(cell)).strip()
    if text.lower() in MISSING_WORDS:
        return None
    if whole := re.fullmatch(r"\+?0*([0-9]+)([.,]0*)?", text):
        return whole[1]
    # As numpy.savetxt writes them.
    if (
        re.fullmatch(r"[0-9]([.,][0-9]*)?[eE]\+0[0-9]", text)
        and (number := float(text.replace(",", "."))).is_integer()
    ):
        return str(int(number))
    return _LOGICAL_WORDS.get(text.lower(), text)


def _factorized(column: Any) -> tuple[np.ndarray, Any]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        index = column.array.codes
        return index, column.array.categories[: index.max() + 1].tolist()
    return pd.factorize(column)


def listed_codes(codes: Any, name: str) -> list[str]:
    if isinstance(codes, str):
        codes = codes.split(",")
    listed = [canonical(code) for code in (codes if isinstance(codes, Iterable) else [codes])]
    if not listed or None in listed or "0" in listed or len(set(listed)) < len(listed):
        raise DataError(f"{option(name)} takes different codes, none of them 0 or blank, but got {codes!r}.")
    return [code for code in listed if code is not None]


@dataclass(frozen=True)
class Coding:
    """What each code means."""

    meanings: dict[str, int]
    states: tuple[str, ...] = ()
    # What else the codes might be, for the error message.
    other_reading: str = "counts and doubtful detections look the same, so nothing is assumed"
    extra: str = ""  # "uncertain" or "dead", if the last number has such a meaning

    @property
    def codes(self) -> tuple[str, ...]:
        return tuple(code for code in self.meanings if code != "0")

    @property
    def extra_codes(self) -> tuple[str, ...]:
        last = max(self.meanings.values())
        return tuple(code for code in self.codes if self.extra and self.meanings[code] == last)

    def with_extra(self, name: str, given: Any) -> "Coding":
        """The codes given, if any, share the next number."""
        if given is None:
            return self
        codes = listed_codes(given, name)
        if ANY_COUNT in codes:
            raise DataError(f"{option(name)} takes the codes themselves, not {ANY_COUNT!r}.")
        if shared := [code for code in codes if code in self.meanings]:
            other = "states" if self.states else "detected"
            raise DataError(
                f"the code {shared[0]!r} is in {option(name)}, but also means "
                f"{'a state' if self.states else 'an ordinary detection'}. Give {option(other)} without it."
            )
        number = max(self.meanings.values()) + 1
        return replace(self, meanings=self.meanings | dict.fromkeys(codes, number), extra=name)

    @classmethod
    def of_detections(cls, detected: Any, **details: str) -> "Coding":
        codes = ["1"] if detected is None else listed_codes(detected, "detected")
        codes = [ANY_COUNT if code.replace(" ", "") == ANY_COUNT else code for code in codes]
        return cls({"0": 0} | dict.fromkeys(codes, 1), (), **details)

    @classmethod
    def of_states(cls, states: int | str | Sequence[Any], other_reading: str = "") -> "Coding":
        if isinstance(states, str) and states.isdecimal():
            states = int(states)
        if isinstance(states, int | np.integer):
            states = range(1, min(states, MAX_STATES + 1) + 1)
        labels = listed_codes(states, "states")
        if not 2 <= len(labels) <= MAX_STATES:
            raise DataError(f"{option('states')} takes between 2 and {MAX_STATES} states.")
        meanings = {"0": 0} | {label: number for number, label in enumerate(labels, 1)}
        return cls(meanings, tuple(labels), other_reading)

    def _meaning(self, code: str | None) -> int:
        if code is None:
            return NO_SURVEY
        is_count = ANY_COUNT in self.meanings and not self.states and code.isascii() and code.isdecimal()
        return self.meanings.get(code, 1 if is_count else _UNKNOWN)

    def encode(self, columns: Sequence[Any]) -> np.ndarray:
        """Columns of cells as one (row, occasion) array."""
        encoded = np.empty((len(columns), len(columns[0])), np.int8)
        unknown: set[str] = set()
        for position, column in enumerate(columns):
            index, cells = _factorized(column)
            codes = [canonical(cell) for cell in cells]
            values = [self._meaning(code) for code in codes]
            # A missing value has the index -1, which picks the entry added at the end.
            np.array([*values, NO_SURVEY], np.int8).take(index, out=encoded[position], mode="wrap")
            if encoded[position].min() == _UNKNOWN:
                unknown.update(str(codes[i]) for i in np.unique(index[encoded[position] == _UNKNOWN]))
        if unknown:
            row, position = (int(i) for i in np.argwhere(encoded.T == _UNKNOWN)[0])
            cell = canonical(np.asarray(columns[position], dtype=object)[row])
            raise CellError(self._explain(str(cell)[:40], unknown), row, position)
        return np.ascontiguousarray(encoded.T)

    def _explain(self, cell: str, unknown: set[str]) -> str:
        known = self.codes
        if self.extra:
            problem = f"the code {cell!r} is not 0 or {' or '.join(known)}."
            usual = "states" if self.states else "detected"
            remedy = f"Correct the cell, or add the code to {option(usual)} or to {option(self.extra)}."
        elif self.states:
            problem = f"{cell!r} is not 0 or one of the states {', '.join(self.states)}."
            remedy = f"Correct the cell, or list every state with {option('states')}{self.other_reading}."
        elif ANY_COUNT in known:
            problem = f"{cell!r} is not a count."
            listing = _option_listing({*known, *unknown})
            remedy = f"Correct the cell; or if it is a detection, give {listing}."
        else:
            problem = f"the code {cell!r} is not 0 or {' or '.join(known)}."
            listing = _option_listing({*known, *unknown})
            remedy = f"If it is a detection, say so with {listing}; {self.other_reading}."
            if cell.isdecimal():
                remedy += f" If any count above 0 is one, give {option('detected', ANY_COUNT)}."
        if _is_negative(cell):
            remedy = "For an occasion that was not surveyed, write NA or leave the cell empty."
        return f"{problem} {remedy}"


def _option_listing(found: set[str]) -> str:
    """Every code or none, since a list cut short would be refused again. A negative one is no detection."""
    codes = sorted((code for code in found if not _is_negative(code)), key=lambda code: (len(code), code))
    if len(",".join(codes)) > _LONGEST_LISTING:
        return f"{option('detected')}, listing all {len(codes):,} codes"
    return option("detected", as_typed(codes))


def as_typed(codes: Iterable[str]) -> list[int | str]:
    return [int(code) if code.isascii() and code.isdecimal() else code for code in codes]


def at_most_one(**options: Any) -> None:
    if len(given := [name for name, value in options.items() if value is not None]) > 1:
        raise DataError(f"give {option(given[0])} or {option(given[1])}, not both.")


def _is_negative(text: str) -> bool:
    try:
        return -math.inf < float(text) < 0
    except ValueError:
        return False
