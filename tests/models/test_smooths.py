"""``gp()`` in formulas."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from cases import seeds
from hypothesis import given
from scipy import special
from scipy.spatial.distance import cdist, pdist

import bnp_ecology as be
from bnp_ecology.models.building import specification_of
from bnp_ecology.models.formulas.projection import Projection
from bnp_ecology.models.formulas.sine_basis import SineBasis

H = be.Homogeneous()


def truth(x, y, wavelength=6000):
    return 2 * np.sin(2 * np.pi * (x - 500_000) / wavelength) * np.cos(2 * np.pi * y / wavelength)


def sites(size=500, wavelength=6000, **others):
    rng = np.random.default_rng(1)
    x, y = 500_000 + 8000 * rng.random(size), 5000 * rng.random(size)
    psi = special.expit(truth(x, y, wavelength))
    detections = be.simulate_occupancy(size, 4, psi=psi, p=0.7, random_seed=rng).y
    return be.OccupancyData(detections, covariates={"x": x, "y": y} | others)


@pytest.fixture(scope="module")
def fitted(quick_fit):
    return quick_fit(be.occupancy_model(sites(), H, psi="~ gp(x, y, k=150)"))


@pytest.mark.parametrize(("nu", "dimensions"), [(1.5, 1), (2.5, 1), (0.5, 1), (1.5, 2), (2.5, 2)])
def test_the_basis_gives_the_matern_covariance(nu, dimensions):
    points, reach, sd = np.random.default_rng(0).random((30, dimensions)), 0.5, 1.7
    basis = SineBasis(np.full(dimensions, -1.0), np.array([2.0, 2.5][:dimensions]), 4000, nu)
    functions = basis.at(points) * basis.sds(np.array(sd), np.array(reach))
    scaled = np.maximum(np.sqrt(8 * nu) * cdist(points, points) / reach, 1e-9)
    exact = sd**2 * 2 ** (1 - nu) / special.gamma(nu) * scaled**nu * special.kv(nu, scaled)
    np.testing.assert_allclose(functions @ functions.T, exact, atol=0.005 * sd**2)


@given(seed=seeds)
def test_degrees_become_kilometres_anywhere(seed):
    rng = np.random.default_rng(seed)
    centre = np.array([rng.choice([179.8, rng.uniform(-180, 180)]), rng.uniform(-80, 80)])
    places = centre + rng.uniform(-1, 1, (8, 2))
    places[:, 0] = (places[:, 0] + 180) % 360 - 180
    east, north = np.radians(places).T
    on_sphere = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    swapped = places[:, ::-1]
    found = Projection(["decimalLatitude", "decimalLongitude"], swapped, None, "")(swapped)
    np.testing.assert_allclose(pdist(found), 2 * 6371 * np.arcsin(pdist(on_sphere) / 2), rtol=1e-3)


def test_a_surface_is_recovered_at_new_places(fitted):
    x, y = (
        axis.ravel() for axis in np.meshgrid(np.linspace(500_200, 507_800, 20), np.linspace(200, 4800, 12))
    )
    found, actual = be.predict(fitted, "psi", {"x": x, "y": y}), special.expit(truth(x, y))
    assert np.corrcoef(found["median"], actual)[0, 1] > 0.85
    assert ((found["lower"] < actual) & (actual < found["upper"])).mean() > 0.9


def test_new_rows_at_the_sites_are_the_sites(fitted, tmp_path):
    be.save(fitted, tmp_path / "fit.nc")
    again = be.predict(be.load(tmp_path / "fit.nc"), "psi", sites().covariates)
    np.testing.assert_allclose(again, be.predict(fitted, "psi"), atol=1e-9)
    assert float(fitted["posterior"]["psi"].mean()) == pytest.approx(again["mean"].mean())


def test_the_pymc_model_has_the_samplers_likelihood(fitted):
    model, draw = be.occupancy_model(sites(), H, psi="~ gp(x, y, k=150)"), fitted.isel(chain=0, draw=-1)
    held = pm.do(model, {rv.name: draw["posterior"][rv.name].values for rv in model.free_RVs})
    assert held.logp().eval(mode="FAST_COMPILE") == pytest.approx(
        float(draw["sample_stats"]["total_log_likelihood"])
    )


def test_the_prior_follows_the_coordinates_unit():
    data = sites(60)
    metres, km = (
        specification_of(be.occupancy_model(data, H, psi=text)).priors["psi_gp_range"].numbers
        for text in ("~ gp(x, y)", "~ gp(x / 1000, y / 1000)")
    )
    assert metres == pytest.approx((km[0] + np.log(1000), km[1]))


def test_far_places_are_refused_with_a_remedy_that_works(fitted, quick_fit):
    far = pd.DataFrame({"x": [512_000], "y": [2000]})
    with pytest.raises(be.DataError, match=r"margin=4\.4e\+03"):
        be.predict(fitted, "psi", far)
    wider = quick_fit(be.occupancy_model(sites(), H, psi="~ gp(x, y, k=150, margin=4.4e+03)"), 50, tune=100)
    assert be.predict(wider, "psi", far).eval("upper - lower").item() > 0.5


def test_a_coarse_basis_warns():
    x = np.linspace(0, 10, 800)
    y = be.simulate_occupancy(800, 4, psi=special.expit(3 * np.sin(3 * x)), p=0.8, random_seed=1).y
    model = be.occupancy_model(be.OccupancyData(y, covariates={"x": x}), H, psi="~ gp(x, k=24)")
    with pytest.warns(be.IdentifiabilityWarning, match="too coarse.*k=48"):
        be.fit(model, chains=2, random_seed=1, progressbar=False)


def test_a_trend_in_time(quick_fit):
    phi = special.expit(1 + np.sin(np.arange(24) / 3))
    first = np.arange(1500) % 24
    data = be.simulate_captures(1500, 25, phi=phi, p=0.8, first=first, random_seed=1)
    found = be.estimates(quick_fit(be.cjs_model(data, H, phi="~ gp(Time)")), "phi")
    assert np.corrcoef(found["median"], phi)[0, 1] > 0.9


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ gp(x, y, lon)", "two coordinates"),
        ("~ gp(x, y):lon", "a term of its own"),
        ("~ gp(x, y) + gp(y, x)", "twice"),
        ("~ gp(x, m=3)", "options of gp"),
        ("~ gp(x, nu=1)", "0.5, 1.5 or 2.5"),
        ("~ gp(x, k=0.5)", "whole number"),
        ("~ gp(wood)", "needs numbers"),
        ("~ gp(few)", "at least 4"),
        ("~ gp(lon, north)", "degrees=True"),
        ("~ gp(x, y, degrees=True)", "beyond 90"),
    ],
)
def test_bad_terms_are_refused(formula, message):
    lon, north = np.random.default_rng(0).uniform(0, 1, (2, 40)) + np.array([[8], [46]])
    data = sites(40, lon=lon, north=north, wood=["a", "b"] * 20, few=[1.0, 2] * 20)
    with pytest.raises(be.DataError, match=message):
        be.occupancy_model(data, H, psi=formula)
