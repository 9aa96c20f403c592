"""Puts what goes with a table of histories in the order of its rows and columns."""

from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.data.labels import (
    Axis,
    Intervals,
    Occasions,
    are_row_numbers,
    as_pandas,
    is_default,
    is_xarray,
    labels_on,
    positions_in,
)
from bnp_ecology.errors import DataError


def _names_beside(index: pd.Index | None, names: Any, what: str) -> pd.Index | None:
    """``ids`` or ``occasions``, which may rename the rows or columns of ``y``, but not swap their names."""
    if names is None:
        return None
    if isinstance(names, str | set | frozenset) or not np.iterable(names):
        raise DataError(f"{what} takes a list of names in order, not {type(names).__name__}.")
    labels = pd.Index(names, tupleize_cols=False)
    if index is not None and not are_row_numbers(index) and len(index) == len(labels):
        order = None if index.equals(labels) else positions_in(index, labels)
        if order is not None and (np.diff(order) < 0).any():
            raise DataError(
                f"{what} has the labels that the histories have, in another order. Leave {what}= out, "
                "and reorder the histories with .loc if you need that order."
            )
    return labels if labels.name is not None or labels.nlevels > 1 else labels.rename(what)


def _dims(values: Any) -> tuple[Any, ...]:
    if isinstance(values, pd.DataFrame):
        return values.index.name, values.columns.name
    return tuple(values.dims) if is_xarray(values) else ()


class Alignment:
    """The labels of the histories ``y``. Its ``ids`` and ``occasions`` are None if there are none."""

    def __init__(self, y: Any, ids: Any = None, occasions: Any = None) -> None:
        index, columns, self._dims = labels_on(y, 0), labels_on(y, 1), _dims(y)
        ids = Axis("rows", index).arranged(ids, "ids")
        occasions = Occasions("occasions", columns).arranged(occasions, "occasions")
        self.ids = _names_beside(index, ids, "ids")
        self.occasions = _names_beside(columns, occasions, "occasions")
        self.rows = Axis("rows", labels_on(ids, 0) if index is None else index, self.ids)
        self.columns = Occasions("occasions", columns, self.occasions)
        named = [each for each in (self.occasions, columns) if each is not None and not is_default(each)]
        self.intervals = Intervals(named[0] if named else None)
        if isinstance(y, pd.DataFrame):
            self.ids = _kept(y.index) if self.ids is None else self.ids
            self.occasions = _kept(y.columns) if self.occasions is None else self.occasions

    def covariates(self, covariates: Any) -> list[tuple[Any, Any]]:
        if isinstance(covariates, pd.DataFrame):
            return list(self.rows.arranged(self._by_label_column(covariates), "covariates").items())
        return [
            (name, self.rows.arranged(values, f"the covariate {name!r}"))
            for name, values in _named(covariates, "covariates")
        ]

    def _by_label_column(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table that was never indexed may hold the labels in a column."""
        if not are_row_numbers(table.index):
            return table
        for labels in (self.rows.names, self.rows.index):
            if labels is None or are_row_numbers(labels):
                continue
            for name, values in table.items():
                column = pd.Index(values)
                if name == labels.name:
                    return table.set_axis(column)
                is_text = pd.api.types.is_string_dtype(column)
                order = self.rows.matched(column, labels) if is_text else None
                if order is not None and (np.diff(order) < 0).any():
                    raise DataError(
                        f"the covariate {name!r} holds the labels of the histories, in another order. "
                        f"If it says whose row each is, pass covariates.set_index({name!r}). "
                        "If not, index the covariates by the labels that do."
                    )
        return table

    def visit_covariates(self, covariates: Any) -> list[tuple[Any, Any]]:
        return [
            (name, self.cells(values, f"the visit covariate {name!r}"))
            for name, values in _named(covariates, "visit_covariates")
        ]

    def cells(self, values: Any, what: str, steps: Axis | None = None) -> Any:
        """One value a cell, or one a step. The steps are the occasions by default."""
        steps, dims = steps or self.columns, _dims(values)
        if len(dims) == 2 and None not in dims and dims == self._dims[::-1] != self._dims:
            values = values.T
        values = as_pandas(values)
        if getattr(values, "ndim", 1) > 1:
            return steps.arranged(self.rows.arranged(values, what), what, 1)
        if isinstance(values, pd.Series) and self._is_by_row(values.index):
            raise DataError(
                f"{what} is labelled by row, but a single series is read as one value for each of the "
                f"{steps.noun}. Give a table with a column for each; one value a row goes in covariates."
            )
        return steps.arranged(values, what)

    def _is_by_row(self, labels: pd.Index) -> bool:
        is_text = pd.api.types.is_string_dtype(labels)
        return is_text and self.rows.has(labels) and not self.columns.has(labels)


def _kept(labels: pd.Index) -> pd.Index | None:
    return None if isinstance(labels, pd.RangeIndex) and labels.name is None else labels


def _named(covariates: Any, what: str) -> list[tuple[Any, Any]]:
    if covariates is None:
        return []
    if isinstance(covariates, pd.Series) or not hasattr(covariates, "items"):
        raise DataError(f"{what} takes values by name, as in {what}={{'elevation': values}}.")
    return list(covariates.items())
