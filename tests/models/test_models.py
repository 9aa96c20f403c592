import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from oracles import assert_mean, cjs_by_enumeration, occupancy_by_enumeration
from scipy import stats

import bnp_ecology as be
from bnp_ecology.models.building import is_as_built, specification_of

UNCOMPILED = {"mode": "FAST_COMPILE"}
CAPTURES = be.CaptureData(["1010", "1100", "0110", "1010", "0001", "1.11"])
SITES = be.OccupancyData(["101", "000", "...", "0.0", "111", "011"], ids=list("abcdef"))
FORMS = [
    be.Homogeneous(),
    be.FiniteMixture(3),
    be.FiniteMixture(2, "estimated"),
    be.DirichletProcess(),
    be.DirichletProcess("crp"),
]


@pytest.mark.filterwarnings("ignore:This log-likelihood is conditional")
@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize("process", ["cjs", "occupancy"])
def test_predictive_draws_and_log_likelihood(process, form):
    model = be.cjs_model(CAPTURES, form) if process == "cjs" else be.occupancy_model(SITES, form)
    prior = pm.sample_prior_predictive(5, model=model, random_seed=1, compile_kwargs=UNCOMPILED)
    prior["posterior"] = prior["prior"].to_dataset()
    pm.compute_log_likelihood(prior, model=model, progressbar=False, compile_kwargs=UNCOMPILED)
    assert prior["log_likelihood"]["y"].dims == ("chain", "draw", "unit")
    assert prior["prior_predictive"]["y"].dims == ("chain", "draw", "unit", "occasion")
    observed = prior["observed_data"]["y"].values
    assert ((prior["prior_predictive"]["y"].values == -1) == (observed == -1)).all()

    draw = prior["prior"].to_dataset().isel(chain=0, draw=4)
    p = np.atleast_1d(draw["p"])
    for unit, history in enumerate(observed):
        if process == "cjs":
            by_group = cjs_by_enumeration(history, [float(draw["phi"])] * 4, [p] * 4)
        else:
            by_group = occupancy_by_enumeration(history, float(draw["psi"]), [p] * 3)
        weights = (
            np.eye(len(p))[draw["labels"].values[unit]]
            if "labels" in draw
            else draw.get("weights", 1 / len(p))
        )
        assert np.exp(prior["log_likelihood"]["y"][0, 4, unit]) == pytest.approx(
            np.sum(by_group * np.asarray(weights))
        )


def test_units_keep_their_names_and_empty_ones_are_left_out():
    assert be.occupancy_homogeneous(SITES).coords["unit"] == tuple("abdef")
    assert be.cjs_nonparametric(CAPTURES).coords["unit"] == (1, 2, 3, 4, 6)


def test_finite_groups_are_ordered_in_the_prior_too():
    model = be.cjs_finite_mixture(CAPTURES, 3, priors={"p": pm.Uniform.dist(0.2, 1)})
    draws = pm.draw(model["p"], 1000, random_seed=1, **UNCOMPILED)
    for rank in range(3):
        assert_mean(draws[:, rank], 0.2 + 0.8 * (rank + 1) / 4)
    assert pm.logp(model["p"], [0.3, 0.4, 0.5]).eval(**UNCOMPILED) == pytest.approx(np.log(6 / 0.8**3))


