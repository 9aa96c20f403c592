"""A community's results, against enumeration and against sums made here from the draws."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import expit, logit

import bnp_ecology as be
from bnp_ecology.cli import main
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.results import real_draws
from bnp_ecology.results.community import prediction

SPECIES, SITES = ["wren", "tit", "owl", "jay"], list("abcdefgh")
MASS, FOREST = np.array([-1.0, -0.5, 2.0, 0.7]), np.linspace(-1, 1.5, 8)
WIND = np.random.default_rng(0).normal(1, 1, (8, 3))
NEW = pd.DataFrame({"forest": [-0.5, 1.0]}, index=["x", "y"])


def histories():
    y = be.simulate_community(8, 3, psi=0.6, p=0.4, species=4, random_seed=2).y.astype(float).reshape(4, 8, 3)
    y[0, 0], y[1, 1], y[2], y[3, 2, 0] = np.nan, np.nan, 0, np.nan
    return y


def community(y):
    """The wren has a row of NaN at a, and the tit has no row at b."""
    kept = np.arange(32) != 9
    return be.OccupancyData(
        y.reshape(32, 3)[kept],
        species=np.repeat(SPECIES, 8)[kept],
        ids=np.tile(SITES, 4)[kept],
        covariates={"forest": np.tile(FOREST, 4)[kept], "mass": MASS.repeat(8)[kept]},
        visit_covariates={"wind": np.tile(WIND, (4, 1))[kept]},
    )


@pytest.fixture(scope="module")
def fit(quick_fit):
    model = be.community_model(
        community(histories()), be.DirichletProcess(), psi="~ forest * mass", p="~ wind"
    )
    return quick_fit(model, 1000, tune=100)


def flat(fit, name):
    values = fit["posterior"][name].values
    return values.reshape(-1, *values.shape[2:])


def by_species(fit, name):
    variable = fit["posterior"][name]
    return variable.sel({variable.dims[2]: SPECIES}).values.reshape(-1, 4)


def own_coefficients(fit):
    intercept, forest, mass, both = flat(fit, "psi_coef").T[..., None]
    return (
        intercept + mass * MASS + by_species(fit, "psi_species_effect"),
        forest + both * MASS + by_species(fit, "psi_species_forest_effect"),
    )


def psi_at(fit, forest):
    """(draw, species, site)."""
    intercept, slope = own_coefficients(fit)
    return expit(intercept[..., None] + slope[..., None] * np.asarray(forest))


def p_at(fit, wind):
    """(draw, species, site, visit, group), and the groups' weights."""
    p, weights = Posterior.of(fit).groups_at_average()
    centre = np.broadcast_to(WIND, (4, 8, 3))[~np.isnan(histories())].mean()
    shift = (
        flat(fit, "p_coef")[..., None, None] * (wind - centre)
        + by_species(fit, "p_species_effect")[..., None, None]
        + by_species(fit, "p_species_wind_effect")[..., None, None] * wind
    )
    return expit(logit(p)[:, None, None, None] + shift[..., None]), weights


def test_richness_follows_the_enumeration_of_who_is_there(fit):
    y, psi, (p, weights) = histories(), psi_at(fit, FOREST), p_at(fit, WIND)
    chances = np.where(y[..., None] == 1, p, np.where(y[..., None] == 0, 1 - p, 1))
    if_there = np.einsum("dsjk,dk->dsj", chances.prod(axis=3), weights)
    if_not = ~(y == 1).any(axis=2)
    exact = np.zeros((5, *psi[:, 0].shape))
    for there in itertools.product([0, 1], repeat=4):
        exact[sum(there)] += np.where(np.array(there)[:, None], psi * if_there, (1 - psi) * if_not).prod(1)
    exact = (exact / exact.sum(axis=0)).mean(axis=1)

    states, table = be.latent_states(fit), be.estimates(fit, "richness")
    draws = states["richness"].sel(site=SITES).values.reshape(-1, 8)
    found = (draws == np.arange(5)[:, None, None]).mean(axis=1)
    assert (abs(found - exact) <= 4 * np.sqrt(exact * (1 - exact) / len(draws)) + 1e-9).all()
    assert draws.dtype.kind == "i"
    assert (states["richness"].sum("site") == states["n_occupied"].sum("species")).all()
    assert list(table["seen"]) == list((~if_not).sum(axis=0))
    assert (draws >= table["seen"].to_numpy()).all()
    np.testing.assert_allclose(table["mean"], draws.mean(axis=0))
    assert list(table["note"][:3]) == ["1 species not surveyed: predicted"] * 2 + [""]


