"""Random data written in each format come back whole, and damaged files raise DataError alone."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bnp_ecology as be

seeds = st.integers(0, 2**32 - 1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("written")


def random_study(seed):
    rng = np.random.default_rng(seed)
    units, occasions = rng.integers(2, 25), rng.integers(2, 13)
    y = rng.choice([0, 1, np.nan], (units, occasions), p=[0.5, 0.35, 0.15])
    y[np.arange(units), rng.integers(occasions, size=units)] = 1
    y[0] = 1
    mass, wind = rng.normal(size=units).round(4) + 1e-5, rng.normal(size=y.shape).round(4) + 1e-5
    return rng, y, [f"u{number}" for number in range(units)], mass, wind


def strings(y, missing="."):
    return [[missing if np.isnan(cell) else str(int(cell)) for cell in row] for row in y]


def write_table(rng, frame, folder):
    if (kind := rng.integers(6)) == 0:
        return frame
    path = folder / ("table.xlsx" if kind == 1 else "table.txt")
    if kind == 1:
        frame.to_excel(path, index=False)
        return path
    separator, decimal = [(",", "."), (";", ","), ("\t", ","), (" ", ".")][kind - 2]
    layout = {"na_rep": rng.choice(["NA", "-", "."]), "lineterminator": str(rng.choice(["\n", "\r\n", "\r"]))}
    frame.to_csv(
        path,
        sep=separator,
        decimal=decimal,
        index=False,
        encoding=rng.choice(["utf-8-sig", "utf-16"]),
        **layout,
    )
    return path


def assert_whole(data, y, ids, mass, wind=None):
    np.testing.assert_array_equal(data.y, y)
    assert ids is None or list(data.ids) == ids
    np.testing.assert_allclose(data.covariates["mass"].repeat(data.counts), mass)
    if wind is not None:
        np.testing.assert_allclose(data.visit_covariates["wind"], wind)


@given(seeds)
def test_wide(folder, seed):
    rng, y, ids, mass, wind = random_study(seed)
    columns = {
        f"{stem}{t + 1}": values[:, t]
        for stem, values in (("y", y), ("wind", wind))
        for t in range(y.shape[1])
    }
    frame = pd.DataFrame({"id": ids, "mass": mass} | columns)
    source = write_table(rng, frame[rng.permutation(frame.columns)], folder)
    for reader in (be.read_captures, be.read_occupancy):
        assert_whole(reader(source), y, ids, mass, wind)


@given(seeds, st.sampled_from(",;\t "))
def test_no_header(folder, seed, separator):
    y = random_study(seed)[1]
    (folder / "bare.txt").write_text("\n".join(map(separator.join, strings(y, "NA"))))
    np.testing.assert_array_equal(be.read_occupancy(folder / "bare.txt").y, y)


@given(seeds, st.booleans())
def test_history_strings(folder, seed, esurge):
    rng, y, _, mass, _ = random_study(seed)
    counts = rng.choice([1, 3, -1], len(y))
    names = ["H:", "S:", "$COV:mass"] if esurge else ["ch", "freq", "mass"]
    frame = pd.DataFrame(dict(zip(names, [list(map("".join, strings(y))), counts, mass], strict=True)))
    data = be.read_captures(write_table(rng, frame, folder))
    assert_whole(data, y.repeat(abs(counts), axis=0), None, mass.repeat(abs(counts)))
    assert data.lost.tolist() == (counts < 0).tolist()


@given(seeds)
def test_long(folder, seed):
    rng, y, ids, mass, wind = random_study(seed)
    unit, time = np.nonzero(~np.isnan(y))
    frame = pd.DataFrame(
        {
            "id": np.array(ids)[unit],
            "visit": time + 1,
            "y": y[unit, time],
            "mass": mass[unit],
            "wind": wind[unit, time],
        }
    )
    assert_whole(
        be.read_occupancy(write_table(rng, frame, folder)), y, ids, mass, np.where(np.isnan(y), np.nan, wind)
    )
    caught = frame[frame["y"] == 1].drop(columns="y")
    assert_whole(be.read_captures(write_table(rng, caught, folder)), np.nan_to_num(y), ids, mass)


def mark_text(seed):
    rng, y, _, mass, _ = random_study(seed)
    counts = np.eye(2, dtype=int)[rng.integers(2, size=len(y))] * rng.choice([1, 1, 1, 4], (len(y), 1))
    rows = zip(strings(y), counts, mass, strict=True)
    return (
        "".join(f"/* {a};\n */ {''.join(h)}\t{a}  {b} {m:.5f} ;\n" for h, (a, b), m in rows),
        y,
        counts,
        mass,
    )


@given(seeds)
def test_mark(folder, seed):
    text, y, counts, mass = mark_text(seed)
    (folder / "a.inp").write_text(text)
    data = be.read_captures(folder / "a.inp", covariate_names="mass")
    assert_whole(data, y.repeat(counts.sum(axis=1), axis=0), None, mass.repeat(counts.sum(axis=1)))
    assert data.covariates["group"].tolist() == [str(group + 1) for group in counts.argmax(axis=1)]


def presence_text(seed):
    _, y, ids, mass, wind = random_study(seed)
    lines = [f"{y.shape[0]}\t{y.shape[1]}", *map("\t".join, strings(y, "-")), 1, "mass", *mass, 1, "wind"]
    lines += [*("\t".join(map(str, row)) for row in wind), y.shape[1], "A title" * (seed % 2), *ids]
    return "\n".join(map(str, lines)), y, ids, mass, wind


@given(seeds)
def test_presence(folder, seed):
    text, *expected = presence_text(seed)
    (folder / "a.pao").write_text(text)
    assert_whole(be.read_occupancy(folder / "a.pao"), *expected)


PIECES = [
    *(bytes([code]) for code in b'01.-;, \t\n\r"A\0\xff'),
    b"/*",
    b"*/",
    b"1e400",
    b"nan",
    b"9" * 30,
    "²".encode(),
    b"",
]


def damaged(rng, content):
    for _ in range(rng.integers(1, 5)):
        start = rng.integers(len(content) + 1)
        content = (
            content[:start]
            + PIECES[rng.integers(len(PIECES))]
            + content[start + rng.choice([0, 0, 1, 3, 40, 10**6]) :]
        )
    return content


def table_text(seed):
    rng, y, ids, mass, _ = random_study(seed)
    wide = pd.DataFrame(y).add_prefix("y").assign(id=ids, mass=mass)
    return [
        (wide if rng.random() < 0.5 else wide.melt(["id", "mass"], var_name="visit", value_name="y")).to_csv(
            index=False
        )
    ]


@pytest.mark.parametrize(
    ("name", "write"), [("a.inp", mark_text), ("a.pao", presence_text), ("a.csv", table_text)]
)
@settings(max_examples=300)
@given(seed=seeds)
@pytest.mark.filterwarnings("ignore::bnp_ecology.errors.DataWarning")
def test_damaged_files_give_data_or_data_error(folder, name, write, seed):
    (folder / name).write_bytes(damaged(np.random.default_rng(seed), write(seed)[0].encode()))
    for reader in (be.read_captures, be.read_occupancy):
        with contextlib.suppress(be.DataError):
            assert reader(folder / name).describe()["units"] > 0
