import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from cases import UNCOMPILED, animals, least_deviance, sites
from oracles import assert_mean, occupancy_by_enumeration
from scipy import special, stats

import bnp_ecology as be
from bnp_ecology.models.building import specification_of
from bnp_ecology.models.posterior import Posterior

ONE_P = be.Homogeneous()
pytestmark = pytest.mark.filterwarnings("ignore::bnp_ecology.errors.IdentifiabilityWarning")


@pytest.mark.parametrize(
    "case",
    [
        "widewt.csv, psi ~ elev, p ~ date",
        "occupancy_data.txt, psi ~ altitude_st + forestcover_st, p ~ effort_st",
    ],
)
def test_published_regressions(case, reference, data_file):
    expected, (name, psi, p) = reference("field")[case], case.split(", ")
    data = (
        be.read_occupancy(data_file(f"field/{name}"))
        if "csv" in name
        else be.read_occupancy(data_file(name), detected=[1, 2])
    )
    model = be.occupancy_model(data, ONE_P, psi=psi, p=p)
    deviance, best = least_deviance(model)
    assert deviance == pytest.approx(expected["minus_2_loglik"], abs=0.001)
    outputs = model.replace_rvs_by_values([model["psi_coef"], model["p_coef"]])
    estimates = np.hstack(
        model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore", **UNCOMPILED)(best)
    )
    published = [*expected["psi"], expected["p"][1]]
    np.testing.assert_allclose(estimates, published, atol=1e-3)
    fit = be.fit(model, 1000, random_seed=1, progressbar=False)
    draws = np.hstack([Posterior.of(fit).values[name] for name in ("psi_coef", "p_coef")])
    assert (abs(draws.mean(axis=0) - published) < 0.3 * draws.std(axis=0)).all()
    at_zero = be.predict(fit, "p", {p.split()[-1]: 0}).iloc[0]
    assert (
        abs(at_zero["median"] - special.expit(expected["p"][0])) < (at_zero["upper"] - at_zero["lower"]) / 10
    )


@pytest.mark.parametrize(("phi", "p"), [("t", "t"), ("t", "."), (".", "t")])
def test_dipper_time_models(phi, p, reference, data_file):
    formulas = {"t": "~ time", ".": "~ 1"}
    model = be.cjs_model(
        be.read_captures(data_file("field/dipper.inp")), ONE_P, phi=formulas[phi], p=formulas[p]
    )
    assert least_deviance(model)[0] == pytest.approx(
        reference("field")[f"dipper.inp, phi({phi}) p({p})"]["minus_2_loglik"], abs=0.001
    )


@pytest.mark.parametrize(
    "form",
    [ONE_P, be.FiniteMixture(2), be.DirichletProcess(max_groups=200), be.BetaMixture(), be.LogitNormal()],
    ids=str,
)
@pytest.mark.parametrize(
    ("process", "formulas"),
    [
        ("occupancy", {"psi": "~ 0 + habitat + bs(x, df=4)", "p": "~ wind * z"}),
        ("occupancy", {"psi": "~ (1 | habitat)", "p": "~ scale(x)"}),
        ("cjs", {"phi": "~ sex * time_since_first + (1 | colony)", "p": "~ trap + effort"}),
        ("cjs", {"phi": "~ time"}),
    ],
    ids=str,
)
def test_pymc_the_sampler_and_the_verbs_share_one_likelihood(process, formulas, form, quick_fit, monkeypatch):
    monkeypatch.setattr("bnp_ecology.sampling.collapsed.problem._UNITS_IN_REMAINDER", 1e-5)
    model = (
        be.cjs_model(animals(), form, **formulas)
        if process == "cjs"
        else be.occupancy_model(sites(), form, **formulas)
    )
    fit = quick_fit(model, 10, tune=20)
    pm.compute_log_likelihood(fit, model=model, progressbar=False, compile_kwargs=UNCOMPILED)
    by_pymc = fit["log_likelihood"]["y"]
    np.testing.assert_allclose(
        by_pymc.sum("unit"), fit["sample_stats"]["total_log_likelihood"], atol=0.01, rtol=0
    )
    ours = be.waic(fit).elpd_i
    np.testing.assert_allclose(
        ours,
        np.log(np.exp(by_pymc).mean(("chain", "draw"))) - by_pymc.var(("chain", "draw"), ddof=1),
        atol=0.002,
    )
    draws = fit["posterior"].to_dataset()
    for name, recomputed in pm.compute_deterministics(
        draws, model=model, progressbar=False, compile_kwargs=UNCOMPILED
    ).items():
        np.testing.assert_allclose(draws[name], recomputed, atol=1e-9)


