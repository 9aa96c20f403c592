"""MARK and PRESENCE files as their users write them, and the remedies that the refusals name."""

import re

import numpy as np
import pytest

import bnp_ecology as be


@pytest.fixture
def inp(tmp_path):
    def read(content, reader=be.read_captures, name="a.inp", **options):
        (tmp_path / name).write_text(content.replace("; ", ";\n"))
        return reader(tmp_path / name, **options)

    return read


@pytest.fixture
def pao(inp):
    return lambda content: inp(content.replace("/", "\n"), be.read_occupancy, "a.pao")


@pytest.mark.parametrize(
    ("content", "readings"),
    [
        ("1010 1 0 12; 1100 0 2 7; 0110 3 1 9;", {2: 7, 3: 35}),
        ("1100 1 1310 52; 1010 1 2240 61; 1000 1 1875 49;", {1: 3}),
        ("1100 1 1310 52; 1010 1 2240 61; 1000 1 1875 49; 1000 1 990 40; 1110 1 1200 50;", {1: 5}),
        ("glabel(1)=Males; 1010 3 2; 1100 1 4;", {1: 4, 2: 10}),
        ("1100 1 34;", {1: 1}),
        ("1100 2 1310; 1010 3 240;", {1: 5}),
        ("1100 1 0 3; 1010 0 1 0; 1000 0 1 5;", {2: 3}),
        ("1100 1 1; 1010 1 0; 1000 1 1;", {1: 3, 2: 5}),
        ("1100 4 1; 1010 2 0; 1000 9 0; 1100 3 0; 1000 2 1;", {1: 20, 2: 22}),
        ("1100 1 0 21; 1010 0 0 25; 1000 0 1 22;", {2: 2}),
        ("1100 1.0 30.0; 1010 2.0 4.0;", {1: 3, 2: 37}),
        ("1100 1 -1; 1010 2 -2; 1000 1 1; 1110 1 -1;", {1: 5}),
    ],
)
def test_doubtful_groups_show_each_plausible_reading(inp, content, readings):
    with pytest.raises(be.DataError) as refusal:
        inp(content)
    shown = re.findall(r"--groups (\d+)\).*?gives (\d+) animal", str(refusal.value))
    assert {int(groups): int(animals) for groups, animals in shown} == readings
    assert {groups: inp(content, groups=groups).n_units for groups in readings} == readings


@pytest.mark.parametrize(
    ("content", "animals", "covariates"),
    [
        ("1010 3.0; 1100 2;", 5, []),
        ("1010 3.0 0.5; 1100 2.0 1.5;", 5, ["cov1"]),
        ("1010 3.0 0.0; 1100 0.0 2.0;", 5, ["group"]),
        ("1010 1 0; 1100 0 3.0;", 4, ["group"]),
        ("1010 1 12.0; 1100 2 13.0;", 3, ["cov1"]),
        ("1010 1 12; 1100 1 13.0;", 2, ["cov1"]),
        ("1010 1 0 0; 1100 0 0 1; 1000 0 1 0;", 3, ["group"]),
        ("1010 1 0 0; 1100 0 0 1;", 2, ["group"]),
        ("1010 4 2; 1100 0 3; 1000 7 0;", 16, ["group"]),
    ],
)
def test_groups_that_leave_no_doubt(inp, content, animals, covariates):
    data = inp(content)
    assert (data.n_units, list(data.covariates)) == (animals, covariates)


def test_counts_that_rise_and_fall_together_are_groups_with_a_warning(inp):
    with pytest.warns(be.DataWarning, match="2 groups.*1,092 animals"):
        assert inp("100 500 420; 110 60 75; 101 11 15; 111 4 7;").n_units == 1092


def test_statements_give_labels_and_intervals(inp):
    records = "1010 4 2; 1100 1 3;"
    data = inp(f"glabel(1)=Males; GLABEL (2) = Old females; time interval 1 2\n .5; {records}", name="a.txt")
    assert data.covariates["group"].tolist() == ["Males", "Old females"] * 2
    assert data.intervals.tolist() == [1, 2, 0.5]
    assert inp("glabel(1)=Males; 1010 1 0; 1100 0 1;").covariates["group"].tolist() == ["Males", "2"]
    assert inp(f"proc chmatrix occasions=4\n groups=1; {records} proc stop;").n_units == 5
    assert inp("time interval 1 2; 1010 1;", intervals=[3, 3, 1]).intervals.tolist() == [3, 3, 1]
    assert inp("time interval 0 1 0 0; 10100 1;", be.read_occupancy).seasons == (2, 3)
    assert inp(f"glabel(1)=M; glabel(2)=M; {records}", groups="a,b").n_units == 10


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time interval 1 2; 1010 1;", "lists 2 intervals, but 4 occasions have 3"),
        ("time interval 1 2..; 101 1;", "should list numbers"),
        ("glabel(1)=M; glabel(2)=M; 1010 1 0; 1100 0 1;", "same glabel"),
        ("glabel(3)=M; 1010 1 0;", "glabel"),
        ("glabel(1)=M; time interval 1\n1; 101 1; 000 1;", "row 5: this animal was never"),
        ("1010 2.5; 1100 1;", "row 1.*2.5 is not a whole number"),
        ("1.0101E+15 1; 1.1E+15 1;", "row 1.*lost digits"),
    ],
)
def test_mark_statements_and_counts_that_are_refused(inp, content, message):
    with pytest.raises(be.DataError, match=message):
        inp(content)


def test_presence_frequencies(pao):
    ones = pao("2\t3/1\t0\t-\t1/0\t0\t0\t1/0/0/3;1 /A title /a/b")
    np.testing.assert_array_equal(ones.y, [[1, 0, np.nan], [0, 0, 0]])
    assert list(ones.ids) == ["a", "b"]
    assert pao("2\t3/1\t0\t-\t4/0\t0\t0\t11/0/0/3;1 /A title /a/b").counts.tolist() == [4, 11]
    with pytest.raises(be.DataError, match="does not look like frequencies"):
        pao("2\t3/1\t0\t-\t1/0\t0\t0\t0/0/0")
    assert pao("2\t4/1\t0\t-\t1/0\t0\t0\t0/0/0").n_occasions == 4


def test_presence_text_covariates(pao):
    data = pao("2\t2/1\t0/0\t-/2/cover/old forest/bog/elev/5/6.5/1/observer/Ann Lee\tBo/Bo\t-/2;1/Title/a/b")
    assert data.covariates.to_dict("list") == {"cover": ["old forest", "bog"], "elev": [5, 6.5]}
    assert data.visit_covariates["observer"][0].tolist() == ["Ann Lee", "Bo"]
    assert "row 7 has '6m'" in repr(pao("2\t2/1\t0/0\t-/1/elev/5/6m/0"))
    with pytest.raises(be.DataError, match="row 6: it has 2 values"):
        pao("2\t2/1\t0/0\t-/1/elev/5 120/6/0")


def test_presence_dates_are_days(pao):
    data = pao("1\t2/1\t0/0/1/day/1970-01-11\t1970-02-01")
    assert data.visit_covariates["day"].tolist() == [[10, 31]]
