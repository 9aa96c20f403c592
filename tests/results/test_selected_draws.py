"""Fits that have been selected from, thinned, saved, or given with another model."""

import warnings
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bnp_ecology as be
from bnp_ecology.sampling.verdict import Verdict

X = np.linspace(-1, 1, 60)
FORM = be.DirichletProcess()


def sites(x=X):
    y = be.simulate_occupancy(60, 5, psi=0.6, p=0.5, random_seed=1).histories
    return be.OccupancyData(y, covariates={"x": x})


@pytest.fixture(scope="module")
def fit(quick_fit):
    return quick_fit(be.occupancy_model(sites(), FORM, psi="~ x"), 1500)


@pytest.fixture(autouse=True)
def few_draws_are_expected():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", be.ConvergenceWarning)
        yield


def test_the_verdict_is_that_of_the_draws_in_hand(fit, tmp_path):
    few = fit.isel(draw=slice(12))
    with pytest.warns(be.ConvergenceWarning, match="Do not report"):
        assert be.compare({"all": fit, "few": few})["converged"].tolist() == [True, False]
    be.save(few, tmp_path / "few.nc")
    assert not Verdict.of(be.load(tmp_path / "few.nc")).mixed


def test_reordered_entries_are_read_by_label(fit):
    turned = fit.isel(psi_term=[1, 0], group=slice(None, None, -1))
    pd.testing.assert_frame_equal(be.predict(turned, "psi"), be.predict(fit, "psi"))
    pd.testing.assert_frame_equal(be.summary(turned), be.summary(fit))
    assert be.waic(turned).elpd == be.waic(fit).elpd


@pytest.mark.parametrize("selection", [{"group": [1, 2, 3]}, {"group": 1}, {"psi_term": ["x"]}])
def test_a_part_of_the_entries_is_refused(fit, selection):
    with pytest.raises(be.DataError, match="Give the whole fit"):
        be.waic(fit.sel(selection))


def test_one_chain_and_thinned_draws_are_summarised(fit):
    psi = fit["posterior"]["psi"].values
    for part, values in ((fit.sel(chain=0), psi[0]), (az.thin(fit, factor=5), psi[:, ::5])):
        table = be.summary(part)
        assert list(table.index) == list(be.summary(fit).index)
        assert table.loc["psi", "median"] == pytest.approx(np.median(values))
    assert be.waic(fit.sel(chain=0)).elpd == be.waic(fit.sel(chain=[0])).elpd


def test_another_model_is_refused(fit):
    assert be.waic(fit, model=be.occupancy_model(sites(), FORM, psi="~x")).elpd == be.waic(fit).elpd
    for other in (
        be.occupancy_model(sites(), FORM),
        be.occupancy_model(sites(X[::-1]), FORM, psi="~ x"),
        be.occupancy_model(sites(), FORM, psi="~ I(x**3)"),
        be.occupancy_model(sites(), FORM, psi="~ x", priors={"p": pm.Beta.dist(2, 2)}),
        pm.Model(),
    ):
        with pytest.raises(be.DataError, match="did not come from"):
            be.waic(fit, model=other)


def test_attributes_return_as_they_were(fit, tmp_path):
    attributes = {
        "sample_dims": ["chain", "draw"],
        "a": {"b": [1]},
        "c": True,
        "d": None,
        "e": "[1]",
        "f": ["g"],
    }
    marked = fit.copy()
    marked["posterior"].attrs = attributes
    be.save(marked, tmp_path / "fit.nc")
    loaded = be.load(tmp_path / "fit.nc")["posterior"].attrs
    assert loaded == attributes
    assert loaded["c"] is True
    assert az.extract(az.from_netcdf(tmp_path / "fit.nc"), var_names="psi").size == 3000


def test_arviz_takes_a_nuts_fit_of_version_1():
    old = be.load(Path(__file__).parents[1] / "saved" / "0.1.0" / "occupancy-nuts.nc")
    assert az.extract(old, var_names="psi").size == old["posterior"]["psi"].size
    assert list(be.summary(az.thin(old, factor=2)).index) == list(be.summary(old).index)
