"""The collapsed sampler against answers that no Markov chain produced."""

import itertools

import numpy as np
import pymc as pm
import pytest
from oracles import assert_mean, assert_quantile, exact_dirichlet_process, likelihood_grid
from scipy import stats
from wolf_answers import PAPERS_UPPER_LIMIT, WOLF_SITES

import bnp_ecology as be
from bnp_ecology.heterogeneity.naming import form_named
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.specification import Specification
from bnp_ecology.processes.occupancy.process import OccupancyProcess
from bnp_ecology.sampling import fitting
from bnp_ecology.sampling.collapsed.chain import Chain
from bnp_ecology.sampling.settings import Settings

FEW = {
    "occupancy": [
        [1, 1, 1, 1],
        [1, 1, 0, 1],
        [0, 0, 0, 0],
        [0, 0, 0, 1],
        [0, -1, 0, 0],
        [1, 0, 0, 0],
        [0, 1, -1, -1],
    ],
    "cjs": [
        [1, 1, 1, 1, 1],
        [1, 1, 0, 1, 1],
        [1, 0, 0, 0, 0],
        [0, 1, 0, 0, 1],
        [1, -1, 1, 0, 0],
        [0, 0, 1, 1, -1],
    ],
}


def model_of(process, histories, form, **priors):
    y = np.where(np.array(histories) < 0, np.nan, histories)
    if process == "cjs":
        return be.cjs_model(be.CaptureData(y), form, priors=priors)
    return be.occupancy_model(be.OccupancyData(y), form, priors=priors)


def fit(model, **options):
    result = be.fit(model, **{"random_seed": 1, "cores": 1, "progressbar": False} | options)
    assert result.attrs["sampler"] == "collapsed"
    return result


@pytest.mark.parametrize("method", ["stick_breaking", "crp"])
@pytest.mark.parametrize("process", FEW)
def test_matches_every_partition(process, method, quick_fit):
    name = "phi" if process == "cjs" else "psi"
    priors = {"p": pm.Beta.dist(2, 1), "alpha": pm.Gamma.dist(2, 3), name: pm.Beta.dist(3, 2)}
    draws = quick_fit(model_of(process, FEW[process], be.DirichletProcess(method), **priors), 20_000)[
        "posterior"
    ]
    exact = exact_dirichlet_process(process, FEW[process], alpha=(2, 3), base=(2, 1), shared=(3, 2))
    assert_mean(draws[name], exact["shared"])
    assert_mean(draws["alpha"], exact["alpha"])
    for groups in range(1, 6):
        assert_mean(draws["n_groups"] == groups, exact[groups])
    if method == "crp":
        assert_mean(draws["labels"].values[..., 0] == draws["labels"].values[..., 1], exact["together"])


@pytest.mark.parametrize("process", FEW)
def test_estimated_weights_match_every_labelling(process, quick_fit):
    x, w, grid = likelihood_grid(process, FEW[process])
    density = np.zeros(len(x))
    for labels in itertools.product([False, True], repeat=len(grid)):
        first = np.array(labels)
        chance = stats.betabinom.pmf(first.sum(), len(first), 1, 1) / stats.binom.pmf(
            first.sum(), len(first), 0.5
        )
        density += w * chance * (grid[first].prod(axis=0) @ w) * (grid[~first].prod(axis=0) @ w)
    draws = quick_fit(model_of(process, FEW[process], be.FiniteMixture(2, "estimated")), 10_000)
    assert_mean(Posterior.of(draws).headline(), density @ x / density.sum())


@pytest.mark.parametrize(
    "form", [be.Homogeneous(), be.FiniteMixture(3), be.DirichletProcess(max_groups=200)], ids=str
)
@pytest.mark.parametrize(
    ("process", "occasions"), [("cjs", 6), ("cjs", 12), ("cjs", 30), ("occupancy", 5), ("occupancy", 2000)]
)
def test_its_likelihood_is_the_models(process, occasions, form, quick_fit):
    rng = np.random.default_rng(occasions)
    if process == "cjs":
        y = be.simulate_captures(
            40, occasions, phi=0.9, p=[0.2, 0.7], first=rng.integers(3, size=40), random_seed=1
        ).y
        y[:, 4] = np.nan
        model = be.cjs_model(
            be.CaptureData(y, lost=rng.random(40) < 0.2, intervals=rng.choice([0.5, 1, 2], occasions - 1)),
            form,
        )
    else:
        y = be.simulate_occupancy(40, occasions, psi=0.7, p=[0.02, 0.7], random_seed=1).y
        model = be.occupancy_model(be.OccupancyData(np.where(rng.random(y.shape) < 0.2, np.nan, y)), form)
    result = quick_fit(model, 20)
    posterior = Posterior.of(result)
    pool, recorded = (
        posterior.specification.pool,
        result["sample_stats"]["total_log_likelihood"].values.ravel(),
    )
    for piece in posterior.pieces(pool.examples):
        np.testing.assert_allclose(piece.log_mixed @ pool.counts, recorded[piece.draws], atol=0.01, rtol=0)
    assert np.isfinite(be.waic(result, "conditional").elpd)


