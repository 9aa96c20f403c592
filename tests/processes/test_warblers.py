"""Default fits of the Hubbard Brook warblers, against the posteriors of spOccupancy 0.8.1."""

import numpy as np
import pytest

import bnp_ecology as be

pytestmark = pytest.mark.slow
ROUNDING = 0.005
PSI, P = "~ scale(elevation) + I(scale(elevation)**2)", "~ scale(day) + scale(tod) + I(scale(day)**2)"


def assert_agrees(model, psi_means, psi_sds, p_slopes):
    """To half a posterior SD. The slopes of p are known only to two decimals, and their SDs are ours."""
    posterior = be.fit(model, random_seed=1, cores=1, progressbar=False)["posterior"]
    psi, p = (posterior[name].values.reshape(-1, 3) for name in ("psi_coef", "p_coef"))
    np.testing.assert_array_less(abs(psi.mean(axis=0) - psi_means), np.divide(psi_sds, 2))
    np.testing.assert_array_less(abs(p.mean(axis=0) - p_slopes), p.std(axis=0) / 2 + ROUNDING)


def test_the_community_means(data_file):
    model = be.community_model(
        be.read_occupancy(data_file("more/hbef2015.csv")), be.Homogeneous(), psi=PSI, p=P
    )
    assert_agrees(model, [0.35, 0.27, -0.22], [0.82, 0.49, 0.25], [0.06, -0.04, -0.02])


def test_the_spatial_ovenbirds(data_file):
    """With the exponential covariance that spOccupancy had."""
    data = be.read_occupancy(data_file("more/hbef2015.csv"), only_species="OVEN")
    model = be.occupancy_model(data, be.Homogeneous(), psi=f"{PSI} + gp(x, y, nu=0.5)", p=P)
    assert_agrees(model, [2.8, -2.56, -0.74], [0.9, 0.59, 0.42], [-0.09, -0.05, 0.03])
