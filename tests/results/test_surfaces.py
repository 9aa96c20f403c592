"""The verbs on models with a Gaussian process."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from cases import seeds
from hypothesis import given
from matplotlib.figure import Figure
from scipy import special

import bnp_ecology as be
from bnp_ecology.results.real_draws import statistics
from bnp_ecology.sampling import progress

H = be.Homogeneous()


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    x, y, height = rng.uniform(-1, 1, (3, 300))
    psi = special.expit(4 * np.exp(-4 * (x**2 + y**2)) - 1.5 + height)
    covariates = {"x": x, "y": y, "height": height, "team": rng.choice(list("abcd"), 300)}
    return be.OccupancyData(
        be.simulate_occupancy(300, 4, psi=psi, p=0.7, random_seed=rng).y, covariates=covariates
    )


@pytest.fixture(scope="module")
def fit(data, quick_fit):
    return quick_fit(be.occupancy_model(data, H, psi="~ height + (1 | team) + gp(x, y, k=64)"))


def without_the_surface(fit, height):
    return special.expit(fit["posterior"]["psi_coef"].values @ [1, height])


def test_the_surface_is_what_it_adds_to_the_log_odds(fit):
    places = pd.DataFrame({"x": [0, 0.9], "y": [0, -0.9]})
    surface = be.predict(fit, "psi_gp", places, draws=True)
    whole = be.predict(fit, "psi", places.assign(height=0.3), random_effects="omit", draws=True)
    rest = be.predict(fit, "psi", {"height": 0.3}, random_effects="omit", gp="omit", draws=True)
    np.testing.assert_allclose(rest[..., 0], without_the_surface(fit, 0.3))
    np.testing.assert_allclose(special.logit(whole.values) - special.logit(rest.values), surface, atol=1e-8)
    assert surface.mean(["chain", "draw"]).diff("row").item() < -2


def test_the_surface_at_the_sites_and_with_gaps(fit, data):
    own = be.predict(fit, "psi_gp")
    np.testing.assert_allclose(own, be.predict(fit, "psi_gp", own.index.to_frame(index=False)))
    assert len(own) == 300
    gaps = be.predict(fit, "psi_gp", {"x": [0, np.nan], "y": 0}, skip_missing=True)
    assert gaps["median"].isna().tolist() == [False, True]
    omitted = (
        be.predict(fit, "psi", rows, gp="omit") for rows in (None, data.covariates[["height", "team"]])
    )
    np.testing.assert_allclose(*omitted)


def test_estimates_and_effects_leave_the_surface_out(fit):
    table = be.estimates(fit, "psi")
    assert (table["note"] == "at the mean of height; with gp(x, y, k=64) at 0").all()
    assert "x" not in table
    np.testing.assert_allclose(table["median"], be.predict(fit, "psi", table, gp="omit")["median"])
    ax = be.plots.effect(fit, "height", ax=Figure().subplots())
    height, median = ax.lines[0].get_xydata()[0]
    assert median == pytest.approx(np.median(without_the_surface(fit, height)))
    assert "typical place" in ax.get_title("left").replace("\n", " ")


def test_memory_does_not_grow_with_draws_times_cells(fit):
    cells = 40_000
    grid = {"x": np.linspace(-1, 1, cells), "y": 0, "height": 0, "team": "a"}
    tracemalloc.start()
    be.predict(fit, "psi", grid)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.75 * 8 * cells * 500


def test_the_farthest_place_is_refused_first(fit):
    with pytest.raises(be.DataError, match=r"\(9, 0\)"):
        be.predict(fit, "psi", {"x": np.linspace(0, 9, 50_000), "y": 0, "height": 0, "team": "a"})


@pytest.mark.parametrize(("terminal", "asked", "moment"), [(1, 1, 0), (0, 1, 0), (1, 0, 0), (1, 1, 1e9)])
def test_a_bar_shows_only_for_long_work_on_a_terminal(terminal, asked, moment, monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", str(terminal))
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "_MOMENT_IN_SECONDS", moment)
    assert list(progress.tracked(range(5), "Predicting", bool(asked))) == list(range(5))
    assert ("Predicting" in capsys.readouterr().err) == bool(terminal and asked and not moment)


@given(seed=seeds)
def test_summaries_are_numpys(seed):
    rng = np.random.default_rng(seed)
    draws, prob = rng.normal(size=(rng.integers(1, 40), 3)), rng.uniform(0.01, 0.999)
    draws[0, 0] = np.nan
    quantiles = np.quantile(draws, [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=0)
    expected = np.column_stack([draws.mean(axis=0), draws.std(axis=0), *quantiles])
    np.testing.assert_allclose(statistics([draws], [1.0], prob), expected, atol=1e-12)
