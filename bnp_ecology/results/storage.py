"""Saving and loading fits."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bnp_ecology.errors import DataError
from bnp_ecology.io.output import atomically
from bnp_ecology.models import record
from bnp_ecology.models.building import is_as_built
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.sampling.verdict import Verdict


def _storable_attribute(value: Any) -> Any:
    """netCDF has no dict, bool or None."""
    if isinstance(value, bool | np.bool_):
        return int(value)
    return (
        value
        if isinstance(value, str | int | float | np.number | np.ndarray)
        else json.dumps(value, default=str)
    )


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    stored = dataset.copy()
    stored.attrs = {name: _storable_attribute(value) for name, value in dataset.attrs.items()}
    for name, variable in dataset.variables.items():
        if variable.dtype.kind == "O":
            stored[name] = (
                variable.dims,
                np.array([str(cell) for cell in variable.values.flat], object).reshape(variable.shape),
            )
        numeric = variable.dtype.kind in "fiub" and variable.ndim > 0 and variable.size > 0
        # The checksum is what turns a damaged number into an error.
        stored[name].encoding = {"fletcher32": True, "zlib": variable.dtype.kind != "f"} if numeric else {}
    return stored


def save(fit: xr.DataTree, path: str | os.PathLike[str], *, model: pm.Model | None = None) -> None:
    """Writes one netCDF file with the draws, the data and the model's specification. ArviZ opens it too.

    The write is atomic: a failure leaves whatever was at ``path``.
    """
    posterior, saved = Posterior.find(fit, model), fit.copy()
    Verdict.of(fit, posterior, model).record_in(saved)
    if posterior and model and record.GROUP not in fit.children:
        saved["posterior"], saved[record.GROUP] = (
            posterior.dataset,
            record.to_dataset(posterior.specification),
        )
        saved.attrs["as_built"] = int(is_as_built(model))
    saved.attrs[record.VERSION_ATTRIBUTE] = record.FORMAT_VERSION
    groups = {node.path: _storable(node.to_dataset(inherit=False)) for node in saved.subtree}
    with atomically(path) as temporary:
        xr.DataTree.from_dict(groups).to_netcdf(temporary, engine="h5netcdf")


def load(path: str | os.PathLike[str]) -> xr.DataTree:
    """Reads a saved fit, on which every result function works. No code in the file is run."""
    if not Path(path).expanduser().is_file():
        raise DataError(f"{path}: there is no such file.")
    damaged = f"{path} is damaged, or is not a saved fit"
    try:
        with xr.open_datatree(Path(path).expanduser(), engine="h5netcdf") as opened:
            version = opened.attrs.get(record.VERSION_ATTRIBUTE)
            if version is None:
                raise DataError("it has no format version. A file of ArviZ's own opens with az.from_netcdf.")
            if newer := int(version) > record.FORMAT_VERSION:
                fit = xr.DataTree()
            else:
                fit = opened.load()
                _check(fit)
    except DataError as error:
        raise DataError(f"{damaged}: {error}") from None
    except Exception as error:  # Damage can surface anywhere in HDF5, xarray or the JSON.
        raise DataError(
            f"{damaged} ({type(error).__name__}). Restore it from a copy, or fit again."
        ) from error
    if newer:
        raise DataError(
            f"{path} has format version {version}, and this bnp_ecology reads up to {record.FORMAT_VERSION}. "
            "Upgrade bnp_ecology."
        )
    return fit


def _check(fit: xr.DataTree) -> None:
    draws, posterior = fit["posterior"], Posterior.find(fit)
    if missing := [name for name in Verdict.of(fit, posterior).reported if name not in draws]:
        raise DataError(f"it has no draws of {missing[0]}.")
    for dim, labels in posterior.specification.coords.items() if posterior else ():
        if dim in draws.dims and draws[dim].values.tolist() != labels:
            raise DataError(f"the labels of {dim} are not those that its formula gives.")
