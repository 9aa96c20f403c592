"""``be.Closed`` and ``be.JollySeber``, and the factories' models under PyMC's own verbs."""

import itertools

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from cases import UNCOMPILED
from scipy import stats
from scipy.special import expit

import bnp_ecology as be

Y = np.array([[1, 0, 1, 0], [0, 1, 0, 0], [1, np.nan, 1, 1], [0, 0, 0, 1], [1, 1, 0, 0], [0, 1, 0, 0]])
LOST = [0, 1, 0, 0, 1, 0]
CLOSED = be.CaptureData(Y, lost=LOST)
OPEN = be.CaptureData(Y, lost=LOST, intervals=[1, 2, 0.5])
ROBUST = be.CaptureData(Y, lost=LOST, seasons=[2, 1, 1], intervals=[2, 1], season_labels=[2001, 2003, 2004])
P, WEIGHTS, ENTRY = np.array([0.2, 0.6]), np.array([0.5, 0.5]), np.array([0.5, 0.2, 0.3])


def by_animal(model, point=None):
    return model.compile_logp(model["y"], sum=False, mode="FAST_COMPILE")(point or {})[0]


def own(distribution, *parameters, **options):
    with pm.Model() as model:
        distribution("y", *parameters, **options)
    return model


@pytest.mark.parametrize(
    ("factory", "distribution", "data", "values"),
    [
        (be.closed_model, be.Closed, CLOSED, {}),
        (be.jolly_seber_model, be.JollySeber, OPEN, {"phi": 0.7, "entry": np.array([0.4, 0.1, 0.2, 0.3])}),
        (be.jolly_seber_model, be.JollySeber, ROBUST, {"phi": 0.7, "entry": ENTRY, "emigration": 0.25}),
    ],
)
def test_they_have_the_factories_log_probability(factory, distribution, data, values):
    formulas = {"emigration": "~ 1"} if "emigration" in values else {}
    built = pm.do(factory(data, be.FiniteMixture(2), **formulas), values | {"p": P})
    model = own(distribution, p=P, weights=WEIGHTS, observed=data, **values)
    np.testing.assert_allclose(by_animal(model), by_animal(built))
    seen = distribution.chance_seen(model["y"]).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose((1 / seen).sum(), built["N_expected"].eval(mode="FAST_COMPILE"))


def test_a_loss_and_a_response_by_hand():
    model = own(be.Closed, 0.3, recapture=0.6, observed=CLOSED)
    chances = [0.3 * 0.4 * 0.6 * 0.4, 0.7 * 0.3, 0.3 * 0.6**2, 0.7**3 * 0.3, 0.3 * 0.6, 0.7 * 0.3 * 0.4**2]
    seen = 1 - 0.7 ** np.array([4, 4, 3, 4, 4, 4])
    np.testing.assert_allclose(by_animal(model), np.log(chances / seen))


@pytest.mark.parametrize(
    "dist",
    [
        lambda **design: be.Closed.dist(P, recapture=P[::-1], weights=WEIGHTS, **design),
        lambda **design: be.JollySeber.dist(
            0.7, ENTRY, 0.4, emigration=0.3, recapture=0.7, seasons=[2, 1, 1], intervals=[2, 1], **design
        ),
    ],
)
def test_draws_follow_the_log_probability(dist):
    histories = np.array(list(itertools.product([0, 1], repeat=4)))
    chances = np.exp(pm.logp(dist(shape=(16, 4)), histories).eval(mode="FAST_COMPILE"))
    assert (chances[0], chances.sum()) == (0, pytest.approx(1))
    y = pm.draw(dist(shape=(20_000, 4)), random_seed=1, mode="FAST_COMPILE")
    counts = np.bincount(y @ [8, 4, 2, 1], minlength=16)
    assert counts[0] == 0
    assert stats.chisquare(counts[1:], 20_000 * chances[1:]).pvalue > 0.001


def test_labelled_parameters_follow_the_seasons():
    entry, phi = pd.Series(ENTRY, [2001, 2003, 2004]), pd.Series([0.5, 0.9], [2001, 2003])
    np.testing.assert_allclose(
        by_animal(own(be.JollySeber, phi[::-1], entry[::-1], 0.4, observed=ROBUST)),
        by_animal(own(be.JollySeber, phi.values, ENTRY, 0.4, observed=ROBUST)),
    )


