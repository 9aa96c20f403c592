"""Each test does what a message about a form, a prior or a result says to do."""

import re

import arviz as az
import numpy as np
import pymc as pm
import pytest

import bnp_ecology as be
from bnp_ecology.heterogeneity.dirichlet_process import MOST_STICKS
from tests.cases import DATA, UNCOMPILED, made_up, sites


@pytest.mark.parametrize("sticks", [5, MOST_STICKS - 1])
def test_the_suggested_number_of_sticks_is_allowed(sticks):
    weights = np.eye(sticks)[-1:]
    (problem,) = be.DirichletProcess(max_groups=sticks).problems({"weights": weights}, 100, "site")
    assert be.DirichletProcess(max_groups=int(re.search(r"max_groups=(\d+)", problem)[1])).max_groups > sticks


def test_a_prior_outside_its_range_can_be_truncated():
    wide = pm.Normal.dist(0.5, 1)
    with pytest.raises(be.DataError, match=r"pm\.Truncated\.dist"):
        be.occupancy_homogeneous(DATA, priors={"psi": wide})
    model = be.occupancy_homogeneous(DATA, priors={"psi": pm.Truncated.dist(wide, lower=0, upper=1)})
    assert 0 < pm.draw(model["psi"], random_seed=1, **UNCOMPILED) < 1


def test_a_prior_for_each_term_goes_in_the_order_that_the_message_gives():
    data = be.OccupancyData(sites().y, covariates={"b": np.arange(60) % 7, "a": np.arange(60) % 5})

    def build(means):
        return be.occupancy_homogeneous(data, psi="~ b + a", priors={"psi_coef": pm.Normal.dist(means, 1e-6)})

    with pytest.raises(be.DataError, match="in this order") as caught:
        build(np.arange(7.0))
    terms = str(caught.value).split("in this order: ")[1].removesuffix(".").split(", ")
    model = build(np.arange(len(terms), dtype=float))
    assert list(model.coords["psi_term"]) == terms
    assert np.allclose(pm.draw(model["psi_coef"], random_seed=1, **UNCOMPILED), range(len(terms)), atol=1e-4)


def test_one_of_two_observed_variables_can_be_kept():
    with pm.Model() as model:
        mean = pm.Normal("mean")
        pm.Normal("a", mean, observed=[0.1, 0.2, 0.3])
        pm.Normal("b", mean, observed=[0.4])
    fit = az.from_dict({"posterior": {"mean": np.random.default_rng(1).normal(0, 0.1, (2, 50))}})
    quiet = {"model": model, "progressbar": False, "compile_kwargs": dict(UNCOMPILED)}
    pm.compute_log_likelihood(fit, **quiet)
    with pytest.raises(be.DataError, match="Keep one of them"):
        be.waic(fit, model=model)
    pm.compute_log_likelihood(fit, var_names=["a"], **quiet)
    assert be.waic(fit, model=model).n_data_points == 3


def test_a_file_of_arviz_opens_as_the_message_says(tmp_path):
    fit, path = made_up(draws=5)[0], tmp_path / "plain.nc"
    fit.to_netcdf(path, engine="h5netcdf")
    with pytest.raises(be.DataError, match=r"az\.from_netcdf"):
        be.load(path)
    assert az.from_netcdf(path)["posterior"]["psi"].equals(fit["posterior"]["psi"])
