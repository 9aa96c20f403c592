"""Capture data with seasons, for abundance, and from counts."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import bnp_ecology as be
from bnp_ecology.errors import DataError, DataWarning

Y = ["10100", "01011", "00001"]


def test_without_seasons_each_occasion_is_one():
    data = be.CaptureData(["1001", "0110"], occasions=["y2019_1", "y2019_2", "y2020_1", "y2020_2"])
    assert (data.seasons, data.season_labels, data._is_robust()) == ((1,) * 4, data.occasions, False)
    assert set(data._design()) == {"occasions", "intervals", "states"}


@pytest.mark.parametrize(
    "options",
    [
        {"seasons": [2, 1, 2], "intervals": [1, 2.5]},
        {"seasons": "2,1,2", "intervals": "0 1 2.5 0"},
        {"intervals": [0, 1, 2.5, 0]},
        {"seasons": [2, 1, 2], "season_labels": list("abc"), "intervals": {"b": 2.5, "a": 1}},
    ],
)
def test_seasons_and_zero_intervals_say_the_same(options):
    data = be.CaptureData(Y, **options)
    again = be.CaptureData(Y, **json.loads(json.dumps(data._design())))
    for each in (data, again):
        assert (each.seasons, each.intervals.tolist()) == ((2, 1, 2), [0, 1, 2.5, 0])
    assert again.season_labels == data.season_labels == tuple(options.get("season_labels", "123"))


@pytest.mark.parametrize("options", [{"seasons": 1}, {"seasons": (5,)}, {"intervals": [0] * 4}])
def test_one_season_is_a_closed_population(options):
    data = be.CaptureData(Y, **options)
    assert data.seasons == be.CaptureData(Y, **data._design()).seasons == (5,)
    with pytest.raises(DataError, match="closed_model"):
        be.m_array(data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seasons": [2, 3], "intervals": [0, 0, 1, 0]}, r"\[3, 2\].*\[2, 3\]"),
        ({"seasons": [2, 3], "intervals": [1, 1, 1, 1]}, "0 within a season"),
        ({"seasons": [2, 3], "intervals": [1, 1]}, "takes 1, .* or 4"),
        ({"seasons": [2, 3], "intervals": [0]}, "positive"),
        ({"seasons": [2, 2]}, "adds up to 4"),
        ({"intervals": [0, -1, 0, 0]}, "positive"),
        ({"intervals": [0, 1, 0, 0], "season_labels": [1, 2, 3]}, "season_labels"),
    ],
)
def test_a_design_that_disagrees_with_itself_is_refused(options, message):
    with pytest.raises(DataError, match=message):
        be.CaptureData(Y, **options)


def test_named_columns_go_to_their_season_when_seasons_are_asked_for():
    y = pd.DataFrame([[1, 1, 0, 0]], columns=["y1_2019", "y1_2020", "y2_2019", "y2_2020"])
    data = be.CaptureData(y, seasons=2)
    assert (data.histories.tolist(), data.season_labels) == ([[1, 0, 1, 0]], ("2019", "2020"))


def test_uneven_years_without_intervals_are_warned_of():
    with pytest.warns(DataWarning, match="not spaced"):
        be.CaptureData(Y, seasons=[2, 1, 2], season_labels=[2001, 2002, 2005])


@pytest.mark.parametrize("verb", ["m_array", "cjs_tests", "cjs_model", "multistate_model"])
def test_what_follows_animals_between_occasions_refuses_seasons_and_counts(verb):
    with pytest.raises(DataError, match="jolly_seber_model"):
        getattr(be, verb)(be.CaptureData(Y, seasons=[2, 3]))
    with pytest.raises(DataError, match="not when"):
        getattr(be, verb)(be.CaptureData.from_counts([5, 2], occasions=4))


def test_covariates_and_labels_by_season():
    data = be.CaptureData(Y, seasons=[2, 1, 2], intervals=[1, 2])._from_year(2001)
    assert data.season_labels == ("2001", "2002", "2004")
    data = data.with_covariates(rain={2004: 7, 2001: 5, 2002: 6}, winter=[8, 9], effort=range(5))
    np.testing.assert_array_equal(data.visit_covariates["rain"], [[5, 5, 6, 7, 7]])
    np.testing.assert_array_equal(data.visit_covariates["winter"], [[8, 8, 9, np.nan, np.nan]])
    assert data.relabelled(intervals=[3, 4]).intervals.tolist() == [0, 3, 4, 0]
    assert data.relabelled(list("abcde")).season_labels == data.season_labels
    with pytest.raises(DataError, match="nowhere else"):
        data.relabelled(intervals=[1, 0, 1, 0])
    with pytest.raises(DataError, match="no seasons"):
        be.CaptureData(Y).relabelled(seasons=2001)


def test_every_animal_counts_for_abundance():
    survival = be.CaptureData(["100", "0.1", "110"], lost=[True, False, False])
    data = survival._for_abundance()
    assert data._for_abundance() is data
    assert data._trials().astype(int).tolist() == [[1, 0, 0], [1, 0, 1], [1, 1, 1]]
    changed = data.with_covariates(x=[1, 2, 3], by="unit").subset(x=[1, 2]).relabelled(2001)
    for each in (data, pickle.loads(pickle.dumps(changed))):
        assert each.describe()["units_in_likelihood"] == each.n_units
        assert "Left out" not in repr(each)
    assert data._for_survival().describe() == survival.describe()
    assert survival.describe()["units_in_likelihood"] == 1


def test_animals_that_were_dropped_are_said_to_be_missing_from_n():
    data = be.CaptureData(["11", "11", "10"], covariates={"x": [1, None, 2]}, drop_missing="x")
    assert "estimate of N leaves out" in data._for_abundance().notes[-1]
    assert "estimate of N" not in repr(data)


def test_visits_dropped_after_first_capture_are_refused_for_abundance():
    data = be.CaptureData(["111", "011"], visit_covariates={"w": [1, np.nan, 2]}, drop_missing="w")
    with pytest.raises(DataError, match="bias abundance"):
        data._for_abundance()


@pytest.mark.parametrize(
    "counts", [[25, 0, 13], {3: 13, 1: 25}, pd.Series([1] * 25 + [3] * 13).value_counts()]
)
def test_counts_of_animals_by_times_caught(counts):
    data = be.CaptureData.from_counts(counts, occasions=6)
    assert np.bincount(data.y.sum(axis=1).astype(int)).tolist() == [0, 25, 0, 13]
    assert data.n_occasions == 6
    assert not data._knows_order()
    data._require_design(False, ordered=False)


@pytest.mark.parametrize(
    ("counts", "occasions", "message"),
    [
        ([3, 2, 1], 2, "caught 3 times"),
        ([3, -2], 4, "caught 2 times"),
        ({0: 9, 1: 3}, 4, "never caught"),
        ([3, 2], 2.5, "number of occasions"),
        ([], 4, "as a list"),
    ],
)
def test_bad_counts_are_refused(counts, occasions, message):
    with pytest.raises(DataError, match=message):
        be.CaptureData.from_counts(counts, occasions)
