import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bnp_ecology as be
from bnp_ecology.data.pooling import pool_rows


def test_arrays_frames_and_strings_agree():
    rows = [[1, 0, np.nan], [0, 1, 1]]
    masked = np.ma.masked_invalid(rows)
    for given_rows in (
        np.array(rows),
        pd.DataFrame(rows),
        pd.DataFrame(rows).convert_dtypes(),
        ["10.", "011"],
        masked,
    ):
        np.testing.assert_array_equal(be.CaptureData(given_rows).y, rows)


def test_data_cannot_be_changed():
    y = np.array([[1, 0], [0, 1]])
    data = be.OccupancyData(y, covariates={"x": [1, 2]})
    y[0, 0] = 0
    frame = data.covariates
    frame.loc[0, "x"] = 9
    assert data.histories[0, 0] == data.covariates["x"][0] == 1
    with pytest.raises(ValueError, match="read-only"):
        data.histories[0, 0] = 0
    with pytest.raises(AttributeError):
        data.counts = None
    assert pickle.loads(pickle.dumps(data)).describe() == data.describe()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: be.CaptureData([[1, 0], [0, 0]]), "row 2: this animal was never captured"),
        (
            lambda: be.OccupancyData([[1, 0], [0, 2]]),
            r"row 2, occasion 2: .*detected=\[1, 2\] \(--detected 1,2\)",
        ),
        (lambda: be.OccupancyData([[1, -1]]), "write NA"),
        (lambda: be.OccupancyData([[1, 0.5]]), "'0.5'"),
        (lambda: be.OccupancyData([[1, 0], [1]]), "row 2: it has 1 occasions, but the first row has 2"),
        (lambda: be.OccupancyData([1, 0, 1]), "one row a unit"),
        (lambda: be.OccupancyData("file.csv"), "read_occupancy"),
        (lambda: be.OccupancyData([]), "no histories"),
        (lambda: be.CaptureData([[1], [1]]), "at least 2"),
        (lambda: be.CaptureData(["101"], intervals=[1]), "each of the 2 gaps between 3 occasions, but has 1"),
        (lambda: be.CaptureData(["101"], intervals=[1, -1]), "positive"),
        (lambda: be.CaptureData(["10", "11"], covariates={"x": [1, 2, 3]}), "each of the 2 rows, but has 3"),
        (lambda: be.CaptureData(["10", "11"], visit_covariates={"x": [1, 2, 3]}), "has 3 values.*2 x 2"),
        (lambda: be.CaptureData(["10", "11"], ids=["a", "a"]), "rows 1 and 2"),
        (lambda: be.CaptureData(["10"], counts=[1.5]), "whole number"),
        (lambda: be.OccupancyData.from_counts([5, -1]), "sites with 1 detection"),
        (lambda: be.OccupancyData.from_counts([10**12, 1]), "limit"),
        (lambda: be.OccupancyData(["101"], seasons=2), "do not divide"),
        (lambda: be.simulate_occupancy(10, 3, psi=1.2, p=0.5), "between 0 and 1"),
        (lambda: be.simulate_captures(10, 3, phi=0.5, p=[0.1, 0.2], weights=[1, 1]), "add to 1"),
    ],
)
def test_bad_input_names_the_place(make, message):
    with pytest.raises(be.DataError, match=message):
        make()


def test_units_that_add_nothing_are_reported(wolves):
    assert (wolves.n_units, wolves.describe()["units_in_likelihood"]) == (87, 67)
    assert "20 animals first seen on the last occasion" in repr(wolves)
    assert "1 site never surveyed" in repr(be.OccupancyData(["10", ".."]))


def test_notebook_view_keeps_names_as_text():
    page = be.OccupancyData(["10"], covariates={"<b>": [1]})._repr_html_()
    assert "&lt;b&gt;" in page


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2)), min_size=1, max_size=30))
def test_pooling_loses_nothing(rows):
    table = np.array(rows)
    pool = pool_rows(table[:, :1], table[:, 1:])
    np.testing.assert_array_equal(table[pool.examples][pool.inverse], table)
    assert sorted(pool.counts) == sorted(rows.count(row) for row in set(rows))


def test_simulators_have_the_right_rates():
    size = 40_000
    sites = be.simulate_occupancy(size, 2, psi=0.6, p=[0.2, 0.8], weights=[0.25, 0.75], random_seed=1)
    animals = be.simulate_captures(size, 3, phi=0.8, p=0.5, first=1, intervals=[1, 2], random_seed=1)
    for share, expected in (
        (sites.y.all(axis=1).mean(), 0.6 * (0.01 + 0.48)),
        (animals.y[:, 2].mean(), 0.32),
    ):
        assert abs(share - expected) < 4 * np.sqrt(expected * (1 - expected) / size)
    assert not animals.y[:, 0].any()