def test_each_species_has_its_means_over_sites_and_visits(fit):
    psi, p = be.estimates(fit, "psi"), be.estimates(fit, "p")
    assert list(psi["species"]) == SPECIES
    np.testing.assert_allclose(psi["median"], np.median(psi_at(fit, FOREST).mean(axis=2), axis=0))
    assert psi["note"][2] == "never seen: rests on the other species; mean over 8 sites"
    by_visit = np.einsum("dsjtk,dk->sjt", *p_at(fit, WIND)) / 2000
    expected = np.nanmean(np.where(np.isnan(histories()), np.nan, by_visit), axis=(1, 2))
    np.testing.assert_allclose(p["mean"], expected, atol=1e-4)  # the lightest groups are skipped
    assert list(be.estimates(fit)["parameter"].unique()) == ["psi", "p", "richness"]


def test_coefficients_include_the_traits(fit):
    table = be.estimates(fit, "psi_coef").set_index("term")
    for term, draws in zip(["Intercept", "forest"], own_coefficients(fit), strict=True):
        np.testing.assert_allclose(table.loc[term, "upper"], np.quantile(draws, 0.975, axis=0))
    in_a_calm = np.einsum("dsjtk,dk->ds", *p_at(fit, np.zeros((1, 1))))
    found = be.estimates(fit, "p_coef").set_index("term").loc["Intercept", "median"]
    np.testing.assert_allclose(found, np.median(logit(in_a_calm), axis=0), atol=1e-3)


def test_new_sites_get_every_species_and_their_sum(fit, monkeypatch):
    monkeypatch.setattr(prediction, "_PAIRS_AT_ONCE", 4)
    psi = psi_at(fit, NEW["forest"])
    table = be.predict(fit, "psi", NEW)
    assert list(table.index) == list(itertools.product("xy", SPECIES))
    np.testing.assert_allclose(table["mean"], psi.mean(axis=0).T.ravel())
    np.testing.assert_allclose(be.predict(fit, "psi", NEW.assign(species="owl"))["mean"], psi[:, 2].mean(0))
    np.testing.assert_allclose(be.predict(fit, "richness", NEW, draws=True).values.reshape(-1, 2), psi.sum(1))
    np.testing.assert_allclose(be.predict(fit, "richness")["mean"], psi_at(fit, FOREST).sum(1).mean(0))
    gaps = be.predict(fit, "richness", {"forest": [np.nan, 1.0]}, skip_missing=True)
    np.testing.assert_allclose(gaps["lower"], [np.nan, np.quantile(psi[..., 1].sum(1), 0.025)])


def test_a_new_species_is_less_sure_than_a_typical_one(fit):
    new = be.predict(fit, "psi", NEW.assign(species="rook", mass=0.0))
    typical = be.predict(fit, "psi", NEW.assign(mass=0.0), random_effects="omit")
    assert (new["upper"] - new["lower"] > typical["upper"] - typical["lower"]).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: be.predict(fit, "psi", NEW.assign(species="rook")), "must give its 'mass'"),
        (lambda fit: be.predict(fit, "psi", NEW.assign(mass=1)), "but no species"),
        (lambda fit: be.predict(fit, "richness", NEW.assign(species="owl")), "leave out the column"),
        (lambda fit: be.estimates(fit, "phi"), "richness, psi_coef"),
        (lambda fit: be.estimates(fit, "psi", by="forest"), "leave out by="),
        (lambda fit: be.goodness_of_fit(fit, by="site"), "only 'species'"),
        (lambda fit: be.plots.species_effects(fit, "mass"), "'Intercept', 'forest'"),
    ],
)
def test_refusals(fit, call, words):
    with pytest.raises(be.DataError, match=words):
        call(fit)


