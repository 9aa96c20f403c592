"""The check for spatial pattern in the residuals."""

import numpy as np
import pandas as pd
import pytest
from cases import seeds
from hypothesis import given
from scipy import special
from scipy.spatial.distance import cdist

import bnp_ecology as be
from bnp_ecology.results.spatial_check import HOW_OFTEN, WHERE, Neighbours

H, XY = be.Homogeneous(), ("x", "y")


def survey(seed, psi_sd=0.0, p_sd=0.0, sites=200):
    """On a unit square, with exact Matern 3/2 surfaces of range 0.4."""
    rng = np.random.default_rng(seed)
    points = rng.random((sites, 2))
    scaled = np.sqrt(12) * cdist(points, points) / 0.4
    root = np.linalg.cholesky((1 + scaled) * np.exp(-scaled) + 1e-9 * np.eye(sites))
    psi, p = special.expit(np.array([[psi_sd], [p_sd]]) * (root @ rng.normal(size=(sites, 2))).T)
    y = (rng.random(sites) < psi)[:, None] & (rng.random((sites, 4)) < p[:, None])
    return be.OccupancyData(y.astype(int), covariates=pd.DataFrame(points, columns=XY))


@pytest.fixture(scope="module")
def ignoring(quick_fit):
    return quick_fit(be.occupancy_model(survey(0, psi_sd=2), H), 100)


@given(seed=seeds)
def test_morans_i_is_the_textbooks(seed):
    rng = np.random.default_rng(seed)
    points, residuals = rng.random((50, 2)), rng.normal(size=50)
    ranks, centred = cdist(points, points).argsort(axis=1).argsort(axis=1), residuals - residuals.mean()
    weights = [(ranks > 0) & (ranks <= count) for count in (4, 16)]
    expected = [50 / each.sum() * (centred @ each @ centred) / (centred @ centred) for each in weights]
    assert Neighbours(points, np.zeros(50, int)).morans_i(residuals) == pytest.approx(expected)
    # Two species with opposite patterns do not cancel.
    both = Neighbours(np.tile(points, (2, 1)), np.repeat([0, 1], 50))
    assert both.morans_i(np.r_[residuals, -residuals]) == pytest.approx(expected)


def test_an_ignored_pattern_fails_and_the_advice_mends_it(ignoring, quick_fit):
    table = be.spatial_check(ignoring, XY)
    assert table["passed"].to_dict() == {WHERE: False, HOW_OFTEN: True}
    assert "gp(x, y), to the formula for psi" in table.loc[WHERE, "reading"]
    spatial = quick_fit(be.occupancy_model(survey(0, psi_sd=2), H, psi="~ gp(x, y, k=100)"), 100)
    assert be.spatial_check(spatial)["passed"].all()


def test_patternless_data_pass(quick_fit):
    assert be.spatial_check(quick_fit(be.occupancy_model(survey(0), H), 100), XY)["passed"].all()


def test_a_pattern_in_detection_points_to_p(quick_fit):
    table = be.spatial_check(quick_fit(be.occupancy_model(survey(0, p_sd=2), H), 100), XY)
    assert table.loc[HOW_OFTEN, "reading"].endswith("formula for p.")


@pytest.mark.parametrize(
    ("coordinates", "message"),
    [
        (None, "name the two"),
        ("xy", "names of two"),
        (("x", "x"), "names of two"),
        (("x", "z"), "column 'z'"),
    ],
)
def test_bad_coordinates_are_refused(ignoring, coordinates, message):
    with pytest.raises(be.DataError, match=message):
        be.spatial_check(ignoring, coordinates)


def test_a_site_without_a_place_is_named(quick_fit):
    data = survey(0, sites=30).with_covariates(east=[1.0, np.nan, *range(28)])
    with pytest.raises(be.DataError, match=r"site .* has no value for 'east'"):
        be.spatial_check(quick_fit(be.occupancy_model(data, H), 20), ("east", "y"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "psi", "failing"),
    [
        ({}, "~ 1", None),
        ({"psi_sd": 1.5}, "~ 1", WHERE),
        ({"psi_sd": 1.5}, "~ gp(x, y, k=100)", None),
        ({"p_sd": 1.5}, "~ 1", HOW_OFTEN),
    ],
)
def test_error_rates(pattern, psi, failing, quick_fit):
    fits = (quick_fit(be.occupancy_model(survey(seed, **pattern), H, psi=psi), 100) for seed in range(40))
    failures = sum(~be.spatial_check(fit, XY)["passed"] for fit in fits)
    print(pattern, psi, failures.to_dict())
    if failing:
        assert failures[failing] >= 30
    if failing != HOW_OFTEN:
        # At a rate of 5%, more than 6 of 40 has a chance of 0.3%.
        assert failures.drop(failing or []).max() <= 6