@pytest.mark.parametrize(
    ("name", "prior", "family", "expected"),
    [
        ("phi", pm.Beta.dist(8, 2), "beta", stats.beta(8, 2).logpdf(0.6)),
        ("phi", pm.Beta.dist(mu=0.8, nu=10), "beta", stats.beta(8, 2).logpdf(0.6)),
        ("phi", pm.Truncated.dist(pm.Beta.dist(2, 1), lower=0.5), "beta", np.log(1.2 / 0.75)),
        ("phi", pm.Kumaraswamy.dist(2, 1), "custom", np.log(1.2)),
        ("alpha", pm.Gamma.dist(2, 4), "gamma", stats.gamma(2, scale=0.25).logpdf(0.6)),
        ("alpha", pm.Exponential.dist(3), "gamma", stats.expon(scale=1 / 3).logpdf(0.6)),
        ("alpha", pm.LogNormal.dist(0, 1), "lognormal", stats.lognorm(1).logpdf(0.6)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_priors_are_replaced_by_name(name, prior, family, expected):
    model = be.cjs_nonparametric(CAPTURES, priors={name: prior})
    assert specification_of(model).priors[name].family == family
    assert pm.logp(model[name], 0.6).eval(**UNCOMPILED) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: be.cjs_model(CAPTURES, priors={"psi": pm.Beta.dist(1, 1)}), "It has phi, p, alpha"),
        (lambda: be.cjs_model(CAPTURES, priors={"phi": pm.Normal.dist(0, 1)}), "between 0 and 1"),
        (lambda: be.cjs_model(CAPTURES, priors={"phi": pm.Uniform.dist(0, 2)}), "between 0 and 1"),
        (lambda: be.cjs_model(CAPTURES, priors={"phi": "beta"}), "unnamed PyMC distribution"),
        (lambda: be.cjs_model(SITES), "takes CaptureData"),
        (lambda: be.cjs_model(CAPTURES, "dp"), "must be a form"),
        (lambda: be.cjs_model(be.CaptureData(["01"])), "last occasion"),
        (lambda: be.cjs_finite_mixture(CAPTURES, 1), "homogeneous"),
        (lambda: be.DirichletProcess("polya"), "stick_breaking"),
    ],
)
def test_bad_models_are_refused(make, message):
    with pytest.raises(be.DataError, match=message):
        make()


def test_sticks_grow_with_the_data_and_with_alpha(wolf_sites):
    def sticks(data, **priors):
        return len(be.occupancy_nonparametric(data, priors=priors).coords["group"])

    assert sticks(SITES) < sticks(wolf_sites) < sticks(wolf_sites, alpha=pm.Gamma.dist(5, 1))
    with_fixed = sticks(wolf_sites, alpha=5)
    assert 3211 * (5 / 6) ** (with_fixed - 1) < 0.01 < 3211 * (5 / 6) ** (with_fixed - 2)


def test_crp_draws_and_log_probability_follow_ewens():
    labels = be.CRP.dist(1.5, max_groups=4, shape=3)
    groups = np.array([len(set(row)) for row in pm.draw(labels, 4000, random_seed=1, **UNCOMPILED)])
    every = np.array(list(np.ndindex(4, 4, 4)), dtype=labels.dtype)
    value = labels.type()
    density = pm.compile([value], pm.logp(labels, value), **UNCOMPILED)
    for count, stirling in ((1, 2), (2, 3), (3, 1)):
        expected = stirling * 1.5**count / (1.5 * 2.5 * 3.5)
        assert_mean(groups == count, expected)
        assert sum(np.exp(density(row)) for row in every if len(set(row)) == count) == pytest.approx(expected)


def test_added_terms_are_noticed():
    model = be.cjs_nonparametric(CAPTURES)
    with model:
        pm.Deterministic("lifespan", -1 / np.log(model["phi"]))
        assert is_as_built(model)
        pm.Potential("extra", model["phi"])
    assert not is_as_built(model)


# Whether plain NUTS lingers in the tail of the lower p differs between processors, and the summary says so.
@pytest.mark.filterwarnings("ignore:The chains.*about p.1. .R-hat:bnp_ecology.errors.ConvergenceWarning")
@pytest.mark.slow
def test_plain_pymc_and_arviz(wolves, reference):
    model = be.cjs_finite_mixture(wolves, 2)
    with model:
        fit = pm.sample(3000, chains=2, cores=1, random_seed=1, quiet=True)
        pm.compute_log_likelihood(fit, progressbar=False)
        pm.sample_posterior_predictive(fit, extend_inferencedata=True, random_seed=1, progressbar=False)
    assert_mean(fit["posterior"]["phi"], reference("wolf")["wolf_capture_recapture"]["finite_2"]["mean"])
    assert fit["posterior_predictive"]["y"].shape == (2, 3000, 67, 8)
    assert be.loo(fit, model=model).elpd == pytest.approx(az.loo(fit).elpd, abs=0.01)
    assert list(be.summary(fit, model=model).index) == ["phi", "p[1]", "p[2]"]
    with pytest.raises(be.DataError, match="did not come from"):
        be.waic(fit, model=be.cjs_finite_mixture(wolves, 3))
    for plot in (az.plot_trace_dist, az.plot_forest):
        assert "phi" in str(plot(fit, backend="matplotlib").viz)
    plt.close("all")