def test_trap_response_by_hand_and_in_new_histories():
    data = be.CaptureData(["110", "101"], counts=[1, 4000])
    model = pm.do(be.cjs_model(data, ONE_P, p="~ trap"), {"phi": 0.9, "p": 0.5, "p_coef": [2.0]})
    # 4,002 of the 8,002 looks follow a capture, and p is the detection at that average.
    after, otherwise = special.expit(2 * (np.array([1, 0]) - 4002 / 8002))
    expected = [0.9 * after * (1 - 0.9 * after), 0.81 * (1 - after) * otherwise]
    np.testing.assert_allclose(
        np.exp(pm.logp(model["y"], data.y.astype("int8")).eval(**UNCOMPILED)[:2]), expected
    )
    drawn = pm.draw(model["y"], random_seed=1, **UNCOMPILED)
    assert_mean((drawn == [1, 1, 1]).all(axis=1), (0.9 * after) ** 2)
    assert_mean((drawn == [1, 0, 1]).all(axis=1), expected[1])


def test_units_and_origins_change_no_prediction(quick_fit):
    data = sites(metres=lambda c: 1000 * c["x"] + 1500, year=lambda c: c["z"] + 1981)
    plain, moved = (
        quick_fit(be.occupancy_model(data, ONE_P, psi=psi, p=p), 20, tune=0)
        for psi, p in (("~ x * z + I(x**2)", "~ z"), ("~ metres * year + I(metres**2)", "~ year"))
    )
    for name in ("psi", "p"):
        np.testing.assert_allclose(be.predict(plain, name), be.predict(moved, name), atol=1e-5)
    np.testing.assert_allclose(
        plain["posterior"]["psi_coef"].sel(psi_term="x:z"),
        1000 * moved["posterior"]["psi_coef"].sel(psi_term="metres:year"),
        atol=1e-5,
    )


def test_a_rare_level_has_as_weak_a_prior_as_a_common_one():
    data = sites(500, kind=lambda c: np.where(np.arange(500) < 5, "rare", "common"))
    model = be.occupancy_model(data, ONE_P, psi="~ 0 + kind + x")
    psi = special.expit(pm.draw(model["psi_coef"], 2000, random_seed=1, **UNCOMPILED)[:, :2])
    middle = ((psi > 0.1) & (psi < 0.9)).mean(axis=0)
    assert (middle > 0.5).all()


@pytest.mark.parametrize("priors", [{}, {"psi_coef": pm.Normal.dist(0.5, 0.7)}], ids=["default", "own"])
def test_coefficients_match_quadrature(priors, quick_fit):
    data = sites(25, far=lambda c: c["x"] + 2)
    x, p = data.covariates["far"].to_numpy(), (np.arange(40) + 0.5) / 40
    centre, slope = np.meshgrid(np.linspace(-8, 8, 81), np.linspace(-7, 7, 71))
    intercept = centre - slope * x.mean()
    density = (
        stats.norm(0.5, 0.7).pdf([intercept, slope]).prod(axis=0)
        if priors
        else stats.logistic.pdf(centre) * stats.norm(0, 1.5 / x.std()).pdf(slope)
    )
    likelihoods = [
        occupancy_by_enumeration(h, special.expit(intercept + slope * v)[..., None], [p] * 5)
        for h, v in zip(data.histories, x, strict=True)
    ]
    density = density * np.prod(likelihoods, axis=0).sum(axis=-1)
    fit = quick_fit(be.occupancy_model(data, ONE_P, psi="~ far", priors=priors), 5000)
    assert fit.attrs["sampler"] == "collapsed"
    for term, values in (("Intercept", intercept), ("far", slope)):
        assert_mean(fit["posterior"]["psi_coef"].sel(psi_term=term), np.average(values, weights=density))


@pytest.mark.slow
def test_the_dirichlet_process_recovers_the_slopes():
    fit = be.fit(
        be.occupancy_model(sites(1000), psi="~ x", p="~ wind"), 500, random_seed=1, progressbar=False
    )
    for name, term, truth in (("psi", "x", 1), ("p", "wind", -0.6)):
        draws = fit["posterior"][f"{name}_coef"].sel({f"{name}_term": term})
        assert abs(draws.mean() - truth) < 3 * draws.std() < 0.5


@pytest.mark.slow
def test_both_methods_agree_with_covariates_and_random_intercepts(quick_fit):
    formulas = {"psi": "~ x + (1 | habitat)", "p": "~ wind"}
    sticks = quick_fit(be.occupancy_model(sites(), **formulas), 3000)
    labels = quick_fit(
        be.occupancy_model(sites(), be.DirichletProcess("crp"), **formulas), 2000, sampler="pymc"
    )
    assert (sticks.attrs["sampler"], labels.attrs["sampler"]) == ("collapsed", "algorithm8")
    for name in ("psi", "psi_coef", "p_coef", "psi_habitat_effect_sd", "n_groups"):
        ours, theirs = (
            np.atleast_3d(fit["posterior"][name])[..., -1].astype(float) for fit in (sticks, labels)
        )
        assert_mean(theirs, ours.mean(), float(az.mcse(ours)))