@pytest.mark.parametrize("row", ["homogeneous", "finite_2", "finite_5", "finite_10", "nonparametric"])
@pytest.mark.parametrize("table", ["wolf_capture_recapture", "wolf_occupancy"])
@pytest.mark.filterwarnings("ignore::bnp_ecology.errors.IdentifiabilityWarning")
def test_wolves(table, row, wolf_sites, reference, request):
    form = form_named(row.replace("_", ":").replace("nonparametric", "dp"))
    if table == "wolf_occupancy":
        exact, result = WOLF_SITES[row], fit(be.occupancy_model(wolf_sites, form))
    else:
        exact, result = (
            reference("wolf")[table][row],
            fit(be.cjs_model(request.getfixturevalue("wolves"), form)),
        )
    draws, size = Posterior.of(result).headline(), exact["effective_draws"]
    for level, expected in exact["quantiles"].items():
        assert_quantile(draws, float(level), expected, reference_draws=size)
    for kind in ("marginal", "conditional"):
        assert be.waic(result, kind).deviance == pytest.approx(
            exact[f"waic_{kind}"], abs=3 if row == "nonparametric" else 1.5
        )
    if row == "nonparametric":
        for name, key in (("n_groups", "groups_mean"), ("alpha", "alpha_mean")):
            values = result["posterior"][name]
            assert_mean(values, exact[key], float(values.std()) / np.sqrt(size))
    if (table, row) == ("wolf_occupancy", "nonparametric"):
        assert_mean(draws > 0.2, exact["prob_above_0.2"], np.sqrt(0.08 / size))
        # Between seeds the limit has a standard deviation of 0.013.
        limit = pytest.approx(exact["quantiles"][0.975], abs=0.05)
        assert float(draws.quantile(0.975)) == limit != PAPERS_UPPER_LIMIT


@pytest.mark.parametrize("k", [2, 3, 4])
@pytest.mark.filterwarnings("ignore::bnp_ecology.errors.IdentifiabilityWarning")
def test_finite_mixtures_find_the_right_mode(k, reference):
    exact = reference("simulated")["sim_occupancy.csv"]
    result = fit(
        be.occupancy_finite_mixture(be.OccupancyData.from_counts(exact["sites_with_0_to_6_detections"]), k)
    )
    lower, _, upper = expected = exact[f"finite_{k}"]["psi_2.5_50_97.5"]
    # The reference states no error of its own, so this is the tolerance set for the field files.
    np.testing.assert_allclose(
        be.summary(result).loc["psi", ["lower", "median", "upper"]], expected, atol=(upper - lower) / 25
    )
    assert be.waic(result).deviance == pytest.approx(exact[f"finite_{k}"]["waic_marginal"], abs=1.5)


def test_simulation_based_calibration():
    rng, ranks = np.random.default_rng(1), []
    for seed in range(200):
        psi, alpha = rng.random(), rng.exponential()
        weights = -np.diff(np.cumprod(np.r_[1, rng.random(200) ** (1 / alpha), 0]))
        data = be.simulate_occupancy(100, 4, psi=psi, p=rng.random(201), weights=weights, random_seed=rng)
        specification = Specification(OccupancyProcess, data, be.DirichletProcess())
        draws = fitting.refit(specification, Settings.checked(198, 200, 1, 1, seed))["posterior"].isel(
            draw=slice(None, None, 2)
        )
        ranks.append([int((draws["psi"] < psi).sum()), int((draws["alpha"] < alpha).sum())])
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column // 20, minlength=5)).pvalue > 0.001


def test_a_seed_gives_the_same_draws_on_any_number_of_cores(wolves, quick_fit):
    model = be.cjs_nonparametric(wolves)
    one, two, other = (
        quick_fit(model, cores=cores, random_seed=seed)["posterior"].to_dataset()
        for cores, seed in ((1, 5), (2, 5), (2, 6))
    )
    assert one.equals(two)
    assert not one.equals(other)
    assert len(set(one["phi"].values[:, 0])) == 2


