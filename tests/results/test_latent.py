"""Latent states, predictions and the spread of detection, against sums over the draws done by hand."""

import numpy as np
import pytest
from oracles import assert_mean, cjs_by_enumeration, exact_dirichlet_process, occupancy_by_enumeration

import bnp_ecology as be
from bnp_ecology.models.posterior import Posterior

SITES = [[1, 1, 1, 1], [1, 1, 0, 1], [0, 0, 0, 0], [0, 0, 0, 1], [0, -1, 0, 0], [-1] * 4]
MIXTURE = be.FiniteMixture(2, "estimated")


def as_floats(histories):
    return np.where(np.array(histories) < 0, np.nan, histories)


def test_occupied_sites(quick_fit):
    fit = quick_fit(
        be.occupancy_model(be.OccupancyData(as_floats(SITES), counts=[1, 1, 3, 1, 1, 1]), MIXTURE), 1000
    )
    draws, states = Posterior.of(fit).values, be.latent_states(fit)
    psi, p, weights = draws["psi"][:, None], draws["p"], draws["weights"]
    for history, unit in zip(SITES, [1, 2, 4, 6, 7, 8], strict=True):
        joint = weights * occupancy_by_enumeration(history, psi, [p] * 4)
        occupied = weights * psi * occupancy_by_enumeration(history, 1, [p] * 4)
        total = joint.sum(axis=1, keepdims=True)
        assert states["occupied"].sel(unit=unit) == pytest.approx((occupied / total).sum(axis=1).mean())
        assert states["p"].sel(unit=unit) == pytest.approx((joint * p / total).sum(axis=1).mean())
        upper = np.quantile(p.ravel(), 0.975, weights=(joint / total).ravel(), method="inverted_cdf")
        assert states["p_upper"].sel(unit=unit) == pytest.approx(upper, abs=0.001)
    assert_mean(states["n_occupied"], float(states["occupied"].sum()))
    assert states["n_occupied"].min() == 3
    assert be.predict(fit).loc[8, "mean"] == pytest.approx(psi.mean())
    assert be.predict(fit, "p").loc[1, "mean"] == pytest.approx((p * weights).sum(axis=1).mean())


def test_living_animals(quick_fit):
    data = be.CaptureData(["1000", "0101", "1100", "0001"], lost=[0, 0, 1, 0])
    fit = quick_fit(be.cjs_model(data, MIXTURE))
    draws, alive = Posterior.of(fit).values, be.latent_states(fit)["alive"].values
    phi, p, weights = draws["phi"][:, None], draws["p"], draws["weights"]
    np.testing.assert_array_equal(alive[1:], [[np.nan, 1, 1, 1], [1, 1, np.nan, np.nan], [np.nan] * 3 + [1]])
    never_again = (weights * cjs_by_enumeration([1, 0, 0, 0], [phi] * 3, [p] * 4)).sum(axis=1)
    for t in range(4):
        alive_then = (phi * (1 - p)) ** t * cjs_by_enumeration([1] + [0] * (3 - t), [phi] * 3, [p] * 4)
        assert alive[0, t] == pytest.approx(((weights * alive_then).sum(axis=1) / never_again).mean())


def test_spread_of_detection_and_who_groups_together(quick_fit):
    fit = quick_fit(be.occupancy_nonparametric(be.OccupancyData(as_floats(SITES))), 3000)
    spread, draws = be.detection_distribution(fit), Posterior.of(fit).values
    assert spread["cdf"].sel(p=0.3, method="nearest") == pytest.approx(
        (draws["weights"] * (draws["p"] <= 0.3)).sum(axis=1).mean()
    )
    exact = exact_dirichlet_process("occupancy", SITES[:5])["together"]
    # A probability that is averaged over 500 draws varies less than a coin tossed as often.
    assert abs(spread["together"].sel(unit=1, other_unit=2) - exact) < 4 * np.sqrt(exact * (1 - exact) / 500)
    assert be.detection_distribution(fit, units=[2, 1])["together"].shape == (2, 2)
    with pytest.raises(be.DataError, match="unit 6"):
        be.detection_distribution(fit, units=[6])
