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
from bnp_ecology.models.draws import draws_of
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.results.fit import Fit
from bnp_ecology.sampling.verdict import Verdict

# The attributes that netCDF cannot hold as they are, as JSON.
_ORIGINALS = "bnp_ecology_attributes"


def _as_json(value: Any) -> str:
    def plain(each: Any) -> Any:
        return each.tolist() if isinstance(each, np.generic | np.ndarray) else str(each)

    return json.dumps(value, default=plain)


def _storable_attributes(attributes: dict[Any, Any]) -> dict[Any, Any]:
    """netCDF has no dict, bool or None. What stands in for them is for readers other than ``load``."""
    stored, originals = dict(attributes), {}
    for name, value in attributes.items():
        if isinstance(value, bool | np.bool_):
            stored[name], originals[name] = int(value), value
        elif not isinstance(value, str | int | float | np.number | np.ndarray):
            is_words = isinstance(value, list | tuple) and {type(each) for each in value} == {str}
            stored[name], originals[name] = list(value) if is_words else _as_json(value), value
    return stored | ({_ORIGINALS: _as_json(originals)} if originals else {})


def _restore_attributes(fit: xr.DataTree) -> None:
    for node in fit.subtree:
        for attributes in (node.attrs, *(variable.attrs for variable in node.variables.values())):
            attributes.update(json.loads(attributes.pop(_ORIGINALS, "{}")))
            # Version 1 wrote lists as JSON, and did not say which. This is the one that ArviZ makes.
            if isinstance(dims := attributes.get("sample_dims"), str) and dims.startswith("["):
                attributes["sample_dims"] = json.loads(dims)


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    stored = dataset.copy()
    stored.attrs = _storable_attributes(dataset.attrs)
    for name, variable in dataset.variables.items():
        if variable.dtype.kind == "O":
            stored[name] = (
                variable.dims,
                np.array([str(cell) for cell in variable.values.flat], object).reshape(variable.shape),
            )
        stored[name].attrs = _storable_attributes(variable.attrs)
        numeric = variable.dtype.kind in "fiub" and variable.ndim > 0 and variable.size > 0
        # The checksum is what turns a damaged number into an error.
        stored[name].encoding = {"fletcher32": True, "zlib": variable.dtype.kind != "f"} if numeric else {}
    return stored


def save(fit: xr.DataTree, path: str | os.PathLike[str], *, model: pm.Model | None = None) -> None:
    """Writes one netCDF file with the draws, the data and the model's specification. ArviZ opens it too.

    The write is atomic: a failure leaves whatever was at ``path``.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> fit = be.fit(be.occupancy_homogeneous(sites), random_seed=1, progressbar=False)
    >>> be.save(fit, "fit.nc")
    >>> list(be.summary(be.load("fit.nc")).index)
    ['psi', 'p']
    """
    posterior = Posterior.find(fit, model)
    saved = fit.copy() if fit.children else xr.DataTree.from_dict({"posterior": draws_of(fit)})
    if posterior and model and record.GROUP not in fit.children:
        saved["posterior"], saved[record.GROUP] = (
            posterior.dataset,
            record.to_dataset(posterior.specification),
        )
        saved.attrs["as_built"] = int(is_as_built(model))
    Verdict.of(fit, posterior, model).record_in(saved)
    saved.attrs[record.VERSION_ATTRIBUTE] = record.FORMAT_VERSION
    groups = {node.path: _storable(node.to_dataset(inherit=False)) for node in saved.subtree}
    with atomically(path) as temporary:
        xr.DataTree.from_dict(groups).to_netcdf(temporary, engine="h5netcdf")


def load(path: str | os.PathLike[str]) -> xr.DataTree:
    """Reads a saved fit, on which every result function works. No code in the file is run.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> fit = be.fit(be.occupancy_homogeneous(sites), random_seed=1, progressbar=False)
    >>> be.save(fit, "fit.nc")
    >>> be.summary(be.load("fit.nc")).equals(be.summary(fit))
    True
    """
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
                _restore_attributes(fit)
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
    return Fit.of(fit)


def _check(fit: xr.DataTree) -> None:
    Posterior.find(fit)
    if (verdict := Verdict.recorded(fit)) is None:
        raise DataError("it does not say which variables to report.")
    if missing := [name for name in verdict.reported if name not in fit["posterior"]]:
        raise DataError(f"it has no draws of {missing[0]}.")
    verdict.mark_reported(fit)