def test_a_missing_covariate_matters_only_where_it_is_used(quick_fit):
    y, wind = [[1, 0, np.nan], [0, 0, 1], [np.nan] * 3], [[1, 2, np.nan], [3, 1, 2], [np.nan] * 3]
    covariates = {"unused": [np.nan] * 3, "x": [1, 2, np.nan]}
    data = be.OccupancyData(y, ids=list("abc"), covariates=covariates, visit_covariates={"wind": wind})
    fit = quick_fit(be.occupancy_model(data, ONE_P, psi="~ x", p="~ wind"), 20)
    assert be.predict(fit)["mean"].isna().to_dict() == {"a": False, "b": False, "c": True}
    assert np.isnan(be.latent_states(fit)["occupied"].sel(unit="c"))
    be.cjs_model(
        be.CaptureData(["011", "110"], visit_covariates={"mass": [[np.nan, 1, 2], [3, 4, 5]]}), phi="~ mass"
    )
    wind[1][1] = np.nan
    with pytest.raises(be.DataError, match="'wind' has no finite value for site b on occasion 2"):
        be.occupancy_model(be.OccupancyData(y, ids=list("abc"), visit_covariates={"wind": wind}), p="~ wind")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ habitt", "Did you mean 'habitat'"),
        ("~ wind", "changes between visits"),
        ("~ time", "changes between visits"),
        ("~ x +", "cannot be read"),
        ("p ~ x", "must be text such as"),
        ("~ 0 + x", "needs its intercept"),
        ("~ x:(1 | habitat)", "not supported"),
        ("~ log(x)", "not a number"),
        ("~ typed", "mostly numbers, but also has '12m'"),
        ("~ print(x)", "may not use print"),
        ("~ I(x.mean())", "may not use"),
        ("~ {[v for v in x]}", "may not use"),
        ("~ np.load(x)", "may not use"),
        ("~ I(x + 9**9**9)", "may not use"),
        ("~ bs(x, df=1000000000)", "may not use"),
    ],
)
def test_bad_formulas(formula, message):
    data = sites(typed=lambda c: ["12m", *map(str, range(59))])
    with pytest.raises(be.DataError, match=message):
        be.occupancy_model(data, psi=formula)


def test_warns_of_what_the_data_cannot_separate():
    data = sites(twice=lambda c: 2 * c["x"], close=lambda c: c["x"] + 0.01 * c["z"])
    with pytest.warns(be.IdentifiabilityWarning, match="twice is collinear"):
        assert be.occupancy_model(data, psi="~ x + twice").coords["psi_term"] == ("Intercept", "x")
    with pytest.warns(be.IdentifiabilityWarning, match="close is nearly collinear"):
        be.occupancy_model(data, psi="~ x + close")
    with pytest.warns(be.IdentifiabilityWarning, match="product of phi from 4 and p at 5"):
        be.cjs_model(animals(), phi="~ time + sex", p="~ time")


@pytest.mark.filterwarnings("error")
def test_is_silent_about_what_they_can():
    be.cjs_model(animals(), phi="~ time", p="~ effort")
    be.occupancy_model(sites(year=lambda c: c["z"] + 1981), psi="~ year * x + I(year**2)")


def test_new_rows_use_what_was_learnt_from_the_data(quick_fit):
    data = sites()
    fit = quick_fit(
        be.occupancy_model(data, ONE_P, psi="~ scale(x) + bs(z, df=4) + habitat", p="~ (1 | habitat)"), 50
    )
    row = data.covariates.iloc[[7]]
    np.testing.assert_allclose(be.predict(fit, data=row), be.predict(fit).iloc[[7]])
    with pytest.raises(be.DataError, match="never saw the level 'desert' of 'habitat'"):
        be.predict(fit, "psi", row.assign(habitat="desert"))
    with pytest.raises(be.DataError, match="no column 'z'"):
        be.predict(fit, data=row.drop(columns="z"))
    widths = be.predict(fit, "p", pd.DataFrame({"habitat": ["bog", None]})).eval("upper - lower")
    assert widths[1] > widths[0]


def test_counts_weigh_as_their_units_do():
    rows, x = ["101", "000", "010"], [1.0, 2.0, 7.0]
    pooled = be.OccupancyData(rows, counts=[1, 5, 2], covariates={"x": x})
    spread = be.OccupancyData(pooled.y, covariates={"x": np.repeat(x, [1, 5, 2])})
    one, other = (specification_of(be.occupancy_model(data, psi="~ scale(x)")) for data in (pooled, spread))
    np.testing.assert_allclose(one.predictors["psi"].matrix, other.predictors["psi"].matrix)
    assert other.pool.counts.tolist() == [1, 5, 2]
