"""Random slopes, nested factors and offsets, against plain NumPy and SciPy."""

import tracemalloc

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from cases import UNCOMPILED, sites
from matplotlib.figure import Figure
from oracles import assert_mean, occupancy_by_enumeration
from scipy import special, stats

import bnp_ecology as be
from bnp_ecology.models.building import specification_of

ONE_P = be.Homogeneous()
pytestmark = pytest.mark.filterwarnings("ignore::bnp_ecology.errors.IdentifiabilityWarning")


def regions(size=30, **changes):
    return sites(size, g=lambda c: np.arange(size) % 4 + 1.0, **changes)


def predictor_of(model, name="psi"):
    return specification_of(model).predictors[name]


def prior_draws(model, draws):
    variables = [*model.free_RVs, *model.deterministics]
    values = pm.draw(variables, draws, random_seed=1, **UNCOMPILED)
    return {variable.name: value for variable, value in zip(variables, values, strict=True)}


def as_fit(model, values):
    draws = {name: value[None] for name, value in values.items()}
    coords = {"chain": [0], "draw": np.arange(len(values["p"]))}
    return xr.DataTree.from_dict({"posterior": specification_of(model).labelled(draws, coords)})


def log_jacobian(function, at, step=1e-6):
    columns = [(function(at + move) - function(at - move)) / (2 * step) for move in step * np.eye(len(at))]
    return np.linalg.slogdet(columns)[1]


def correlation_matrix(pairs, size):
    lower = np.zeros((size, size))
    lower[np.tril_indices(size, -1)] = pairs
    return lower + lower.T + np.eye(size)


@pytest.mark.parametrize("eta", [None, 0.7])
def test_the_density_is_that_of_multivariate_normal_effects_with_lkj_correlations(eta):
    data = regions()
    priors = {"psi_coef": pm.Normal.dist([0, 1], [2, 3])} | ({"psi_g_correlation": eta} if eta else {})
    psi, p = "~ x + (x * z | g) + offset(z) + offset(x / 2)", "~ offset(wind)"
    model = be.occupancy_model(data, ONE_P, psi=psi, p=p, priors=priors)
    predictor, draws = predictor_of(model), prior_draws(model, 4)
    terms = ["psi_g_effect", "psi_g_x_effect", "psi_g_z_effect", "psi_g_x_z_effect"]
    x, z, g = (data.covariates[name].to_numpy() for name in "xzg")
    columns, wind = np.array([np.ones_like(x), x, z, x * z]), data.visit_covariates["wind"]
    constants = []
    for number in range(4):
        point = {name: values[number] for name, values in draws.items()}
        free = {rv.name: point[rv.name] for rv in model.free_RVs}
        effects, sd = (np.array([point[term + suffix] for term in terms]) for suffix in ("", "_sd"))
        matrix = correlation_matrix(point["psi_g_correlation"], 4)
        random = (columns * effects[:, g.astype(int) - 1]).sum(axis=0)
        occupancy = special.expit(point["psi_coef"] @ columns[:2] + z + x / 2 + random)
        detection = special.expit(special.logit(point["p"]) + wind - wind.mean())
        assert point["psi"] == pytest.approx(occupancy.mean())
        centred = (
            np.log(list(map(occupancy_by_enumeration, data.histories, occupancy, detection))).sum()
            + stats.norm([0, 1], [2, 3]).logpdf(point["psi_coef"]).sum()
            + stats.halfnorm.logpdf(sd, scale=[1, *1 / columns[1:].std(axis=1)]).sum()
            + stats.multivariate_normal(cov=matrix * np.outer(sd, sd)).logpdf(effects.T).sum()
            + ((eta or 2) - 1) * np.linalg.slogdet(matrix)[1]
        )

        def centre(vector, free=free):
            moved = {f"{t}_standardised": row for t, row in zip(terms, vector[6:].reshape(4, 4), strict=True)}
            found = predictor.derived(free | moved | {"psi_g_correlation_partial": vector[:6]})
            return np.hstack([found[name] for name in ("psi_g_correlation", *terms)])

        vector = np.hstack([point["psi_g_correlation_partial"], *(point[f"{t}_standardised"] for t in terms)])
        total = model.logp(jacobian=False)
        values = {
            model.rvs_to_values[rv].name: transform.forward(free[rv.name], *rv.owner.inputs).eval(
                **UNCOMPILED
            )
            if (transform := model.rvs_to_transforms[rv])
            else free[rv.name]
            for rv in model.free_RVs
        }
        by_pymc = model.compile_fn(total, **UNCOMPILED)(values)
        constants.append(by_pymc - centred - log_jacobian(centre, vector))
    # Only the LKJ's normalising constant is left.
    assert np.ptp(constants) < 1e-4


