"""Checks of fit, sensitivity, and the caution about the tail."""

import numpy as np
import pymc as pm
import pytest
from oracles import assert_mean

import bnp_ecology as be
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.processes.cjs.process import CJSProcess
from bnp_ecology.results import discrepancies
from bnp_ecology.results.replicates import replicates
from bnp_ecology.sampling.verdict import Verdict


def test_the_homogeneous_model_fails_on_the_wolves(wolves, wolf_sites, quick_fit):
    for factory, data in ((be.cjs_model, wolves), (be.occupancy_model, wolf_sites)):
        plain, flexible = (
            be.goodness_of_fit(quick_fit(factory(data, form)), replicates=200)
            for form in (be.Homogeneous(), be.DirichletProcess())
        )
        assert not plain.loc["heterogeneity", "passed"]
        assert "probably too low" in plain.loc["heterogeneity", "reading"]
        assert flexible["passed"].all()
        assert ("m-array" in plain.index) == ("history frequencies" in plain.index) == (data is wolves)


def test_a_trap_response_fails_the_m_array_until_it_is_modelled(quick_fit):
    template = np.eye(1, 6, dtype=np.int8).repeat(600, axis=0)
    p, after = np.full((2, 600, 6), [[[0.2]], [[0.7]]])
    data = be.CaptureData(
        CJSProcess((1,) * 5).draw(np.random.default_rng(1), template, [np.full((1, 1), 0.85)], p, after)
    )
    without, modelled = (
        be.goodness_of_fit(quick_fit(be.cjs_homogeneous(data, p=formula)), replicates=100)
        for formula in (None, "~ trap")
    )
    assert not without.loc[["m-array", "history frequencies"], "passed"].any()
    assert modelled["passed"].all()


def test_m_array_statistic_by_hand():
    observed, expected = [[1, 1, 0], [1, 0, 1]], [[1, 1, 1], [1, 1, 1]]
    # Observed: 1>2, 2>never, 1>3, 3>never. Expected: twice each of 1>2, 2>3, 3>never.
    by_hand = 2 * (1 - np.sqrt(2)) ** 2 + 1 + 1 + 2
    assert discrepancies.m_array(
        np.array([observed, expected, expected]), CJSProcess((1, 1))
    ) == pytest.approx([by_hand, 0])


def test_replicates_lose_animals_at_the_observed_rate(quick_fit):
    y = be.simulate_captures(2000, 2, phi=0.9, p=0.6, random_seed=1).y
    y = np.column_stack([y, np.where(np.arange(2000) % 2, y[:, 1], 0)])
    data = be.CaptureData(y, lost=(y[:, 1] == 1) & (np.arange(2000) % 4 == 0))
    copies = np.concatenate(
        list(replicates(Posterior.of(quick_fit(be.cjs_homogeneous(data), 10)), np.random.default_rng(1), 1))
    )
    assert (copies[copies[..., 2] == -1][:, 1] == 1).all()
    assert_mean(copies[copies[..., 1] == 1][:, 2] == -1, data.lost.sum() / y[:, 1].sum())


def test_a_floor_on_p_cuts_the_tail_that_the_caution_names(wolf_sites, quick_fit):
    fit = quick_fit(be.occupancy_nonparametric(wolf_sites), 2000)
    assert "upper limit of psi is set by sites that can hardly be detected" in Verdict.of(fit).cautions[0]
    floored = quick_fit(be.occupancy_nonparametric(wolf_sites, priors={"p": pm.Uniform.dist(0.054, 1)}), 2000)
    assert (
        Verdict.of(floored).cautions
        == Verdict.of(quick_fit(be.occupancy_homogeneous(wolf_sites))).cautions
        == []
    )
    table = be.sensitivity(fit, cores=1)
    assert table["converged"].iloc[1:].all()
    assert table.loc[
        ["as fitted", "p at least 0.01", "p at least 0.05", "p at least 0.1"], "upper"
    ].is_monotonic_decreasing
    assert (
        table.loc["p ~ Beta(2, 2)", "upper"]
        < table.loc["as fitted", "upper"]
        < table.loc["p ~ Beta(0.5, 0.5)", "upper"]
    )
    assert {"alpha ~ Gamma(1, 5)", "alpha ~ Gamma(4, 1)"} < set(table.index)


def test_sensitivity_refuses_a_model_that_it_cannot_rebuild(wolves, quick_fit):
    fit = quick_fit(be.cjs_homogeneous(wolves))
    assert list(be.sensitivity(fit, {"mine": {"phi": pm.Beta.dist(9, 1)}}).index) == ["as fitted", "mine"]
    fit.attrs["as_built"] = 0
    with pytest.raises(be.DataError, match="a term was added"):
        be.sensitivity(fit)
