"""The marginal criteria integrate out the random effects that belong to one unit."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from oracles import cjs_by_enumeration, occupancy_by_enumeration
from scipy.special import expit, logit

import bnp_ecology as be
from bnp_ecology.models.building import specification_of
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.results.criteria import _log_likelihood_by_rows

ONE_P = be.Homogeneous()
Y = np.array([[1, 0, 1, 1], [1, 0, 0, 0], [1, 1, 1, 1], [1, 0, 0, 1], [1, 1, 0, 0]])
WIND = np.cos(np.arange(20.0)).reshape(5, 4)
COVARIATES = {"covariates": {"g": list("aabcd")}, "visit_covariates": {"wind": WIND}}
Z, W = np.polynomial.hermite_e.hermegauss(60)
W = W / W.sum()


def likelihoods(model, **values):
    """Of each unit, at one draw."""
    specification = specification_of(model)
    values = {name: np.array(value, float)[None, None] for name, value in values.items()}
    for predictor in specification.predictors.values():
        values |= predictor.derived(values)
    draws = specification.labelled(values, {"chain": [0], "draw": [0]})
    (found,) = _log_likelihood_by_rows(Posterior(specification, draws))
    return np.exp(found[0, 0, specification.unit_index])


def test_single_levels_are_integrated_and_shared_ones_are_kept():
    model = be.cjs_model(be.CaptureData(Y, **COVARIATES), be.FiniteMixture(2), phi="~ (1 | g)")
    found = likelihoods(
        model, phi_centre=0.7, p=[0.3, 0.8], phi_g_effect_sd=1.5, phi_g_effect_standardised=[0.6, 2, -2, 1]
    )
    for unit, history in enumerate(Y):
        phi = expit(logit(0.7) + 1.5 * (Z if unit > 1 else np.full(60, 0.6)))
        exact = np.mean([cjs_by_enumeration(history, [phi] * 3, [p] * 4) @ W for p in (0.3, 0.8)])
        assert found[unit] == pytest.approx(exact, rel=1e-3)


def test_a_correlated_intercept_and_slope():
    model = be.occupancy_model(be.OccupancyData(Y, **COVARIATES), ONE_P, p="~ (1 + wind | site)")
    sds = {"p_site_effect_sd": 1.2, "p_site_wind_effect_sd": 0.8, "p_site_correlation_partial": [0.8]}
    fitted = {"p_site_effect_standardised": np.ones(5), "p_site_wind_effect_standardised": np.ones(5)}
    found = likelihoods(model, psi=0.6, p=0.4, **sds, **fitted)
    intercept, slope = 1.2 * Z[:, None], 0.8 * (0.6 * Z[:, None] + 0.8 * Z)
    exact = [
        W
        @ occupancy_by_enumeration(history, 0.6, [expit(logit(0.4) + intercept + slope * x) for x in wind])
        @ W
        for history, wind in zip(Y, WIND, strict=True)
    ]
    np.testing.assert_allclose(found, exact, rtol=1e-3)


def test_many_effects_of_one_unit_on_two_parameters():
    model = be.occupancy_model(be.OccupancyData(Y), ONE_P, psi="~ (1 | site)", p="~ (1 | site:time)")
    on_psi = {"psi_centre": 0.6, "psi_site_effect_sd": 1, "psi_site_effect_standardised": np.ones(5)}
    on_p = {"p": 0.4, "p_site_time_effect_sd": 1, "p_site_time_effect_standardised": np.ones(20)}
    psi, p = (expit(logit(centre) + Z) @ W for centre in (0.6, 0.4))
    exact = [occupancy_by_enumeration(history, psi, [p] * 4) for history in Y]
    np.testing.assert_allclose(likelihoods(model, **on_psi, **on_p), exact, rtol=0.02)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_one_model_written_twice_has_one_score(quick_fit):
    rng = np.random.default_rng(1)
    data = be.simulate_occupancy(80, 6, psi=0.7, p=expit(rng.normal(-0.3, 1.3, (80, 1))), random_seed=1)
    priors = {"p_site_effect_sd": pm.HalfNormal.dist(1.5)}
    fits = {
        "form": quick_fit(be.occupancy_model(data, be.LogitNormal()), 1000),
        "formula": quick_fit(be.occupancy_model(data, ONE_P, p="~ (1 | site)", priors=priors), 1000),
    }
    # To first order, the Monte Carlo error of either criterion is that of the mean log-likelihood.
    errors = []
    for fit in fits.values():
        posterior = Posterior.of(fit)
        (values,) = _log_likelihood_by_rows(posterior)
        errors.append(az.mcse(values @ posterior.specification.pool.counts))
    for criterion in (be.waic, be.loo):
        one, other = map(criterion, fits.values())
        assert abs(one.elpd - other.elpd) < 4 * np.hypot(*errors)
    table = be.compare(fits)
    assert table["delta"].max() < 8 * np.hypot(*errors)
    assert table["reliable"].all()
    assert not table["reliable_conditional"].any()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_compare_keeps_the_warning_of_the_waic(quick_fit):
    y = np.zeros((8, 20))
    y[:, 0] = y[0] = 1
    fit = quick_fit(be.occupancy_model(be.OccupancyData(y), ONE_P))
    assert be.waic(fit).warning
    assert not be.compare({"one": fit}).loc["one", "reliable"]