def test_partial_priors_give_every_pair_the_lkj_marginal():
    model = be.occupancy_model(regions(), ONE_P, psi="~ (x * z | g)", priors={"psi_g_correlation": 1})
    (grouping,), rng = predictor_of(model).groupings, np.random.default_rng(1)
    priors = grouping.partial_priors(specification_of(model).priors)
    values = {f"{t}_sd": np.ones(20_000) for t in grouping.terms}
    values |= {f"{t}_standardised": np.zeros((20_000, 4)) for t in grouping.terms}
    values["psi_g_correlation_partial"] = np.column_stack([rng.beta(*p.numbers[:2], 20_000) for p in priors])
    for correlation in grouping.derived(values)["psi_g_correlation"].T:
        assert_mean(correlation**2, 1 / (2 * 1 + 4 - 1))


@pytest.mark.parametrize(
    "formula",
    [
        "~ x + (1 + scale(x) + habitat | g) + offset(z)",
        "~ (x || g/habitat)",
        "~ 0 + habitat + (0 + x | g) + (1 | habitat:g)",
        "~ offset(x + 3)",
    ],
)
def test_draws_in_numpy_give_what_pymc_gives(formula):
    model = be.occupancy_model(regions(300), ONE_P, psi=formula)
    draws = {name: v.reshape(2, 70, *v.shape[1:]) for name, v in prior_draws(model, 140).items()}
    found = predictor_of(model).derived({rv.name: draws[rv.name] for rv in model.free_RVs})
    assert set(found) == {variable.name for variable in model.deterministics}
    for name, values in found.items():
        np.testing.assert_allclose(values, draws[name], atol=1e-12)


def test_the_centre_is_at_the_average_covariates_and_offset():
    data = regions()
    draws = prior_draws(be.occupancy_model(data, ONE_P, psi="~ x + offset(z + 5)"), 5)
    x, z = data.covariates["x"].mean(), data.covariates["z"].mean()
    np.testing.assert_allclose(special.expit(draws["psi_coef"] @ [1, x] + z + 5), draws["psi_centre"])


def test_nested_levels_are_the_combinations_in_the_data():
    covariates = {"a": list("ppqqq"), "b": [1, 2, 1, 1, 1234567]}
    model = be.occupancy_model(be.OccupancyData(["10"] * 5, covariates=covariates), psi="~ (1 | a/b)")
    assert model.coords["psi_a_effect_level"] == ("p", "q")
    assert model.coords["psi_a_b_effect_level"] == ("p:1", "p:2", "q:1", "q:1234567")
    predictor = predictor_of(model)
    assert predictor.cells(predictor.design.index[:, 0]).codes[1].tolist() == [0, 1, 2, 2, 3]
    new = predictor.cells_of(pd.DataFrame({"a": ["q", "q", "p", None], "b": [1, 2, None, 1]}))
    assert [codes.tolist() for codes in new.codes] == [[1, 1, 0, -1], [2, -1, -1, -1]]
    assert predictor.cells_of(pd.DataFrame({"a": ["q"], "b": [7]})).codes[1].tolist() == [-1]


def test_the_unit_of_a_slope_changes_no_prior_prediction():
    data = regions(metres=lambda c: 1000 * c["x"])
    plain, scaled = (be.occupancy_model(data, ONE_P, psi=f"~ {x} + ({x} | g)") for x in ("x", "metres"))
    np.testing.assert_allclose(prior_draws(plain, 10)["psi"], prior_draws(scaled, 10)["psi"])


