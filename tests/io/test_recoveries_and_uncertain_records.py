import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bnp_ecology as be
from bnp_ecology.cli import main


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    def written(text, name="birds.inp"):
        (path := tmp_path_factory.mktemp("codes") / name).write_text(text)
        return path

    return written


@st.composite
def fates(draw):
    """Histories with 2 for found dead, whose last occasion has only recoveries."""
    pairs, rows = draw(st.integers(2, 6)), []
    for _ in range(draw(st.integers(2, 6))):
        first = draw(st.integers(0, pairs - 1))
        end = draw(st.integers(first + 1, pairs))
        between = [draw(st.integers(0, 1)) for _ in range(first + 1, end)]
        rows.append([0] * first + [1, *between, draw(st.sampled_from([0, 2]))] + [0] * (pairs - end))
    return rows


def as_pairs(row):
    return "".join(f"{int(row[t] == 1)}{int(row[t + 1] == 2)}" for t in range(len(row) - 1))


@given(fates())
def test_every_format_gives_the_same_recoveries(write, rows):
    words = ["".join(map(str, row)) for row in rows]
    wide = pd.DataFrame(rows, columns=[f"y{t + 1}" for t in range(len(rows[0]))])
    long = pd.DataFrame(
        [(animal, t + 1, code) for animal, row in enumerate(rows) for t, code in enumerate(row)],
        columns=["id", "occasion", "result"],
    )
    coded = {"dead": [2], "ends_with_recoveries": "yes"}
    for source, options in (
        (write("".join(f"{as_pairs(row)} 1;\n" for row in rows)), {"format": "ldld"}),
        (write("\n".join(["ch", *map(as_pairs, rows)]), "birds.csv"), {"format": "ldld"}),
        (write("".join(f"{word} 1;\n" for word in words)), coded),
        (write(wide.to_csv(index=False), "birds.csv"), coded),
        (long, coded),
    ):
        data = be.read_captures(source, **options)
        assert (data.histories.tolist(), data.ends_with_recoveries) == (rows, True)


@given(st.lists(st.lists(st.integers(0, 3), min_size=4, max_size=4), max_size=5))
def test_uncertain_codes_in_files(write, rows):
    rows = [[1, 2, 3, 0], *filter(any, rows)]
    path = write("".join("".join(map(str, row)) + " 1;\n" for row in rows))
    assert be.read_captures(path, states="auto", uncertain="3").histories.tolist() == rows
    assert be.read_occupancy(path, states="auto").histories.tolist() == rows
    assert be.read_occupancy(path, uncertain="2,3").histories.tolist() == np.minimum(rows, 2).tolist()


def test_pairs_with_groups_covariates_losses_intervals_and_dots(write):
    text = "time interval 1 2 0.5;\n100011 2 0 0.5;\n..1000 0 -1 1.5;\n1..00. 0 3 2.5;\n11.... 1 0 3.5;\n"
    data = be.read_captures(write(text), format="ldld")
    assert data.histories.tolist() == [[1, 0, 1, 2], [-1, 1, 0, 0], [1, -1, 0, -1], [1, 2, 0, 0]]
    assert (data.counts.tolist(), data.lost.tolist()) == ([2, 1, 3, 1], [False, True, False, False])
    assert (data.intervals.tolist(), list(data.covariates)) == ([1, 2, 0.5], ["group", "cov1"])
    with pytest.raises(be.DataError, match="--format ldld"):
        be.read_captures(write(text))
    plain = be.read_captures(write(text), format="ldld", recoveries="ignore")
    assert plain.histories.tolist() == [[1, 0, 1], [-1, 1, 0], [1, -1, 0], [1, 0, 0]]


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ("000100 1", "row 3, pair 2: .* before it was marked"),
        ("110010 1", "row 3, pair 3: .* after it was found dead"),
        ("110100 1", "row 3, pair 2: .* after it was found dead"),
        ("101200 1", "row 3, pair 2: .*Barker"),
        ("101100 -1", "row 3, pair 2: .* lost on capture"),
        ("10.010 1", "row 3: the D of pair 1 and the L of pair 2"),
        ("000000 1", "row 3: .* never captured"),
    ],
)
def test_impossible_pairs(write, record, message):
    with pytest.raises(be.DataError, match=message):
        be.read_captures(write(f"/* ducks */\n101000 4;\n{record};\n"), format="ldld")


