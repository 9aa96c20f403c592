"""The draws that a user hands over, who may have selected, thinned or reordered them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bnp_ecology.errors import DataError


def draws_of(fit: xr.DataTree) -> xr.Dataset:
    """Of a fit, or of its posterior group alone, which is what ``az.thin`` returns."""
    if not isinstance(fit, xr.DataTree) or "posterior" not in (fit.name, *fit.children):
        raise DataError(f"expected the result of be.fit or pm.sample, but got {type(fit).__name__}.")
    draws = fit.children.get("posterior", fit).to_dataset()
    for dim in ("draw", "chain"):
        if dim not in draws.coords and dim not in draws.dims:
            raise DataError(
                f"these draws have lost their {dim} dimension. Select with a list, as in fit.sel({dim}=[0])."
            )
        if dim not in draws.dims:
            draws = draws.expand_dims(dim)
        if not draws.sizes[dim]:
            raise DataError(f"this selection holds no {dim}s. Select some that the fit has.")
    return draws


def in_model_order(draws: xr.Dataset, coords: Mapping[str, Sequence[Any]]) -> xr.Dataset:
    """With each dimension as the model has it, since the likelihood takes entries by position."""
    for dim, labels in coords.items():
        if dim not in draws.coords and dim not in draws.dims:
            continue
        found = np.atleast_1d(draws[dim].values)
        have, wanted = pd.Index(list(map(str, found))), list(map(str, labels))
        if dim in draws.dims and len(have) == len(wanted):
            if have.tolist() == wanted:
                continue
            if have.is_unique and (order := have.get_indexer(wanted)).min() >= 0:
                draws = draws.isel({dim: order})
                continue
            # Draws that were never labelled are numbered from 0.
            if have.tolist() == list(map(str, range(len(wanted)))):
                continue
        raise DataError(
            f"the labels of {dim} are not those that its model gives: the draws have {_listed(have)}, and "
            f"the model has {_listed(wanted)}. Give the whole fit, and select from the result. "
            "Only chains and draws can be selected beforehand."
        )
    return draws


def _listed(labels: Any) -> str:
    return ", ".join(labels[:4]) + (f" and {len(labels) - 4} more" if len(labels) > 4 else "")