def test_a_new_level_has_correlated_effects():
    priors = {"psi_coef": pm.Normal.dist()}
    model = be.occupancy_model(regions(), ONE_P, psi="~ (x | g) + offset(z)", priors=priors)
    size, x = 20_000, np.array([-2.0, 0.0, 2.0])
    point = {"p": 0.5, "psi_coef": [0.3], "psi_g_effect_sd": 0.8, "psi_g_x_effect_sd": 0.5}
    point |= {"psi_g_correlation_partial": [0.95], "psi_g_effect_standardised": [1.0] * 4}
    point |= {"psi_g_x_effect_standardised": [0.0] * 4}
    values = {name: np.broadcast_to(value, (size, *np.shape(value))) for name, value in point.items()}
    fit = as_fit(model, values | predictor_of(model).derived(values))
    known = be.predict(fit, "psi", {"x": x, "z": 1, "g": 2}, model=model)
    np.testing.assert_allclose(special.logit(known["median"]), 1.3 + 0.8 + 0.9 * 0.5 * x)
    new = be.predict(fit, "psi", {"x": x, "z": 1, "g": None}, prob=0.5, model=model)
    spread = np.sqrt(0.8**2 + 2 * 0.9 * 0.8 * 0.5 * x + (0.5 * x) ** 2)
    levels = stats.norm.cdf(special.logit(new["upper"]), 1.3, spread)
    assert (abs(levels - 0.75) < 4 * np.sqrt(0.75 * 0.25 / size)).all()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ (1 | g) + (x | g)", "the intercept vary by g twice"),
        ("~ (1 | g/habitat) + (1 | habitat:g)", "vary by habitat:g twice"),
        ("~ (x | g) + (1 | g_x)", "would call both .* 'psi_g_x_effect'"),
        ("~ (same | g)", "same is 2 throughout"),
        ("~ (C(x) | g)", "30 terms vary by g"),
        ("~ (wind | g)", "changes between visits"),
        ("~ offset(habitat)", "not one number"),
        ("~ offset(poly(x, 2))", "not one number"),
        ("~ offset(log(x))", "not a number"),
        ("~ offset(log(same - 2))", "infinite"),
        ("~ 0 + (x | g)", "needs its intercept"),
    ],
)
def test_what_the_data_do_not_allow(formula, message):
    with pytest.raises(be.DataError, match=message):
        be.occupancy_model(regions(same=lambda c: np.full(30, 2.0), g_x=lambda c: c["habitat"]), psi=formula)


def test_warns_of_a_slope_far_from_its_origin():
    with pytest.warns(be.IdentifiabilityWarning, match=r"Write scale\(year\)"):
        be.occupancy_model(regions(year=lambda c: c["z"] + 1981), psi="~ year + (year | g)")


