"""The forms with a continuous spread, and Royle-Nichols, against quadrature and plain sums."""

import numpy as np
import pymc as pm
import pytest
from cases import UNCOMPILED, sites
from hypothesis import given
from hypothesis import strategies as st
from oracles import assert_mean
from scipy import integrate, special, stats

import bnp_ecology as be
from bnp_ecology.heterogeneity.naming import form_named
from bnp_ecology.models.building import specification_of
from bnp_ecology.models.posterior import Posterior

COUNTS = [30, 9, 5, 4, 2]


def by_detections(form, visits, **values):
    """The likelihood at psi = 1 of one history with each number of detections."""
    specification = specification_of(
        be.occupancy_model(be.OccupancyData.from_counts([1] * (visits + 1)), form)
    )
    p, weights = specification.form.groups({name: np.array(value) for name, value in values.items()})
    k = np.arange(visits + 1)[:, None]
    return p**k * (1 - p) ** (visits - k) @ weights


@given(st.floats(0.01, 0.99), st.floats(0.001, 0.9), st.sampled_from([2, 6, 30]))
def test_beta_quadrature_matches_the_closed_form(mean, correlation, visits):
    a, b, k = mean * (1 / correlation - 1), (1 - mean) * (1 / correlation - 1), np.arange(visits + 1)
    exact = special.betaln(a + k, b + visits - k) - special.betaln(a, b)
    found = np.log(by_detections(be.BetaMixture(), visits, p=mean, p_correlation=correlation))
    plausible = exact + np.log(special.comb(visits, k)) > np.log(1e-8)
    np.testing.assert_allclose(found[plausible], exact[plausible], atol=1e-3)


@pytest.mark.parametrize("visits", [4, 30])
@pytest.mark.parametrize(("median", "sd"), [(0.5, 0.01), (0.3, 1), (0.02, 2), (0.9, 4)])
def test_logit_normal_quadrature_matches_adaptive_quadrature(median, sd, visits):
    def integrand(z, k):
        p = special.expit(special.logit(median) + sd * z)
        return p**k * (1 - p) ** (visits - k) * stats.norm.pdf(z)

    exact = integrate.quad_vec(
        lambda z: integrand(z, np.arange(visits + 1)) * special.comb(visits, np.arange(visits + 1)),
        -10,
        10,
        epsabs=1e-13,
    )[0]
    found = by_detections(be.LogitNormal(), visits, p=median, p_logit_sd=sd) * special.comb(
        visits, np.arange(visits + 1)
    )
    np.testing.assert_allclose(found, exact, rtol=1e-3, atol=1e-10)


def gauss(nodes):
    x, w = np.polynomial.legendre.leggauss(nodes)
    return (x + 1) / 2, w / 2


@pytest.mark.parametrize("form", [be.BetaMixture(), be.LogitNormal(), be.RoyleNichols()], ids=str)
def test_posterior_matches_a_grid(form, quick_fit):
    x, w = gauss(48)
    psi, p, spread, k = x[:, None, None, None], x[:, None, None], x[:, None], np.arange(5)
    if isinstance(form, be.BetaMixture):
        correlation = stats.beta(1, 3).ppf(spread)
        a, b = p * (1 / correlation - 1), (1 - p) * (1 / correlation - 1)
        likelihood = psi * np.exp(special.betaln(a + k, b + 4 - k) - special.betaln(a, b)) + (1 - psi) * (
            k == 0
        )
    elif isinstance(form, be.LogitNormal):
        z, shares = np.polynomial.hermite_e.hermegauss(80)
        each = [special.expit(special.logit(p) + stats.halfnorm(scale=1.5).ppf(spread) * node) for node in z]
        likelihood = psi * np.average([q**k * (1 - q) ** (4 - k) for q in each], 0, shares) + (1 - psi) * (
            k == 0
        )
    else:
        terms = (
            stats.poisson.pmf(n, -np.log1p(-psi)) * (1 - (1 - p) ** n) ** k * (1 - p) ** (n * (4 - k))
            for n in range(80)
        )
        likelihood = sum(terms) + 0 * spread
    density = (likelihood**COUNTS).prod(axis=-1) * w[:, None, None] * w[:, None] * w
    draws = quick_fit(be.occupancy_model(be.OccupancyData.from_counts(COUNTS), form), 5000)["posterior"]
    assert_mean(draws["psi"], density.sum(axis=(1, 2)) @ x / density.sum())
    assert_mean(draws["p"], density.sum(axis=(0, 2)) @ x / density.sum())


def test_royle_nichols_with_formulas(quick_fit):
    data = sites()
    model = be.occupancy_model(data, be.RoyleNichols(), psi="~ x", p="~ wind")
    fit = quick_fit(model, 5)
    pm.compute_log_likelihood(fit, model=model, progressbar=False, compile_kwargs=UNCOMPILED)
    np.testing.assert_allclose(
        fit["log_likelihood"]["y"].sum("unit"), fit["sample_stats"]["total_log_likelihood"]
    )
    draw, wind = (
        {name: values[0] for name, values in Posterior.of(fit).values.items()},
        data.visit_covariates["wind"],
    )
    mean = np.logaddexp(0, draw["psi_coef"] @ [np.ones(60), data.covariates["x"]])
    each = special.expit(special.logit(draw["p"]) + draw["p_coef"] * (wind - wind.mean()))
    by_hand = sum(
        stats.poisson.pmf(n, mean) * stats.bernoulli.pmf(data.y, 1 - (1 - each) ** n).prod(axis=1)
        for n in range(80)
    )
    np.testing.assert_allclose(fit["log_likelihood"]["y"][0, 0], np.log(by_hand))
    with pytest.raises(be.DataError, match="for single-season occupancy"):
        be.cjs_model(be.CaptureData(["110"]), be.RoyleNichols())


@pytest.mark.parametrize("form", [be.BetaMixture(), be.LogitNormal(), be.RoyleNichols()], ids=str)
@pytest.mark.slow
def test_nuts_gets_the_right_gradient(form):
    model = be.occupancy_model(be.OccupancyData.from_counts(COUNTS), form)
    density, gradient = model.compile_logp(**UNCOMPILED), model.compile_dlogp(**UNCOMPILED)
    point = {name: np.array(0.3 - number) for number, name in enumerate(model.initial_point())}
    differences = [
        (density(point | {name: value + 1e-6}) - density(point | {name: value - 1e-6})) / 2e-6
        for name, value in point.items()
    ]
    np.testing.assert_allclose(gradient(point), differences, rtol=1e-5)


@pytest.mark.parametrize(
    "name", ["homogeneous", "finite:2", "finite:3:estimated", "dp", "dp:crp", "beta", "logit-normal"]
)
def test_a_form_names_the_variables_and_dimensions_that_it_declares(name):
    form = form_named(name)
    model = be.occupancy_model(be.OccupancyData.from_counts(COUNTS), form)
    declared = {key: tuple(model.named_vars_to_dims.get(key, ())) for key in model.named_vars}
    del declared["y"]
    assert declared == {key: form.dims.get(key, ()) for key in declared}
    assert [form.labels] == ([key for key, dims in declared.items() if dims == ("unit",)] or [None])
