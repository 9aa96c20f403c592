"""How many of the listed species are at each site, given the data."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bnp_ecology.models.posterior import Posterior
from bnp_ecology.results.community.grid import RICHNESS, SITE, SPECIES, Grid


class Present(NamedTuple):
    """Both count the same draws of which species are where."""

    richness: np.ndarray  # (draw, site); NaN where the covariates of a species are missing
    sites: np.ndarray  # (draw, species): the number occupied


def chance_present(posterior: Posterior, grid: Grid, sites: slice) -> np.ndarray:
    """(draw, site, species), given the draw and the pair's history."""
    seen, missed = grid.seen[sites], grid.surveyed[sites] & ~grid.seen[sites]
    chance = np.ones((posterior.size, *seen.shape))
    if not grid.surveyed[sites].all():
        chance = np.where(seen, 1.0, grid.occupancy(posterior, sites))
    if missed.any():
        given_no_detection = np.empty((posterior.size, missed.sum()))
        for piece in posterior.pieces(grid.rows[sites][missed]):
            # An empty site gives no detection for certain, so Bayes' rule needs only the likelihood.
            empty = (1 - piece.inputs.parameters[0][..., 0]) * np.exp(np.minimum(-piece.log_mixed, 700))
            given_no_detection[piece.draws] = 1 - empty
        chance[:, missed] = given_no_detection
    return chance


def draw_present(posterior: Posterior, grid: Grid) -> Present:
    """Given a draw of the parameters, the pairs are independent."""
    rng = np.random.default_rng(0)
    richness = np.empty((posterior.size, len(grid.sites)))
    occupied = np.zeros((posterior.size, len(grid.species)), int)
    for sites in grid.parts(posterior.size):
        chance = chance_present(posterior, grid, sites)
        present = rng.random(chance.shape) < chance
        richness[:, sites] = np.where(np.isnan(chance[0]).any(axis=1), np.nan, present.sum(axis=2))
        occupied += present.sum(axis=1)
    return Present(richness, occupied)


def with_richness(states: xr.Dataset, posterior: Posterior) -> xr.Dataset:
    """The hidden states of the pairs, with their labels and their sums by site and by species."""
    grid = Grid(posterior.specification)
    posterior = posterior.affordable(grid.rows.size)
    (richness, occupied), chains = draw_present(posterior, grid), posterior.dataset.sizes["chain"]
    richness = richness if np.isnan(richness).any() else richness.astype(int)
    return states.assign(
        {
            RICHNESS: (("chain", "draw", SITE), richness.reshape(chains, -1, len(grid.sites))),
            "n_occupied": (("chain", "draw", SPECIES), occupied.reshape(chains, -1, len(grid.species))),
        }
    ).assign_coords(
        {
            SITE: list(grid.sites),
            SPECIES: list(grid.species),
            "unit_species": ("unit", list(grid.species[grid.species_of_row])),
            "unit_site": ("unit", list(grid.sites[grid.site_of_row])),
        }
    )
