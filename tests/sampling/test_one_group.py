"""A Dirichlet process on data that have one detection for all, where alpha's posterior reaches down to 0."""

import arviz as az
import numpy as np
import pytest
from oracles import assert_mean
from scipy import special

import bnp_ecology as be
from bnp_ecology.sampling.collapsed.problem import pose_model
from bnp_ecology.sampling.collapsed.sampling import attempts
from bnp_ecology.sampling.settings import Settings

# Sites by their detections in 8 visits, as psi = 0.6 and p = 0.5 would have them.
COUNTS = np.array([402, 19, 66, 131, 164, 131, 66, 19, 2])


@pytest.fixture(scope="module")
def alpha():
    """Untuned, so with one sweep a draw."""
    problem = pose_model(be.occupancy_model(be.OccupancyData.from_counts(COUNTS)))
    fit = next(attempts(problem, Settings.checked(10_000, 0, cores=1, random_seed=1)))
    return fit["posterior"]["alpha"].values[:, 1000:]


@pytest.fixture(scope="module")
def weighted_prior():
    """Draws of alpha and their importance weights, with psi integrated out."""
    rng, size, seen = np.random.default_rng(1), 400_000, np.arange(9)[:, None]
    alpha, left, mixed = rng.exponential(size=size), np.ones(size), np.zeros((9, size))
    while len(unbroken := np.flatnonzero(left > 1e-6)):
        p, rest = rng.random(len(unbroken)), rng.random(len(unbroken)) ** (1 / alpha[unbroken])
        mixed[:, unbroken] += left[unbroken] * (1 - rest) * p**seen * (1 - p) ** (8 - seen)
        left[unbroken] *= rest
    visible = np.clip(1 - mixed[0], 1e-12, 1)
    over_psi = special.betainc(COUNTS[1:].sum() + 1, COUNTS[0] + 1, visible) / visible
    return alpha, special.softmax(COUNTS[1:] @ np.log(mixed[1:] / visible) + np.log(over_psi + 1e-300))


@pytest.mark.parametrize("limit", [0.01, 0.1, 0.5])
def test_small_values_of_alpha_have_their_share(limit, alpha, weighted_prior):
    is_below, weights = weighted_prior[0] < limit, weighted_prior[1]
    share = weights @ is_below
    assert_mean(alpha < limit, share, np.linalg.norm(weights * (is_below - share)))


def test_no_chain_sticks_where_alpha_is_tiny(alpha):
    assert az.ess(alpha) > 0.05 * alpha.size
