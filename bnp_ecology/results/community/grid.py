"""Every species at every site, whether or not the data have a row for the pair."""

from functools import cached_property, partial

import numpy as np
import pandas as pd

from bnp_ecology.errors import DataError, plural
from bnp_ecology.heterogeneity.form import Values
from bnp_ecology.models.formulas.design import Design
from bnp_ecology.models.formulas.predictor import Cells, Predictor
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.specification import Specification
from bnp_ecology.results.real_draws import over_draws, parts

SPECIES, SITE, RICHNESS = "species", "site", "richness"
_CELLS_A_BATCH = 1000


def is_community(specification: Specification) -> bool:
    return specification.process.varies_by == SPECIES


def labels_of(specification: Specification, name: str) -> pd.Index:
    """The species or the sites, in the order of the data."""
    return pd.Index(specification.data.covariates[name].cat.categories, name=name)


def units_in_words(specification: Specification) -> str:
    """Such as "12 species at 60 sites", or for any other model "60 sites"."""
    if not is_community(specification):
        return plural(specification.data.n_units, specification.data.unit_noun)
    species, sites = (len(labels_of(specification, name)) for name in (SPECIES, SITE))
    return f"{species:,} species at {plural(sites, 'site')}"


def shared_by(specification: Specification, parameter: str, label: str) -> pd.DataFrame:
    """Those of a formula's variables that have one value for each species, or for each site."""
    covariates = specification.data.covariates
    names = [name for name in specification.predictors[parameter].design.frame if name in covariates]
    groups = covariates[names].groupby(covariates[label].cat.codes.to_numpy())
    table = groups.first().loc[:, groups.nunique().max() <= 1]
    return table.set_axis(labels_of(specification, label).rename(None))


def traits_in(specification: Specification, parameter: str) -> pd.DataFrame:
    """By species. A variable that is the same everywhere is no trait."""
    table = shared_by(specification, parameter, SPECIES)
    return table.loc[:, table.nunique() > 1]


def are_known(design: Design, rows: pd.DataFrame) -> np.ndarray:
    """Whether the fit can use each row. A level that was never surveyed has no coefficient."""
    known = np.ones(len(rows), bool)
    for name in rows.columns.intersection([*design.syntax.variables, *design.syntax.conditions]):
        levels = design.levels.get(name)
        known &= (rows[name].astype(str).isin(levels) if levels else rows[name].notna()).to_numpy()
    return known


def occupancy_at(
    predictor: Predictor, cells: Cells, species: int, rng: np.random.Generator, values: Values
) -> np.ndarray:
    """(draw, site, species), from cells in that order.

    The species at a site share its unknown random effects, unless the effects are by species too.
    """
    linear = predictor.evaluate(values, cells)
    for grouping, codes, covariates in zip(predictor.groupings, cells.codes, cells.values, strict=True):
        width = species if SPECIES in grouping.factors else 1
        normal = rng.standard_normal((len(grouping.terms), len(linear), width))
        if (codes < 0).any():
            for effect, covariate in zip(grouping._effects(values, list(normal)), covariates.T, strict=True):
                linear = linear + effect[:, np.arange(len(codes)) % width] * covariate * (codes < 0)
    return predictor.value(values, linear, cells).reshape(len(linear), -1, species)


class Grid:
    """Its arrays are (site, species), in the order of ``like`` if that is given."""

    def __init__(self, specification: Specification, like: Specification | None = None) -> None:
        self.specification, self.predictor = specification, specification.predictors["psi"]
        self.sites, self.species = (labels_of(like or specification, name) for name in (SITE, SPECIES))
        covariates, y = specification.data.covariates, specification.histories
        for labels in (self.sites, self.species):
            if set(labels) != set(labels_of(specification, str(labels.name))):
                raise DataError(f"the averaged fits differ in their {labels.name} labels. Fit the same data.")
        self.site_of_row = self.sites.get_indexer(covariates[SITE])
        self.species_of_row = self.species.get_indexer(covariates[SPECIES])
        self.rows = np.full((len(self.sites), len(self.species)), -1)  # of the data
        self.rows[self.site_of_row, self.species_of_row] = np.arange(len(y))
        self.seen = (self.rows >= 0) & (y > 0).any(axis=1)[self.rows]
        self.surveyed = (self.rows >= 0) & (y >= 0).any(axis=1)[self.rows]

    @cached_property
    def _frame(self) -> pd.DataFrame:
        """The variables of psi. A pair that lacks one takes that of its site or its species."""
        specification, design = self.specification, self.predictor.design
        cell_of_row = np.broadcast_to(design.index[:, 0], len(specification.histories))
        frame = design.frame.reindex(np.where(self.rows >= 0, cell_of_row[self.rows], -1).ravel())
        frame = frame.reset_index(drop=True).astype(dict.fromkeys(design.levels, object))
        places = np.indices(self.rows.shape).reshape(2, -1)
        for labels, place in zip((self.sites, self.species), places, strict=True):
            shared = shared_by(specification, "psi", str(labels.name)).loc[labels[place]]
            for name, column in shared.items():
                if frame[name].hasnans:
                    frame[name] = frame[name].where(frame[name].notna(), column.to_numpy())
        return frame

    @cached_property
    def known(self) -> np.ndarray:
        """Whether psi has all the covariates that it needs."""
        return are_known(self.predictor.design, self._frame).reshape(self.rows.shape)

    @cached_property
    def _cells(self) -> Cells:
        known = self.known.ravel()
        return self.predictor.cells_of(self._frame[known]).at(np.maximum(known.cumsum() - 1, 0))

    def parts(self, draws: int) -> list[slice]:
        """Of the sites, so that this many draws of their pairs take little memory."""
        return list(parts(len(self.sites), draws * len(self.species)))

    def occupancy(self, posterior: Posterior, sites: slice) -> np.ndarray:
        """psi as (draw, site, species), and NaN where it is not known."""
        width = len(self.species)
        cells = self._cells.at(slice(sites.start * width, sites.stop * width))
        # With one seed and one size of batch, a species without data has the same effects in every part.
        psi = partial(occupancy_at, self.predictor, cells, width, np.random.default_rng(1))
        return np.where(self.known[sites], over_draws(posterior, _CELLS_A_BATCH, psi), np.nan)
