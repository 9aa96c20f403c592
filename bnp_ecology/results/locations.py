"""Where the units of a fit are."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bnp_ecology.errors import DataError
from bnp_ecology.models.formulas.projection import Projection
from bnp_ecology.models.formulas.smooths import Smooth
from bnp_ecology.models.specification import Specification


def surfaces_in_space(specification: Specification) -> list[Smooth]:
    """Those whose two coordinates are each made from one covariate of the units."""
    covariates = set(specification.data._covariates)
    return [
        each
        for predictor in specification.predictors.values()
        for each in predictor.smooths
        if each.is_surface and len(each.variables) == 2 and set(each.variables) <= covariates
    ]


def points_of(table: pd.DataFrame, names: Sequence[str], whose: str) -> np.ndarray:
    """(row, coordinate), with NaN where one is missing."""
    for name in names:
        if list(table.columns).count(name) != 1:
            has = ", ".join(map(str, table.columns)) or "none"
            raise DataError(f"{whose} need one column {name!r} for a coordinate. They have: {has}.")
        if not pd.api.types.is_numeric_dtype(table[name]):
            raise DataError(f"a coordinate must be a number, and {name!r} is not one in {whose}.")
    return table[list(names)].to_numpy(float, na_value=np.nan)


class Locations:
    """Of the rows of the data that are in the likelihood. ``names`` has the horizontal coordinate first."""

    def __init__(
        self, specifications: Sequence[Specification], names: Sequence[str] | None, degrees: bool | None
    ) -> None:
        surfaces = [each for specification in specifications for each in surfaces_in_space(specification)]
        if names is None:
            if len({frozenset(each.variables) for each in surfaces}) != 1:
                raise DataError(
                    "name the two covariates that say where each unit is, as in coordinates=('x', 'y')."
                )
            names = surfaces[0].variables
        if not isinstance(names, list | tuple) or not len(set(names)) == len(names) == 2:
            raise DataError(
                f"coordinates= takes the names of two covariates, as in ('x', 'y'), not {names!r}."
            )
        data, rows = specifications[0].data, specifications[0].rows
        self.covariates = data._covariates.iloc[rows]
        points = points_of(self.covariates, names, "the covariates of the data")
        for row, column in np.argwhere(~np.isfinite(points))[:1]:
            raise DataError(
                f"{data.unit_noun} {data._row_labels()[rows[row]]} has no value for {names[column]!r}."
            )
        same = (
            each.projection
            for each in surfaces
            if set(each.term.labels) == set(names) and degrees in (None, each.projection.is_used)
        )
        about = f"coordinates={tuple(names)!r}"
        self._projection = projection = next(same, None) or Projection(names, points, degrees, about)
        self.in_degrees = projection.is_used
        self.names = (
            [projection.labels[axis] for axis in projection.order] if self.in_degrees else list(names)
        )
        self.points = points_of(self.covariates, self.names, "")

    def on_a_plane(self) -> np.ndarray:
        """The points, in kilometres if they were degrees."""
        if not self.in_degrees:
            return self.points
        return self._projection(points_of(self.covariates, self._projection.labels, ""))
