"""Figures of numbers of animals."""

import pandas as pd
import pytest
from matplotlib.figure import Figure

import bnp_ecology as be


@pytest.fixture(scope="module")
def fit(quick_fit):
    y = be.simulate_jolly_seber(900, 4, phi=0.7, p=0.6, random_seed=1).y
    data = be.CaptureData(y, covariates={"sex": ["fm"[row % 2] for row in range(len(y))]})
    return quick_fit(be.jolly_seber_model(data, be.Homogeneous()), 30)


@pytest.fixture
def ax():
    return Figure(layout="constrained").subplots()


@pytest.mark.parametrize(("asked", "name", "first"), [(None, "abundance", 0), ("recruits", "recruits", 1)])
def test_a_trajectory_has_the_medians_of_the_draws(fit, ax, asked, name, first):
    medians = fit["posterior"][name].median(["chain", "draw"]).values
    assert be.plots.trajectory(fit, asked, ax=ax).lines[0].get_ydata() == pytest.approx(medians[first:])


def test_abundance_by_group(fit, ax):
    legend = be.plots.trajectory(fit, by="sex", ax=ax).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["all", "f", "m"]


@pytest.mark.parametrize(
    ("lower", "upper", "scale"), [(90, 200, "linear"), (90, 1e4, "log"), (0.01, 1, "linear")]
)
def test_only_a_long_tail_of_a_count_gets_a_log_scale(ax, lower, upper, scale):
    table = pd.DataFrame({"median": 2 * lower, "lower": lower, "upper": upper, "converged": True}, ["a"])
    be.plots.sensitivity(table, ax=ax)
    assert (ax.get_xscale(), "log" in ax.get_xlabel()) == (scale, scale == "log")


def test_the_predictive_check_names_its_log_scale(fit, ax):
    assert be.plots.predictive_check(fit, ax=ax).get_ylabel() == "Number of animals (log scale)"
