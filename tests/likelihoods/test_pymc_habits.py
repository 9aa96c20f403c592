"""``pm.Data``, ``pm.set_data``, ``pm.observe`` and ``pm.compute_log_likelihood`` with our distributions."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from cases import DATA, UNCOMPILED
from oracles import cjs_by_enumeration, occupancy_by_enumeration
from scipy.special import expit

import bnp_ecology as be

OLD = np.array([[1, 0, 1], [0, 1, 0], [1, -1, 1]])
NEW = np.array([[1, 1, 1], [0, 1, -1], [1, 0, 0], [0, 0, 1], [1, 0, 1]])
X_OLD, X_NEW = np.array([-1.0, 0, 1]), np.array([40.0, 2, -40, 0.5, 1])
ORACLES = {
    be.Occupancy: lambda y, chance: occupancy_by_enumeration(y, chance, [0.4] * 3),
    be.CJS: lambda y, chance: cjs_by_enumeration(y, [chance] * 2, [0.4] * 3),
}
either = pytest.mark.parametrize("distribution", ORACLES)


def expected(distribution, y, x):
    return np.log([ORACLES[distribution](*unit) for unit in zip(y, expit(x), strict=True)])


def by_unit(model, mode="FAST_COMPILE"):
    return model.compile_logp(model["y"], sum=False, mode=mode)({"slope": np.array(1.0)})[0]


def regression(distribution, in_container, with_shape=False):
    with pm.Model(coords={"unit": range(3)}) as model:
        x = pm.Data("x", X_OLD, dims="unit")
        chance = pm.math.invlogit(pm.Normal("slope") * x)[:, None]
        observed = pm.Data("seen", OLD) if in_container else np.where(OLD < 0, np.nan, OLD)
        shape = {"shape": (x.shape[0], 3)} if with_shape else {}
        distribution("y", chance, 0.4, observed=observed, dims=("unit", "occasion"), **shape)
    return model


def predicted(model):
    draws = az.from_dict({"posterior": {"slope": np.ones((1, 400))}})
    options = {"predictions": True, "random_seed": 1, "progressbar": False}
    return pm.sample_posterior_predictive(draws, model, **options)["predictions"]["y"].values[0]


@either
@pytest.mark.slow
def test_histories_in_a_container_can_be_replaced(distribution):
    model = regression(distribution, in_container=True)
    np.testing.assert_allclose(by_unit(model), expected(distribution, OLD, X_OLD))
    pm.set_data({"x": X_NEW, "seen": NEW}, model, coords={"unit": range(5)})
    np.testing.assert_allclose(by_unit(model, mode=None), expected(distribution, NEW, X_NEW))
    y = predicted(model)
    assert ((y < 0) == (NEW < 0)).all()
    assert not y[:, 2, 1:].any()
    assert abs(y[:, 0, 1:].mean() - 0.4) < 4 * np.sqrt(0.24 / 800)


@either
def test_a_container_beside_plain_parameters(distribution):
    with pm.Model() as model:
        distribution("y", pm.math.invlogit(pm.Normal("slope")), 0.4, observed=pm.Data("seen", OLD))
        pm.set_data({"seen": NEW})
    np.testing.assert_allclose(by_unit(model), expected(distribution, NEW, np.ones(5)))


@pytest.mark.parametrize("with_shape", [False, True])
def test_new_sites_need_only_their_covariates(with_shape):
    model = regression(be.Occupancy, in_container=False, with_shape=with_shape)
    assert (predicted(model)[:, 2, 1] == -1).all()
    pm.set_data({"x": X_NEW}, model, coords={"unit": range(5)})
    y = predicted(model)
    assert y.shape == (400, 5, 3)
    assert y.min() == y[:, 2].max() == 0
    with pytest.raises((AssertionError, ValueError), match="SpecifyShape"):
        by_unit(model)


def test_new_animals_need_their_first_captures():
    model = regression(be.CJS, in_container=True)
    pm.set_data({"x": X_NEW}, model, coords={"unit": range(5)})
    with pytest.raises(be.DataError, match="first captures"):
        predicted(model)
    pm.set_data({"seen": 0 * NEW}, model)
    with pytest.raises(be.DataError, match="needs a capture"):
        by_unit(model)


@either
def test_new_histories_are_checked(distribution):
    model = regression(distribution, in_container=True)
    pm.set_data({"seen": OLD + 256}, model)
    with pytest.raises(be.DataError, match="nothing else"):
        by_unit(model)


@either
@pytest.mark.parametrize("dtype", ["int64", "int8"])
def test_observe_takes_any_integers(distribution, dtype):
    with pm.Model() as model:
        distribution("y", pm.math.invlogit(pm.Normal("slope")), 0.4, shape=NEW.shape)
    observed = pm.observe(model, {"y": NEW.astype(dtype)})
    np.testing.assert_allclose(by_unit(observed), expected(distribution, NEW, np.ones(5)))


def test_a_log_likelihood_given_the_labels_says_so():
    model = be.occupancy_model(DATA, be.DirichletProcess("crp"))
    model.logp()  # as a sampler asks for it, with no warning
    prior = pm.sample_prior_predictive(3, model, random_seed=1, compile_kwargs=UNCOMPILED)
    prior["posterior"] = prior["prior"]
    with pytest.warns(UserWarning, match="conditional on each unit's CRP label"):
        pm.stats.compute_log_likelihood(prior, model=model, progressbar=False, compile_kwargs=UNCOMPILED)
