"""The wolf sites with false positives and a Dirichlet process, against importance sampling from the prior."""

import numpy as np
import pytest
from oracles import assert_mean
from scipy.special import comb, expit

import bnp_ecology as be

VISITS, DETECTIONS = 4, np.arange(5)


def mixtures(rng, size):
    """The chance of one history with each number of detections, and the log of each draw's weight.

    The first sticks are given a small p more often than the prior gives one, since the tail needs it.
    """
    alpha, left, chances = rng.exponential(size=size), np.ones(size), np.zeros((VISITS + 1, size))
    log_weight, unbroken, tilts = np.zeros(size), np.arange(size), [0.15, 0.25, 0.6]
    while len(unbroken):
        kept, p = rng.random(len(unbroken)) ** (1 / alpha[unbroken]), rng.random(len(unbroken))
        if tilts:
            share = tilts.pop()
            p = np.where(rng.random(len(p)) < share, p**5, p)
            log_weight[unbroken] -= np.log(1 - share + share * p**-0.8 / 5)
        by_count = p ** DETECTIONS[:, None] * (1 - p) ** (VISITS - DETECTIONS[:, None])
        chances[:, unbroken] += left[unbroken] * (1 - kept) * by_count
        left[unbroken] *= kept
        unbroken = unbroken[left[unbroken] > 1e-6]
    return chances, log_weight


def weighted_draws(y, rng):
    """Of psi, as (mixture, draw), with their log weights. Only the proposals know about the answer."""
    kinds, counts = np.unique(np.column_stack([(y == 1).sum(1), (y == 2).sum(1)]), axis=0, return_counts=True)
    (certain, unsure), is_sure = kinds.T[..., None], kinds[:, 0] > 0
    chances, log_prior = mixtures(rng, 1_500_000)
    sure = (comb(VISITS, DETECTIONS) * (1 - 0.08**DETECTIONS)) @ chances
    rough = counts[is_sure] @ np.log(chances[kinds[is_sure].sum(1)] / sure)
    proposal = np.exp(0.7 * (rough - rough.max()) + 0.4 * log_prior)
    picked, found = rng.choice(len(sure), 20_000, p=proposal / proposal.sum()), []
    for i in picked:
        z = rng.normal(size=(2, 300))
        psi, certainty = (
            counts[is_sure].sum() / len(y) / sure[i] * np.exp(0.11 * z[0]),
            expit(2.4 + 0.45 * z[1]),
        )
        is_possible, psi = psi < 1, np.minimum(psi, 1 - 1e-9)
        widest = np.minimum(0.0052 / (1 - psi), 1)
        false = widest * rng.random(len(psi))
        occupied = psi * chances[certain + unsure, i] * certainty**certain * (1 - certainty) ** unsure
        empty = (certain == 0) * (1 - psi) * false**unsure * (1 - false) ** (VISITS - unsure)
        log_weight = counts @ np.log(occupied + empty) + log_prior[i] - np.log(proposal[i])
        log_weight += np.log(psi * certainty * (1 - certainty) * widest) + (z**2).sum(axis=0) / 2
        found.append((psi, np.where(is_possible, log_weight, -np.inf)))
    return picked, *map(np.array, zip(*found, strict=True))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bnp_ecology.errors.IdentifiabilityWarning")
def test_the_tail_of_psi(data_file):
    data = be.read_occupancy(data_file("occupancy_data.txt"), detected=[1], uncertain=[2])
    picked, psi, log_weights = weighted_draws(data.y, np.random.default_rng(0))
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    draws = be.fit(be.false_positive_model(data), random_seed=0, progressbar=False)["posterior"]["psi"].values
    for limit in (0.05, 0.06, 0.2, 0.9):
        exact = weights[psi > limit].sum()
        error = np.linalg.norm(np.bincount(picked, (weights * ((psi > limit) - exact)).sum(axis=1)))
        assert_mean(draws > limit, exact, error)
