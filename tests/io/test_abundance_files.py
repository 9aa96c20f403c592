"""Files for abundance: the robust design, and counts of animals by times caught."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import bnp_ecology as be
from bnp_ecology.catalogue import entries
from bnp_ecology.cli import checking
from bnp_ecology.cli.parser import build_parser

pytestmark = pytest.mark.filterwarnings("error::bnp_ecology.errors.DataWarning")
RECORDS = "10100 1;|01011 2;"
SESSIONS = "id,year,session|a,2001,1|b,2001,2|a,2002,1|b,2005,1|b,2005,2"
DATES = (
    "id,year,date|a,2001,2001-05-01|b,2001,2001-05-02|a,2002,2002-05-07|b,2005,2005-05-01|b,2005,2005-05-03"
)


@pytest.fixture
def write(tmp_path):
    def write(text, name="file"):
        (tmp_path / name).write_text(text.replace("|", "\n") + "\n", "utf-8")
        return str(tmp_path / name)

    return write


@pytest.fixture
def read(write):
    return lambda text, **options: be.read_captures(write(text), **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (f"time interval 0 1 3 0;|{RECORDS}", {}),
        (f"time interval 0 1 3 0;|{RECORDS}", {"seasons": "2,1,2"}),
        (f"time interval 0 1 1 0;|{RECORDS}", {"intervals": "1,3"}),
        (f"time interval 1 0 0 1;|{RECORDS}", {"seasons": [2, 1, 2], "intervals": [1, 3]}),
        (f"/* 5 occasions|Time intervals = 0, 1,|3 0 */|{RECORDS}", {}),
        (f"/* time intervals = 0 0 0 1 */|time interval 0 1 3 0;|{RECORDS}", {}),
        (RECORDS, {"intervals": "0,1,3,0"}),
        ("ch,freq|10100,1|01011,2", {"seasons": "2,1,2", "season_labels": "2001,2002,2005"}),
        ("y2005_1,y2005_2,y2001_1,y2001_2,y2002_1|0,0,1,0,1|1,1,0,1,0", {"seasons": 3}),
        (SESSIONS, {"season": "year"}),
        (SESSIONS, {"seasons": 3}),
        (SESSIONS, {"seasons": [2, 1, 2], "occasion": "year,session"}),
        ("id,year,session|a,2001,1|b,2001,2|a,2002,3|b,2005,4|b,2005,5", {"seasons": 3}),
        (DATES, {"season": "year"}),
        (DATES, {"seasons": 3}),
        (DATES, {"season": "date", "occasion": "date"}),
    ],
)
def test_every_layout_gives_the_same_robust_design(read, text, options):
    data = read(text, **options)
    assert data.histories.tolist() == [[1, 0, 1, 0, 0], [0, 1, 0, 1, 1]]
    assert (data.seasons, data.intervals.tolist()) == ((2, 1, 2), [0, 1, 3, 0])


@pytest.mark.parametrize("seed", range(10))
def test_a_shuffled_long_table_gives_back_its_design(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 5, rng.integers(2, 6))
    years = 1990 + rng.integers(1, 4, len(sizes)).cumsum()
    y = np.vstack([np.ones(sizes.sum(), int), rng.random((20, sizes.sum())) < 0.4])
    y = y[y.any(axis=1)]
    animal, occasion = rng.permutation(np.argwhere(y)).T
    session = np.concatenate([np.arange(size) + 1 for size in sizes])
    table = pd.DataFrame({"id": animal, "year": years.repeat(sizes)[occasion], "session": session[occasion]})
    data = be.read_captures(table, season="year")
    np.testing.assert_array_equal(data.histories, y[data.ids.astype(int)])
    assert (data.seasons, data.season_labels) == (tuple(sizes), tuple(map(str, years)))
    np.testing.assert_array_equal(data.intervals[data.intervals > 0], np.diff(years))


def test_options_win_over_the_file(read):
    text = f"/* time intervals = 0 1 3 0 */|{RECORDS}"
    assert "taken from the comment" in " ".join(read(text).notes)
    assert read(text, intervals=[1, 1, 2, 1]).seasons == (1,) * 5
    assert read(text, seasons=1).seasons == (5,)
    with pytest.warns(be.DataWarning, match="do not fit the seasons given"):
        assert read(text, seasons=[3, 2]).intervals.tolist() == [0, 0, 1, 0]


@pytest.mark.parametrize("listed", ["0 1 0", "1 2 1 1"])
def test_a_comment_that_is_not_used_is_warned_of(read, listed):
    with pytest.warns(be.DataWarning, match="not used"):
        assert read(f"/* time intervals = {listed} */|{RECORDS}").intervals.tolist() == [1] * 4


def test_sessions_without_a_capture(read):
    text = "id,year,session|a,2001,1|a,2001,3|a,2002,1|a,2002,2"
    with pytest.warns(be.DataWarning, match=r"2001\.2.*--seasons 3,2"):
        assert read(text, season="year").histories.tolist() == [[1, 0, 1, 1, 1]]
    assert read(text, seasons="3,3").histories.tolist() == [[1, 0, 1, 1, 1, 0]]
    with pytest.warns(be.DataWarning, match="occasion 3 has no row"):
        assert read("id,year,session|a,2001,1|a,2001,2|a,2002,4", season="year").seasons == (2, 1)
    with pytest.raises(be.DataError, match="cuts across"):
        read(SESSIONS, seasons="1,4")


def test_seasons_are_offered_but_not_assumed(read):
    for text in (SESSIONS, "y2001_1,y2001_2,y2002_1,y2005_1|1,0,1,1"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            assert not read(text)._is_robust()
        assert any("--seasons 3" in str(each.message) for each in caught)


def test_columns_by_season_and_by_interval(read):
    data = read("ch,snow1,snow2,snow3,rain1,rain2|10100,4,5,6,7,8", seasons=[2, 1, 2])
    np.testing.assert_array_equal(data.visit_covariates["snow"], [[4, 4, 5, 6, 6]])
    np.testing.assert_array_equal(data.visit_covariates["rain"], [[7, 7, 8, np.nan, np.nan]])


def test_the_command_line_reads_for_abundance(write, monkeypatch, capsys):
    file, years = write("ch|10100|00001"), write("year,snow|2004,6|2001,4|2002,5", "years.csv")
    flags = ["--seasons", "2,1,2", "--intervals", "1,2", "--first-year", "2001", "--join", years, "--json"]
    arguments = build_parser().parse_args(["check", "cjs", file, *flags])
    with pytest.raises(be.DataError, match="jolly-seber"):
        checking.read(arguments)
    monkeypatch.setattr(
        checking, "entries", lambda: {"cjs": entries()["cjs"]._replace(counts_abundance=True)}
    )
    assert checking.read(arguments).visit_covariates["snow"].tolist() == [[4, 4, 5, 6, 6]]
    checking.check(arguments)
    facts = json.loads(capsys.readouterr().out)
    assert (facts["units_in_likelihood"], facts["occasions_by_season"]) == (2, [2, 1, 2])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("times_caught,animals|1,25|2,1|3,10|4,0|9,0", {}),
        ("Freq;Captures|10;3|25;1|1;2", {}),
        ("sex,times caught,n|F,1,20|M,1,5|F,2,1|M,3,10", {}),
        ("1 25|2 1|3 10", {"format": "counts"}),
        ("a,b|25,1|1,2|10,3", {"format": "counts", "count": "a"}),
    ],
)
def test_counts_of_animals_by_times_caught(read, text, options):
    data = read(text, occasions=6, **options)
    assert np.bincount(data.y.sum(axis=1).astype(int)).tolist() == [0, 25, 1, 10]
    assert (data.n_occasions, data._knows_order()) == (6, False)
    with pytest.raises(be.DataError, match=r"at least 3.*--occasions"):
        read(text, **options)


@pytest.mark.parametrize(
    ("rows", "message"),
    [("0,9|1,5", "row 2.*never caught"), ("1,5|7,1", "row 3.*7 times"), ("1,5|2,-1", "row 3.*whole number")],
)
def test_bad_counts_name_their_row(read, rows, message):
    with pytest.raises(be.DataError, match=message):
        read(f"times_caught,animals|{rows}", occasions=6)


def test_counts_and_histories_are_not_taken_for_each_other(read):
    assert not read("times_caught,freq|1,11|10,10|11,1", occasions=12)._knows_order()
    assert read("y1,y2,times_caught,freq|1,1,2,5|0,1,1,3").histories.tolist() == [[1, 1], [0, 1]]
    assert read("captures,freq|101,5|110,3")._knows_order()


@pytest.mark.parametrize(
    ("name", "units", "occasions", "covariates"),
    [
        ("hare.csv", 68, 6, []),
        ("cottontail.csv", 76, 18, []),
        ("taxicabs.csv", 283, 10, []),
        ("golf_tees.csv", 162, 8, ["groupsize", "types", "exposure"]),
        ("deermice.csv", 38, 6, ["sex", "age", "weight"]),
        ("cutthroat.csv", 1684, 9, []),
        ("robust.inp", 991, 15, []),
    ],
)
def test_published_files_need_no_option(data_file, name, units, occasions, covariates):
    data = be.read_captures(data_file(f"more/{name}"))
    assert (data.n_units, data.n_occasions, list(data.covariates)) == (units, occasions, covariates)
    assert data.seasons == ((2, 2, 4, 5, 2) if name == "robust.inp" else (1,) * occasions)
