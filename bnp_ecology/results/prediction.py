"""A parameter at the covariates of the fitted units, or of new rows."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bnp_ecology.errors import DataError
from bnp_ecology.models.formulas.new_rows import columns_for
from bnp_ecology.models.formulas.predictor import Cells, Predictor
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.results.summaries import checked_probability

_CELLS_AT_ONCE = 2_000_000
_COLUMNS = ["mean", "median", "lower", "upper"]


def _draws(posterior: Posterior, name: str, cells: Cells | None) -> np.ndarray:
    """(draw, cell, *dims). Detection is averaged over the groups."""
    specification, rng = posterior.specification, np.random.default_rng(0)
    found = []
    for draws, values in posterior.batches(1 if cells is None else len(cells.matrix)):
        predicted = None if cells is None else specification.predictors[name].evaluate(values, cells, rng)
        found.append((draws, specification.real_values(name, values, cells, predicted)))
    return np.concatenate([values for _, values in found])


def _summaries(posterior: Posterior, name: str, cells: Cells | None, prob: float) -> Iterator[np.ndarray]:
    """(cell, *dims, statistic), a few cells at a time."""
    total = 1 if cells is None else len(cells.matrix)
    posterior = posterior.affordable(total)
    size = max(1, _CELLS_AT_ONCE // posterior.size)
    for part in (slice(start, start + size) for start in range(0, total, size)):
        some = None if cells is None else cells.at(part)
        draws = np.ascontiguousarray(np.moveaxis(_draws(posterior, name, some), 0, -1))
        quantiles = np.quantile(draws, [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=-1)
        yield np.stack([draws.mean(axis=-1), *quantiles], axis=-1)


def _fitted_cells(
    posterior: Posterior, name: str, predictor: Predictor | None
) -> tuple[np.ndarray, list[pd.Index]]:
    """The distinct cell of each row of the table, and the levels of its index."""
    specification = posterior.specification
    data = specification.data
    index = predictor.design.index if predictor else np.zeros((1, 1), int)
    steps = specification.process.step_labels(specification.parameters[name], data.occasions)
    if index.shape[1] > 1 and len(index) == 1:
        return index[0], [steps]
    by_unit = np.broadcast_to(index, (len(data.counts), index.shape[1]))[data._row_of_unit()]
    return by_unit.ravel(), [data.units, *[steps] * (index.shape[1] > 1)]


def _new_rows(data: Any, used: set[str]) -> pd.DataFrame:
    if isinstance(data, pd.Series):
        data = data.to_dict() if data.name not in used else data.to_frame()
    if not isinstance(data, Mapping):
        return pd.DataFrame(data)
    for columns in (data, {name: values for name, values in data.items() if name in used}):
        with suppress(ValueError):
            return pd.DataFrame(
                columns, index=[0] if all(map(pd.api.types.is_scalar, columns.values())) else None
            )
    raise DataError("each column of the new rows must be one value, or a list as long as the others.")


def predict(
    fit: xr.DataTree,
    parameter: str | None = None,
    data: pd.DataFrame | Mapping[str, Any] | None = None,
    *,
    prob: float = 0.95,
    model: pm.Model | None = None,
) -> pd.DataFrame:
    """The posterior mean, median and equal-tailed interval of a parameter, given covariates.

    Parameters
    ----------
    parameter : str, optional
        By default ``psi`` or ``phi``. ``"p"`` gives detection averaged over the groups.
    data : DataFrame or dict, optional
        New rows, with a column for each variable in the parameter's formula. For a random effect, a
        missing value or an unseen one is a new level. Other columns are ignored.
        Without it there is a row for each unit, for each occasion,
        or for both, as the formula requires; it is NaN where a covariate is missing.
    """
    posterior = Posterior.of(fit, model)
    specification = posterior.specification
    name = specification.process.headline if parameter is None else parameter
    if not isinstance(name, str) or name not in specification.parameters:
        raise DataError(
            f"the parameter must be one of {', '.join(specification.parameters)}. New rows go in data=."
        )
    predictor = specification.predictors.get(name)
    if data is None:
        index, levels = _fitted_cells(posterior, name, predictor)
        cells = predictor.cells(np.arange(len(predictor.matrix))) if predictor else None
    else:
        rows = _new_rows(data, columns_for(predictor.design) if predictor else set())
        if not len(rows):
            raise DataError("there are no new rows to predict for.")
        index, levels = np.arange(len(rows)) * bool(predictor), [rows.index]
        cells = predictor.cells_of(rows) if predictor else None
    table = np.concatenate(list(_summaries(posterior, name, cells, checked_probability(prob))))
    if predictor and data is None:
        table[~predictor.known] = np.nan
    levels += [pd.Index(specification.coords[dim], name=dim) for dim in specification.dims_of(name)]
    labels = (
        levels[0]
        if len(levels) == 1
        else pd.MultiIndex.from_product([level.to_flat_index() for level in levels])
    )
    return pd.DataFrame(table[index].reshape(-1, len(_COLUMNS)), labels, _COLUMNS)
