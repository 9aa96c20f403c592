"""Tempering, and the extension of a run that has not mixed."""

import gc
import itertools

import numpy as np
import pytest
from oracles import assert_mean
from scipy import special

import bnp_ecology as be
from bnp_ecology.sampling.collapsed.chain import Chain
from bnp_ecology.sampling.collapsed.problem import pose_model
from bnp_ecology.sampling.collapsed.sampling import attempts
from bnp_ecology.sampling.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::bnp_ecology.errors.IdentifiabilityWarning")
# Sites by their detections in 8 visits. Three equal groups can share the two humps out in two ways.
TWO_HUMPS = np.array([400, 110, 146, 116, 82, 94, 160, 184, 108])


def share_with_two_low_groups():
    """By the midpoint rule over the three detections and psi."""
    p, seen = (np.arange(100) + 0.5) / 100, np.arange(9)[:, None]
    each = p**seen * (1 - p) ** (8 - seen)
    mixed = (each[:, :, None, None] + each[:, None, :, None] + each[:, None, None, :]) / 3
    psi, missed = (np.arange(1000)[:, None] + 0.5) / 1000, np.linspace(0, 1, 1001)
    over_psi = special.logsumexp(
        TWO_HUMPS[1:].sum() * np.log(psi) + TWO_HUMPS[0] * np.log(1 - psi + psi * missed), axis=0
    )
    density = np.tensordot(TWO_HUMPS[1:], np.log(mixed[1:]), 1) + np.interp(mixed[0], missed, over_psi)
    low = (p < 0.5).astype(int)
    return special.softmax(density)[low[:, None, None] + low[:, None] + low >= 2].sum()


def test_tempering_shares_the_draws_between_modes():
    problem = pose_model(be.occupancy_finite_mixture(be.OccupancyData.from_counts(TWO_HUMPS), 3))
    expected, settings = share_with_two_low_groups(), Settings.checked(2000, cores=1, random_seed=1)
    assert 0.1 < expected < 0.9
    with_ladder, without = (
        next(attempts(each, settings))["posterior"]["p"].values[..., 1] < 0.5
        for each in (problem, problem._replace(powers=np.ones(1)))
    )
    assert_mean(with_ladder, expected)
    assert np.diff(with_ladder).mean() > 0.1
    assert np.diff(without).mean() < np.diff(with_ladder).mean() / 3


def slow_model():
    return be.occupancy_model(be.simulate_occupancy(4000, 6, psi=0.7, p=[0.2, 0.8], random_seed=1))


def test_an_extension_goes_on_with_the_same_chains():
    runs = attempts(pose_model(slow_model()), Settings.checked(501, 0, cores=1, random_seed=1))
    first, second = (run["posterior"]["psi"].values for run in itertools.islice(runs, 2))
    np.testing.assert_array_equal(second[:, :250], first[:, 2::2])
    assert second.shape == first.shape
    assert np.isin(second[:, 251:], first).mean() < 0.05


def test_a_run_is_extended_until_it_has_mixed_and_says_so():
    """Without tuning it takes one sweep a draw, which is far too few."""
    fit = be.fit(slow_model(), 1000, tune=0, cores=1, random_seed=1, progressbar=False)
    assert fit.attrs["extensions"] > 0
    assert fit.attrs["sweeps_a_draw"] == 2 ** fit.attrs["extensions"]
    assert be.summary(fit)["r_hat"].max() <= 1.01


def test_a_finished_fit_holds_no_chain():
    """Their columns can take gigabytes, and the collector of cycles may not run for long."""
    be.fit(model := slow_model(), random_seed=1, progressbar=False)  # compiling leaves cycles of its own
    gc.collect()
    before = sum(type(each) is Chain for each in gc.get_objects())
    gc.disable()
    try:
        be.fit(model, random_seed=1, progressbar=False)
        assert sum(type(each) is Chain for each in gc.get_objects()) == before
    finally:
        gc.enable()
