"""Labels win over position, and position stays where there are no labels."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import bnp_ecology as be
from bnp_ecology.data.dates import as_days

SITES = pd.Index(list("abcd"), name="site")
Y = pd.DataFrame([[1, 0, 1], [0, 1, 0], [1, 1, 0], [0, 1, 1]], SITES, ["y1", "y2", "y3"])
X = pd.DataFrame({"x": [10.0, 20, 30, 40]}, SITES)
CELLS = pd.DataFrame(np.arange(12.0).reshape(4, 3), SITES, ["date_1", "date_2", "date_3"])
MIXED = [2, 0, 3, 1]


def x_of(y, covariates, **options):
    return be.OccupancyData(y, covariates=covariates, **options).covariates["x"].tolist()


def indexed(table, labels, name=None):
    return table.set_axis(pd.Index(labels, name=name))


@pytest.mark.parametrize(
    ("y", "covariates", "options"),
    [
        (Y, X.iloc[MIXED], {}),
        (Y, {"x": X["x"].iloc[MIXED]}, {}),
        (Y, {"x": X["x"].iloc[MIXED].to_dict()}, {}),
        (Y, X.iloc[MIXED].to_xarray(), {}),
        (Y, X.iloc[MIXED].reset_index(), {}),
        (xr.DataArray(Y), X.iloc[MIXED], {}),
        (Y.to_numpy(), X.iloc[MIXED], {"ids": list("abcd")}),
        (Y.reset_index(drop=True), X.iloc[MIXED], {"ids": pd.Series(SITES)}),
        (Y, X.iloc[MIXED], {"ids": list("wxyz")}),
        (indexed(Y, [1, 2, 3, 4]), indexed(X, ["01", "02", "03", "04"]).iloc[MIXED], {}),
        (indexed(Y, [0, 2, 5, 7]), indexed(X, [0, 2, 5, 7]).iloc[MIXED], {}),
        (indexed(Y, range(4), "site"), indexed(X, range(4), "site").iloc[MIXED], {}),
        (Y, X.reset_index(drop=True), {}),
        (Y, indexed(X, [9, 2, 5, 7]), {}),
        (Y.to_numpy(), indexed(X, MIXED), {}),
        (indexed(Y, MIXED), indexed(X, MIXED), {"ids": range(4)}),
        (indexed(Y, [0, 1, 0, 1]), indexed(X, [0, 1, 0, 1]), {"ids": list("abcd")}),
        (indexed(Y, [3, 1, 4, 2], "site"), indexed(X, MIXED), {}),
        (indexed(Y, [0, 2, 5, 7]), X.reset_index(drop=True), {}),
    ],
)
def test_each_site_gets_its_own_covariate(y, covariates, options):
    assert x_of(y, covariates, **options) == [10, 20, 30, 40]


@pytest.mark.parametrize(
    ("y", "covariates", "options", "message"),
    [
        (Y, indexed(X, list("abce")), {}, "lacks 'd'; it alone has 'e'"),
        (Y, indexed(X, list("abcc")), {}, "repeats 'c'"),
        (indexed(Y, [101, 102, 103, 104], "site"), indexed(X, [101, 102, 103, 105]), {}, "lacks '104'"),
        (Y, X, {"ids": list("badc")}, "Leave ids= out"),
        (Y.to_numpy(), {"x": X["x"], "z": X["x"].iloc[MIXED]}, {}, "different orders"),
        (Y, X.iloc[MIXED].reset_index(names="plot"), {}, r"set_index\('plot'\)"),
    ],
)
def test_labels_that_disagree_are_refused(y, covariates, options, message):
    with pytest.raises(be.DataError, match=message):
        x_of(y, covariates, **options)


def test_the_remedies_for_labels_work():
    more = pd.concat([X, pd.DataFrame({"x": [0.0]}, ["e"])]).iloc[::-1]
    with pytest.raises(be.DataError, match=r"\.loc"):
        x_of(Y, more)
    assert x_of(Y, more.loc[Y.index]) == [10, 20, 30, 40]
    y, x = Y.reset_index(drop=True).iloc[MIXED], X.reset_index(drop=True)
    with pytest.raises(be.DataError, match=r"sort_index.*to_numpy"):
        x_of(y, x)
    assert x_of(y.sort_index(), x.sort_index()) == x_of(y, {"x": x["x"].to_numpy()}) == [10, 20, 30, 40]


@pytest.mark.parametrize(
    "cells",
    [
        CELLS.iloc[MIXED, [2, 0, 1]],
        CELLS.set_axis(Y.columns, axis=1).iloc[MIXED, ::-1],
        CELLS.set_axis(["early", "mid", "late"], axis=1).iloc[MIXED],
        xr.DataArray(CELLS.iloc[MIXED, ::-1], dims=("site", "visit")).T,
    ],
)
def test_visit_covariates_follow_rows_and_columns(cells):
    data = be.OccupancyData(Y.rename_axis(columns="visit"), visit_covariates={"v": cells})
    assert_array_equal(data.visit_covariates["v"], CELLS)


def test_everything_that_goes_with_captures_follows_its_labels():
    y = Y.set_axis([2001, 2002, 2005], axis=1)
    for intervals in (pd.Series({2002: 3, 2001: 1}), pd.Series({"2005": 3, "2002": 1})):
        data = be.CaptureData(
            y,
            ids=pd.Series(list("ABCD"), SITES).iloc[MIXED],
            counts=pd.Series([1, 2, 3, 4], SITES).iloc[MIXED],
            lost=pd.Series([True, False, False, False], SITES, "boolean").iloc[MIXED],
            visit_covariates={"effort": pd.Series({2005: 7, 2001: 5, 2002: 6})},
            intervals=intervals,
        )
        assert (list(data.ids), list(data.counts)) == (list("ABCD"), [1, 2, 3, 4])
        assert (list(data.lost), list(data.intervals)) == ([True, False, False, False], [1, 3])
        assert_array_equal(data.visit_covariates["effort"], [[5, 6, 7]])
    with pytest.raises(be.DataError, match="lacks '2001'"):
        be.CaptureData(y, visit_covariates={"effort": pd.Series({2002: 1, 2005: 2, 2006: 3})})
    gaps = pd.to_timedelta([365.25, 730.5], unit="D")
    with pytest.raises(be.DataError, match=r"Timedelta\(days=365.25\)"):
        be.CaptureData(y, intervals=gaps)
    assert list(be.CaptureData(y, intervals=gaps / pd.Timedelta(days=365.25)).intervals) == [1, 2]


def by_visit_then_year(years, pattern="y{}_{}"):
    names = [pattern.format(year, visit) for visit in (1, 2) for year in years]
    return pd.DataFrame(np.eye(len(names)), columns=names)


@pytest.mark.parametrize(
    "options", [{}, {"seasons": 3}, {"seasons": [2, 2, 2]}, {"season_labels": range(2019, 2022)}]
)
def test_columns_go_to_the_season_that_they_name(options):
    y = by_visit_then_year([2020, 2019, 2021])
    data = be.OccupancyData(y, visit_covariates={"v": np.arange(6)}, **options)
    assert (data.seasons, data.season_labels) == ((2, 2, 2), ("2019", "2020", "2021"))
    assert data.occasions == tuple(sorted(y.columns))
    assert_array_equal(data.y, y[sorted(y.columns)])
    assert_array_equal(data.visit_covariates["v"], [[1, 4, 0, 3, 2, 5]])


def test_a_skipped_year_is_kept_and_one_season_is_still_possible():
    y = by_visit_then_year([2019, 2020, 2022])
    data = be.OccupancyData(y)
    assert (data.seasons, data.season_labels[2]) == ((2, 2, 1, 2), "2021")
    assert np.isnan(data.y[:, 4]).all()
    data._require_design(several=False)
    assert_array_equal(be.OccupancyData(y, seasons=1).y, y)


def test_a_cut_across_named_seasons_is_refused_and_renaming_settles_it():
    y = by_visit_then_year([1, 2])
    with pytest.raises(be.DataError, match="season1_visit2"):
        be.OccupancyData(y, seasons=2)
    named = be.OccupancyData(by_visit_then_year([1, 2], "season{}_visit{}"), seasons=2)
    assert named.occasions[:2] == ("season1_visit1", "season1_visit2")
    assert_array_equal(be.OccupancyData(y.set_axis(["y1", "y2", "y3", "y4"], axis=1), seasons=2).y, y)
    with pytest.raises(be.DataError, match="seem to give 3 seasons"):
        be.OccupancyData(by_visit_then_year([2019, 2020, 2021]), seasons=2)
    winters = ["2019-12-01", "2020-01-05", "2020-12-03", "2021-01-09"]
    assert be.OccupancyData(np.eye(4), occasions=winters, seasons=2).seasons == (2, 2)


def test_labelled_sizes_of_seasons():
    sizes = pd.Series({2020: 2, 2019: 1})
    with pytest.raises(be.DataError, match="sort_index"):
        be.OccupancyData(Y, seasons=sizes)
    assert be.OccupancyData(Y, seasons=sizes.sort_index()).seasons == (1, 2)
    assert be.OccupancyData(Y, seasons=sizes, season_labels=[2019, 2020]).seasons == (1, 2)


DAYS = [datetime.date(1970, 1, 2), None, datetime.date(1970, 1, 1)]


@pytest.mark.parametrize(
    "values",
    [
        pd.Series([1, None, 0], dtype=dtype)
        for dtype in (object, "Int64", "Float32", "boolean", "int64[pyarrow]")
    ]
    + [
        [Decimal(1), None, 0.0],
        [True, pd.NA, 0],
        pd.Series([True, None, False], dtype="bool[pyarrow]"),
        np.ma.masked_equal([1, 9, 0], 9),
        DAYS,
        pd.to_datetime(DAYS),
        pd.to_datetime(DAYS).tz_localize("Asia/Tokyo"),
        pd.to_datetime(DAYS).to_period("D"),
        pd.Series(DAYS, dtype="date32[pyarrow]"),
        pd.to_timedelta([24, None, 0], unit="h"),
        pd.Series(pd.to_timedelta([24, None, 0], unit="h"), dtype="duration[s][pyarrow]"),
    ],
)
def test_numbers_and_dates_stay_numbers(values):
    data = be.OccupancyData(np.eye(3), covariates={"x": values}, visit_covariates={"v": values})
    assert_array_equal(data.covariates["x"], [1, np.nan, 0])
    assert_array_equal(data.visit_covariates["v"], [[1, np.nan, 0]])


def test_iso_text_is_a_date_and_other_text_is_not():
    assert_array_equal(
        as_days([["1970-01-03", None], ["1970-01-01 12:00", ""]]), [[2, np.nan], [0.5, np.nan]]
    )
    with pytest.raises(be.DataError, match="year-month-day"):
        as_days(["03/01/1970"])


def test_drop_missing_counts_what_it_leaves_out():
    cells = CELLS.mask(CELLS.isin([0, 4, 5]))
    data = be.OccupancyData(
        Y, covariates=X.mask(X == 20), visit_covariates={"v": cells}, drop_missing=["v", "x"]
    )
    assert list(data.units) == ["a", "c", "d"]
    assert_array_equal(data.y, [[np.nan, 0, 1], [1, 1, 0], [0, 1, 1]])
    assert data.notes[0].endswith("1 site, with 1 detection.")
    assert data.notes[1].endswith("1 visit, with 1 detection.")
    assert be.CaptureData(Y, visit_covariates={"v": cells}, drop_missing="v").y[0, 0] == 1


@pytest.mark.parametrize("known_on_misses", [0, 0.3])
def test_drop_missing_refuses_what_is_known_mostly_on_capture(known_on_misses):
    y = be.simulate_captures(200, 5, phi=0.8, p=0.5, random_seed=1).y
    known = (y == 1) | (np.random.default_rng(1).random(y.shape) < known_on_misses)
    with pytest.raises(be.DataError, match="would bias detection"):
        be.CaptureData(y, visit_covariates={"mass": np.where(known, 1.0, np.nan)}, drop_missing="mass")
    sex = np.where(known[:, 1:].any(axis=1) & (y[:, 1:].any(axis=1)), "f", None)
    with pytest.raises(be.DataError, match="would bias the estimates"):
        be.CaptureData(y, covariates={"sex": sex}, drop_missing="sex")
