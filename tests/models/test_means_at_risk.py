"""The mean of a rate is the share of the units at risk to which it happens."""

import numpy as np
import pymc as pm
import pytest
from cases import UNCOMPILED
from scipy.special import expit

import bnp_ecology as be
from bnp_ecology.models.building import specification_of

X = np.repeat([-1.0, 0.0, 1.5], 4)
COPIES = 40_000


def means(model, coefficients, names):
    """From the PyMC model, once it agrees with the values that the collapsed sampler stores."""
    values = {name: np.array(value) for name, value in coefficients.items()}
    stored = specification_of(model).derived({name: value[None, None] for name, value in values.items()})
    fixed = pm.do(model, values)
    found = pm.draw([fixed[name] for name in names], **UNCOMPILED)
    np.testing.assert_allclose([stored[name][0, 0] for name in names], found)
    return found


def assert_share(mean, events, at_risk):
    """Each copy of the study is independent, which gives the error of the ratio."""
    error = np.std(events - mean * at_risk) / np.mean(at_risk) / np.sqrt(COPIES)
    assert abs(events.sum() / at_risk.sum() - mean) < 4 * error


def test_extinction_and_colonisation_are_shares_of_simulated_sites():
    data = be.OccupancyData(np.eye(12, 8), seasons=4, covariates={"x": X})
    model = be.dynamic_occupancy_model(
        data, be.Homogeneous(), psi="~ x", colonisation="~ x", extinction="~ x"
    )
    truth = {"psi_coef": [0.0, 2.0], "colonisation_coef": [-1.0, 1.5], "extinction_coef": [-0.5, -2.0]}
    psi, gain, loss = (expit(a + b * X) for a, b in truth.values())
    rng = np.random.default_rng(1)
    states = [rng.random((COPIES, 12)) < psi]
    for _ in range(3):
        states.append(rng.random((COPIES, 12)) < np.where(states[-1], 1 - loss, gain))
    before, after = np.array(states[:-1]), np.array(states[1:])
    extinction, colonisation = means(model, truth, ["extinction", "colonisation"])
    assert_share(extinction, (before & ~after).sum(axis=(0, 2)), before.sum(axis=(0, 2)))
    assert_share(colonisation, (~before & after).sum(axis=(0, 2)), (~before).sum(axis=(0, 2)))


def test_survival_is_the_share_of_simulated_living_animals():
    first = np.arange(12) % 3
    data = be.CaptureData(np.eye(6)[first], covariates={"x": X})
    (phi,) = means(be.cjs_model(data, be.Homogeneous(), phi="~ x"), {"phi_coef": [0.3, 1.5]}, ["phi"])
    deaths_at = np.random.default_rng(1).geometric(1 - expit(0.3 + 1.5 * X), (COPIES, 12))
    assert_share(
        phi, np.minimum(deaths_at - 1, 5 - first).sum(axis=1), np.minimum(deaths_at, 5 - first).sum(axis=1)
    )


def test_crossbills_that_are_never_there_do_not_raise_extinction(data_file, quick_fit):
    data = be.read_occupancy(data_file("field/crossbill.csv"), seasons=9)
    terms = "~ scale(ele) + scale(forest)"
    model = be.dynamic_occupancy_model(
        data, be.Homogeneous(), psi=terms, colonisation=terms, extinction=terms
    )
    assert quick_fit(model, 200)["posterior"]["extinction"].median() == pytest.approx(0.23, abs=0.03)
