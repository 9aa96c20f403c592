"""The bounded estimate, against plain arithmetic on the draws and against known values for the wolves."""

import itertools

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from cases import DATA, made_up, sites
from oracles import assert_quantile
from scipy import stats
from scipy.special import expit, logit

import bnp_ecology as be
from bnp_ecology.models import posterior as posterior_module
from bnp_ecology.sampling.verdict import Verdict

LEVELS = [0.5, 0.025, 0.975]


def draws_of(fit, name):
    values = fit["posterior"][name].values
    return values.reshape(-1, *values.shape[2:])


def assert_matches(fit, psi, weights, seen, **options):
    """The arrays broadcast to (draw, site, group)."""
    bounds = [1, 1.5, 2, 5]
    plain = [(psi * weights * np.minimum(1, m * seen)).sum(axis=2).mean(axis=1) for m in bounds]
    found = be.bounded_estimate(fit, bounds, **options)
    # Sticks that together hold a thousandth of a site are skipped.
    np.testing.assert_allclose(found, np.quantile(plain, LEVELS, axis=1).T, atol=1e-3 / 50)
    assert found["median"].iloc[0] < found["median"].iloc[-1] - 0.005


def wolf_draws(fit, at_most):
    draws = fit["posterior"]
    return draws["psi"] * (draws["weights"] * np.minimum(1, at_most * (1 - (1 - draws["p"]) ** 4))).sum(
        "group"
    )


@pytest.fixture(scope="module")
def wolf_fit(quick_fit, wolf_sites):
    return quick_fit(be.occupancy_model(wolf_sites), 4000, tune=1000)


def test_the_wolf_sites_give_the_known_values(wolf_fit):
    table = be.bounded_estimate(wolf_fit)
    assert (table.index.name, table.index.tolist()) == ("at_most", [2, 5])
    assert table.columns.tolist() == ["median", "lower", "upper"]
    for at_most, known in {2: (0.078, 0.064, 0.094), 5: (0.091, 0.066, 0.150)}.items():
        draws = wolf_draws(wolf_fit, at_most)
        np.testing.assert_allclose(table.loc[at_most], np.quantile(draws, LEVELS), atol=1e-6)
        for level, value in zip(LEVELS, known, strict=True):
            assert_quantile(draws, level, value, rounding=5e-4)


@pytest.mark.parametrize(
    "priors",
    [{"p": pm.Beta.dist(2, 2)}, {"p": pm.Beta.dist(0.5, 0.5)}, {"alpha": pm.Gamma.dist(4, 1)}],
    ids=["Beta(2, 2)", "Beta(0.5, 0.5)", "Gamma(4, 1)"],
)
def test_other_priors_hardly_move_the_wolves_upper_limit(quick_fit, wolf_sites, priors):
    fit = quick_fit(be.occupancy_model(wolf_sites, priors=priors), 3000, tune=1000)
    table = be.bounded_estimate(fit)
    for at_most, (least, most) in {2: (0.092, 0.095), 5: (0.133, 0.158)}.items():
        draws = wolf_draws(fit, at_most)
        assert table.loc[at_most, "upper"] == pytest.approx(np.quantile(draws, 0.975), abs=1e-6)
        assert_quantile(draws, 0.975, (least + most) / 2, rounding=(most - least) / 2 + 5e-4)


def test_the_warning_points_to_it(wolf_fit):
    assert "be.bounded_estimate(fit)" in Verdict.of(wolf_fit).cautions[0]


def test_no_bound_is_the_headline_even_when_the_draws_are_thinned(wolf_fit, monkeypatch):
    monkeypatch.setattr(posterior_module, "_CELLS_IN_ALL", 1)
    table = be.bounded_estimate(wolf_fit, [1, 3, 1e9, np.inf], prob=0.8)
    np.testing.assert_allclose(table.loc[np.inf], be.summary(wolf_fit, prob=0.8).loc["psi", table.columns])
    assert (table.diff().dropna() >= 0).all(axis=None)


@pytest.fixture(scope="module")
def gappy():
    whole = sites()
    y = np.where(np.random.default_rng(2).random(whole.y.shape) < [0, 0.5, 0.5, 0.5, 0.5], np.nan, whole.y)
    return be.OccupancyData(y, covariates=whole.covariates, visit_covariates=whole.visit_covariates)


def site_by_site(fit, data):
    """psi as (draw, site, 1), and each group's p as (draw, site, visit, group), which is 0 with no visit."""
    visited, wind = ~np.isnan(data.y), np.asarray(data.visit_covariates["wind"])
    intercept, slope = draws_of(fit, "psi_coef").T
    psi = expit(intercept[:, None] + slope[:, None] * data.covariates["x"].to_numpy())
    shift = draws_of(fit, "p_coef")[:, :, None] * (wind - wind[visited].mean())
    p = expit(logit(draws_of(fit, "p").reshape(len(psi), 1, 1, -1)) + shift[..., None])
    return psi[..., None], p * visited[..., None]


