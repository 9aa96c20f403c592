"""The ids of a table's units, and the ones that are spelt in two ways."""

import re
import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bnp_ecology.data.validation import first_repeat
from bnp_ecology.errors import Guess, plural
from bnp_ecology.io.table import Table


def joined_ids(table: Table, positions: list[int]) -> pd.Index:
    """Plots that are numbered within sites need both columns."""
    first, *others = (table.ids(position) for position in positions)
    for other in others:
        first = first.astype(str) + "/" + other.astype(str)
    return first


def _as_seen(label: str) -> str:
    visible = re.sub("[\u00ad\u200b-\u200f\u2060\ufeff]", "", unicodedata.normalize("NFC", label))
    return " ".join(visible.split())


def _is_plain(text: pa.Array) -> bool:
    return bool(pc.all(pc.ascii_is_alnum(text)).as_py())


def units_of_rows(labels: pd.Index, notes: list[str]) -> tuple[np.ndarray, pd.Index]:
    """Each row's unit, and the units' ids. Ids that look the same on a screen are one unit."""
    unit, ids = pd.factorize(labels)
    if ids.dtype.kind == "i" or _is_plain(text := pa.array(ids)):
        return unit, ids
    odd = pc.match_substring_regex(text, "[^ -~]|  ").to_numpy(zero_copy_only=False)
    if odd.any():
        seen = ids.to_numpy(object, copy=True)
        seen[odd] = [_as_seen(label) for label in seen[odd]]
        if repeat := first_repeat(tidied := pd.Index(seen, dtype="str")):
            notes.append(
                f"Ids that differ only in what cannot be seen, such as {ids[repeat[0]]!a} and "
                f"{ids[repeat[1]]!a}, were taken as one."
            )
            merged, ids = pd.factorize(tidied)
            return merged[unit], ids
    return unit, ids


def note_similar_ids(ids: pd.Index, notes: list[str]) -> None:
    """Colour rings such as Rb and RB do differ, so these are named and not merged."""
    if ids.dtype.kind == "i":
        return
    text = pa.array(ids)
    keys = pc.ascii_lower(text)
    if not _is_plain(text):
        keys = pc.utf8_lower(pc.utf8_normalize(text, "NFKD"))
        # A mark between digits is kept, since plots 1-11 and 11-1 differ.
        keys = pc.replace_substring_regex(keys, r"(\d)[\s._\-]+(\d)", r"\1/\2")
        keys = pc.replace_substring_regex(keys, r"[\pZ\pC\p{Mn}._'\x{2019}\-]+", "")
    elif not pc.any(pc.starts_with(text, "0")).as_py() and (
        keys.equals(text) or pc.ascii_upper(text).equals(text)
    ):
        return
    alike = pd.Index(pc.utf8_ltrim(keys, "0").to_pandas())
    if ids.is_unique and (repeat := first_repeat(alike)):
        more = int(alike.duplicated().sum()) - 1
        notes.append(
            Guess(
                f"The ids {ids[repeat[0]]!r} and {ids[repeat[1]]!r} are nearly the same"
                + (f", as are {plural(more, 'other pair')}" if more else "")
                + ". They were taken as different units. If they are one, spell them alike."
            )
        )