def test_the_figure_is_sorted_and_has_the_community_mean(fit):
    ax = be.plots.species_effects(fit, ax=Figure(layout="constrained").subplots())
    ax.figure.draw_without_rendering()
    order = np.argsort(-np.median(own_coefficients(fit)[1], axis=0))
    assert [label.get_text() for label in ax.get_yticklabels()] == [SPECIES[each] for each in order]
    _, forest, _, both = flat(fit, "psi_coef").T
    assert ax.lines[0].get_xdata()[0] == pytest.approx(np.median(forest + both * MASS.mean()))


def test_the_checks_find_the_species_that_was_simulated_wrongly(quick_fit):
    data = be.simulate_community(80, 6, psi=0.6, p=0.4, species=6, psi_sd=0.3, random_seed=1)
    y = data.y.astype(float)
    y[160:240] = be.simulate_occupancy(80, 6, psi=0.8, p=[0.15, 0.85], random_seed=1).y
    data = be.OccupancyData(y, species=data.covariates["species"], ids=data.covariates["site"])
    fit = quick_fit(be.community_model(data, be.Homogeneous()), 100, tune=100)
    table = be.goodness_of_fit(fit, by="species", replicates=200)
    assert list(table.index[~table["passed"]]) == ["species 3"]
    assert table.attrs["by_chance"] == pytest.approx(0.3)
    assert "1 failed; chance alone would fail up to 0.3" in table.loc["species 3", "reading"]
    assert not be.goodness_of_fit(fit, by="species", replicates=20)["conclusive"].any()


def test_a_species_without_data_keeps_its_effect_at_every_site(quick_fit, monkeypatch):
    y = histories()
    y[3] = np.nan
    fit = quick_fit(be.community_model(community(y), be.Homogeneous()), 500, tune=100)
    monkeypatch.setattr(real_draws, "_NUMBERS_AT_ONCE", 1)
    jay = be.estimates(fit, "psi").iloc[3]
    normal = np.random.default_rng(0).normal(size=(1000, 200))
    expected = expit(flat(fit, "psi_coef") + flat(fit, "psi_species_effect_sd")[:, None] * normal)
    assert jay["note"].startswith("never surveyed")
    assert jay["sd"] == pytest.approx(expected.std(), abs=4 * expected.std(axis=0).std())


def test_a_species_without_a_coefficient_has_no_estimate(quick_fit):
    y = histories()
    y[3] = np.nan
    fit = quick_fit(be.community_model(community(y), be.Homogeneous(), psi="~ species"), 10, tune=10)
    for name in ("psi", "psi_coef"):
        assert list(be.estimates(fit, name)["mean"].isna()) == [False, False, False, True]
    assert be.estimates(fit, "richness")["mean"].isna().all()


def test_single_visits_identify_nothing(quick_fit):
    data = be.simulate_community(20, 1, psi=0.6, p=0.5, species=3, random_seed=1)
    fit = quick_fit(be.community_model(data, be.Homogeneous()), 20, tune=20)
    assert be.estimates(fit)["note"].str.startswith("not identified").all()


def test_the_command_prints_richness(tmp_path, capsys):
    data = be.simulate_community(10, 3, psi=0.6, p=0.5, species=3, random_seed=1)
    table = data.covariates.join(pd.DataFrame(data.y.astype(int), columns=["y1", "y2", "y3"]))
    table.to_csv(tmp_path / "birds.csv", index=False)
    flags = "--heterogeneity homogeneous --draws 20 --tune 20 --chains 1 --cores 1 --seed 1 --richness --csv"
    main(["fit", "community", str(tmp_path / "birds.csv"), *flags.split()])
    header, *lines = capsys.readouterr().out.splitlines()
    assert header == "site,seen,mean,sd,median,lower,upper,note"
    seen = (data.y.reshape(3, 10, 3) == 1).any(axis=2).sum(axis=0)
    assert [int(line.split(",")[1]) for line in lines] == list(seen)
