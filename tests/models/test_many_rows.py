"""Formulas on so many distinct rows that a plain sum of their weights is not 1."""

import numpy as np
import pytest

import bnp_ecology as be


def sites(size):
    rng = np.random.default_rng(1)
    x, w = rng.normal(size=(2, size))
    covariates = {
        "x": x,
        "w": w,
        "twice": 2 * x,
        "same": np.full(size, 0.1),
        "g": rng.choice(list("abcdef"), size),
    }
    return be.OccupancyData(
        be.simulate_occupancy(size, 3, psi=0.6, p=0.5, random_seed=1).y, covariates=covariates
    )


@pytest.mark.parametrize("size", [50_000, 100_000, 170_000])
def test_the_intercept_is_no_slope(size):
    model = be.occupancy_homogeneous(sites(size), psi="~ x", p="~ w")
    assert model.coords["psi_direction"] == model.coords["p_direction"] == (1,)


def test_a_column_that_repeats_another_is_still_noticed():
    with pytest.warns(be.IdentifiabilityWarning, match="twice"):
        model = be.occupancy_homogeneous(sites(100_000), psi="~ x + twice")
    assert model.coords["psi_term"] == ("Intercept", "x")


def test_a_constant_still_gets_no_random_slope():
    with pytest.raises(be.DataError, match=r"same is 0\.1 throughout"):
        be.occupancy_homogeneous(sites(100_000), psi="~ x + (0 + same | g)")
