"""Labelled parameters of the public distributions, in the order of the data."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from bnp_ecology.data import Histories
from bnp_ecology.data.alignment import Alignment
from bnp_ecology.data.labels import Axis, are_row_numbers, in_one_order, is_xarray, labels_on, positions_in
from bnp_ecology.errors import DataError


def alignment_with(data: Histories, observed: Any, dims: Any) -> Alignment:
    """Also refuses ``dims`` that would put the units' labels on one another's rows."""
    numbered = data.occasions == tuple(map(str, range(1, data.n_occasions + 1)))
    alignment = Alignment(None, None, None if numbered else data.occasions)
    index = labels_on(observed, 0) if data.n_units == len(data.counts) else None
    alignment.rows = Axis("rows", index, None if data.ids is None else data.units.rename(None))
    first = dims if isinstance(dims, str) else next(iter(dims or ()), None)
    coordinate = pm.modelcontext(None).coords.get(first)
    if coordinate is not None and data.ids is not None and not (index is not None and are_row_numbers(index)):
        order = positions_in(pd.Index(coordinate, tupleize_cols=False), data.units)
        if order is not None and (np.diff(order) < 0).any():
            raise DataError(
                f"the coordinate {first!r} has the units in another order than the data. "
                f"Give coords={{{first!r}: data.units}}, and put the covariates in that order too."
            )
    return alignment


def plain(values: Any) -> Any:
    is_labelled = isinstance(values, pd.Series | pd.DataFrame) or is_xarray(values)
    return np.asarray(values, float) if is_labelled else values


def detection_in_order(alignment: Alignment, p: Any, weights: Any) -> tuple[Any, Any]:
    if weights is None:
        return plain(alignment.cells(p, "p")), None
    p_axes, weight_axes = getattr(p, "ndim", 1), getattr(weights, "ndim", 1)
    if p_axes == 3:
        p = alignment.rows.arranged(p, "p")
    if p_axes > 1:
        p = alignment.columns.arranged(p, "p", p_axes - 2)
    if weight_axes == 2:
        weights = alignment.rows.arranged(weights, "weights")
    p, weights = in_one_order("groups", p=(p, max(p_axes - 1, 0)), weights=(weights, max(weight_axes - 1, 0)))
    return plain(p), plain(weights)