@pytest.mark.parametrize(("distribution", "shared"), [(be.Closed, ()), (be.JollySeber, (0.7, [0.25] * 4))])
def test_containers_can_be_replaced(distribution, shared):
    new, x = np.nan_to_num(Y, nan=-1).astype(int), np.linspace(-1, 1, 6)
    with pm.Model() as model:
        p = pm.math.invlogit(pm.Normal("slope") * pm.Data("x", x[:2]))[:, None]
        distribution("y", *shared, p, observed=pm.Data("seen", new[:2]))
        pm.set_data({"x": x, "seen": new})
    plain = own(distribution, *shared, expit(x)[:, None], observed=Y)
    np.testing.assert_allclose(by_animal(model, {"slope": np.array(1.0)}), by_animal(plain))
    prior = pm.sample_prior_predictive(20, model, random_seed=1, compile_kwargs=UNCOMPILED)
    y = prior["prior_predictive"]["y"].values
    assert ((y < 0) == (new < 0)).all()
    assert (y > 0).any(axis=-1).all()
    pm.set_data({"seen": 0 * new}, model)
    with pytest.raises(be.DataError, match="needs a capture"):
        by_animal(model, {"slope": np.array(1.0)})


def test_the_documented_line_draws_n():
    with pm.Model():
        y = be.Closed("y", pm.Uniform("p"), observed=be.CaptureData.from_counts([25, 15], occasions=3))
        pm.Deterministic("N", 40 + pm.NegativeBinomial("unseen", n=1, p=be.Closed.chance_seen(y)).sum())
        drawn = pm.sample_posterior_predictive(
            az.from_dict({"posterior": {"p": np.full((1, 1000), 0.2)}}),
            var_names=["unseen", "N"],
            random_seed=1,
            progressbar=False,
            compile_kwargs=UNCOMPILED,
        )
    exact = stats.nbinom(40, 1 - 0.8**3, loc=40)
    assert abs(drawn["posterior_predictive"]["N"].mean() - exact.mean()) < 4 * exact.std() / 1000**0.5


def test_shares_that_do_not_add_to_one_are_impossible():
    with pm.Model() as model:
        be.JollySeber("y", 0.7, pm.Data("entry", ENTRY / 2), 0.4, observed=ROBUST)
    assert np.isneginf(by_animal(model)).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: be.JollySeber("y", 0.7, ENTRY, 0.4, observed=OPEN), "each of the 4 occasions"),
        (lambda: be.JollySeber("y", 0.7, ENTRY / 2, 0.4, observed=ROBUST), "add to 1"),
        (lambda: be.JollySeber("y", [0.7] * 3, ENTRY, 0.4, observed=ROBUST), "phi"),
        (lambda: be.JollySeber.dist(0.7, ENTRY, 0.4, emigration=0.1, shape=(5, 3)), "robust design"),
        (lambda: be.JollySeber.dist(0.7, ENTRY, 0.4, recapture=0.1, shape=(5, 3)), "robust design"),
        (lambda: be.Closed("y", 0.4, observed=ROBUST), "3 seasons"),
        (lambda: be.Closed("y", 0.4, observed=pm.Data("d", np.eye(2)), lost=[1, 0]), "CaptureData"),
        (lambda: be.Closed("y", P, observed=be.CaptureData.from_counts([3, 1], 2)), "do not say when"),
        (lambda: be.Closed.chance_seen(be.CJS("y", 0.7, 0.4, observed=OPEN)), "be.Closed or"),
    ],
)
def test_mistakes_are_named(make, message):
    with pm.Model(), pytest.raises(be.DataError, match=message):
        make()


@pytest.mark.slow
def test_gradients_agree_with_differences_and_with_jax():
    pytest.importorskip("jax")
    with pm.Model() as model:
        phi, away, p = pm.Uniform("phi"), pm.Uniform("away"), pm.Uniform("p", shape=2)
        entry = pm.Dirichlet("entry", np.ones(3))
        be.JollySeber("y", phi, entry, p, emigration=away, recapture=p**2, weights=WEIGHTS, observed=ROBUST)
        be.Closed("z", p, recapture=p**2, weights=WEIGHTS, observed=CLOSED)
    point = {name: value + 0.3 for name, value in model.initial_point().items()}
    logp, expected = model.compile_logp(mode="FAST_COMPILE"), []
    for name in (variable.name for variable in model.value_vars):
        for step in 1e-6 * np.eye(point[name].size):
            up, down = (
                point | {name: point[name] + sign * step.reshape(point[name].shape)} for sign in (1, -1)
            )
            expected.append((logp(up) - logp(down)) / 2e-6)
    for mode in ("FAST_COMPILE", "JAX"):
        np.testing.assert_allclose(model.compile_dlogp(mode=mode)(point), expected, atol=1e-6)
