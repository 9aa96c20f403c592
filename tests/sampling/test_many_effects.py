"""Whole fits with many parameters, against answers that no Markov chain produced."""

import numpy as np
import pymc as pm
import pytest
from oracles import assert_mean, assert_quantile
from scipy import special, stats
from wolf_answers import WOLF_SITES

import bnp_ecology as be

pytestmark = pytest.mark.filterwarnings("ignore::bnp_ecology.errors.IdentifiabilityWarning")


@pytest.mark.slow
def test_thousands_of_effects_still_find_the_tail_of_psi(wolf_sites):
    """With their spread held near 0, the posterior of psi is that of the wolf sites without them."""
    data = be.OccupancyData(wolf_sites.y, covariates={"pair": np.arange(wolf_sites.n_units) % 2000})
    model = be.occupancy_model(
        data, psi="~ (1 | pair)", priors={"psi_pair_effect_sd": pm.HalfNormal.dist(1e-3)}
    )
    fit, exact = be.fit(model, random_seed=1, progressbar=False), WOLF_SITES["nonparametric"]
    assert fit.attrs["sampler"] == "collapsed"
    draws, size = fit["posterior"]["psi"], exact["effective_draws"]
    for level, expected in exact["quantiles"].items():
        assert_quantile(draws, float(level), expected, reference_draws=size)
    assert_mean(draws > 0.2, exact["prob_above_0.2"], np.sqrt(0.08 / size))


@pytest.mark.parametrize("sites_a_level", [2, 200])
def test_a_hierarchy_matches_quadrature_whether_its_data_are_few_or_many(sites_a_level):
    rng, levels = np.random.default_rng(1), 8
    region = np.repeat(np.arange(levels), sites_a_level)
    # With p held at 1, a site's visit shows its state, and each level is a binomial count.
    y = rng.random(len(region)) < special.expit(rng.normal(0.3, 1.2, levels))[region]
    priors = {"p": pm.Uniform.dist(1 - 1e-9, 1), "psi_region_effect_sd": pm.Exponential.dist(1)}
    data = be.OccupancyData(np.column_stack([y, y]).astype(int), covariates={"region": region})
    model = be.occupancy_model(data, be.Homogeneous(), psi="~ (1 | region)", priors=priors)
    draws = be.fit(model, random_seed=1, progressbar=False)["posterior"]

    centre, sd, z = np.linspace(-5, 5, 101), np.linspace(0.02, 8, 200), np.linspace(-7, 7, 1401)
    chance = special.expit(centre[:, None, None] + sd[:, None] * z)
    density = stats.logistic.pdf(centre)[:, None] * np.exp(-sd)
    for seen, times in zip(*np.unique(np.bincount(region, y), return_counts=True), strict=True):
        density *= (
            chance**seen * (1 - chance) ** (sites_a_level - seen) * 2.0**sites_a_level @ stats.norm.pdf(z)
        ) ** times
    assert_mean(draws["psi_region_effect_sd"], density.sum(axis=0) @ sd / density.sum())
    assert_mean(draws["psi_centre"], density.sum(axis=1) @ special.expit(centre) / density.sum())


def test_a_fit_records_how_often_each_move_was_accepted(quick_fit):
    data = be.simulate_occupancy(100, 4, psi=0.6, p=[0.3, 0.8], random_seed=1)
    data = be.OccupancyData(data.y, covariates={"region": np.arange(100) % 10})
    attributes = quick_fit(be.occupancy_model(data, psi="~ (1 | region)"))["sample_stats"].attrs
    moves = ("shift", "weigh", "ridge", "trade", "split", "renew", "hamiltonian", "recentre", "respread")
    assert {name for name in attributes if name.startswith("acceptance_")} == {
        f"acceptance_{m}" for m in moves
    }
    assert attributes["acceptance_hamiltonian"] == pytest.approx(0.8, abs=0.1)
