import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from cases import DATA, made_up
from scipy.special import logsumexp

import bnp_ecology as be
from bnp_ecology.sampling.verdict import Verdict


@pytest.fixture(scope="module")
def model():
    return be.occupancy_finite_mixture(DATA, 2, weights="estimated")


def waic_of(log_likelihood):
    return logsumexp(log_likelihood, axis=0, b=1 / len(log_likelihood)) - log_likelihood.var(axis=0, ddof=1)


def test_marginal_waic_and_loo(model):
    fit, likelihood, weights = made_up()
    log_likelihood = np.log((likelihood * weights).sum(axis=2))
    np.testing.assert_allclose(be.waic(fit, model=model).elpd_i, waic_of(log_likelihood))
    fit["log_likelihood"] = xr.Dataset({"y": (("chain", "draw", "unit"), log_likelihood.reshape(2, 600, -1))})
    ours, theirs = be.loo(fit, model=model), az.loo(fit, pointwise=True)
    np.testing.assert_allclose(ours.elpd_i, theirs.elpd_i, atol=1e-3)
    assert (ours.se, ours.p) == pytest.approx((theirs.se, theirs.p), abs=1e-2)
    np.testing.assert_allclose(be.waic(fit).elpd_i, waic_of(log_likelihood))


def test_conditional_waic_equals_the_one_from_sampled_labels(model):
    fit, likelihood, weights = made_up()
    first = (likelihood * weights)[..., 0] / (likelihood * weights).sum(axis=2)
    rng, repeats = np.random.default_rng(2), 200
    labelled = [
        np.where(rng.random(first.shape) < first, *likelihood.transpose(2, 0, 1)) for _ in range(repeats)
    ]
    sampled = [waic_of(np.log(values)).sum() for values in labelled]
    found = be.waic(fit, "conditional", model=model).elpd
    assert abs(found - np.mean(sampled)) < 4 * np.std(sampled) / np.sqrt(repeats)


def test_arviz_compares_our_waic(model):
    results = {"a": be.waic(made_up()[0], model=model), "b": be.waic(made_up(-0.3)[0], model=model)}
    assert results["a"].kind == "waic"
    assert "marginal WAIC" in repr(results["a"])
    assert list(az.compare(results).index) == ["a", "b"]


def test_summary_gives_the_equal_tailed_interval(model):
    fit = made_up()[0]
    table = be.summary(fit, model=model)
    assert list(table.index) == ["psi", "p[0]", "p[1]", "weights[0]", "weights[1]"]
    np.testing.assert_allclose(
        table.loc["psi"][:3], np.quantile(fit["posterior"]["psi"], [0.5, 0.025, 0.975])
    )
    assert table.loc["psi", "ess"] == pytest.approx(float(az.ess(fit)["psi"]))


def test_chains_that_disagree_are_told_in_plain_words(model):
    with pytest.warns(be.ConvergenceWarning, match="not converged.*psi.*draws=2400"):
        be.summary(made_up(-0.2)[0], model=model)


def test_results_of_pm_sample_need_their_model():
    with pytest.raises(be.DataError, match="model="):
        be.waic(made_up()[0])


@pytest.mark.filterwarnings("ignore::bnp_ecology.errors.IdentifiabilityWarning")
def test_general_samplers_warn_of_the_tail_and_of_too_few_sticks(wolf_sites):
    model = be.occupancy_model(wolf_sites, be.DirichletProcess(max_groups=3))
    draws = pm.sample_prior_predictive(
        50,
        model,
        ["psi", "alpha", "p", "weights", "weights_uniform"],
        1,
        compile_kwargs={"mode": "FAST_COMPILE"},
    )
    with pytest.warns(be.ConvergenceWarning) as caught:
        table = be.summary(xr.DataTree.from_dict({"posterior": draws["prior"]}), model=model)
    assert list(table.index) == ["psi", "alpha", "n_groups", "p_mean", "p_sd"]
    messages = " ".join(str(warning.message) for warning in caught)
    assert "long upper tail" in messages
    assert "3 sticks are too few" in messages


def test_compare_and_n_groups(wolves, wolf_sites, quick_fit):
    fits = {"one": quick_fit(be.cjs_homogeneous(wolves)), "NP": quick_fit(be.cjs_nonparametric(wolves))}
    table = be.compare(fits)
    assert table.loc["NP", "delta"] == 0
    assert table.loc["one", "waic_marginal"] == pytest.approx(table.loc["one", "waic_conditional"])
    assert table.loc["NP", "waic_conditional"] == pytest.approx(be.waic(fits["NP"], "conditional").deviance)
    groups = be.n_groups(fits["NP"])
    assert groups @ groups.index == pytest.approx(float(fits["NP"]["posterior"]["n_groups"].mean()))
    with pytest.raises(be.DataError, match="Dirichlet process"):
        be.n_groups(fits["one"])
    with pytest.raises(be.DataError, match="different data"):
        be.compare(fits | {"sites": quick_fit(be.occupancy_homogeneous(wolf_sites))})


@pytest.mark.parametrize(
    ("histories", "reason"),
    [(["000"] * 20, "No site was ever detected"), (["101"], "Only 1 site"), (["1", "0"] * 10, "two chances")],
)
def test_thin_data_fit_with_a_caution(histories, reason, quick_fit):
    fit = quick_fit(be.occupancy_homogeneous(be.OccupancyData(histories)))
    assert reason in Verdict.of(fit).cautions[0]
    assert np.isfinite(be.waic(fit).elpd)
