"""Uncertain records, dead recoveries and states of sites, in the data classes."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import bnp_ecology as be

SITES = ["0120", "0.30", "0000"]
BIRDS = ["A?0B", "0B?0", "000?", "000A"]
RINGED = ["11D0", "1000", "1D..", "0101"]


def examples():
    return {
        "false positives": be.OccupancyData(SITES, counts=[2, 3, 4], uncertain=[2, 3]),
        "states of sites": be.OccupancyData(SITES, counts=[2, 3, 4], states=[3, 1, 2]),
        "unknown states": be.CaptureData(BIRDS, counts=[1, 2, 3, 4], states="A,B", uncertain="?"),
        "dead": be.CaptureData(RINGED, counts=[1, 2, 3, 4], dead=["D"]),
        "last recoveries": be.CaptureData(["102", "110", "100"], dead=2, ends_with_recoveries=True),
    }


@pytest.mark.parametrize(
    ("name", "histories", "facts"),
    [
        (
            "false positives",
            [[0, 1, 2, 0], [0, -1, 2, 0], [0, 0, 0, 0]],
            {"detections": 7, "certain_detections": 2, "uncertain_detections": 5},
        ),
        ("states of sites", [[0, 2, 3, 0], [0, -1, 1, 0], [0, 0, 0, 0]], {"detections_by_state": [3, 2, 2]}),
        (
            "unknown states",
            [[1, 3, 0, 2], [0, 2, 3, 0], [0, 0, 0, 3], [0, 0, 0, 1]],
            {
                "captures_by_state": [5, 3],
                "captures_in_unknown_state": 6,
                "units_in_likelihood": 10,
                "notes": [],
            },
        ),
        (
            "dead",
            [[1, 1, 2, 0], [1, 0, 0, 0], [1, 2, 0, 0], [0, 1, 0, 1]],
            {"detections": 15, "found_dead": 4, "units_in_likelihood": 10},
        ),
    ],
)
def test_codes_and_counts(name, histories, facts):
    data = examples()[name]
    assert data.histories.tolist() == histories
    assert {key: data.describe()[key] for key in facts} == facts


@pytest.mark.parametrize("name", examples())
def test_everything_keeps_the_codes(name):
    data = examples()[name]
    design = json.loads(json.dumps(data._design()))
    cells = np.array([*data._code_labels(design), None], object)[data.histories]
    everyone = np.ones(len(data.counts), bool)
    for copy in (
        type(data)(cells, counts=data.counts, **design),
        pickle.loads(pickle.dumps(data)),
        data.subset(everyone),
        data.with_covariates(size=np.arange(len(everyone)), by="unit"),
    ):
        assert copy.histories.tolist() == data.histories.tolist()
        assert (copy._design(), copy._extra_code) == (data._design(), data._extra_code)


def test_plain_designs_have_nothing_new():
    assert set(be.CaptureData(["11"])._design()) == {"occasions", "intervals", "states"}
    assert set(be.OccupancyData(["11"])._design()) == {"occasions", "seasons"}


def test_a_code_need_not_occur():
    data = be.CaptureData(["110"], dead=[2])
    assert "found dead" in repr(data)
    data._require_design(False, extra_code="dead")
    assert be.OccupancyData(["110"], uncertain=[2]).describe()["uncertain_detections"] == 0


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ("020", {}, "row 2, occasion 2: this animal's first record is of its death"),
        ("121", {}, "row 2, occasion 3: .* after it was found dead"),
        ("122", {}, "row 2, occasion 3: .* after it was found dead"),
        ("120", {"lost": [0, 1]}, "row 2, occasion 2: .* lost on capture"),
        ("101", {"ends_with_recoveries": True}, "row 2, occasion 3: .* only recoveries"),
        ("103", {}, r"row 2, occasion 3: .*detected=.*dead="),
        ("100", {"dead": [1]}, "also means an ordinary detection"),
        ("100", {"states": 2}, "not both"),
        ("100", {"uncertain": [3]}, "needs states="),
        ("100", {"dead": None, "ends_with_recoveries": True}, "needs dead="),
        ("102", {"dead": None}, r"detected=\[1, 2\].*states=.*uncertain=.*dead="),
    ],
)
def test_refusals(row, options, message):
    with pytest.raises(be.DataError, match=message):
        be.CaptureData(["110", row], **{"dead": [2]} | options)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("false positives", r"false_positive_model.*detected=\[1, 2, 3\]"),
        ("states of sites", r"Process of your own.*detected=\[3, 1, 2\]"),
        ("unknown states", r"multievent_model.*detected=\['A', 'B', '\?'\]"),
        ("dead", r"live_dead_model.*without_recoveries\(\).*--recoveries ignore"),
    ],
)
def test_other_models_refuse_them(name, message):
    data = examples()[name]
    data._require_design(data._has_several(), extra_code=data._extra_code)
    with pytest.raises(be.DataError, match=message):
        data._require_design(data._has_several())


def test_the_remedies_make_plain_data():
    be.OccupancyData(SITES, detected=[1, 2, 3])._require_design(False)
    be.CaptureData(BIRDS, detected=["A", "B", "?"])._require_design(False)
    plain = examples()["last recoveries"].with_covariates(rain=[1, 2, 3], by="occasion").without_recoveries()
    plain._require_design(False)
    assert plain.histories.tolist() == [[1, 0], [1, 1], [1, 0]]
    assert (plain.intervals.tolist(), plain.visit_covariates["rain"].tolist()) == ([1], [[1, 2]])


@pytest.mark.parametrize(
    ("kind", "code"),
    [
        (be.OccupancyData, "uncertain"),
        (be.OccupancyData, "states"),
        (be.CaptureData, "uncertain"),
        (be.CaptureData, "dead"),
    ],
)
def test_a_process_names_the_option_that_it_needs(kind, code):
    with pytest.raises(be.DataError, match=f"--{code} "):
        kind(["110"])._require_design(False, extra_code=code)


def test_blanks_beside_recoveries_warn():
    with pytest.warns(be.DataWarning, match="Occasion 2 has recoveries, and is blank"):
        be.CaptureData(["120", "1.1", "1.0"], dead=[2])


def test_dropping_visits_never_hides_a_death():
    options = {"dead": [2], "drop_missing": "wind"}
    kept = be.CaptureData(["120", "101"], visit_covariates={"wind": [[1, 1, None], [1, 1, 1]]}, **options)
    assert kept.histories.tolist() == [[1, 2, 0], [1, 0, 1]]
    with pytest.raises(be.DataError, match="whether the animals were found dead"):
        be.CaptureData(["120", "101"], visit_covariates={"wind": [[1, None, 1], [1, 1, 1]]}, **options)


def test_checks_of_fit_take_the_dead_as_never_seen_again():
    live = be.simulate_captures(400, 6, phi=0.7, p=0.5, first=np.arange(400) % 4, random_seed=1).y
    y, last = live.copy(), 5 - (live[:, ::-1] > 0).argmax(axis=1)
    for animal in np.flatnonzero(last < 5)[::3]:
        y[animal, last[animal] + 1 :] = np.nan
        y[animal, last[animal] + 1] = 2
    for check in (be.m_array, be.cjs_tests):
        pd.testing.assert_frame_equal(check(be.CaptureData(y, dead=[2])), check(be.CaptureData(live)))


def test_checks_of_fit_take_an_unknown_state_as_a_capture():
    live = be.simulate_captures(400, 6, phi=0.7, p=0.5, first=np.arange(400) % 4, random_seed=1).y
    data = be.CaptureData(live * np.random.default_rng(1).integers(1, 4, live.shape), states=2, uncertain=[3])
    merged, table = be.CaptureData(live), be.m_array(data)
    np.testing.assert_allclose(be.cjs_tests(data)["statistic"], be.cjs_tests(merged)["statistic"])
    assert table.index.unique("state").tolist() == ["1", "2", "unknown"]
    totals = ["released", "never"]
    pd.testing.assert_frame_equal(table.groupby("occasion").sum()[totals], be.m_array(merged)[totals])
