"""Predictions for every species at new sites, and their sum."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity.form import Values
from bnp_ecology.models.formulas.predictor import Cells
from bnp_ecology.models.formulas.values import label_of
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.specification import Specification
from bnp_ecology.results.averaging import Average
from bnp_ecology.results.community.grid import (
    RICHNESS,
    SITE,
    SPECIES,
    Grid,
    labels_of,
    occupancy_at,
    shared_by,
    traits_in,
)
from bnp_ecology.results.predicted_rows import NewRows, as_frame
from bnp_ecology.results.predicted_values import RandomEffects
from bnp_ecology.results.real_draws import STATISTICS, over_draws, parts, real_at, resampled, statistics
from bnp_ecology.sampling.progress import tracked

_COLUMNS = ["mean", "median", "lower", "upper"]
_MOST_NUMBERS_RETURNED = 250_000_000
_MOST_PAIRS = 30_000_000
# Working out the design of new rows has a fixed cost, so it is done for this many at once.
_PAIRS_AT_ONCE = 50_000


class Options(NamedTuple):
    """As ``predict`` takes them."""

    effects: RandomEffects
    with_gp: bool
    skip_missing: bool
    progressbar: bool


def _traits(average: Average, name: str) -> pd.DataFrame:
    table = pd.concat([traits_in(each, name) for each in average.specifications], axis=1)
    return table.loc[:, ~table.columns.duplicated()].drop(columns=SPECIES, errors="ignore")


def _frame_of(average: Average, name: str, data: Any) -> pd.DataFrame:
    used = {str(column) for each in average.specifications for column in each.predictors[name].design.frame}
    return as_frame(data, used | {SPECIES})


def _for_every_species(rows: pd.DataFrame, species: pd.Index, traits: pd.DataFrame) -> pd.DataFrame:
    for trait in traits.columns.intersection(rows.columns):
        raise DataError(
            f"the new rows give the trait {trait!r}, but no species. Leave it out, and each species has its "
            "own. For a species that was not fitted, add a column 'species' with its name."
        )
    pairs = rows.iloc[np.arange(len(rows)).repeat(len(species))]
    own = traits.loc[species].assign(**{SPECIES: species}).iloc[np.tile(range(len(species)), len(rows))]
    return pairs.assign(**{name: column.array for name, column in own.items()})


def _with_traits(rows: pd.DataFrame, traits: pd.DataFrame) -> pd.DataFrame:
    """A trait that the rows give stands."""
    if list(rows.columns).count(SPECIES) > 1:
        raise DataError("the new rows have more than one column 'species'.")
    names = rows[SPECIES].astype(object).map(label_of, na_action="ignore")
    for trait, known in traits.items():
        own = known.astype(object).reindex(names).to_numpy()
        if trait in rows:
            own = np.where(rows[trait].isna(), own, rows[trait].astype(object))
        if (lacking := pd.isna(own) & ~names.isin(traits.index)).any():
            raise DataError(
                f"{names[lacking].iloc[0]!r} is not among the fitted species, so the new rows must give its "
                f"{trait!r}. If it is meant to be one of them, check its spelling against data.species."
            )
        rows = rows.assign(**{str(trait): pd.Series(own).infer_objects().array})
    return rows


class SpeciesRows(NewRows):
    """New rows whose traits are looked up. Without a column ``species``, each stands for all of them."""

    def __init__(
        self, average: Average, name: str, data: Any, skip_missing: bool, needs_levels: bool, with_gp: bool
    ) -> None:
        rows, traits = _frame_of(average, name, data), _traits(average, name)
        species, levels = labels_of(average.specifications[0], SPECIES), [rows.index]
        if SPECIES in rows:
            rows = _with_traits(rows, traits)
        elif needs_levels:
            if len(rows) * len(species) > _MOST_PAIRS:
                raise DataError(
                    f"{len(species)} species at {len(rows):,} sites are too many rows for one table. "
                    "Name one species at a time in a column 'species', or predict 'richness'."
                )
            rows, levels = _for_every_species(rows, species, traits), [rows.index, species]
        super().__init__(average, name, rows, skip_missing, needs_levels, with_gp)
        self.levels = levels

    def columns(self) -> pd.DataFrame:
        """Without the species, where it is among the labels already."""
        return super().columns().drop(columns=[SPECIES] * (len(self.levels) > 1))


def _total(
    specification: Specification,
    cells: Cells,
    species: int,
    effects: RandomEffects,
    rng: np.random.Generator,
    values: Values,
) -> np.ndarray:
    """(draw, site). The species keep their own effects, whatever becomes of the others."""
    predictor = specification.predictors["psi"]
    if effects == "fitted":
        return occupancy_at(predictor, cells, species, rng, values).sum(axis=2)
    own = [grouping.factors == (SPECIES,) for grouping in predictor.groupings]
    codes = [each if keep else np.full_like(each, -1) for each, keep in zip(cells.codes, own, strict=True)]
    if effects == "omit" or all(own):
        psi = real_at(specification, "psi", values, cells._replace(codes=codes))
        return psi.reshape(len(psi), -1, species).sum(axis=2)
    raise DataError(
        "richness cannot be averaged over random effects. Use random_effects='omit' for a typical site, or "
        "give the grouping a missing value for a new one, whose interval then includes that effect."
    )


def _at_new_sites(
    average: Average, posteriors: list[Posterior], rows: pd.DataFrame, options: Options
) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
    """A few sites at a time, and each model's (draw, site) for them."""
    species, traits = labels_of(average.specifications[0], SPECIES), _traits(average, "psi")
    width, rng, effects = len(species), np.random.default_rng(0), options.effects
    if effects != "fitted":
        groupings = [g for each in average.specifications for g in each.predictors["psi"].groupings]
        absent = {factor for g in groupings for factor in g.factors} - {SPECIES, *rows, *traits}
        rows = rows.assign(**dict.fromkeys(absent, np.nan))
    step = max(1, _PAIRS_AT_ONCE // width)
    for start in tracked(range(0, len(rows), step), "Predicting richness", options.progressbar):
        every = _for_every_species(rows.iloc[start : start + step], species, traits)
        pairs = NewRows(average, "psi", every, options.skip_missing, True, options.with_gp)
        known = np.flatnonzero(pairs.known.reshape(-1, width).all(axis=1))
        if not known.size:
            continue
        cases = (known[:, None] * width + np.arange(width)).ravel()
        cells = [pairs.courses(member, cases)["psi"].cells for member in range(len(posteriors))]
        for part in parts(len(known), width * sum(posterior.size for posterior in posteriors)):
            found, span = [], slice(part.start * width, part.stop * width)
            for posterior, own in zip(posteriors, cells, strict=True):
                total = partial(_total, posterior.specification, own.at(span), width, effects, rng)
                found.append(over_draws(posterior, span.stop - span.start, total))
            yield start + known[part], found


def _at_fitted_sites(posteriors: list[Posterior]) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
    grids = [Grid(each.specification, posteriors[0].specification) for each in posteriors]
    for part in grids[0].parts(sum(posterior.size for posterior in posteriors)):
        pairs = zip(posteriors, grids, strict=True)
        yield (
            np.arange(part.start, part.stop),
            [grid.occupancy(each, part).sum(axis=2) for each, grid in pairs],
        )


def expected_richness(
    average: Average, data: Any, options: Options, prob: float, keep_columns: bool, draws: bool
) -> pd.DataFrame | xr.DataArray:
    """The sum of psi over the fitted species. It takes no account of what was seen at a site."""
    first, weights = average.specifications[0], average.weights.tolist()
    rows = _sites_of(first) if data is None else _frame_of(average, "psi", data)
    if not len(rows):
        raise DataError("there are no new rows to predict for.")
    if SPECIES in rows:
        raise DataError("richness is of all the fitted species, so leave out the column 'species'.")
    pairs = len(rows) * len(labels_of(first, SPECIES))
    posteriors = [each if draws else each.affordable(pairs) for each in average.posteriors]
    size = max(posterior.size for posterior in posteriors) if draws else len(_COLUMNS)
    if size * len(rows) > _MOST_NUMBERS_RETURNED:
        raise DataError(
            f"the draws for these rows are {size * len(rows):,} numbers. Take fewer rows at a time, "
            "or thin the fit first, as in fit.isel(draw=slice(None, None, 10))."
        )
    options = options._replace(skip_missing=options.skip_missing or data is None)
    table = np.full((len(rows), size), np.nan)
    for sites, found in (
        _at_fitted_sites(posteriors)
        if data is None and options.effects == "fitted" and options.with_gp
        else _at_new_sites(average, posteriors, rows, options)
    ):
        if draws:
            table[sites] = (found[0] if len(found) == 1 else resampled(found, weights)).T
        else:
            table[sites] = statistics(found, weights, prob)[:, [STATISTICS.index(c) for c in _COLUMNS]]
    columns = rows if keep_columns else rows[[]]
    if draws:
        return _labelled(table, average, columns)
    result = pd.DataFrame(table, rows.index, _COLUMNS)
    return pd.concat([columns.rename(columns={each: f"{each}_" for each in _COLUMNS}), result], axis=1)


def _sites_of(specification: Specification) -> pd.DataFrame:
    return shared_by(specification, "psi", SITE).rename_axis(SITE)


def _labelled(table: np.ndarray, average: Average, columns: pd.DataFrame) -> xr.DataArray:
    coords: dict[str, Any] = {"chain": [0], "draw": np.arange(table.shape[1])}
    if len(average.posteriors) == 1:
        coords = {dim: average.posteriors[0].dataset[dim].values for dim in coords}
    dim = name if isinstance(name := columns.index.name, str) and name not in coords else "row"
    coords[dim] = columns.index.to_flat_index().to_numpy()
    array = xr.DataArray(table.T.reshape(*map(len, coords.values())), coords, list(coords), name=RICHNESS)
    return array.assign_coords({n: (dim, each.to_numpy()) for n, each in columns.items() if n not in coords})
