"""The verbs with states in formulas, ties and fixed cells, against sums done by hand from the draws."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import expit

import bnp_ecology as be
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.results.own_effects import OwnEffects
from bnp_ecology.results.shifts import real_estimates

pytestmark = pytest.mark.filterwarnings("ignore::bnp_ecology.errors.IdentifiabilityWarning")
H = be.Homogeneous()
MOVES = [[0.6, 0.4, 0.0], [0.2, 0.5, 0.3], [0.0, 0.4, 0.6]]
NEVER = "fixed(0, state == 1 & to_state == 3)"
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(30)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def draws(fit, name):
    return fit["posterior"][name].stack(sample=("chain", "draw")).transpose("sample", ...)


def logit(p):
    return np.log(p / (1 - p))


def marked(table):
    return table[table["note"].str.startswith("not identified")]


def medians_drawn(ax):
    return np.sort(np.concatenate([line.get_ydata() for line in ax.lines if line.get_linestyle() == "None"]))


@pytest.fixture(scope="module")
def dippers(data_file):
    return be.read_captures(data_file("field/dipper.csv"))


@pytest.fixture(scope="module")
def movers():
    """No male is marked on the first occasion, and no animal is seen to go from 1 to 3."""
    first = np.arange(180) % 3
    y = be.simulate_multistate(
        180, 4, phi=[0.8, 0.6, 0.7], movement=MOVES, p=0.7, first=first, random_seed=1
    ).y
    sex = np.where((first > 0) & (np.arange(180) % 2 > 0), "M", "F")
    return be.CaptureData(y, states=3, covariates={"sex": sex})


@pytest.fixture(scope="module")
def varying(movers, quick_fit):
    formulas = {
        "phi": "~ sex + (1 | state:time)",
        "p": "~ -state",
        "movement": f"~ (1 | to_state:time) + {NEVER}",
    }
    return quick_fit(be.multistate_model(movers, H, **formulas), 100)


def test_fixing_the_last_p_identifies_the_last_survival(dippers, quick_fit):
    fit = quick_fit(be.cjs_model(dippers, H, phi="~ time", p="~ time + fixed(1, time == 1987)"), 500)
    table = be.estimates(fit)
    assert table["note"].tolist() == [""] * 11 + ["fixed"]
    coefficients = draws(fit, "phi_coef").values
    last = table.iloc[5]
    assert last["mean"] == pytest.approx(expit(coefficients[:, 0] + coefficients[:, -1]).mean())
    # With p free, the data give 0.53 for the product. The prior's pull is well within half an SD.
    assert last["mean"] == pytest.approx(0.53, abs=last["sd"] / 2)


@pytest.mark.parametrize(("formula", "left_open"), [("~ sex + time", []), ("~ sex * time", ["F"])])
def test_a_last_p_fixed_for_one_sex_settles_what_it_can(dippers, quick_fit, formula, left_open):
    model = be.cjs_model(dippers, H, phi=formula, p=f"{formula} + fixed(1, time == 1987 & sex == 'M')")
    assert marked(be.estimates(quick_fit(model, 30), "phi"))["sex"].tolist() == left_open


@pytest.mark.parametrize("form", [be.DirichletProcess(), be.LogitNormal()], ids=str)
def test_a_form_with_priors_of_its_own_is_marked_alike(dippers, quick_fit, form):
    table = be.estimates(quick_fit(be.cjs_model(dippers, form, phi="~ time", p="~ time"), 20, tune=30))
    assert marked(table)["time"].tolist() == ["year_1986", "year_1987"]


def test_the_geese_by_state_and_year(data_file, quick_fit):
    geese = be.read_captures(data_file("field/geese.csv"), states=3)
    fit = quick_fit(be.multistate_model(geese, H, phi="~ time - state", p="~ state * time"), 50)
    table, coefficients = be.estimates(fit, "phi"), draws(fit, "phi_coef").values
    assert table["state"].tolist() == ["1", "2", "3"] * 5
    means = table["mean"].to_numpy().reshape(5, 3)
    assert np.ptp(means, axis=1).max() < 1e-12
    real = be.predict(fit, "phi", draws=True).values.reshape(-1, 5, 3)
    np.testing.assert_allclose(logit(real[:, 1:, 2]) - logit(real[:, :1, 0]), coefficients, atol=1e-9)
    np.testing.assert_allclose(means, real.mean(axis=0))
    assert marked(table)["time"].tolist() == ["year_1988"] * 3


def test_a_cell_without_data_is_judged_state_by_state(movers, quick_fit):
    model = be.multistate_model(
        movers, H, phi="~ sex * time + fixed(0.9, state == 2 & time == 1)", p="~ state:sex"
    )
    table = be.estimates(quick_fit(model, 30), "phi").set_index(["time", "sex", "state"])["note"]
    assert table["1", "M"].tolist() == ["not identified: no data", "fixed", "not identified: no data"]
    assert table["1", "F"].tolist() == ["", "fixed", ""]
    assert not table.drop("1").any()


def test_a_ruled_out_move_is_fixed(varying):
    table = be.estimates(varying, "movement")
    is_ruled_out = table["state"].eq("1") & table["to_state"].eq("3")
    assert table["note"].tolist() == np.where(is_ruled_out, "fixed", "").tolist()
    assert not table.loc[is_ruled_out, "upper"].any()
    np.testing.assert_allclose(table.groupby(["time", "state"])["mean"].sum(), 1)


def test_effects_by_state_and_time_reach_the_table_and_the_figures(varying):
    typical = logit(be.predict(varying, "phi", {"sex": "F"}, random_effects="omit", draws=True).values)
    effects = draws(varying, "phi_state_time_effect").values.reshape(-1, 3, 3)
    expected = np.median(expit(typical.reshape(-1, 3, 1) + effects), axis=0).T.ravel()
    np.testing.assert_allclose(be.estimates(varying, "phi").query("sex == 'F'")["median"], expected)
    for draw, arguments in ((be.plots.effect, ("time", "phi")), (be.plots.trajectory, ("phi",))):
        ax = draw(varying, *arguments, by=[], ax=Figure().subplots())
        np.testing.assert_allclose(medians_drawn(ax), np.sort(expected))
    moved = real_estimates(Posterior.of(varying))["median"]
    assert moved["phi[2] at sex F, time 1"] == pytest.approx(expected[1])


def test_survival_is_averaged_over_levels_in_each_state(varying):
    typical, found = (
        be.predict(varying, "phi", {"sex": ["F", "M"]}, random_effects=how, draws=True).values.reshape(-1, 6)
        for how in ("omit", "average")
    )
    sd = draws(varying, "phi_state_time_effect_sd").values
    expected = expit(logit(typical)[..., None] + sd[:, None, None] * NODES) @ WEIGHTS
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("how", ["average", "fitted"])
def test_each_move_has_a_new_effect_of_its_own(varying, how):
    fit = varying.copy(deep=True)
    fit["posterior"]["movement_to_state_time_effect_sd"].values[:] = 3
    rows = pd.DataFrame({"time": [None]})
    typical, found = (
        be.predict(fit, "movement", rows, random_effects=each, draws=True).values.reshape(-1, 3, 3)[:, 1]
        for each in ("omit", how)
    )
    if how == "fitted":
        apart = np.log(found[:, 0] / found[:, 2] * typical[:, 2] / typical[:, 0]) / (3 * np.sqrt(2))
        assert apart.std() == pytest.approx(1, abs=4 / np.sqrt(2 * len(apart)))
        return
    down, stay, up = typical.T[..., None, None]
    staying = stay / (stay + down * np.exp(3 * NODES)[:, None] + up * np.exp(3 * NODES))
    errors = found[:, 1] - staying @ WEIGHTS @ WEIGHTS
    assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(len(errors))


def test_a_state_in_the_new_rows_is_refused(varying):
    with pytest.raises(be.DataError, match="leave out the column 'state'"):
        be.predict(varying, "phi", {"sex": "F", "time": 1, "state": 2})


def test_an_animal_owns_an_effect_for_each_move_that_is_free(movers, quick_fit):
    few = movers.subset(np.arange(180) < 12)
    model = be.multistate_model(few, H, movement="~ (1 | to_state:animal) + fixed(0.1, to_state == 3)")
    assert OwnEffects(Posterior.of(quick_fit(model, 5))).dimensions.tolist() == [2] * 12


def test_a_grouping_may_also_choose_the_fixed_cells(dippers, quick_fit):
    fit = quick_fit(be.cjs_model(dippers, H, phi="~ sex + (1 | time) + fixed(1, time == 1983)"), 30)
    typical = expit(draws(fit, "phi_coef").values.cumsum(axis=1))
    found = be.predict(fit, "phi", {"sex": "F", "time": [1982, 1983]}, random_effects="omit")
    np.testing.assert_allclose(found["mean"], [typical[:, 0].mean(), 1])
    # The middle year is fixed, so another stands for the study.
    ax = be.plots.effect(fit, "sex", ax=Figure().subplots())
    np.testing.assert_allclose(medians_drawn(ax), np.sort(np.median(typical, axis=0)))


@pytest.mark.filterwarnings("ignore::bnp_ecology.errors.ConvergenceWarning")
def test_a_fixed_headline_enters_an_average_by_its_weight(dippers, quick_fit):
    fits = {
        "closed": quick_fit(be.cjs_model(dippers, H, priors={"phi": 1}), 30),
        "open": quick_fit(be.cjs_model(dippers, H), 30),
    }
    assert be.estimates(fits["closed"], "phi").loc[0, ["mean", "sd", "note"]].tolist() == [1, 0, "fixed"]
    table = be.estimates(be.average(fits, weights={"closed": 1, "open": 3}), "phi")
    assert table["mean"].item() == pytest.approx(0.25 + 0.75 * draws(fits["open"], "phi").values.mean())


def test_the_age_is_not_the_age_at_marking(quick_fit):
    y = be.simulate_captures(100, 4, phi=0.7, p=0.7, random_seed=1).y
    data = be.CaptureData(y, covariates={"ringed": np.full(100, 2)})
    fit = quick_fit(be.cjs_model(data, H, phi="~ age(ringed)"), 30)
    intercept, slope = draws(fit, "phi_coef").values.T
    table = be.estimates(fit, "phi")
    assert table["age(ringed)"].tolist() == [2, 3, 4]
    np.testing.assert_allclose(table["mean"], [expit(intercept + age * slope).mean() for age in (2, 3, 4)])
    assert be.predict(fit, "phi", {"age": 4, "time": 1})["mean"].item() == pytest.approx(table["mean"][2])
    ax = be.plots.effect(fit, "age", ax=Figure().subplots())
    np.testing.assert_allclose(medians_drawn(ax), np.sort(table["median"]))
    with pytest.raises(be.DataError, match=r"phi uses age\(ringed\)"):
        be.plots.effect(fit, "ringed")