@pytest.mark.filterwarnings("ignore:This log-likelihood is conditional")
@pytest.mark.parametrize("form", ["finite:2:estimated", "dp", "dp:crp"])
def test_its_draws_are_the_models_variables(form, wolves, quick_fit):
    model = be.cjs_model(wolves, form_named(form))
    with model:
        pm.Deterministic("lifespan", -1 / np.log(model["phi"]))
    result, uncompiled = quick_fit(model, 10), {"mode": "FAST_COMPILE"}
    assert result.attrs["sampler"] == "collapsed"
    assert "lifespan" in be.summary(result).index
    draws = result["posterior"].to_dataset()
    for name, recomputed in pm.compute_deterministics(
        draws, model=model, progressbar=False, compile_kwargs=uncompiled
    ).items():
        np.testing.assert_allclose(draws[name], recomputed, atol=1e-9)
    pm.sample_posterior_predictive(
        result, model, extend_inferencedata=True, progressbar=False, compile_kwargs=uncompiled
    )
    pm.compute_log_likelihood(result, model=model, progressbar=False, compile_kwargs=uncompiled)
    assert np.isfinite(result["log_likelihood"]["y"]).all()


def test_as_a_step_of_pm_sample(wolves, reference):
    with be.cjs_nonparametric(wolves) as model:
        result = pm.sample(
            2000,
            tune=300,
            chains=2,
            cores=2,
            mp_ctx="spawn",
            step=be.CollapsedStep(),
            random_seed=1,
            quiet=True,
        )
    exact = reference("wolf")["wolf_capture_recapture"]["nonparametric"]
    assert_mean(result["posterior"]["phi"], exact["mean"], 3e-4)
    assert_mean(Posterior.of(result, model).dataset["n_groups"], exact["groups_mean"], 0.02)


@pytest.mark.parametrize(
    "add", [lambda phi: pm.Potential("extra", -phi), lambda phi: pm.Binomial("tagged", 5, phi, observed=1)]
)
def test_refuses_a_model_with_an_added_term(add, wolves):
    with be.cjs_nonparametric(wolves) as model:
        add(model["phi"])
        for attempt in (be.CollapsedStep, lambda: be.fit(model, sampler="collapsed")):
            with pytest.raises(be.DataError, match="was added to the model"):
                attempt()


def test_hands_over_a_prior_that_it_does_not_know(quick_fit):
    model = model_of("occupancy", FEW["occupancy"], be.Homogeneous(), psi=pm.Kumaraswamy.dist(1, 6))
    result = quick_fit(model, 2000)
    assert (result.attrs["sampler"], result.attrs["sampler_reason"]) == (
        "nuts",
        "it does not know the prior of psi",
    )
    x, w, grid = likelihood_grid("occupancy", FEW["occupancy"])
    density = w * (1 - x) ** 5 * (grid.prod(axis=0) @ w)
    assert_mean(result["posterior"]["psi"], density @ x / density.sum())


def test_ctrl_c_keeps_the_draws_so_far(wolves, monkeypatch):
    advance = Chain.advance

    def interrupted(self, trace, first, *rest):
        if first and trace.weights.size:
            raise KeyboardInterrupt
        advance(self, trace, first, *rest)

    monkeypatch.setattr(Chain, "advance", interrupted)
    with pytest.warns(be.ConvergenceWarning, match="interrupted"):
        result = fit(be.cjs_nonparametric(wolves), draws=50_000)
    assert 0 < result["posterior"].sizes["draw"] < 50_000
    assert be.summary(result).loc["phi", "median"] == pytest.approx(0.926, abs=0.01)


def test_a_stored_draw_keeps_its_likelihood_where_light_atoms_hold_sites(quick_fit):
    p = np.random.default_rng(1).uniform(0.02, 0.98, (40, 1))
    data = be.simulate_occupancy(40, 200, psi=0.95, p=p, random_seed=1)
    result = quick_fit(be.occupancy_model(data), None, tune=None, chains=4)
    draws = {name: result["posterior"][name].values[..., None] for name in ("psi", "p", "weights")}
    seen = data.y.sum(axis=1)
    occupied = (draws["weights"] * draws["p"] ** seen * (1 - draws["p"]) ** (200 - seen)).sum(axis=2)
    stored = np.log(draws["psi"] * occupied + (1 - draws["psi"]) * (seen == 0)).sum(axis=2)
    assert (result["sample_stats"]["total_log_likelihood"].values - stored).max() < 1


@pytest.mark.parametrize("method", ["stick_breaking", "crp"])
def test_a_dirichlet_process_reports_detection(method, quick_fit):
    data = be.simulate_occupancy(1500, 12, psi=0.9, p=[0.3, 0.7], random_seed=1)
    table = be.summary(quick_fit(be.occupancy_model(data, be.DirichletProcess(method))), prob=0.999)
    for name, truth in (("p_mean", 0.5), ("p_sd", 0.2)):
        assert table.loc[name, "lower"] < truth < table.loc[name, "upper"]
        assert table.loc[name, "median"] == pytest.approx(truth, abs=0.02)
