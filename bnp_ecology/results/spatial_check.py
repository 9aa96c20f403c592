"""Whether neighbours' residuals are more alike than in data that the fitted model simulates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy import sparse
from scipy.spatial import KDTree

from bnp_ecology.errors import DataError
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.specification import Specification
from bnp_ecology.results.goodness import LEVEL
from bnp_ecology.results.locations import Locations, surfaces_in_space
from bnp_ecology.results.replicates import replicates as replicated

WHERE, HOW_OFTEN = "where detected", "how often detected"
_NEIGHBOURS = (4, 16, 64)
_FEWEST_PLACES = 3 * _NEIGHBOURS[0]
# Their mean stands for what a draw expects. Its noise is the same for the data and for the replicate.
_COPIES, _PILOT_DRAWS = 12, 20
_MOSTLY_TIED = 0.5


def spatial_check(
    fit: xr.DataTree,
    coordinates: Sequence[str] | None = None,
    *,
    degrees: bool | None = None,
    replicates: int = 400,
    random_seed: Any = 0,
    model: pm.Model | None = None,
) -> pd.DataFrame:
    """Looks for spatial pattern that the model has left in its residuals.

    There is a row for where the species was detected, and one for how often it was detected there. Marked
    animals have only the second. Each takes Moran's I among the nearest 4, 16 and 64 places, and shows the
    one that stands out most, with the usual ``distance`` to the last of those ``neighbours``. The other
    columns are those of ``goodness_of_fit``, and ``p_value`` allows for that choice.

    Parameters
    ----------
    coordinates : two names, optional
        The covariates that say where each unit is. By default those of the model's ``gp(x, y)``.
    degrees : bool, optional
        Whether they are longitude and latitude, as in ``gp()``. Distances are then in kilometres.

    Examples
    --------
    >>> import numpy as np, bnp_ecology as be
    >>> x, y = np.random.default_rng(1).random((2, 200))
    >>> seen = be.simulate_occupancy(200, 4, psi=0.1 + 0.8 * (x > y), p=0.6, random_seed=1).y
    >>> model = be.occupancy_model(be.OccupancyData(seen, covariates={"x": x, "y": y}), be.Homogeneous())
    >>> fit = be.fit(model, random_seed=1, progressbar=False)
    >>> bool(be.spatial_check(fit, ("x", "y")).loc["where detected", "passed"])
    False
    """
    if not isinstance(replicates, int | np.integer) or replicates < 20:
        raise DataError(f"replicates must be a whole number of at least 20, not {replicates!r}.")
    posterior, rng = Posterior.of(fit, model).thinned(replicates), np.random.default_rng(random_seed)
    specification = posterior.specification
    if obstacle := specification.why_not_replicable:
        raise DataError(obstacle)
    locations = Locations([specification], coordinates, degrees)
    counts, species = specification.data.counts[specification.rows], np.zeros(len(locations.points), int)
    if specification.data._is_community():
        species = pd.factorize(locations.covariates["species"])[0]
    neighbours = Neighbours(locations.on_a_plane().repeat(counts, axis=0), species.repeat(counts))
    measures, observed, found = _Measures(posterior, rng), specification.observed, []
    for copies in replicated(posterior, rng, 1 + _COPIES):
        values = measures(np.concatenate([observed[None], copies]))
        residuals = values[:, :2] - values[:, 2:].mean(axis=1, keepdims=True)
        found.append([[neighbours.morans_i(each) for each in pair] for pair in residuals])
    rows = [
        _row(values, neighbours, _advice(specification, locations, name))
        for name, values in zip(measures.names, np.transpose(found, (1, 2, 0, 3)), strict=True)
    ]
    return pd.DataFrame(rows, pd.Index(measures.names, name="check"))


class Neighbours:
    """Units at one place count as one, except that each species is compared with itself."""

    def __init__(self, points: np.ndarray, species: np.ndarray) -> None:
        places, place = np.unique(points, axis=0, return_inverse=True)
        if (size := len(places)) < _FEWEST_PLACES:
            raise DataError(
                f"a spatial check needs at least {_FEWEST_PLACES} distinct places, and has {size}."
            )
        self.counts = [count for count in _NEIGHBOURS if 3 * count <= size]
        distances, nearest = (each[:, 1:] for each in KDTree(places).query(places, self.counts[-1] + 1))
        self.distances = [float(np.median(distances[:, count - 1])) for count in self.counts]
        self._means = [
            sparse.csr_array(
                (np.full(size * count, 1 / count), nearest[:, :count].ravel(), count * np.arange(size + 1)),
                (size, size),
            )
            for count in self.counts
        ]
        self._shape = size, int(species.max()) + 1
        self._cells = np.ravel_multi_index((place.ravel(), species), self._shape)

    def morans_i(self, residuals: np.ndarray) -> list[float]:
        """For each number of neighbours."""
        table = np.bincount(self._cells, residuals, self._shape[0] * self._shape[1]).reshape(self._shape)
        table -= table.mean(axis=0)
        total = max(float(np.vdot(table, table)), 1e-12)
        return [float(np.vdot(table, mean @ table)) / total for mean in self._means]


class _Measures:
    """What is compared between neighbours: the seasons with a detection, and the detections beyond those."""

    def __init__(self, posterior: Posterior, rng: np.random.Generator) -> None:
        process = posterior.specification.process
        visits = process.visits_by_season(posterior.specification.data.n_occasions)
        self._ends = np.cumsum(visits)
        if process.conditions_on_first_capture or process.conditions_on_being_seen:
            self.names = [HOW_OFTEN]
            return
        self.names = [WHERE, HOW_OFTEN][: 1 + (max(visits) > 1)]
        pilot = replicated(posterior.thinned(_PILOT_DRAWS), rng, _COPIES)
        seasons, detections = np.sum([np.sum(self._totals(y), axis=1) for y in pilot], axis=0)
        # Without this much for each season, a pattern of presence would pass for one of detection too.
        self._usual = np.maximum(detections, 1) / np.maximum(seasons, 1)

    def _totals(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Visit by visit, since NumPy is slow to sum along a short last axis.
        visits = np.ascontiguousarray(np.moveaxis(y > 0, -1, 0))
        by_season = np.array([each.sum(axis=0, dtype=np.int32) for each in np.split(visits, self._ends[:-1])])
        return (by_season > 0).sum(axis=0), by_season.sum(axis=0)

    def __call__(self, y: np.ndarray) -> np.ndarray:
        """(measure, data set, unit)."""
        seasons, detections = self._totals(y)
        if WHERE not in self.names:
            return detections[None]
        return np.array([seasons, detections - self._usual * seasons][: len(self.names)])


def _row(values: np.ndarray, neighbours: Neighbours, advice: str) -> dict[str, Any]:
    """From Moran's I as (data or replicate, draw, number of neighbours)."""
    scores = (values - values[1].mean(axis=0)) / np.maximum(values[1].std(axis=0), 1e-9)
    of_data, of_replicates = scores.max(axis=2)
    p_value, shown = (of_replicates >= of_data - 1e-9).mean(), int(scores[0].mean(axis=0).argmax())
    misfit, tied = p_value < LEVEL, (abs(of_replicates - of_data) <= 1e-9).mean() > _MOSTLY_TIED
    no_misfit = (
        "This check cannot tell: with so few visits or detections, simulated data mostly give the same value."
        if tied
        else "No sign that neighbours are more alike than the model allows."
    )
    return {
        "observed": values[0, :, shown].mean(),
        "replicated": values[1, :, shown].mean(),
        "p_value": p_value,
        "passed": not (misfit or tied),
        "reading": advice if misfit else no_misfit,
        "conclusive": bool(misfit or not tied),
        "neighbours": neighbours.counts[shown],
        "distance": neighbours.distances[shown],
    }


