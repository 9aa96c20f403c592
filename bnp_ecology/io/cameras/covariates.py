"""The other columns of the deployments, as covariates of sites or of visits."""

from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.errors import Guess
from bnp_ecology.io.cameras.columns import column_option, naming
from bnp_ecology.io.cameras.deployments import Deployments
from bnp_ecology.io.cameras.effort import Effort
from bnp_ecology.io.cameras.species import listed
from bnp_ecology.io.covariates import read_covariate
from bnp_ecology.io.names import plain
from bnp_ecology.io.options import ReadOptions

_COORDINATES = (
    "latitude",
    "longitude",
    "lat",
    "lon",
    "long",
    "utmx",
    "utmy",
    "x",
    "y",
    "easting",
    "northing",
)
_NO_COVARIATES = ("", "deploymentcomments", "timestampissues")
_TAKEN = ("effort", "cameras", "date", "species", "site")


def covariates_of(
    deployments: Deployments, effort: Effort, options: ReadOptions, notes: list[str]
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    source, site = deployments.source, deployments.site
    first = np.unique(site, return_index=True)[1]
    of_sites: dict[str, Any] = {}
    of_visits = {"effort": effort.days, "date": effort.dates}
    if (effort.cameras > 1).any():
        of_visits["cameras"] = effort.cameras
    changing, coordinates = [], []
    for position, name in enumerate(source.table.names):
        if (
            position in deployments.used
            or plain(name) in _NO_COVARIATES
            or source.text(position).isna().all()
        ):
            continue
        with naming(source.name):
            column = pd.Series(read_covariate(source.table, position, options))
        if name in _TAKEN:
            notes.append(f"The column {name!r} became 'station_{name}', since its name has another use.")
            name = f"station_{name}"
        by_site, is_number = column.groupby(site), column.dtype.kind == "f"
        is_coordinate = is_number and plain(name) in _COORDINATES
        coordinates += [name] * is_coordinate
        if by_site.nunique(dropna=False).max() == 1:
            of_sites[name] = column.iloc[first].reset_index(drop=True)
        elif is_coordinate:
            of_sites[name] = by_site.mean().reset_index(drop=True)
            spread = (by_site.max() - by_site.min()).max()
            notes.append(f"{name!r} differs by up to {spread:.3g} within a site, and its mean was taken.")
        else:
            values = column.to_numpy() if is_number else column.astype(object).to_numpy(na_value=None)
            of_visits[name] = np.append(values, np.array([None], values.dtype))[effort.main]
            changing.append(name)
    if changing:
        notes.append(
            f"These differ between the deployments of a site, and so are visit covariates, from the one that "
            f"worked longest in each occasion: {listed(changing, 20)}."
        )
    table = pd.DataFrame(of_sites, index=pd.RangeIndex(len(first)))
    if len(coordinates) > 1 and deployments.sites.name is not None:
        shared = table[coordinates].dropna().duplicated(keep=False)
        if shared.any():
            sites = deployments.sites[shared[shared].index].astype(str).tolist()
            notes.append(
                Guess(
                    f"Sites share their coordinates: {listed(sites)}. "
                    f"If they are one place, name it in {column_option('station', 'NAME')}."
                )
            )
    return table, of_visits
