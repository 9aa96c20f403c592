"""The user's PyMC distributions keep their density when they are described, saved and read back."""

import numpy as np
import pymc as pm
import pytest
from cases import UNCOMPILED, sites
from scipy import stats

import bnp_ecology as be
from bnp_ecology.models import record
from bnp_ecology.models.building import build, specification_of
from bnp_ecology.sampling.collapsed.problem import Unsuitable, pose

SCIPY = {
    "normal": stats.norm,
    "student": stats.t,
    "halfnormal": lambda sd: stats.halfnorm(0, sd),
    "gamma": lambda shape, rate: stats.gamma(shape, 0, 1 / rate),
}


def model_with(name, prior):
    options = {"priors": {name: prior}}
    if name == "p_offset":
        return be.multistate_model(be.CaptureData(["123", "301"], states=3), be.Homogeneous(), **options)
    return be.occupancy_model(sites(), psi="~ x + (x | habitat)", **options)


def log_density(prior, value):
    if prior.family == "halfstudent":
        return np.log(2) + stats.t(prior.numbers[0], 0, prior.numbers[1]).logpdf(value)
    return SCIPY[prior.family](*prior.numbers).logpdf(value)


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("psi_coef", pm.Normal.dist([0, 1], [2, 3])),
        ("psi_coef", pm.Normal.dist(1, tau=[4, 9])),
        ("psi_coef", pm.StudentT.dist([3, 7], mu=0.5, sigma=[2, 1])),
        ("psi_coef", pm.Cauchy.dist([0, 1], 2.5)),
        ("psi_coef", pm.HalfNormal.dist([1, 2])),
        ("psi_coef", pm.Exponential.dist([2, 4])),
        ("psi_coef", pm.Gamma.dist(2, 3, shape=2)),
        ("psi_coef", pm.HalfCauchy.dist([1, 2])),
        ("psi_habitat_effect_sd", pm.HalfStudentT.dist(4, sigma=2)),
        ("psi_habitat_x_effect_sd", pm.Exponential.dist(3)),
        ("p_offset", pm.StudentT.dist(3, mu=[0, -1], sigma=2)),
    ],
    ids=str,
)
def test_a_prior_keeps_its_density(name, given):
    restored = record.from_dataset(record.to_dataset(specification_of(model_with(name, given))))
    at = np.array([0.4, 1.3])
    expected = pm.logp(given, at).eval(**UNCOMPILED)
    np.testing.assert_allclose(list(map(log_density, restored.priors[name].entries(2), at)), expected)
    np.testing.assert_allclose(pm.logp(build(restored)[name], at).eval(**UNCOMPILED), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("psi_coef", pm.Normal.dist([0, 1, 2]), "in this order: Intercept, x"),
        ("psi_coef", pm.Laplace.dist([0, 0, 0], 1), "in this order: Intercept, x"),
        ("p_offset", pm.Normal.dist(0, [1, 2, 3]), "in this order: 2, 3"),
        ("psi_habitat_effect_sd", pm.HalfNormal.dist([1, 2]), r"has shape \(2,\)"),
        ("psi_habitat_effect_sd", pm.Cauchy.dist(0, 1), "lies between 0 and inf"),
        ("psi_habitat_correlation", 0, "eta as a positive number"),
        ("psi_habitat_correlation", pm.Uniform.dist(-1, 1), "eta as a positive number"),
    ],
    ids=str,
)
def test_a_prior_that_does_not_suit(name, given, message):
    with pytest.raises(be.DataError, match=message):
        model_with(name, given)


@pytest.mark.parametrize("given", [pm.Normal.dist(1, 2, shape=3), pm.Normal.dist([1] * 5, [2] * 5)], ids=str)
def test_equal_values_serve_any_number_of_terms(given):
    at = np.array([0.4, 1.3])
    density = pm.logp(model_with("psi_coef", given)["psi_coef"], at).eval(**UNCOMPILED)
    np.testing.assert_allclose(density, stats.norm(1, 2).logpdf(at), rtol=1e-6)


@pytest.mark.parametrize("given", [pm.HalfNormal.dist(1), pm.HalfStudentT.dist(10, sigma=1)], ids=str)
def test_an_alpha_that_is_not_gamma_is_left_to_nuts(given):
    with pytest.raises(Unsuitable, match="alpha"):
        pose(specification_of(be.occupancy_model(sites(), priors={"alpha": given})))


def test_a_prior_that_was_saved_by_name_alone_still_opens():
    saved = record.to_dataset(specification_of(model_with("psi_coef", pm.Laplace.dist(0, 1))))
    restored = record.from_dataset(saved)
    assert str(restored.priors["psi_coef"]) == "Laplace (the user's own)"
    with pytest.raises(be.DataError, match="not kept with a fit"):
        build(restored)
