"""The checks of fit keep their power with many occasions, and say when they cannot tell."""

import itertools

import numpy as np
import pytest

import bnp_ecology as be
from bnp_ecology.likelihoods import chain_draws
from bnp_ecology.processes.cjs.process import CJSProcess
from bnp_ecology.processes.occupancy.process import OccupancyProcess
from bnp_ecology.results import discrepancies
from bnp_ecology.results.goodness import misfits


def by_turns(occasions):
    return np.resize([0.35, 0.65], (1, occasions))


@pytest.mark.parametrize("occasions", [20, 40])
def test_detection_by_turns_fails_at_sites(occasions, quick_fit):
    data = be.simulate_occupancy(200, occasions, psi=0.6, p=by_turns(occasions), random_seed=1)
    checks = be.goodness_of_fit(quick_fit(be.occupancy_model(data, be.Homogeneous())), replicates=100)
    assert "detections by occasion" in misfits(checks).index
    assert "history frequencies" not in misfits(checks).index
    assert not checks.loc["history frequencies", ["passed", "conclusive"]].any()
    assert "cannot tell" in checks.loc["history frequencies", "reading"]
    assert checks["passed"].dtype == checks["conclusive"].dtype == bool


def test_detection_by_turns_fails_for_captures_until_it_is_modelled(quick_fit):
    data = be.simulate_captures(600, 20, phi=0.8, p=by_turns(20), random_seed=1)
    without, modelled = (
        be.goodness_of_fit(quick_fit(be.cjs_homogeneous(data, p=formula)), replicates=100)
        for formula in (None, "~ time")
    )
    assert "detections by occasion" in misfits(without).index
    assert modelled.loc["detections by occasion", "passed"]


@pytest.mark.parametrize("after", [0.3, 0.7])
def test_a_response_of_either_sign_fails_serial_dependence(after, quick_fit):
    p, template = np.full((2, 200, 20), [[[0.5]], [[after]]]), np.zeros((200, 20), np.int8)
    y = chain_draws.draw(OccupancyProcess(), np.random.default_rng(1), template, [np.full((1, 1), 0.6)], *p)
    fit = quick_fit(be.occupancy_model(be.OccupancyData(y), be.Homogeneous()))
    assert "serial dependence" in misfits(be.goodness_of_fit(fit, replicates=100)).index


def test_a_statistic_that_cannot_vary_does_not_pass(quick_fit):
    # With three occasions an animal is known to be alive on one look at most.
    data = be.simulate_captures(200, 3, phi=0.8, p=[0.2, 0.8], random_seed=1)
    checks = be.goodness_of_fit(quick_fit(be.cjs_homogeneous(data)), replicates=50)
    assert not checks.loc["heterogeneity", ["passed", "conclusive"]].any()
    assert "cannot tell" in checks.loc["heterogeneity", "reading"]
    assert "serial dependence" not in checks.index


def test_serial_dependence_is_measured_from_the_mean_over_all_orders():
    orders = np.array([[1, *order] for order in sorted(set(itertools.permutations([1, 1, 0, 0, 0])))])
    together, apart = np.tile([1, 1, 1, 0, 0, 0], (10, 1)), np.tile([1, 1, 0, 1, 0, 0], (10, 1))
    # Four of the ten orders have the two in a row. Ten sites have 40 pairs of looks.
    found = discrepancies.serial_dependence(np.array([together, apart, orders]), OccupancyProcess())
    assert found == pytest.approx(np.array([10 - 4, 4 - 0]) / np.sqrt(40))


def test_detections_by_occasion_by_hand():
    observed, expected = [[1, 0, 1], [1, 0, 1]], [[1, 1, 1], [1, 1, 1]]
    # Recaptures are 0 and 2 for an expected 1 and 1. On the middle occasion, 2 misses stand for 2 hits.
    found = discrepancies.detections_by_occasion(np.array([observed, expected, expected]), CJSProcess((1, 1)))
    assert found == pytest.approx([1 + (np.sqrt(2) - 1) ** 2 + 2 + 2, 0])
