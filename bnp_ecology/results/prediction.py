"""A parameter or a derived quantity at the covariates of the fitted units, or of new rows."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Literal, get_args, overload

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bnp_ecology.errors import DataError
from bnp_ecology.models.formulas.predictor import Cells
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.results.averaging import Average
from bnp_ecology.results.community.grid import RICHNESS, is_community
from bnp_ecology.results.community.prediction import Options, SpeciesRows, expected_richness
from bnp_ecology.results.predicted_rows import FittedRows, NewRows, smooths_by_name
from bnp_ecology.results.predicted_surfaces import SurfaceRows
from bnp_ecology.results.predicted_values import RandomEffects, derived_values, parameter_values
from bnp_ecology.results.real_draws import STATISTICS, over_draws, parts, resampled, statistics
from bnp_ecology.results.summaries import checked_probability
from bnp_ecology.sampling.progress import tracked

_COLUMNS = ["mean", "median", "lower", "upper"]
_KEPT = [STATISTICS.index(column) for column in _COLUMNS]
_MOST_DRAWS_RETURNED = 250_000_000

type Rows = pd.DataFrame | Mapping[str, Any] | None
type _Cases = FittedRows | NewRows | SurfaceRows


@overload
def predict(
    fit: xr.DataTree | Average,
    parameter: str | None = None,
    data: Rows = None,
    *,
    draws: Literal[False] = False,
    **options: Any,
) -> pd.DataFrame: ...
@overload
def predict(
    fit: xr.DataTree | Average,
    parameter: str | None = None,
    data: Rows = None,
    *,
    draws: Literal[True],
    **options: Any,
) -> xr.DataArray: ...
def predict(  # type: ignore[misc]
    fit: xr.DataTree | Average,
    parameter: str | None = None,
    data: Rows = None,
    *,
    prob: float = 0.95,
    keep_columns: bool = False,
    draws: bool = False,
    random_effects: RandomEffects = "fitted",
    gp: Literal["fitted", "omit"] = "fitted",
    skip_missing: bool = False,
    progressbar: bool = True,
    model: pm.Model | None = None,
) -> pd.DataFrame | xr.DataArray:
    """The posterior mean, median and equal-tailed interval of a parameter, given covariates.

    Parameters
    ----------
    fit : DataTree, or the result of ``average``
    parameter : str, optional
        By default ``psi`` or ``phi``. ``"p"`` gives detection averaged over the groups. A derived quantity,
        such as ``"occupancy"``, has a row for each season. For ``N``, use :func:`estimates`.
        A community's ``"richness"`` is the expected number of species: the sum of their ``psi``.
        ``"psi_gp"`` is the ``gp()`` term of ``psi`` by itself, on the logit scale.
    data : DataFrame or dict, optional
        New rows, with a column for each variable in the parameter's formula; ``time`` serves for those that
        change only in time. For a random effect, a missing value or an unseen one is a new level. Other
        columns are ignored. Without it there is a row for each unit, for each occasion,
        or for both, as the formula requires; it is NaN where a covariate is missing. In a community,
        a row without ``species`` stands for every species, and their traits are looked up.
    keep_columns : bool
        Puts the columns of the new rows, or the formula's variables, in front.
    draws : bool
        Returns every draw, as a DataArray along ``chain`` and ``draw``, in place of the table.
    random_effects : {"fitted", "omit", "average"}
        Each level's own effect; none, as for a typical level; or the mean over the population of levels.
        It does not touch ``gp()`` terms, so a map keeps its surface.
    gp : {"fitted", "omit"}
        ``"omit"`` leaves the ``gp()`` terms at 0, as for a typical place. Rows then need no coordinates.
    skip_missing : bool
        Gives NaN for a new row that lacks a value, which is otherwise refused.
    progressbar : bool
        Shows a bar in a terminal or a notebook, if the work will take more than two seconds.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> data = be.simulate_captures(200, 4, phi=0.7, p=0.6, random_seed=1)
    >>> fit = be.fit(be.cjs_homogeneous(data, phi="~ time"), random_seed=1, progressbar=False)
    >>> be.predict(fit, "phi", draws=True).dims
    ('chain', 'draw', 'occasion')
    """
    average, prob = Average.of(fit, model), checked_probability(prob)
    first = average.specifications[0]
    name, names = first.process.headline if parameter is None else parameter, [*first.parameters]
    smooths = {name: None for each in average.specifications for name in smooths_by_name(each)}
    names += [*first.process.derived, *smooths, *[RICHNESS] * is_community(first)]
    if isinstance(name, str) and name in first.counted:
        raise DataError(
            f"{name} is a number of animals, and no animal has its own. be.estimates(fit) gives it, and "
            f"be.estimates(fit, by='sex') divides it by a covariate. predict takes {', '.join(names)}."
        )
    if not isinstance(name, str) or name not in names:
        raise DataError(f"the parameter must be one of {', '.join(names)}. New rows go in data=.")
    if random_effects not in (choices := get_args(RandomEffects.__value__)):
        raise DataError(f"random_effects= takes {', '.join(map(repr, choices))}, not {random_effects!r}.")
    if gp not in ("fitted", "omit"):
        raise DataError(f"gp= takes 'fitted' or 'omit', not {gp!r}.")
    if name == RICHNESS and is_community(first):
        options = Options(random_effects, gp == "fitted", skip_missing, progressbar)
        return expected_richness(average, data, options, prob, keep_columns, draws)
    new_rows = SpeciesRows if is_community(first) else NewRows
    rows: _Cases
    if name in smooths:
        if gp == "omit":
            raise DataError(f"gp='omit' leaves nothing of {name}.")
        rows, dims = SurfaceRows(average, name, data, skip_missing), tuple[str, ...]()
    else:
        rows = (
            FittedRows(average, name, gp == "fitted")
            if data is None
            else new_rows(average, name, data, skip_missing, random_effects == "fitted", gp == "fitted")
        )
        dims = first.dims_of(name) if name in first.parameters else (first.process.derived[name].dim,)
    entries = [pd.Index(first.coords[dim], name=dim) for dim in dims]
    columns = rows.columns() if keep_columns else None
    if draws:
        return _draws(average, name, rows, random_effects, entries, columns, progressbar)

    posteriors = [posterior.affordable(rows.size) for posterior in average.posteriors]
    table = np.full((rows.size, *map(len, entries), len(_COLUMNS)), np.nan)
    for cases, found in _by_parts(posteriors, name, rows, random_effects, table[0, ..., 0].size, progressbar):
        table[cases] = statistics(found, average.weights.tolist(), prob)[..., _KEPT]
    levels = [*rows.levels, *entries]
    labels = (
        levels[0]
        if len(levels) == 1
        else pd.MultiIndex.from_product([level.to_flat_index() for level in levels])
    )
    result = pd.DataFrame(table[rows.index].reshape(-1, len(_COLUMNS)), labels, _COLUMNS)
    if columns is None:
        return result
    columns = columns.iloc[columns.index.repeat(len(result) // len(columns))].set_axis(labels)
    return pd.concat([columns.rename(columns={each: f"{each}_" for each in _COLUMNS}), result], axis=1)


def _by_parts(
    posteriors: Sequence[Posterior],
    name: str,
    rows: _Cases,
    effects: RandomEffects,
    width: int,
    progressbar: bool,
) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
    """A few cases at a time, and each model's (draw, case, *dims) for them."""
    known = np.flatnonzero(rows.known)
    every = list(parts(len(known), width * sum(posterior.size for posterior in posteriors)))
    for part in tracked(every, f"Predicting {name}", progressbar):
        cases, found = known[part], []
        for member, posterior in enumerate(posteriors):
            if isinstance(rows, SurfaceRows):
                found.append(rows.draws(member, cases, posterior.values))
                continue
            specification, courses = posterior.specification, rows.courses(member, cases)
            rng = np.random.default_rng(0)
            if name in specification.parameters:
                cells = courses[name].cells if courses else None
                function = partial(parameter_values, specification, name, cells, effects, rng)
            else:
                function = partial(derived_values, specification, name, courses, effects, rng)
            if name != "p" and name in courses and courses[name].cells.places:
                # One large product of matrices is quicker than many, and the groups play no part in it.
                values = function(posterior.values)
            else:
                values = over_draws(posterior, len(cases), function)
            found.append(np.broadcast_to(values, (len(values), len(cases), *values.shape[2:])))
        yield cases, found