def _advice(specification: Specification, locations: Locations, measure: str) -> str:
    process = specification.process
    own = [each.name for each in process.parameters if each.prior.support == "probability"]
    by_step = [name for name in own if specification.parameters[name].steps]
    is_of_animals = process.conditions_on_first_capture or process.conditions_on_being_seen
    names = [process.headline, *by_step] if measure == WHERE else ["p", *by_step * is_of_animals]
    names = list(dict.fromkeys(names))
    surfaces = [
        each for each in surfaces_in_space(specification) if set(each.variables) == {*locations.names}
    ]
    having = [
        name
        for name, predictor in specification.predictors.items()
        if name in names and any(each in surfaces for each in predictor.smooths)
    ]
    if lacking := [name for name in names if name not in having]:
        term = f"gp({', '.join(locations.names)}{', degrees=True' * locations.in_degrees})"
        remedy = f"Add a covariate that explains it, or {term}, to the formula for {' or '.join(lacking)}."
    else:
        remedy = "The pattern may be finer than gp() can show. Raise its k, try nu=0.5, or add a covariate."
    if specification.data._is_community():
        remedy += (
            " All species share one gp(), so a pattern of one species needs a covariate or its own model."
        )
    return f"Neighbours are more alike than the model allows, so its intervals may be too narrow. {remedy}"
