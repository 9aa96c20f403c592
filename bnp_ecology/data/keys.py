"""Looks up the data's ids, occasions or seasons among the keys of a table, which may have more or fewer."""

import re

import numpy as np
import pandas as pd

from bnp_ecology.data.labels import plain_text
from bnp_ecology.errors import DataError

_MOST_NAMED = 8


def some(labels: pd.Index) -> str:
    named = [str(label)[:40].removesuffix(".0") for label in labels[:_MOST_NAMED]]
    more = f" and {len(labels) - _MOST_NAMED:,} more" if len(labels) > _MOST_NAMED else ""
    return ", ".join(map(repr, named)) + more


def year_in(label: str) -> int | None:
    years = re.findall(r"(?<!\d)(?:1[89]|2[01])\d\d(?!\d)", label)
    return int(years[0]) if len(years) == 1 else None


def check_keys(keys: pd.Index, what: str) -> None:
    if (blank := keys.to_frame().isna().any(axis=1).to_numpy()).any():
        raise DataError(f"{what} has no key in its row {blank.argmax() + 1}. Fill it in, or remove the row.")
    if not keys.is_unique:
        raise DataError(
            f"{what} gives {some(keys[keys.duplicated()].unique())} more than once. Keep one of each."
        )


def _positions(keys: pd.Index, labels: pd.Index) -> np.ndarray:
    """A key that is there twice matches nothing."""
    single = np.flatnonzero(~keys.duplicated(keep=False) & keys.notna())
    return np.append(single, -1)[keys[single].get_indexer(labels)]


def positions_of(keys: pd.Index, labels: pd.Index) -> np.ndarray:
    """Where each label is among the keys, or -1. 7 is also "007", unless the labels have both."""
    keys, labels = keys.to_flat_index(), labels.to_flat_index()
    found = (
        _positions(keys, labels)
        if keys.dtype == labels.dtype
        else _positions(keys.astype(str), labels.astype(str))
    )
    if (found < 0).any() and plain_text(labels.unique()).is_unique:
        return np.where(found < 0, _positions(plain_text(keys), plain_text(labels)), found)
    return found


def _number_in(label: str, only_years: bool) -> str | None:
    runs = re.findall(r"\d+", label)
    if year := year_in(label):
        return str(year)
    return str(int(runs[0])) if len(runs) == 1 and not only_years else None


def positions_of_times(keys: pd.Index, labels: pd.Index) -> np.ndarray:
    """Also takes 1982 for year_1982 and the reverse, and 2 for visit2."""
    given, wanted = plain_text(keys), plain_text(labels)
    readings = [
        positions_of(keys, labels),
        _positions(given, pd.Index([_number_in(label, False) for label in wanted], dtype="str")),
    ]
    if wanted.str.fullmatch(r"\d{4}").any():
        readings.append(_positions(pd.Index([_number_in(key, True) for key in given], dtype="str"), wanted))
    return max(readings, key=lambda found: (found >= 0).sum())
