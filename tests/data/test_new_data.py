"""Data with a covariate added, with new labels, or with fewer units."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import bnp_ecology as be
from bnp_ecology.models import record
from bnp_ecology.models.specification import Specification
from bnp_ecology.processes.cjs.process import CJSProcess
from bnp_ecology.processes.dynamic.process import DynamicProcess

NAN, YEARS = np.nan, [f"year_{year}" for year in range(1981, 1985)]
HISTORIES = ["1010", "0111", "1100", "0110", "1001"]
BIRDS = be.CaptureData(
    HISTORIES,
    ids=pd.Index(list("edcba"), name="ring"),
    occasions=YEARS,
    counts=[1, 2, 1, 3, 1],
    lost=[0, 0, 1, 0, 0],
    covariates={"sex": list("FMFFM"), "wing": [1, 2, 3, NAN, 5]},
    visit_covariates={"mass": np.arange(20).reshape(5, 4), "rain": [1, 2, 3, 4]},
)
SITES = be.OccupancyData(["101100", "001001", "000000", "110111"], seasons=[2, 3, 1]).relabelled(seasons=2001)
SQUARE = be.CaptureData(HISTORIES[:4], ids=[4, 3, 2, 1])
WEATHER = pd.DataFrame({"year": [1990, 1984, 1983, 1982, 1981], "x": [9, 4, 3, 2, 1]})
RINGS = pd.DataFrame({"ring": list("abcdef"), "x": [5, 4, 3, 2, 1, 0]})
CELLS = np.arange(20.0).reshape(5, 4)


def added(data):
    return np.asarray(data.covariates["x"] if "x" in data.covariates else data.visit_covariates["x"])


@pytest.mark.parametrize(
    ("data", "arguments", "expected"),
    [
        (BIRDS, {"x": [1, 2, 3, 4, 5]}, [1, 2, 3, 4, 5]),
        (BIRDS, {"x": 0}, [0] * 5),
        (BIRDS, {"x": [1, 2, 3, 4]}, [[1, 2, 3, 4]]),
        (BIRDS, {"x": [True, False, True]}, [[1, 0, 1, NAN]]),
        (BIRDS, {"x": {1983: 3, 1981: 1, 1982: 2}}, [[1, 2, 3, NAN]]),
        (BIRDS, {"x": {1984.0: 4, 1983.0: 3, 1982.0: 2}}, [[NAN, 2, 3, 4]]),
        (BIRDS, {"x": RINGS.set_index("ring").x}, [1, 2, 3, 4, 5]),
        (BIRDS, {"x": xr.DataArray([4, 3, 2, 1], {"t": YEARS[::-1]})}, [[1, 2, 3, 4]]),
        (BIRDS, {"x": {"F": 7, "M": 8}, "by": "sex"}, [7, 8, 7, 7, 8]),
        (BIRDS, {"x": CELLS}, CELLS),
        (BIRDS, {"x": BIRDS.visit_covariates["rain"]}, [[1, 2, 3, 4]]),
        (BIRDS, {"table": WEATHER.assign(year=1981), "by": "unit"}, [9, 4, 3, 2, 1]),
        (BIRDS, {"x": CELLS[:, :3]}, np.c_[CELLS[:, :3], [NAN] * 5]),
        (BIRDS, {"x": pd.DataFrame(CELLS, list("abcde"), range(1984, 1980, -1))}, CELLS[::-1, ::-1]),
        (BIRDS, {"x": pd.DataFrame(CELLS, list("abcde"), YEARS).stack()}, CELLS[::-1]),
        (BIRDS, {"table": WEATHER, "by": "year"}, [[1, 2, 3, 4]]),
        (BIRDS, {"table": WEATHER}, [[1, 2, 3, 4]]),
        (BIRDS, {"table": WEATHER, "by": "interval"}, [[1, 2, 3, NAN]]),
        (BIRDS, {"table": RINGS}, [1, 2, 3, 4, 5]),
        (BIRDS, {"table": RINGS.rename(columns={"ring": "band"}), "by": "band"}, [1, 2, 3, 4, 5]),
        (SQUARE, {"x": [1, 2, 3, 4], "by": "occasion"}, [[1, 2, 3, 4]]),
        (SQUARE, {"x": {"001": 1, "002": 2, "003": 3, "004": 4}, "by": "animal"}, [4, 3, 2, 1]),
        (SITES, {"x": [1, 2, 3]}, [[1, 1, 2, 2, 2, 3]]),
        (SITES, {"x": [1, 2]}, [[1, 1, 2, 2, 2, NAN]]),
        (SITES, {"x": {"y2003": "c", "y2001": "a", "y2002": "b"}}, [list("aabbbc")]),
        (SITES, {"x": CELLS[:4, :3]}, CELLS[:4, [0, 0, 1, 1, 1, 2]]),
    ],
)
def test_each_value_goes_to_its_place(data, arguments, expected):
    assert_array_equal(added(data.with_covariates(**arguments)), expected, strict=False)
    assert added(data.with_covariates(**arguments)).shape == np.shape(expected)
    assert "x" not in [*data.covariates, *data.visit_covariates]


@pytest.mark.parametrize(
    ("data", "arguments", "message"),
    [
        (SQUARE, {"x": [1, 2, 3, 4]}, "by='unit' or by='occasion'"),
        (SQUARE, {"x": {1: 1, 2: 2, 3: 3, 4: 4}}, "by='unit' or by='occasion'"),
        (BIRDS, {"x": [1, 2]}, "5 by unit, 4 by occasion, 3 by interval"),
        (BIRDS, {"x": range(8)}, "5 rows with counts"),
        (BIRDS, {"x": {1981: 1, 1983: 1, 1984: 1}}, "nothing for the occasion 'year_1982'"),
        (BIRDS, {"table": RINGS[1:]}, "nothing for the unit 'a', and has 'f'"),
        (BIRDS, {"table": pd.concat([WEATHER, WEATHER[3:4]])}, "'1982' more than once"),
        (BIRDS, {"table": RINGS[:5].rename(columns={"ring": "band"})}, "by='band'"),
        (BIRDS, {"table": RINGS.assign(wing=0)}, "'wing' is a covariate already"),
        (BIRDS, {"table": WEATHER, "by": "yr"}, "names 'yr'"),
        (BIRDS.with_covariates(year=1981), {"table": WEATHER}, "could name each year or each occasion"),
        (SQUARE, {"table": WEATHER}, "relabelled"),
        (SITES, {"table": pd.DataFrame({"id": [1, 2, 3, 4], "x": 0})}, "no ids"),
    ],
)
def test_doubtful_covariates_are_refused(data, arguments, message):
    with pytest.raises(be.DataError, match=message):
        data.with_covariates(**arguments)


def test_a_covariate_is_replaced_or_removed_by_name():
    new = BIRDS.with_covariates(wing=[1, 2, 3], mass=None)
    assert (list(new.covariates), list(new.visit_covariates)) == (["sex"], ["wing", "rain"])


@pytest.mark.parametrize(
    "arguments",
    [
        {"sex": "F"},
        {"which": ["b", "e", "c"]},
        {"ids": ["b", "e", "c", "a"], "sex": ["F"]},
        {"which": [True, False, True, True, False]},
        {"which": [True, False, False, True, True, True, True, False]},
        {"which": pd.Series([False, True, True, False, True], list("abcde"))},
        {"which": lambda table: table.sex == "F"},
        {"wing": [1, 3, NAN]},
    ],
)
def test_all_that_a_row_has_follows_it_into_a_subset(arguments):
    new = BIRDS.subset(**arguments)
    assert (list(new.ids), new.counts.tolist(), new.lost.tolist()) == (list("ecb"), [1, 1, 3], [0, 1, 0])
    assert_array_equal(new.histories, BIRDS.histories[[0, 2, 3]])
    assert_array_equal(new.covariates.wing, [1, 3, NAN])
    assert_array_equal(new.visit_covariates["mass"], CELLS[[0, 2, 3]])
    assert new.notes[0].startswith("A subset: 5 of 8 animals")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sex": "f"}, "never 'f'"),
        ({"ids": ["a", "z"]}, "no animal 'z'"),
        ({"which": [1, 0, 1, 1, 0]}, "True and False"),
        ({"which": [True, None, True, True, False]}, "none missing"),
        ({"sex": "F", "wing": 2}, "no animal is in"),
        ({"mass": 1}, "changes between occasions"),
    ],
)
def test_doubtful_subsets_are_refused(arguments, message):
    with pytest.raises(be.DataError, match=message):
        BIRDS.subset(**arguments)


def test_new_labels_never_change_the_model_unasked():
    assert BIRDS.relabelled({1982: "wet"}).occasions == ("year_1981", "wet", "year_1983", "year_1984")
    with pytest.warns(be.DataWarning, match="intervals="):
        assert BIRDS.relabelled([2001, 2002, 2005, 2006]).intervals.tolist() == [1, 1, 1]
    assert BIRDS.relabelled(2001, intervals=[1, 3, 1]).occasions == ("2001", "2002", "2005", "2006")
    with pytest.warns(be.DataWarning, match="unevenly"):
        SITES.relabelled(seasons=[2001, 2002, 2005])
    with pytest.raises(be.DataError, match="out of order"):
        BIRDS.relabelled(YEARS[::-1])


@pytest.mark.parametrize(
    ("process", "data"),
    [
        (CJSProcess, BIRDS.relabelled(2001).with_covariates(x=list("aba")).subset(sex="F")),
        (DynamicProcess, SITES.with_covariates(x=[1, 2]).relabelled(list("abcdef")).subset([2, 4])),
    ],
)
def test_new_data_are_saved_and_pickled(process, data):
    saved = record.from_dataset(record.to_dataset(Specification(process, data, be.Homogeneous()))).data
    for copy in (saved, pickle.loads(pickle.dumps(data))):
        assert (copy.describe(), copy._design()) == (data.describe(), data._design())
        assert copy.units.equals(data.units)
        assert pd.DataFrame(added(copy)).equals(pd.DataFrame(added(data)))
