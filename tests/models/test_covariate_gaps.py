"""Covariates with gaps or stray text: each message is followed to a model that is right."""

import numpy as np
import pytest

import bnp_ecology as be
from bnp_ecology.models.building import specification_of

ONE_P, NAN = be.Homogeneous(), np.nan
pytestmark = pytest.mark.filterwarnings("ignore::bnp_ecology.errors.IdentifiabilityWarning")
HISTORIES = ["1010", "0110", "1001"]
MASS = [[10, NAN, 12, NAN], [NAN, 20, NAN, NAN], [30, NAN, NAN, 33]]


def values(model, parameter):
    """Of the formula's one variable, by (row, step)."""
    design = specification_of(model).predictors[parameter].design
    return design.frame.iloc[:, 0].to_numpy()[design.index]


@pytest.mark.parametrize("parameter", ["phi", "p"])
def test_a_covariate_known_only_at_capture(parameter):
    data = be.CaptureData(HISTORIES, visit_covariates={"mass": MASS})
    with pytest.raises(be.DataError, match=r"at capture.*first\(mass\).*latest\(mass\)") as refusal:
        be.cjs_model(data, ONE_P, **{parameter: "~ mass"})
    assert "drop_missing" not in str(refusal.value)
    assert values(be.cjs_model(data, ONE_P, **{parameter: "~ first(mass)"}), parameter).tolist() == [
        [10],
        [20],
        [30],
    ]
    latest = values(be.cjs_model(data, ONE_P, **{parameter: "~ log(latest(mass))"}), parameter)
    np.testing.assert_array_equal(latest[:, -3:], [[10, 10, 12], [NAN, 20, 20], [30, 30, 30]])


def test_a_value_at_recapture_does_not_stand_in_for_the_first():
    data = be.CaptureData(HISTORIES, visit_covariates={"mass": [[NAN, NAN, 12, NAN], *MASS[1:]]})
    with pytest.raises(be.DataError, match="only survivors have one"):
        be.cjs_model(data, ONE_P, phi="~ first(mass)")


def test_the_latest_value_predicts_but_is_not_replicated(quick_fit):
    data = be.CaptureData(HISTORIES, visit_covariates={"mass": MASS})
    fit = quick_fit(be.cjs_model(data, ONE_P, phi="~ latest(mass)"), 20, tune=20)
    np.testing.assert_allclose(be.predict(fit, "phi", {"mass": 12}), be.predict(fit).iloc[[2]])
    with pytest.raises(be.DataError, match=r"first\(mass\)"):
        be.goodness_of_fit(fit)
    assert be.plots.effect(fit, "mass").get_xlabel() == "latest(mass)"


def test_a_filler_at_every_miss_is_doubted():
    y = be.simulate_captures(40, 4, phi=0.8, p=0.6, random_seed=1).y
    data = be.CaptureData(y, visit_covariates={"mass": y * np.arange(1, 41)[:, None]})
    with pytest.warns(be.DataWarning, match="gives the outcome away"):
        be.cjs_model(data, ONE_P, p="~ mass")


def test_a_covariate_known_only_at_detection():
    data = be.OccupancyData(HISTORIES, visit_covariates={"mass": MASS})
    for formulas in ({"p": "~ mass"}, {"p": "~ first(mass)"}, {"psi": "~ first(mass)"}):
        with pytest.raises(be.DataError, match="detection") as refusal:
            be.occupancy_model(data, ONE_P, **formulas)
        assert "drop_missing" not in str(refusal.value)


def test_gaps_are_counted_and_can_be_dropped():
    covariates = {
        "visit_covariates": {"wind": [[NAN, NAN, 1, 2], [3, 4, 5, 6], [7, 8, 9, 1]] * 2},
        "covariates": {"x": [1, 2, NAN, 4, 5, 6]},
    }
    data = be.OccupancyData(HISTORIES * 2, **covariates)
    with pytest.raises(be.DataError, match=r"4 cells in all.*2 detections.*drop_missing=\['wind'\]"):
        be.occupancy_model(data, ONE_P, p="~ wind")
    with pytest.raises(be.DataError, match=r"1 row in all.*drop_missing=\['x'\]"):
        be.occupancy_model(data, ONE_P, psi="~ x")
    data = be.OccupancyData(HISTORIES * 2, drop_missing=["wind", "x"], **covariates)
    assert (
        specification_of(be.occupancy_model(data, ONE_P, psi="~ x", p="~ wind")).observed >= 0
    ).sum() == 16


def by_season(snow, formula="~ snow"):
    y = [[1, 0, NAN, 1, 0, 1], [0, 1, NAN, NAN, 1, 1], [1, 1, 0, 1, 0, 0]]
    data = be.OccupancyData(y, seasons=3, visit_covariates={"snow": snow})
    return values(be.dynamic_occupancy_model(data, ONE_P, extinction=formula), "extinction").tolist()


def test_a_season_takes_its_value_from_any_visit_or_site_that_shares_it():
    assert by_season([[5, 5, NAN, 7, 9, 9], [5, 5, NAN, NAN, 9, 9], [5, 5, 7, 7, 9, 9]]) == [[5, 7]] * 3
    own = [[1, NAN, NAN, 2, 0, 1], [NAN, 3, NAN, 4, 0, 0], [5, 5, 6, NAN, 0, 0]]
    assert by_season(own) == [[1, 2], [3, 4], [5, 6]]
    own[1][3] = NAN
    with pytest.raises(be.DataError, match="on any visit of that season"):
        by_season(own)


def test_visits_of_a_season_that_disagree():
    snow = [[1, 8, NAN, 2, 0, 0], [3, 3, 4, 4, 0, 0], [5, 5, 6, 6, 0, 0]]
    with pytest.warns(be.DataWarning, match=r"differs between visits 1 to 2.*first\(snow\)"):
        assert by_season(snow) == [[1, 2], [3, 4], [5, 6]]
    assert by_season(snow, "~ first(snow)") == [[1, 2], [3, 4], [5, 6]]


@pytest.mark.parametrize("cell", [(1, 2), (0, 3)], ids=["surveyed", "not surveyed"])
@pytest.mark.parametrize("formula", ["~ wind", "~ scale(wind)", "~ I(wind > 3)"])
def test_one_cell_of_text_is_named(cell, formula):
    wind = np.arange(12).reshape(3, 4).astype(str).astype(object)
    wind[cell] = "#DIV/0!"
    y = [[1, 0, 1, NAN], [0, 1, 1, 0], [1, 0, 0, 1]]
    data = be.OccupancyData(y, ids=list("abc"), visit_covariates={"wind": wind})
    with pytest.raises(be.DataError, match=f"'#DIV/0!', for site {'abc'[cell[0]]} on occasion {cell[1] + 1}"):
        be.occupancy_model(data, ONE_P, p=formula)
    be.occupancy_model(data, ONE_P, p="~ C(wind)")
