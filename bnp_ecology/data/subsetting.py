"""``subset``: which units are kept, and all that follows their rows."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bnp_ecology.data.joining import keys_or_length, located
from bnp_ecology.data.keys import check_keys, positions_of, some
from bnp_ecology.data.labels import as_pandas
from bnp_ecology.data.validation import plain_column, read_only
from bnp_ecology.errors import DataError, plural

if TYPE_CHECKING:
    from bnp_ecology.data.histories import Histories


def of_rows(data: "Histories", kept: np.ndarray) -> dict[str, Any]:
    """The fields that change when only these rows are kept."""
    return {
        "ids": data._row_labels()[kept],
        "_covariates": data._covariates_of(kept),
        "_visit_covariates": {
            key: read_only(cells[kept]) if len(cells) == len(kept) else cells
            for key, cells in data.visit_covariates.items()
        },
    } | {key: read_only(getattr(data, key)[kept]) for key in ("histories", "counts", *data._row_flags)}


def _listed(values: Any) -> list[Any]:
    return list(values) if pd.api.types.is_list_like(values) else [values]


def _with_ids(data: "Histories", ids: Any) -> np.ndarray:
    wanted, labels = pd.Index(_listed(ids)), data._row_labels()
    if wanted.inferred_type == "boolean" or not wanted.is_unique:
        raise DataError(
            "subset takes each id once. If these are a mask, make them True and False, and give it first."
        )
    check_keys(wanted, "the list of ids")
    if data.ids is None and data.counts.max() > 1:
        raise DataError("these data have counts and no ids. Choose their rows with a mask or a condition.")
    rows = positions_of(labels, wanted)
    if (rows < 0).any():
        raise DataError(
            f"the data have no {data.unit_noun} {some(wanted[rows < 0])}. Their ids are {some(labels)}."
        )
    return np.isin(np.arange(len(labels)), rows)


def _masked_counts(data: "Histories", mask: Any) -> np.ndarray:
    if np.ndim(mask) != 1 or pd.api.types.infer_dtype(mask) != "boolean" or pd.isna(mask).any():
        raise DataError(f"a mask needs True or False for each {data.unit_noun}, with none missing.")
    flags, labels = np.asarray(mask, bool), keys_or_length(data, mask, 0, "the mask")
    by_unit = labels == data.n_units if isinstance(labels, int) else labels.equals(data.units)
    if by_unit and len(flags) != len(data.counts):
        return np.bincount(data._row_of_unit()[flags], minlength=len(data.counts))
    return data.counts * flags[located(data, labels, data._extents()[:1], "the mask")[1]]


def _meeting(data: "Histories", name: str, wanted: Any) -> np.ndarray:
    if name not in data.covariates:
        if name in (data._id_name, "id"):
            return _with_ids(data, wanted)
        kind = "changes between occasions" if name in data.visit_covariates else "is not in the data"
        raise DataError(f"{name!r} {kind}. A subset can go by: {', '.join([*data.covariates, 'ids'])}.")
    column = data.covariates[name]
    if callable(wanted):
        return _masked_counts(data, np.asarray(wanted(column))) > 0
    kept = np.zeros(len(column), bool)
    for value in _listed(wanted):
        plain = plain_column([value]).iloc[0] if column.dtype == float else str(value)
        meets = (column.isna() if pd.isna(value) else column == plain).to_numpy(bool)
        if not meets.any():
            raise DataError(f"{name!r} is never {value!r}. It is {some(pd.Index(column.dropna().unique()))}.")
        kept |= meets
    return kept


def chosen(data: "Histories", which: Any, ids: Any, conditions: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that change."""
    if which is None and ids is None and not conditions:
        raise DataError("subset needs a mask, ids, or a condition such as sex='F'.")
    counts = data.counts
    if which is not None:
        which = as_pandas(which(data.covariates) if callable(which) else which)
        is_mask = np.ndim(which) > 1 or pd.api.types.infer_dtype(_listed(which)) == "boolean"
        counts = _masked_counts(data, which) if is_mask else counts * _with_ids(data, which)
    if ids is not None:
        counts = counts * _with_ids(data, ids)
    for name, wanted in conditions.items():
        counts = counts * _meeting(data, name, wanted)
    if not counts.any():
        raise DataError(f"no {data.unit_noun} is in this subset. Ask for less.")
    basis = f", chosen by {', '.join(conditions)}" if conditions else ""
    note = f"A subset: {counts.sum():,} of {plural(data.n_units, data.unit_noun)}{basis}."
    return of_rows(data, counts > 0) | {
        "counts": read_only(counts[counts > 0]),
        "_own_notes": (*data._own_notes, note),
    }