def test_many_levels_need_little_memory():
    rng, size = np.random.default_rng(1), 20_000
    covariates = {"x": rng.normal(size=size), "a": np.arange(size) % 5000, "b": np.arange(size) // 7}
    data = be.OccupancyData(rng.integers(2, size=(size, 2)), covariates=covariates)
    tracemalloc.start()
    model = be.occupancy_model(data, ONE_P, psi="~ x + (x | a) + (1 | a:b)")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(model.coords["psi_a_b_effect_level"]) == size
    assert peak < size * 5000  # bytes, which an indicator matrix of booleans would take


def with_covariates(y, kind, **design):
    rng, y = np.random.default_rng(1), y.copy()
    y[::7, -1] = np.nan
    covariates = {"x": rng.normal(size=len(y)), "a": rng.choice(list("pqr"), len(y))}
    covariates["b"] = rng.integers(2, size=len(y))
    effort = np.where(np.isnan(y), np.nan, rng.uniform(1, 3, y.shape))
    return kind(y, covariates=covariates, visit_covariates={"effort": effort}, **design)


def every_process(form):
    slopes, offset = "~ x + (x | a) + (1 | a:b) + offset(x / 2)", "~ offset(log(effort))"
    moves, turnover = [[0.7, 0.3], [0.2, 0.8]], {"colonisation": 0.3, "extinction": 0.3}
    caught = be.simulate_captures(40, 4, phi=0.8, p=0.6, random_seed=1).y
    seen = be.simulate_dynamic_occupancy(40, 2, seasons=3, psi=0.6, **turnover, p=0.6, random_seed=1).y
    moved = be.simulate_multistate(40, 4, phi=0.8, movement=moves, p=0.6, random_seed=1).y
    return {
        "cjs": lambda: be.cjs_model(
            with_covariates(caught, be.CaptureData), form, phi=slopes, p=offset + " + (trap || a)"
        ),
        "occupancy": lambda: be.occupancy_model(
            with_covariates(seen, be.OccupancyData), form, psi=slopes, p=offset
        ),
        "dynamic": lambda: be.dynamic_occupancy_model(
            with_covariates(seen, be.OccupancyData, seasons=3),
            form,
            psi=slopes,
            extinction="~ offset(x)",
            p="~ (0 + effort | a)",
        ),
        "multistate": lambda: be.multistate_model(
            with_covariates(moved, be.CaptureData, states=2),
            form,
            phi=slopes,
            movement="~ offset(x)",
            p=offset,
        ),
    }


@pytest.mark.parametrize(
    ("process", "form"),
    [
        ("cjs", be.DirichletProcess()),
        ("occupancy", be.FiniteMixture(2)),
        ("occupancy", be.RoyleNichols()),
        ("dynamic", be.LogitNormal()),
        ("multistate", ONE_P),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::bnp_ecology.errors.ConvergenceWarning")
@pytest.mark.slow
def test_every_verb_takes_them(process, form, tmp_path):
    model = every_process(form)[process]()
    name, drawn = specification_of(model).process.headline, as_fit(model, prior_draws(model, 12))
    be.save(drawn, tmp_path / "fit.nc", model=model)
    fit = be.load(tmp_path / "fit.nc")
    assert {f"{name}_a_correlation[Intercept, x]", f"{name}_a_x_effect_sd"} <= set(be.summary(fit).index)
    by_pymc = pm.compute_log_likelihood(
        drawn, model=model, progressbar=False, compile_kwargs=UNCOMPILED, extend_inferencedata=False
    )["y"]
    expected = np.log(np.exp(by_pymc).mean(("chain", "draw"))) - by_pymc.var(("chain", "draw"), ddof=1)
    np.testing.assert_allclose(be.waic(fit).elpd_i, expected, atol=0.01)
    rows = specification_of(model).data.covariates
    np.testing.assert_allclose(be.predict(fit, name, rows), be.predict(fit, name))
    for parameter, predictor in specification_of(model).predictors.items():
        assert np.nanmin(be.predict(fit, parameter).eval("upper - lower")) > 0
        for covariate in predictor.design.frame:
            assert be.plots.effect(fit, covariate, parameter, ax=Figure().subplots()).has_data()
    nested = be.plots.effect(fit, "b", name, ax=Figure().subplots())
    assert [label.get_text() for label in nested.get_xticklabels()][:2] == ["p:0", "p:1"]
    assert be.latent_states(fit)["p"].notnull().all()
    assert len(be.goodness_of_fit(fit))


@pytest.mark.filterwarnings("ignore::bnp_ecology.errors.ConvergenceWarning")
def test_a_saved_fit_with_slopes_is_fitted_again_under_other_priors(quick_fit, tmp_path):
    priors = {"psi_coef": pm.StudentT.dist(4, mu=[0, 1], sigma=1)}
    model = be.occupancy_model(regions(), ONE_P, psi="~ x + (x | g)", p="~ offset(wind)", priors=priors)
    be.save(quick_fit(model, 200), tmp_path / "fit.nc")
    high = {
        "high": {
            "psi_coef": pm.Normal.dist([8, 0], 0.1),
            "psi_g_effect_sd": pm.HalfNormal.dist(0.1),
            "psi_g_x_effect_sd": pm.HalfNormal.dist(0.1),
            "psi_g_correlation": 4,
        }
    }
    table = be.sensitivity(be.load(tmp_path / "fit.nc"), high, cores=1)
    assert table.loc["high", "median"] > table.loc["as fitted", "upper"]
