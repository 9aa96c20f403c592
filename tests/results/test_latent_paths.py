"""The numbers alive and occupied are drawn along whole paths. Their moments are held to enumeration."""

import itertools

import numpy as np
import pytest
from oracles import assert_mean

import bnp_ecology as be
from bnp_ecology.likelihoods.paths import draw_state_counts
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.processes.cjs.process import CJSProcess

MIXTURE = be.FiniteMixture(2, "estimated")


def moments(paths):
    """From pairs of a path's presence and its weight in each draw: the mean and covariance in each draw."""
    present, weights = (np.array(column, float) for column in zip(*paths, strict=True))
    weights /= weights.sum(axis=0)
    mean = weights.T @ present
    return mean, np.einsum("pd,ps,pt->dst", weights, present, present) - mean[:, :, None] * mean[:, None]


def assert_moments(numbers, by_history, counts):
    """Given a draw the units are independent, so their means and covariances add."""
    mean, covariance = (np.tensordot(counts, part, 1) for part in zip(*by_history, strict=True))
    residual = numbers.values.reshape(mean.shape) - mean
    uncertain = np.flatnonzero(covariance.mean(axis=0).diagonal() > 1e-9)
    np.testing.assert_allclose(np.delete(residual, uncertain, axis=1), 0, atol=1e-9)
    for t in uncertain:
        assert_mean(residual[:, t], 0)
    for s, t in itertools.combinations_with_replacement(uncertain, 2):
        assert_mean(residual[:, s] * residual[:, t] - covariance[:, s, t], 0)
    # Times drawn independently would be far from this.
    s, t = uncertain[-2:]
    product = residual[:, s] * residual[:, t]
    assert abs(product.mean()) > 4 * product.std() / np.sqrt(len(product))


def animal_paths(history, phi, movement, p, weights):
    """``phi`` is (draw, state), ``p`` is (draw, state, group), and state 0 of a path is dead."""
    first = np.flatnonzero(history)[0]
    for later in itertools.product(range(phi.shape[1] + 1), repeat=len(history) - first - 1):
        path, chance = (history[first], *later), weights
        for (before, now), code in zip(itertools.pairwise(path), history[first + 1 :], strict=True):
            if before and now:
                seen = p[:, now - 1] * (code == now) if code else 1 - p[:, now - 1]
                chance = chance * (phi[:, before - 1] * movement[:, before - 1, now - 1])[:, None] * seen
            else:
                chance = chance * (not now and not code) * (1 - phi[:, before - 1, None] if before else 1)
        yield [0] * first + [state > 0 for state in path], chance.sum(axis=1)


def test_survivors_match_enumeration(quick_fit):
    histories, counts = (
        [[1, 0, 0, 0], [1, 1, 0, 0], [0, 1, 0, 0], [1, 0, 1, 1], [1, 1, 1, 0]],
        [9, 3, 4, 3, 1],
    )
    fit = quick_fit(be.cjs_model(be.CaptureData(histories, counts=counts), MIXTURE), 1500)
    draws = Posterior.of(fit).values
    chances = draws["phi"][:, None], np.ones((1, 1, 1)), draws["p"][:, None], draws["weights"]
    exact = [moments(animal_paths(history, *chances)) for history in histories]
    assert_moments(be.latent_states(fit)["n_alive"], exact, counts)


def test_survivors_in_several_states_match_enumeration(quick_fit):
    histories, counts = (
        [[1, 0, 0, 0], [2, 1, 0, 0], [0, 2, 0, 0], [1, 0, 2, 2], [2, 0, 1, 0]],
        [9, 3, 4, 3, 2],
    )
    data = be.CaptureData(histories, counts=counts, states=2)
    fit = quick_fit(be.multistate_model(data, MIXTURE), 1500)
    draws = Posterior.of(fit).values
    odds = draws["p"] / (1 - draws["p"]) * np.exp(draws["p_offset"])
    chances = draws["phi"], draws["movement"], np.stack([draws["p"], odds / (1 + odds)], 1), draws["weights"]
    exact = [moments(animal_paths(history, *chances)) for history in histories]
    assert_moments(be.latent_states(fit)["n_alive"], exact, counts)


def site_paths(history, draws):
    for path in itertools.product((0, 1), repeat=3):
        chance = draws["psi"] if path[0] else 1 - draws["psi"]
        for before, now in itertools.pairwise(path):
            change = draws["extinction" if before else "colonisation"]
            chance = chance * (change if now != before else 1 - change)
        seen = draws["weights"]
        for occupied, code in zip(np.repeat(path, 2), history, strict=True):
            if not np.isnan(code):
                seen = seen * (occupied * draws["p"] if code else 1 - occupied * draws["p"])
        yield path, chance * seen.sum(axis=1)


def test_occupied_sites_by_season_match_enumeration(quick_fit):
    histories = [[0] * 6, [1, 0, 0, 1, 1, 0], [1, 1, 1, 0, 1, 1], [0, 1, *[np.nan] * 4], [0, 0, 1, 0, 0, 0]]
    counts = [14, 6, 5, 8, 1]
    data = be.OccupancyData(histories, counts=counts, seasons=3)
    fit = quick_fit(be.dynamic_occupancy_model(data, MIXTURE), 1500)
    exact = [moments(site_paths(history, Posterior.of(fit).values)) for history in histories]
    assert_moments(be.latent_states(fit)["n_occupied"], exact, counts)


@pytest.mark.parametrize(
    ("form", "formulas"), [(be.DirichletProcess(), {}), (be.Homogeneous(), {"phi": "~ time", "p": "~ trap"})]
)
def test_a_closed_cohort_never_grows(form, formulas, quick_fit):
    y = be.simulate_captures(60, 6, phi=0.8, p=0.4, first=np.zeros(60, int), random_seed=1).y
    data = be.CaptureData(y, lost=(np.arange(60) % 7 == 0) & (y.sum(axis=1) > 1))
    states = be.latent_states(quick_fit(be.cjs_model(data, form, **formulas)))
    assert (states["n_alive"].diff("occasion") <= 0).all()
    assert (states["n_alive"] >= y.sum(axis=0)).all()
    assert_mean(states["n_alive"][..., -1], float(states["alive"][:, -1].sum()))


def test_a_row_of_a_trillion_animals_is_drawn_at_once():
    y, phi, p = np.array([[1, 0, 0]], np.int8), np.full((1, 1), 0.8), np.full((1, 1, 1), 0.5)
    counts = draw_state_counts(
        CJSProcess((1, 1)), np.random.default_rng(1), y, [phi], p, np.array([[10**12]])
    )
    # Dead at once, dead after one miss, or missed twice: 0.2, 0.08 and 0.16. The sampling error is 5e-7.
    np.testing.assert_allclose(counts[0, :, 0] / 10**12, [1, 0.24 / 0.44, 0.16 / 0.44], atol=2e-6)