@pytest.mark.parametrize(
    "form",
    [be.Homogeneous(), be.FiniteMixture(2, "estimated"), be.DirichletProcess(), be.DirichletProcess("crp")],
    ids=repr,
)
def test_each_site_has_its_own_chance_of_being_seen(quick_fit, gappy, form, monkeypatch):
    monkeypatch.setattr(posterior_module, "_ROWS_A_PIECE", 25)
    fit = quick_fit(be.occupancy_model(gappy, form, psi="~ x", p="~ wind"), 100)
    psi, p = site_by_site(fit, gappy)
    weights = draws_of(fit, "weights")[:, None] if p.shape[-1] > 1 else 1
    assert_matches(fit, psi, weights, 1 - (1 - p).prod(axis=2))


def test_royle_nichols_groups_are_numbers_of_animals(quick_fit, gappy):
    fit = quick_fit(be.occupancy_model(gappy, be.RoyleNichols(), psi="~ x", p="~ wind"), 100)
    psi, p = site_by_site(fit, gappy)
    animals = np.arange(1, 80)
    assert_matches(fit, 1, stats.poisson.pmf(animals, -np.log1p(-psi)), 1 - (1 - p).prod(axis=2) ** animals)


def test_a_continuous_spread_is_integrated():
    rng = np.random.default_rng(1)
    psi, p, sd = rng.uniform([0.4, 0.1, 0.5], [0.8, 0.5, 1.5], (2, 200, 3)).transpose(2, 0, 1)
    model = be.occupancy_model(DATA, be.LogitNormal())
    (spread,) = {rv.name for rv in model.free_RVs} - {"psi", "p"}
    fit = az.from_dict({"posterior": {"psi": psi, "p": p, spread: sd}})
    own = expit(logit(p)[..., None] + sd[..., None] * stats.norm.ppf(np.arange(0.5, 4000) / 4000))
    plain = psi * np.minimum(1, 2 * (1 - (1 - own) ** 3)).mean(axis=-1)
    # The quadrature is made for smooth functions, and the bound puts a kink in this one.
    found = be.bounded_estimate(fit, 2, model=model).loc[2]
    np.testing.assert_allclose(found, np.quantile(plain, LEVELS), atol=2e-3)


def test_with_seasons_a_detection_in_any_of_them_counts(quick_fit):
    truth = {"psi": 0.6, "colonisation": 0.3, "extinction": 0.4, "p": [0.15, 0.6]}
    y = be.simulate_dynamic_occupancy(60, 2, seasons=3, **truth, random_seed=1).y.copy()
    y[:10, :2] = y[10:20, 3] = np.nan
    fit = quick_fit(be.dynamic_occupancy_model(be.OccupancyData(y, seasons=3), be.FiniteMixture(2)), 100)
    psi, gain, loss = (draws_of(fit, name)[:, None, None] for name in ("psi", "colonisation", "extinction"))
    visits, p = (~np.isnan(y)).reshape(60, 3, 2).sum(axis=2), draws_of(fit, "p")[:, None]
    moves, missed = [[1 - gain, gain], [loss, 1 - loss]], 0
    for second, third in itertools.product((0, 1), repeat=2):
        looks = visits @ [1, second, third]
        missed = missed + moves[1][second] * moves[second][third] * (1 - p) ** looks[:, None]
    assert_matches(fit, psi, 0.5, 1 - missed)


def test_draws_from_elsewhere_take_their_model():
    fit, model = made_up()[0], be.occupancy_model(DATA, be.FiniteMixture(2, "estimated"))
    psi, weights, p = (draws_of(fit, name) for name in ("psi", "weights", "p"))
    assert_matches(fit, psi[:, None, None], weights[:, None], 1 - (1 - p[:, None]) ** 3, model=model)
    with pytest.raises(be.DataError, match="model="):
        be.bounded_estimate(fit)


@pytest.mark.parametrize("at_most", [0.5, [2, 0], [], np.nan, -np.inf, "2", None, True, [[2, 5]], [2, [5]]])
def test_a_bound_is_a_number_of_at_least_one(wolf_fit, at_most):
    with pytest.raises(be.DataError, match="at least 1"):
        be.bounded_estimate(wolf_fit, at_most)


def test_survival_is_refused():
    model = be.cjs_model(be.simulate_captures(20, 4, phi=0.8, p=0.6, random_seed=1), be.Homogeneous())
    fit = az.from_dict({"posterior": {"phi": np.full((2, 5), 0.8), "p": np.full((2, 5), 0.6)}})
    for verb in (be.bounded_estimate, be.plots.bounded_estimate):
        with pytest.raises(be.DataError, match=r"It is for occupancy and abundance.*be\.sensitivity"):
            verb(fit, model=model)


def test_the_figure_draws_the_table(wolf_fit):
    ax = plt.subplots()[1]
    assert be.plots.bounded_estimate(wolf_fit, ax=ax) is ax
    table, curve = be.bounded_estimate(wolf_fit, [2, np.inf]), dict(ax.lines[0].get_xydata())
    assert curve[2] == table.loc[2, "median"]
    assert ax.collections[1].get_segments()[0][:, 1].tolist() == table.loc[np.inf, "lower":].tolist()
    plt.close("all")
