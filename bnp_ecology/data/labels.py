"""Pairs two labelled things by their labels, and by position only where one of them has none."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.errors import DataError


def is_xarray(values: Any) -> bool:
    """Asked without importing xarray, which reading data does not need."""
    return hasattr(type(values), "dims") and hasattr(type(values), "indexes")


def as_pandas(values: Any) -> Any:
    """An xarray object or a mapping as its pandas counterpart. Anything else is left as it is."""
    if isinstance(values, Mapping):
        return pd.Series(dict(values))
    if not is_xarray(values) or values.ndim not in (1, 2):
        return values
    axes = [values.indexes.get(dim) for dim in values.dims]
    return (pd.Series if values.ndim == 1 else pd.DataFrame)(values.values, *axes)


def labels_on(values: Any, axis: int) -> pd.Index | None:
    values = as_pandas(values)
    if isinstance(values, pd.Series | pd.DataFrame):
        return values.axes[axis] if axis < values.ndim else None
    if is_xarray(values) and axis < values.ndim:
        return values.indexes.get(values.dims[axis])
    return None


def are_row_numbers(labels: pd.Index) -> bool:
    """Whether they may be no more than what sorting, filtering or sampling left of a default index."""
    return labels.name is None and labels.dtype.kind in "iu"


def is_default(labels: pd.Index) -> bool:
    return are_row_numbers(labels) and labels.equals(pd.RangeIndex(len(labels)))


def _is_shuffled_default(labels: pd.Index) -> bool:
    if labels.dtype.kind not in "iu" or labels.is_monotonic_increasing:
        return False
    return labels.sort_values().equals(pd.RangeIndex(len(labels)))


def _text(labels: pd.Index) -> pd.Index:
    return labels.to_flat_index().astype(str)


def plain_text(labels: pd.Index) -> pd.Index:
    """So that 7, 7.0, "7" and "007" agree."""
    return _text(labels).str.strip().str.replace(r"^0*([0-9]+)(\.0*)?$", r"\1", regex=True)


def _stems(labels: pd.Index) -> pd.Index:
    """Without the words that all begin or end with, so that date_2 and y2 agree."""
    words = [
        [word.lstrip("0") or "0" for word in re.findall(r"\d+|[^\W\d_]+", label.lower())]
        for label in plain_text(labels)
    ]
    for end in (0, -1):
        while all(len(each) > 1 and each[end] == words[0][end] for each in words):
            for each in words:
                each.pop(end)
    return pd.Index([" ".join(each) for each in words])


def _positions(given: pd.Index, wanted: pd.Index) -> np.ndarray | None:
    if not given.is_unique or not wanted.is_unique:
        return None
    positions = given.get_indexer(wanted)
    return positions if (positions >= 0).all() else None


def positions_in(given: pd.Index, wanted: pd.Index) -> np.ndarray | None:
    """Where each wanted label is in ``given``, if all are there once. A number matches its text."""
    if given.nlevels > 1 and set(given.names) == set(wanted.names) and None not in given.names:
        given = given.reorder_levels(wanted.names)  # type: ignore[attr-defined]
    if given.dtype == wanted.dtype and given.nlevels == wanted.nlevels == 1:
        exact = _positions(given, wanted)
    else:
        exact = _positions(_text(given), _text(wanted))
    return _positions(plain_text(given), plain_text(wanted)) if exact is None else exact


def _some(labels: pd.Index) -> str:
    more = f" and {len(labels) - 3:,} more" if len(labels) > 3 else ""
    return ", ".join(repr(label[:40]) for label in _text(labels[:3])) + more


class Axis:
    """Rows, or anything else whose labels name things one by one.

    ``index`` is what the first table has on this axis, and ``names`` are labels given beside it.
    """

    def __init__(
        self, noun: str, index: pd.Index | None, names: pd.Index | None = None, owner: str = "the histories"
    ) -> None:
        self.noun, self.index, self.names, self.owner = noun, index, names, owner
        self._met: list[tuple[str, pd.Index]] = []

    def arranged(self, values: Any, what: str, axis: int = 0) -> Any:
        """``values`` in this axis's order, without losing the labels."""
        values = as_pandas(values)
        given = labels_on(values, axis)
        # One value along an axis is for all.
        order = None if given is None or len(given) < 2 else self.order(given, what)
        if order is None:
            return values
        return getattr(values, "iloc", values)[*[slice(None)] * axis, order]

    def order(self, given: pd.Index, what: str) -> np.ndarray | None:
        """None for pairing by position."""
        if self.index is not None and given.name == self.index.name and given.equals(self.index):
            return None
        references = [] if is_default(given) else list(self._references(given))
        for reference in references:
            if given.equals(reference):
                return None
            if (order := self.matched(given, reference)) is not None:
                return order
        for reference in references:
            if self._should_match(given, reference):
                raise DataError(self._difference(given, reference, what))
        self._refuse_doubtful_position(given, what)
        return None

    def has(self, given: pd.Index) -> bool:
        return any(self.matched(given, reference) is not None for reference in self._references(given))

    def matched(self, given: pd.Index, reference: pd.Index) -> np.ndarray | None:
        return positions_in(given, reference) if len(given) == len(reference) else None

    def _references(self, given: pd.Index) -> Iterator[pd.Index]:
        index_first = self.index is not None and given.name == self.index.name
        for labels in (self.index, self.names) if index_first else (self.names, self.index):
            if labels is not None and not is_default(labels):
                yield labels

    def _should_match(self, given: pd.Index, reference: pd.Index) -> bool:
        if are_row_numbers(given) == are_row_numbers(reference):
            return True
        numbers, labels = (given, reference) if are_row_numbers(given) else (reference, given)
        labels = plain_text(labels)
        # Units numbered from 1 beside their row numbers from 0.
        if labels.equals(_text(numbers + 1)):
            return False
        return bool(_text(numbers).isin(labels).mean() > 0.5)

    def _difference(self, given: pd.Index, reference: pd.Index, what: str) -> str:
        ours, theirs = plain_text(reference), plain_text(given)
        faults = {
            "it repeats": given[given.duplicated()].unique(),
            f"{self.owner} repeat": reference[reference.duplicated()].unique(),
            "it lacks": reference[~ours.isin(theirs)],
            "it alone has": given[~theirs.isin(ours)],
        }
        found = "; ".join(f"{fault} {_some(labels)}" for fault, labels in faults.items() if len(labels))
        return (
            f"{what} does not have the same {self.noun} as {self.owner}: {found or 'some are spelt twice'}. "
            "Give both the same labels, each once; .loc picks those that you need. "
            "If the order is already the same, pass its values alone, with .to_numpy()."
        )

    def _refuse_doubtful_position(self, given: pd.Index, what: str) -> None:
        index = self.index
        if index is not None and len(index) == len(given):
            for plain, other in ((given, index), (index, given)):
                if is_default(plain) and _is_shuffled_default(other):
                    raise DataError(
                        f"the {self.noun} of {what} are labelled {_some(given)}, and those of {self.owner} "
                        f"{_some(index)}. One side was reordered, and the other may have been renumbered. "
                        "To pair equal labels, call .sort_index() on both; "
                        "to pair by position, pass the values alone, with .to_numpy()."
                    )
        if is_default(given):
            return
        for name, other in self._met:
            order = None if given.equals(other) else self.matched(given, other)
            if order is not None and (np.diff(order) < 0).any():
                raise DataError(
                    f"{what} and {name} have the same {self.noun} in different orders, and no labels say "
                    f"which order is that of {self.owner}. Put both in that order, with .loc."
                )
        if not any(given.equals(other) for _, other in self._met):
            self._met.append((what, given))