def _draws(
    average: Average,
    name: str,
    rows: _Cases,
    effects: RandomEffects,
    entries: Sequence[pd.Index],
    columns: pd.DataFrame | None,
    progressbar: bool,
) -> xr.DataArray:
    is_one = len(average.posteriors) == 1
    size, shape = max(posterior.size for posterior in average.posteriors), tuple(map(len, entries))
    if (numbers := size * len(rows.index) * int(np.prod(shape))) > _MOST_DRAWS_RETURNED:
        raise DataError(
            f"the draws for these rows are {numbers:,} numbers, or {numbers * 8e-9:.0f} GB. Take fewer "
            "rows at a time, or thin the fit first, as in fit.isel(draw=slice(None, None, 10))."
        )
    values = np.full((size, rows.size, *shape), np.nan)
    for cases, found in _by_parts(average.posteriors, name, rows, effects, int(np.prod(shape)), progressbar):
        values[:, cases] = found[0] if is_one else resampled(found, average.weights.tolist())
    coords: dict[str, Any] = {"chain": [0], "draw": np.arange(size)}
    if is_one:
        coords = {dim: average.posteriors[0].dataset[dim].values for dim in coords}
    taken, dims = [*coords, *(entry.name for entry in entries)], []
    for level in rows.levels:
        dims.append(level.name if isinstance(level.name, str) and level.name not in taken else "row")
        coords[dims[-1]] = level.to_flat_index().to_numpy()
    coords |= {str(entry.name): entry.to_numpy() for entry in entries}
    array = xr.DataArray(
        values[:, rows.index].reshape(*map(len, coords.values())), coords, list(coords), name=name
    )
    for column, cells in () if columns is None else columns.items():
        if column not in array.coords:
            array.coords[column] = (dims, cells.to_numpy().reshape(tuple(map(len, rows.levels))))
    return array


def summaries_at(posterior: Posterior, name: str, cells: Cells | None, prob: float) -> np.ndarray:
    """(cell, *dims, statistic): the columns of ``predict``, for a modest number of cells."""
    size = 1 if cells is None else len(cells.matrix)
    posterior, rng = posterior.affordable(size), np.random.default_rng(0)
    function = partial(parameter_values, posterior.specification, name, cells, "fitted", rng)
    return statistics([over_draws(posterior, size, function)], [1.0], prob)[..., _KEPT]
