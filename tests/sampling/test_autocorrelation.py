"""Effective draws, R-hat and quantiles, against ArviZ and NumPy."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal

from bnp_ecology.sampling.autocorrelation import describe, effective_draws, r_hat

LEVELS = [0, 0.025, 0.5, 0.9, 1]
SHAPES = [(4, 1000), (3, 501), (1, 600), (1, 203), (2, 9), (1, 7), (2, 4), (2, 3)]


def awkward_series(chains, draws):
    rng = np.random.default_rng(1)
    noise, chain = rng.normal(size=(chains, draws)), np.arange(chains)[:, None]
    antithetic, quick, slow = (signal.lfilter([1], [1, -memory], noise) for memory in (-0.9, 0.6, 0.995))
    columns = [
        noise,
        antithetic,
        quick,
        slow,
        quick + chain,
        noise * (1 + chain),
        np.exp(5 * quick),
        np.round(quick),
        quick > 0,
        1 + np.round(100 * quick) * 2.0**-50,
        np.full_like(noise, 0.3),
        np.where(noise == noise.max(), np.nan, noise),
    ]
    return np.stack(columns, axis=-1)


def by_arviz(function, series, **options):
    with np.errstate(invalid="ignore", divide="ignore"):
        return [function(series[..., column], **options) for column in range(series.shape[2])]


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize(("ranked", "method"), [(True, "bulk"), (False, "mean")])
def test_effective_draws_match_arviz(shape, ranked, method):
    series = awkward_series(*shape)
    if not ranked:
        # Without ranks, the mean of draws that differ only in their last bits is mostly rounding.
        series = series - series[0, 0]
    expected = by_arviz(array_stats.ess, series, method=method)
    np.testing.assert_allclose(effective_draws(series, ranked=ranked), expected, rtol=1e-9)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_r_hat_matches_arviz_which_is_given_the_halves_of_a_single_chain(shape):
    series, half = awkward_series(*shape), shape[1] // 2
    compared = series if len(series) > 1 else np.concatenate([series[:, :half], series[:, half : 2 * half]])
    expected = np.where(np.isnan(series).any(axis=(0, 1)), np.nan, by_arviz(array_stats.rhat, compared))
    np.testing.assert_allclose(r_hat(series), expected, rtol=1e-9)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_a_description_has_what_the_parts_give(shape):
    series = awkward_series(*shape)
    found = describe(series, LEVELS)
    np.testing.assert_allclose(found.quantiles, np.quantile(series, LEVELS, axis=(0, 1)).T, rtol=1e-12)
    np.testing.assert_array_equal(found.effective_draws, effective_draws(series))
    np.testing.assert_array_equal(found.r_hat, r_hat(series))


def test_chains_stuck_apart_do_not_pass():
    stuck = np.repeat(np.arange(4), 100).reshape(4, 100, 1)
    assert r_hat(stuck)[0] > 100
    assert effective_draws(stuck)[0] < 8