def test_what_cannot_be_pairs(write):
    with pytest.raises(be.DataError, match="even number"):
        be.read_captures(write("101 1;\n"), format="ldld")
    with pytest.raises(be.DataError, match=r"states=.* has no use"):
        be.read_captures(write("1010 1;\n"), format="ldld", states=2)


def simulated(rng, animals, occasions, recovery):
    phi, p = rng.uniform(0.2, 0.95), rng.uniform(0.05, 0.9)
    first = rng.integers(0, rng.choice([1, occasions - 1]), (animals, 1))
    time, death = np.arange(occasions), first + rng.geometric(1 - phi, (animals, 1))
    caught = (time == first) | ((time > first) & (time < death) & (rng.random((animals, occasions)) < p))
    return caught + 2 * ((time == death) & (rng.random((animals, 1)) < recovery))


def is_suspected(words):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        be.read_captures(pd.DataFrame({"ch": words}))
    return any("--format ldld" in str(each.message) for each in caught)


def test_pairs_are_suspected_and_ordinary_histories_are_not():
    rng = np.random.default_rng(1)
    ordinary = [simulated(rng, rng.choice([5, 20, 200]), rng.choice([4, 6, 10]), 0) for _ in range(100)]
    assert not any(is_suspected(["".join(map(str, row)) for row in y]) for y in ordinary)
    paired = [simulated(rng, 300, 7, 0.3) for _ in range(40)]
    assert sum(is_suspected(list(map(as_pairs, y))) for y in paired) >= 36


def test_the_command_line_names_pairs_and_leaves_recoveries_out(write, capsys):
    path = str(write("101000 20;\n110000 5;\n001011 9;\n001000 30;\n"))
    with pytest.warns(be.DataWarning, match="--format ldld"):
        be.read_captures(path)
    assert main(["check", "cjs", path, "--format", "ldld"]) == 2
    assert "--recoveries ignore" in capsys.readouterr().err
    assert main(["check", "cjs", path, "--format", "ldld", "--recoveries", "ignore"]) == 0
    assert "14 animals found dead" in capsys.readouterr().out


MATRICES = (
    "recovery matrix group=1;\n1 02;\n3;\n10 20;\n/* young */ recovery matrix group=2;\n0 0;\n4;\n5 4;\n"
)


def test_recovery_matrices(write):
    data = be.read_captures(write(MATRICES), format="ldld")
    found = zip(data.covariates["group"], data.histories.tolist(), data.counts, strict=True)
    assert [(group, "".join(map(str, row)), count) for group, row, count in found] == [
        ("1", "120", 1), ("1", "102", 2), ("1", "100", 7), ("1", "012", 3), ("1", "010", 17),
        ("2", "100", 5), ("2", "012", 4),
    ]  # fmt: skip
    for old, new, message in (
        ("10 20", "2 20", "row 2: 3 were found, of 2"),
        ("\n3;", "\n3 1;", "row 3: it has 2 numbers"),
        ("5 4", "5", "row 8: .* numbers released"),
        ("0 0", "0 x", "row 6: "),
        ("group=2", "group=3", "row 5: "),
    ):
        with pytest.raises(be.DataError, match=message):
            be.read_captures(write(MATRICES.replace(old, new)), format="ldld")


def test_several_species_with_uncertain_codes():
    table = pd.DataFrame({"species": ["a", "b"], "site": [1, 1], "y1": [1, 0], "y2": [2, 1]})
    assert be.read_occupancy(table, uncertain=[2], only_species="a").histories.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("name", "options", "facts"),
    [
        ("more/gyrfalcons.csv", {"dead": [2]}, {"units": 1816, "occasions": 47, "found_dead": 238}),
        (
            "more/shearwaters_uncertain.csv",
            {"states": "auto", "uncertain": [3]},
            {"units_in_likelihood": 1013, "captures_by_state": [237, 579], "captures_in_unknown_state": 1231},
        ),
        ("field/brownadt.inp", {"format": "ldld"}, {"units": 6835, "occasions": 10, "found_dead": 1066}),
    ],
)
def test_field_files(data_file, name, options, facts):
    found = be.read_captures(data_file(name), **options).describe()
    assert {key: found[key] for key in facts} == facts


def test_the_wolf_sites_can_keep_their_codes(data_file):
    data_file("occupancy_data.txt")
    facts = be.datasets.wolf_occupancy(uncertain=True).describe()
    assert (facts["certain_detections"], facts["uncertain_detections"]) == (250, 54)
