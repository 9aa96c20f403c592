"""``plots.map``, and Gaussian processes in the other processes, figures and verbs."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import special

import bnp_ecology as be
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.results.refitting import usual_changes

H, XY = be.Homogeneous(), ("x", "y")


def drawn(*arguments, **options):
    return be.plots.map(*arguments, ax=Figure(layout="constrained").subplots(1, 2), **options)


def places(size):
    return dict(zip(XY, np.random.default_rng(0).random((2, size)) * [[2], [1]], strict=True))


@pytest.fixture(scope="module")
def data():
    covariates = places(150) | {"height": np.random.default_rng(1).normal(size=150)}
    y = be.simulate_occupancy(150, 4, psi=special.expit(3 * covariates["x"] - 3), p=0.7, random_seed=1).y
    return be.OccupancyData(y, covariates=covariates)


@pytest.fixture(scope="module")
def fit(data, quick_fit):
    return quick_fit(be.occupancy_model(data, H, psi="~ height + gp(x, y, k=64)"), 50)


def test_a_grid_with_holes_shows_each_prediction_in_its_place(fit):
    x, y = np.meshgrid(np.linspace(0, 2, 31).round(4), np.linspace(0, 1, 11))
    grid = pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "height": 0.5})
    table = be.predict(fit, "psi", grid)
    grid.loc[40, "height"] = np.nan
    table.loc[[40, *grid.index[3::31]]] = np.nan
    axes = drawn(fit, "psi", grid.drop(grid.index[3::31]).sample(frac=1, random_state=0))
    for ax, values in zip(axes, (table["median"], table["upper"] - table["lower"]), strict=True):
        np.testing.assert_allclose(ax.images[0].get_array().filled(np.nan).ravel(), values)
        np.testing.assert_allclose(ax.images[0].get_extent(), [-1 / 30, 2 + 1 / 30, -0.05, 1.05])
        assert ax.get_aspect() == 1


def test_without_a_grid_the_sites_are_shown_and_marked(fit, data):
    values, detected, never = drawn(fit)[0].collections
    np.testing.assert_allclose(values.get_array(), be.predict(fit)["median"])
    seen = data.covariates.loc[data.y.any(axis=1), "x"]
    np.testing.assert_allclose(detected.get_offsets()[:, 0], np.sort(seen))
    assert len(never.get_offsets()) == 150 - len(seen)


@pytest.mark.parametrize("options", [{"at": {"height": 0}}, {"parameter": "psi_gp"}])
def test_coordinates_alone_get_a_grid(fit, options):
    image = drawn(fit, **options)[0].images[0].get_array()
    assert image[:, -10:].min() > image[:, :10].max()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": {"depth": 1}}, "does not depend"),
        ({"at": {"height": [1, 2]}}, "one value for each"),
        ({"data": {"x": [1], "y": [1]}}, "no column 'height'.*at="),
        ({"data": {"x": [1], "height": [1]}}, "column 'y'"),
        ({"data": {"x": 1, "y": 1, "height": [0, 1]}}, "more than one value"),
        ({"data": {"x": 1, "y": 1, "height": [np.nan]}}, "every row"),
        ({"parameter": "phi"}, "one of psi"),
    ],
)
def test_bad_maps_are_refused(fit, options, message):
    with pytest.raises(be.DataError, match=message):
        drawn(fit, **options)


def test_degrees_across_the_date_line_in_a_dynamic_model(quick_fit):
    data = be.simulate_dynamic_occupancy(
        80, 2, seasons=3, psi=0.5, colonisation=0.3, extinction=0.2, p=0.6, random_seed=1
    )
    x, y = places(80).values()
    data = data.with_covariates(lon=(359 + x) % 360 - 180, lat=59.5 + y)
    fit = quick_fit(be.dynamic_occupancy_model(data, H, colonisation="~ gp(lat, lon, k=30)"), 25)
    with pytest.raises(be.DataError, match="a map for each season"):
        drawn(fit, "occupancy")
    ax = drawn(fit, "occupancy", at={"season": 3})[0]
    assert (ax.get_xlabel(), ax.get_aspect()) == ("lon", pytest.approx(2, rel=0.01))
    assert np.ptp(ax.get_xlim()) < 2.5
    assert be.spatial_check(fit, replicates=20)["distance"].between(5, 60).all()
    assert "gp(lat, lon, k=30) at 0" in be.estimates(fit, "colonisation")["note"].item()


def test_a_closed_population(quick_fit):
    data = be.simulate_closed(150, 5, p=0.3, random_seed=1)
    data = data.with_covariates(**places(data.n_units))
    fit = quick_fit(be.closed_model(data, H, p="~ gp(x, y, k=30)"), 25)
    assert drawn(fit, "p")[0].images[0].get_array().mean() == pytest.approx(0.3, abs=0.1)
    assert list(be.spatial_check(fit, replicates=20).index) == ["how often detected"]


def test_curves_are_drawn(quick_fit):
    data = be.simulate_captures(200, 8, phi=0.8, p=0.7, random_seed=1).with_covariates(x=places(200)["x"])
    fit = quick_fit(be.cjs_model(data, H, phi="~ gp(Time)", p="~ gp(x)"), 50)
    x, median = be.plots.effect(fit, "x", ax=Figure().subplots()).lines[0].get_data()
    np.testing.assert_allclose(median, be.predict(fit, "p", {"x": x})["median"])
    lines = be.plots.trajectory(fit, ax=Figure().subplots()).lines
    expected = be.predict(fit, "phi")["median"].to_numpy()
    assert any(len(each.get_ydata()) == 7 and np.allclose(each.get_ydata(), expected) for each in lines)


def test_other_priors_and_arviz_have_the_surface(fit):
    specification = Posterior.of(fit).specification
    changes, (centre, width) = usual_changes(specification), specification.priors["psi_gp_range"].numbers
    assert changes["spreads 3 times as wide"]["psi_gp_sd"].numbers == (4.5,)
    assert changes["ranges half as long"]["psi_gp_range"].numbers == pytest.approx(
        (centre - np.log(2), width)
    )
    tree = be.to_arviz(fit)
    assert {"psi_gp_sd", "psi_gp_range"} <= set(tree["posterior"]) & set(tree["log_prior"])


def test_a_community(quick_fit):
    data = be.simulate_community(40, 3, psi=0.5, p=0.6, species=4, random_seed=1)
    site = data.covariates["site"].cat.codes.to_numpy()
    data = data.with_covariates(**{name: values[site] for name, values in places(40).items()})
    fit, one = quick_fit(be.community_model(data, H, psi="~ gp(x, y, k=30)"), 15), data.species[1]
    with pytest.raises(be.DataError, match="a map for each species"):
        drawn(fit)
    richness = drawn(fit, "richness")[0].images[0].get_array()
    assert richness.mean() == pytest.approx(4 * be.predict(fit)["mean"].mean(), rel=0.2)
    seen = data.y[data.covariates["species"] == one].any(axis=1)
    assert len(drawn(fit, at={"species": one})[0].collections[0].get_offsets()) == seen.sum()
    assert be.spatial_check(fit, replicates=20)["conclusive"].all()
