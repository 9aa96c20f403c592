"""One prediction for each place of a map: the user's places, a grid, or the sites."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bnp_ecology.errors import DataError
from bnp_ecology.models.formulas.new_rows import short_name
from bnp_ecology.models.formulas.smooths import only_in
from bnp_ecology.models.formulas.values import label_of
from bnp_ecology.results.averaging import Average
from bnp_ecology.results.estimate_rows import TIME, only_groups
from bnp_ecology.results.locations import Locations, points_of
from bnp_ecology.results.predicted_rows import as_frame, predictors_for, smooths_by_name
from bnp_ecology.results.prediction import predict

_CELLS = 8000
_BEYOND_THE_SITES = 0.03
_OPTIONS = ("prob", "random_effects", "gp", "progressbar")


class Mapped(NamedTuple):
    points: np.ndarray
    table: pd.DataFrame  # as from ``predict``
    is_at_sites: bool


def mapped(
    average: Average, name: str, data: Any, locations: Locations, at: Mapping[str, Any], **options: Any
) -> Mapped:
    if not isinstance(at, Mapping) or not all(map(pd.api.types.is_scalar, at.values())):
        raise DataError("at= takes one value for each name, as in at={'season': 2}.")
    if not isinstance(name, str):
        raise DataError("the parameter must be a name, such as 'psi'. A grid goes in data=.")
    for option in set(options) - set(_OPTIONS):
        raise TypeError(f"map() got an unexpected keyword argument {option!r}")
    variables = _variables(average, name, options)
    sites = _sites(average, locations, at)
    of_sites = variables & set(sites) - set(at)
    is_at_sites = data is None and not (of_sites and of_sites <= set(locations.names))
    if data is None:
        rows = sites if is_at_sites else _grid(locations)
    else:
        rows = as_frame(data, variables | set(locations.names))
    rows = rows[np.isfinite(points_of(rows, locations.names, "the rows of the map")).all(axis=1)]
    held = {key: value for key, value in at.items() if key in {*variables, TIME} | _groupings(average)}
    for key in held if data is not None else ():
        if key in rows:
            raise DataError(f"{key!r} is both in at= and a column of the rows of the map. Keep one.")
    rows = rows.assign(**held).reset_index(drop=True).rename_axis("row of the map")
    if is_at_sites:
        wanted = {*variables, *held, *locations.names} | _groupings(average)
        rows = rows.loc[:, rows.columns.isin(wanted)].drop_duplicates()
    try:
        table = predict(average, name, rows, skip_missing=True, **options)
    except DataError as error:
        if "the new rows have no column" not in str(error):
            raise
        raise DataError(f"{error} One value for the whole map can go in at=.") from None
    table = _one_for_each_row(table, name, at, set(held))
    if table["median"].isna().all():
        raise DataError("every row of the map lacks a value that the formula needs.")
    points = points_of(rows, locations.names, "")
    _check_one_at_a_place(points, table["median"].to_numpy(), name)
    return Mapped(points, table, is_at_sites)


def _variables(average: Average, name: str, options: Mapping[str, Any]) -> set[str]:
    """The columns that the prediction depends on."""
    terms = [found[1] for each in average.specifications if (found := smooths_by_name(each).get(name))]
    if terms:
        return {short_name(variable) for variable in terms[0].variables}
    needs_levels = options.get("random_effects", "fitted") == "fitted"
    return {
        short_name(variable)
        for specification in average.specifications
        for predictor in predictors_for(specification, name).values()
        for variable in predictor.design.frame
        if (needs_levels or not only_groups(predictor.design, variable))
        and variable not in only_in(predictor.design, predictor.smooths * (options.get("gp") == "omit"))
    }


def _groupings(average: Average) -> set[str]:
    return {"species"} if average.specifications[0].data._is_community() else set()


def _sites(average: Average, locations: Locations, at: Mapping[str, Any]) -> pd.DataFrame:
    """Their covariates. In a community, without the species and their traits."""
    table, data = locations.covariates, average.specifications[0].data
    if not data._is_community():
        return table
    if "species" in at and at["species"] not in table["species"].cat.categories:
        raise DataError(f"the data have no species {at['species']!r}.")
    by_site = table.groupby("site", observed=True).nunique().max()
    return table[["site", *by_site.index[by_site <= 1]]].drop_duplicates("site")


def _grid(locations: Locations) -> pd.DataFrame:
    points = locations.points.copy()
    is_split = locations.in_degrees and np.ptp(points[:, 0]) > 180 and points[:, 0].min() < 0
    if is_split:
        points[:, 0] %= 360
    sides = np.ptp(points, axis=0)
    spare = _BEYOND_THE_SITES * np.where(sides > 0, sides, sides.max())
    lowest, highest = points.min(axis=0) - spare, points.max(axis=0) + spare
    if locations.in_degrees:
        lowest[1], highest[1] = max(lowest[1], -90), min(highest[1], 90)
    sides = np.maximum(highest - lowest, 1e-12)
    counts = np.clip(np.sqrt(_CELLS * sides / sides[::-1]), 20, _CELLS / 20).astype(int)
    x, y = (each.ravel() for each in np.meshgrid(*map(np.linspace, lowest, highest, counts)))
    return pd.DataFrame(dict(zip(locations.names, (x - 360 * is_split * (x > 180), y), strict=True)))


def _one_for_each_row(table: pd.DataFrame, name: str, at: Mapping[str, Any], used: set[str]) -> pd.DataFrame:
    """Chooses among the seasons, states or species."""
    for level in map(str, table.index.names[1:]):
        labels = table.index.unique(level)
        key = level if level in at else level.removeprefix("later_")
        chosen = [each for each in labels if key not in at or str(each) in (str(at[key]), label_of(at[key]))]
        if len(chosen) != 1:
            raise DataError(
                f"{name} has a map for each {level}: {', '.join(map(str, labels))}. "
                f"Choose one, as in at={{{key!r}: {str(labels[0])!r}}}."
            )
        table, used = table.xs(chosen[0], level=level), used | {key}
    for key in set(at) - used:
        raise DataError(f"at= names {key!r}, on which {name} does not depend.")
    return table


def _check_one_at_a_place(points: np.ndarray, values: np.ndarray, name: str) -> None:
    order = np.lexsort(points.T)
    differs = (np.diff(points[order], axis=0) == 0).all(axis=1) & (np.abs(np.diff(values[order])) > 1e-9)
    if differs.any():
        place = ", ".join(f"{value:.8g}" for value in points[order][differs.argmax()])
        raise DataError(
            f"{name} has more than one value at ({place}), and a map can show one. Give one row for each "
            "place, or hold what differs between them with at=."
        )
