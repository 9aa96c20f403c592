"""A community's tables of estimates: a row for each species, or for each site."""

from functools import partial

import numpy as np
import pandas as pd

from bnp_ecology.errors import DataError, plural
from bnp_ecology.models.formulas.grouping import INTERCEPT
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.results.averaging import Average
from bnp_ecology.results.community.coefficients import SpeciesCoefficients
from bnp_ecology.results.community.grid import RICHNESS, SITE, SPECIES, Grid
from bnp_ecology.results.community.richness import draw_present
from bnp_ecology.results.real_draws import STATISTICS, over_draws, parts, real_at, statistics

_LIMITS = ["median", "lower", "upper"]


def _mean_occupancy(posterior: Posterior, grid: Grid) -> np.ndarray:
    """(draw, species)."""
    posterior = posterior.affordable(grid.rows.size)
    total = np.zeros((posterior.size, len(grid.species)))
    for sites in grid.parts(posterior.size):
        total += np.nansum(grid.occupancy(posterior, sites), axis=1)
    return total / np.where(grid.known.any(axis=0), grid.known.sum(axis=0), np.nan)


def _mean_detection(posterior: Posterior, grid: Grid) -> np.ndarray:
    """(draw, species)."""
    specification, predictor = posterior.specification, posterior.specification.predictors["p"]
    posterior, y = posterior.affordable(len(predictor.design.frame)), specification.histories
    index = np.broadcast_to(predictor.design.index, y.shape)
    found = np.full((posterior.size, len(grid.species)), np.nan)
    for number in np.flatnonzero(grid.surveyed.any(axis=0)):
        rows = grid.species_of_row == number
        distinct, visits = np.unique(index[rows][y[rows] >= 0], return_counts=True)
        total = np.zeros(posterior.size)
        for part in parts(len(distinct), posterior.size):
            detection = partial(real_at, specification, "p", cells=predictor.cells(distinct[part]))
            total += over_draws(posterior, part.stop - part.start, detection) @ visits[part]
        found[:, number] = total / visits.sum()
    return found


def _joined(*notes: list[str]) -> list[str]:
    return ["; ".join(filter(None, each)) for each in zip(*notes, strict=True)]


def with_whole_richness(table: pd.DataFrame) -> pd.DataFrame:
    """With the numbers of species as text, for showing."""
    return table.assign(
        **{
            name: table[name].map("{:.0f}".format, na_action="ignore").fillna("")
            for name in ["seen", *_LIMITS]
        }
    )


class CommunityTables:
    """``doubt`` leads every note."""

    usual = ("psi", "p", RICHNESS)
    names = (*usual, "psi_coef", "p_coef")

    def __init__(self, average: Average, prob: float, doubt: str) -> None:
        self._average, self._prob, self._doubt = average, prob, doubt
        self._grids = [Grid(each, average.specifications[0]) for each in average.specifications]
        self._grid = self._grids[0]

    def of(self, name: str) -> pd.DataFrame:
        if name == RICHNESS:
            return self._richness()
        return self._means(name) if name in self.usual else self._coefficients(name.removesuffix("_coef"))

    def _table(self, labels: dict[str, object], draws: list[np.ndarray], *notes: list[str]) -> pd.DataFrame:
        table = pd.DataFrame(labels)
        table[STATISTICS] = statistics(draws, self._average.weights.tolist(), self._prob)
        table.loc[table["mean"].isna(), STATISTICS] = np.nan
        return table.assign(note=_joined([self._doubt] * len(table), *notes))

    @property
    def _without_data(self) -> list[str]:
        return [
            "" if seen else f"never {'seen' if surveyed else 'surveyed'}: rests on the other species"
            for seen, surveyed in zip(self._grid.seen.any(0), self._grid.surveyed.any(0), strict=True)
        ]

    def _means(self, name: str) -> pd.DataFrame:
        grid, mean = self._grid, _mean_occupancy if name == "psi" else _mean_detection
        draws = [mean(*each) for each in zip(self._average.posteriors, self._grids, strict=True)]
        over = [f"mean over {plural(int(sites), 'site')}" for sites in grid.known.sum(axis=0)]
        notes = over if name == "psi" else ["mean over the visits"] * len(over)
        return self._table({SPECIES: grid.species}, draws, self._without_data, notes)

    def _richness(self) -> pd.DataFrame:
        draws = [
            draw_present(posterior.affordable(grid.rows.size), grid).richness
            for posterior, grid in zip(self._average.posteriors, self._grids, strict=True)
        ]
        grid = self._grid
        notes = [
            "psi of a species is not known here"
            if unknown
            else f"{count} species not surveyed: predicted" * bool(count)
            for count, unknown in zip(
                (~grid.surveyed).sum(axis=1), np.isnan([each[0] for each in draws]).any(axis=0), strict=True
            )
        ]
        table = self._table({SITE: grid.sites, "seen": grid.seen.sum(axis=1)}, draws, notes)
        return table.round(dict.fromkeys(_LIMITS, 0))

    def _coefficients(self, name: str) -> pd.DataFrame:
        posterior, *others = self._average.posteriors
        if others:
            raise DataError(
                "a coefficient means something else in each model, so coefficients are not averaged. "
                f"Take them from one fit, or average {name!r}."
            )
        found, tables = SpeciesCoefficients(posterior, name), []
        for term in found.terms:
            notes = [f"without {', '.join(found.left_out)}"] * bool(found.left_out)
            notes += ["of the mean over the sites"] * (
                (name, term) == ("p", INTERCEPT) and posterior.groups_at_average()[0].shape[1] > 1
            )
            remarks = ["; ".join(notes)] * len(found.species)
            labels = {SPECIES: found.species, "term": term}
            tables.append(self._table(labels, [found.draws(term)], self._without_data, remarks))
        if not tables:
            raise DataError(f"no coefficient of {name} differs between species. be.summary gives them all.")
        return pd.concat(tables, ignore_index=True)