class Occasions(Axis):
    """Columns, whose labels often differ by design, as y1 and date1 do."""

    def matched(self, given: pd.Index, reference: pd.Index) -> np.ndarray | None:
        if len(given) != len(reference):
            return None
        exact = positions_in(given, reference)
        return _positions(_stems(given), _stems(reference)) if exact is None else exact

    def _should_match(self, given: pd.Index, reference: pd.Index) -> bool:
        if plain_text(given).isin(plain_text(reference)).any():
            return True
        shared = _stems(given).unique().get_indexer(_stems(reference))
        return bool((np.diff(shared[shared >= 0]) < 0).any())


class Intervals(Occasions):
    """The gaps between occasions, labelled by the occasion that each begins or ends on."""

    def __init__(self, occasions: pd.Index | None) -> None:
        super().__init__("intervals", None, occasions)

    def _references(self, given: pd.Index) -> Iterator[pd.Index]:
        if self.names is not None:
            yield from (self.names[:-1], self.names[1:])

    def _should_match(self, given: pd.Index, reference: pd.Index) -> bool:
        # pd.Series(years).diff().dropna() is numbered from 1.
        return not given.equals(pd.RangeIndex(1, len(given) + 1)) and super()._should_match(given, reference)


def in_one_order(noun: str, **tables: tuple[Any, int]) -> list[Any]:
    """Each (values, axis), in the order of the first that has labels on its axis."""
    axis, arranged = None, []
    for name, (values, along) in tables.items():
        labels = labels_on(values, along)
        if axis is None and labels is not None and len(labels) > 1:
            axis = Axis(noun, labels, owner=name)
        arranged.append(values if axis is None else axis.arranged(values, name, along))
    return arranged
