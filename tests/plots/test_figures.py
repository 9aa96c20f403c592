"""The figures show the right numbers, say what they hold, and can be read."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot
from matplotlib.figure import Figure
from scipy.special import expit

import bnp_ecology as be
from bnp_ecology import plots

YEARS = [2001, 2002, 2003, 2006, 2007, 2008]
SOILS = ["$5 to $10", "_bare", "a soil with a name far too long for any tick or legend", "loam"]


def quick_fit(model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return be.fit(model, draws=100, tune=60, chains=1, random_seed=1, progressbar=False)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def birds():
    y = be.simulate_captures(300, 6, phi=0.8, p=0.7, first=np.arange(300) % 3, random_seed=1).y
    data = be.CaptureData(
        y,
        occasions=[f"year_{year}" for year in YEARS],
        intervals=np.diff(YEARS),
        covariates={"sex": ["F", "M"] * 150},
        visit_covariates={"flood": [0, 1, 1, 0, 0, 0]},
    )
    formulas = {"full": {"phi": "~ sex * time", "p": "~ time"}, "flood": {"phi": "~ flood"}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {name: quick_fit(be.cjs_model(data, be.Homogeneous(), **f)) for name, f in formulas.items()}


@pytest.fixture(scope="module")
def sites():
    rng = np.random.default_rng(1)
    x, region = rng.normal(size=240), np.arange(240) % 60
    covariates = {
        "x": x,
        "region": [f"region {number}" for number in region],
        "soil": rng.choice(SOILS, 240),
        "start": pd.Timestamp("2020-04-01") + pd.to_timedelta(rng.integers(90, size=240), "D"),
        "altitude": rng.uniform(3100, 4800, 240),
    }
    y = be.simulate_occupancy(240, 4, psi=expit(x + rng.normal(size=60)[region]), p=0.6, random_seed=1).y
    formulas = {"psi": "~ x + (1 + x | region)", "p": "~ scale(start) + scale(altitude) + (1 | soil)"}
    data = be.OccupancyData(y, covariates=covariates)
    return quick_fit(be.occupancy_model(data, be.DirichletProcess(), **formulas))


@pytest.fixture(scope="module")
def seasons():
    y = np.random.default_rng(1).binomial(1, 0.3, (80, 60))
    data = be.OccupancyData(y, seasons=30, season_labels=range(1990, 2020))
    return quick_fit(be.dynamic_occupancy_model(data, be.Homogeneous()))


@pytest.fixture(scope="module")
def many_levels():
    y = be.simulate_occupancy(2000, 3, psi=0.5, p=0.6, random_seed=1).y
    data = be.OccupancyData(y, covariates={"plot": [f"P{number}" for number in range(2000)]})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return quick_fit(be.occupancy_model(data, be.Homogeneous(), psi="~ (1 | plot)"))


def draws(fit, name):
    return fit.posterior[name].isel(chain=0)


def points(ax, is_open=False):
    """(x, y) of the filled symbols, or of the open ones, series after series."""
    lines = [line for line in ax.lines if line.get_linestyle() == "None"]
    chosen = [line.get_xydata() for line in lines if (line.get_markerfacecolor() == "white") == is_open]
    return np.concatenate(chosen) if chosen else np.empty((0, 2))


def words(texts):
    return [text.get_text() for text in texts]


def test_an_interaction_shows_both_sexes_or_names_the_one(birds):
    both = plots.effect(birds["full"], "time", "phi")
    assert words(both.get_legend().get_texts()) == ["F", "M"]
    one = plots.effect(birds["full"], "time", "phi", by=[])
    assert "Held fixed: sex = F." in one.get_title("left")
    np.testing.assert_allclose(points(one)[:, 1], points(both)[:4, 1])
    coefficients = draws(birds["full"], "phi_coef")
    males = expit(coefficients.sel(phi_term=["Intercept", "sex[T.M]"]).sum("phi_term"))
    assert points(both)[4, 1] == pytest.approx(np.median(males))


def test_what_is_not_identified_is_marked(birds):
    for ax in (plots.trajectory(birds["full"]), plots.effect(birds["full"], "time", "phi")):
        assert points(ax, is_open=True)[:, 0].round().tolist() == [2007, 2007]
        assert "not identified" in ax.get_title("left")
    assert points(plots.trajectory(birds["full"], "p"), is_open=True)[:, 0].tolist() == [2008]
    assert "not identified" not in plots.trajectory(birds["flood"]).get_title("left")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_cell_without_data_is_marked_where_a_held_value_makes_it():
    y = be.simulate_occupancy(60, 3, psi=0.6, p=0.6, random_seed=1).y
    cells = [("a", "wet")] * 25 + [("b", "wet")] * 15 + [("a", "dry"), ("b", "dry"), ("c", "dry")] * 7
    data = be.OccupancyData(y, covariates=pd.DataFrame(cells[:60], columns=["kind", "soil"]))
    fit = quick_fit(be.occupancy_model(data, be.Homogeneous(), psi="~ kind * soil"))
    assert points(plots.effect(fit, "kind", by=[]), is_open=True)[:, 0].tolist() == [2]


def test_a_trajectory_follows_the_years_and_keeps_their_gap(birds):
    ax, (base, flood) = plots.trajectory(birds["flood"]), draws(birds["flood"], "phi_coef").values.T
    expected = [np.median(expit(base + flood * is_flood)) for is_flood in (0, 1, 1, 0, 0)]
    np.testing.assert_allclose(points(ax), np.column_stack([YEARS[:-1], expected]))
    assert words(ax.get_xticklabels()) == [str(year) for year in YEARS[:-1]]
    np.testing.assert_array_equal(ax.lines[-1].get_xdata(), [2001, 2002, 2003, np.nan, 2006, 2007])


@pytest.mark.filterwarnings("ignore::bnp_ecology.ConvergenceWarning")
def test_a_trajectory_of_an_average_mixes_the_draws(birds):
    ax = plots.trajectory(be.average(birds, weights={"full": 1, "flood": 1}))
    pooled = np.sort([expit(draws(fit, "phi_coef")[:, 0]) for fit in birds.values()], axis=None)
    assert pooled[99] <= points(ax)[0, 1] <= pooled[100]
    assert words(ax.get_legend().get_texts()) == ["F", "M"]
    assert "Averaged over 2 models" in ax.get_title("left")


def test_a_derived_quantity_need_not_be_a_probability(seasons):
    counted = seasons.copy(deep=True)
    counted["posterior"]["occupancy"] = 500 * seasons.posterior["occupancy"]
    ax, expected = plots.trajectory(counted), 500 * draws(seasons, "occupancy").median("draw")
    np.testing.assert_allclose(points(ax), np.column_stack([range(1990, 2020), expected]))
    assert ax.get_ylim()[1] > expected.max() > 1
    assert len(points(plots.trajectory(seasons, "p"))) == 30


def test_a_slope_is_that_of_a_typical_level(sites):
    ax = plots.effect(sites, "x")
    x, (intercept, slope) = ax.lines[0].get_xdata(), draws(sites, "psi_coef").values.T
    curves = expit(intercept + np.outer(x, slope))
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.median(curves, axis=1))
    band = ax.collections[0].get_paths()[0].vertices
    np.testing.assert_allclose(np.unique(band[band[:, 0] == x[0], 1]), np.quantile(curves[0], [0.025, 0.975]))
    assert "typical region" in ax.get_title("left")


def test_dates_are_dates_and_altitudes_are_not(sites):
    first = plots.effect(sites, "start").lines[0].get_xydata()[0, 0]
    assert f"{dates.num2date(first):%Y-%m}" == "2020-04"
    ax = plots.effect(sites, "altitude")
    assert "start = 2020-05-" in ax.get_title("left")
    assert "4000" in words(ax.get_xticklabels())


@pytest.mark.parametrize(("term", "variable"), [(None, "psi_region_effect"), ("x", "psi_region_x_effect")])
def test_random_effects_are_sorted_and_all_named(sites, term, variable):
    ax = plots.random_effects(sites, "psi", term=term)
    ax.figure.draw_without_rendering()
    medians = draws(sites, variable).median("draw").to_series().sort_values(ascending=False)
    assert words(ax.get_yticklabels()) == medians.index.tolist()
    x, row = points(ax).T
    np.testing.assert_allclose(x, medians.iloc[row.astype(int)])


def test_labels_stay_text(sites):
    labels = words(plots.effect(sites, "start", by="soil").get_legend().get_texts())
    assert labels[:2] == [r"\$5 to \$10", "_bare"]


def test_mistakes_name_the_choices(sites, birds):
    for mistake, remedy in [
        (lambda: plots.random_effects(sites), "parameter='p', grouping='soil'"),
        (lambda: plots.random_effects(birds["flood"]), "no random effects"),
        (lambda: plots.effect(sites, "x", by="soil"), "split by region"),
        (lambda: plots.effect(sites, "x", by="region"), "60 series"),
        (lambda: plots.trajectory(sites, "psi"), "Name one of p"),
        (lambda: plots.trajectory(birds["flood"], by="sex"), "Leave by= out"),
    ]:
        with pytest.raises(be.DataError, match=remedy):
            mistake()


def faults_of_text(figure):
    """Texts that leave the figure, or that lie on one another."""
    figure.draw_without_rendering()
    texts = []
    for ax in [child for parent in figure.axes for child in (parent, *parent.child_axes)]:
        texts += [child for child in ax.get_children() if hasattr(child, "get_text")]
        if legend := ax.get_legend():
            texts += [legend.get_title(), *legend.get_texts()]
        for axis in (axis for axis in (ax.xaxis, ax.yaxis) if axis.get_visible()):
            low, high = sorted(axis.get_view_interval())
            ticks = axis.get_major_ticks(len(axis.get_majorticklocs()))
            texts += [axis.label, axis.get_offset_text()]
            texts += [text for t in ticks if low <= t.get_loc() <= high for text in (t.label1, t.label2)]
    boxes = [(t.get_text(), t.get_window_extent()) for t in texts if t.get_visible() and t.get_text()]
    page = figure.bbox.padded(1)
    clipped = [text for text, box in boxes if not (page.contains(*box.min) and page.contains(*box.max))]
    pairs = itertools.combinations(boxes, 2)
    return clipped + [(a, b) for (a, one), (b, other) in pairs if one.padded(-0.5).overlaps(other)]


def comparison(models, name, width=0.1):
    table = pd.DataFrame(index=[f"{name} {number}" for number in range(models)])
    limits = {"median": 0.5612, "lower": 0.5612 - width, "upper": 0.5612 + width}
    table = table.assign(**limits, delta=np.arange(models) * 123.4, converged=np.arange(models) % 2 == 1)
    table.attrs["parameter"] = "phi"
    return table


LONG = "phi(~ sex * time + wing_length), p(~ time + effort), Dirichlet process"
FIGURES = {
    "sex and time": lambda fit, ax: plots.effect(fit("birds")["full"], "time", "phi", ax=ax),
    "trajectory": lambda fit, ax: plots.trajectory(fit("birds")["full"], ax=ax),
    "30 seasons": lambda fit, ax: plots.trajectory(fit("seasons"), ax=ax),
    "dates": lambda fit, ax: plots.effect(fit("sites"), "start", by="soil", ax=ax),
    "long levels": lambda fit, ax: plots.effect(fit("sites"), "soil", ax=ax),
    "60 levels": lambda fit, ax: plots.effect(fit("sites"), "region", ax=ax),
    "4 effects": lambda fit, ax: plots.random_effects(fit("sites"), "p", ax=ax),
    "60 slopes": lambda fit, ax: plots.random_effects(fit("sites"), "psi", term="x", ax=ax),
    "2,000 effects": lambda fit, ax: plots.random_effects(fit("many_levels"), ax=ax),
    "1 fit": lambda fit, ax: plots.estimates(comparison(1, "H"), ax=ax),
    "2 fits": lambda fit, ax: plots.estimates(comparison(2, LONG, width=0.0004), ax=ax),
    "8 fits": lambda fit, ax: plots.estimates(comparison(8, LONG), ax=ax),
    "sensitivity": lambda fit, ax: plots.sensitivity(comparison(5, "x" * 90), ax=ax),
} | {
    plot.__name__: lambda fit, ax, plot=plot: plot(fit("sites"), ax=ax)
    for plot in (plots.n_groups, plots.detection, plots.ridge, plots.predictive_check, plots.bounded_estimate)
}


@pytest.mark.parametrize("size", [None, (3.5, 3.0)], ids=["own size", "one column"])
@pytest.mark.parametrize("name", FIGURES)
def test_no_text_is_clipped_or_overlaps(name, size, request):
    ax = FIGURES[name](request.getfixturevalue, size and Figure(size, layout="constrained").subplots())
    assert faults_of_text(ax.figure) == []


def test_the_measure_of_text_finds_both_faults():
    ax = Figure((3, 2)).subplots()
    ax.set_xticks([0.5, 0.55], ["first", "second"])
    ax.set_ylabel(LONG)
    assert {LONG, ("first", "second")} <= set(faults_of_text(ax.figure))


def test_the_names_of_fits_stand_whole():
    table = comparison(8, LONG)
    ax = plots.estimates(table)
    ax.figure.draw_without_rendering()
    names = [
        " ".join(label.split()).removesuffix(" (not converged)") for label in words(ax.get_yticklabels())
    ]
    assert names == table.index.tolist()
