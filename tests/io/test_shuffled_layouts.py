"""Random data, shuffled and among misleading covariates, come back the same or are refused."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import bnp_ecology as be

pytestmark = pytest.mark.filterwarnings("ignore::bnp_ecology.errors.DataWarning")
STUDIES = 40


class Study(NamedTuple):
    rng: np.random.Generator
    captures: bool
    y: np.ndarray
    ids: list[str]
    times: list[tuple[int, int]]  # the year and the visit of each occasion
    covariates: dict[str, np.ndarray]
    wind: np.ndarray

    @property
    def has_seasons(self):
        return self.times[0][0] != self.times[-1][0]

    @property
    def strings(self):
        return ["".join("." if np.isnan(cell) else str(int(cell)) for cell in row) for row in self.y]


def random_study(seed, captures):
    rng = np.random.default_rng(seed)
    units, years, visits = rng.integers(3, 20), rng.choice([1, 1, 2, 3]), rng.integers(2, 5)
    times = [(2019 + year, 1 + visit) for year in range(years) for visit in range(visits)]
    y = rng.choice([0, 1, np.nan], (units, len(times)), p=[0.6, 0.4, 0] if captures else [0.5, 0.4, 0.1])
    y[np.arange(units), rng.integers(len(times), size=units)] = 1
    y[0] = 1
    misleading = {
        "radius": np.full(units, 100),
        "h": rng.choice([100, 101, 110], units),
        "n": rng.integers(1, 9, units),
        "count": rng.integers(2, 30, units),
        "eggs": rng.integers(0, 5, units),
        "elev": rng.integers(1000, 2500, units),
        "grazed": rng.integers(2, size=units),
        "wet": rng.integers(2, size=units),
        "cover": rng.choice([0.1, 1.1], units),
    }
    covariates = {
        name: misleading[name] for name in rng.choice(list(misleading), rng.integers(4), False).tolist()
    }
    wind = rng.integers(2, size=y.shape) if rng.random() < 0.5 else rng.normal(size=y.shape).round(2)
    return Study(rng, captures, y, [f"u{n}" for n in range(units)], times, covariates, wind)


def shuffled(study, frame):
    return frame.iloc[study.rng.permutation(len(frame)), study.rng.permutation(frame.shape[1])]


def as_csv(study, frame, folder):
    shuffled(study, frame).to_csv(
        folder / "a.csv", index=False, sep=study.rng.choice([",", "\t"]), na_rep="NA"
    )
    return folder / "a.csv"


def wide_frame(study):
    suffixes = [f"{year}_{visit}" if study.has_seasons else visit for year, visit in study.times]
    stem = study.rng.choice(["y", "det", "visit", "fox"])
    columns = {f"{stem}{suffix}": study.y[:, t] for t, suffix in enumerate(suffixes)}
    columns |= {f"wind{suffix}": study.wind[:, t] for t, suffix in enumerate(suffixes)}
    return pd.DataFrame({"id": study.ids} | columns | study.covariates)


def wide(study, folder):
    return as_csv(study, wide_frame(study), folder)


def workbook(study, folder):
    shuffled(study, wide_frame(study)).to_excel(folder / "a.xlsx", index=False)
    return folder / "a.xlsx"


def strings(study, folder):
    wind = {f"wind{t + 1}": column for t, column in enumerate(study.wind.T)}
    return as_csv(
        study, pd.DataFrame({"id": study.ids, "ch": study.strings} | wind | study.covariates), folder
    )


def long(study, folder):
    unit, time = np.nonzero(study.y == 1 if study.captures else np.ones_like(study.y))
    year, visit = np.array(study.times)[time].T
    columns = {"id": np.array(study.ids)[unit], "year": year, "session": visit}
    columns |= {} if study.captures else {"detected": study.y[unit, time], "wind": study.wind[unit, time]}
    columns |= {name: values[unit] for name, values in study.covariates.items()}
    return as_csv(study, pd.DataFrame(columns), folder)


def mark(study, folder):
    rows = zip(study.strings, np.ones(len(study.y), int), *study.covariates.values(), strict=True)
    (folder / "a.inp").write_text(
        "\n".join(study.rng.permutation([" ".join(map(str, row)) + ";" for row in rows]))
    )
    return folder / "a.inp"


def presence(study, folder):
    order = study.rng.permutation(len(study.y))
    lines = ["{}\t{}".format(*study.y.shape), *("\t".join(study.strings[n].replace(".", "-")) for n in order)]
    lines.append(len(study.covariates))
    for name, values in study.covariates.items():
        lines += [name, *values[order]]
    lines += [1, "wind", *("\t".join(map(str, row)) for row in study.wind[order])]
    lines += [study.times[-1][1], "A title", *np.array(study.ids)[order]]
    (folder / "a.pao").write_text("\n".join(map(str, lines)) + "\n")
    return folder / "a.pao"


def assert_same(data, study, layout):
    assert data.n_units == len(study.y)
    if layout is mark:
        assert sorted(map(str, data.y.tolist())) == sorted(map(str, study.y.tolist()))
        return
    order = data.ids.get_indexer(study.ids)
    np.testing.assert_array_equal(data.y[order], study.y)
    for name, values in study.covariates.items():
        np.testing.assert_array_equal(data.covariates[name].to_numpy()[order], values)
    if "wind" in data.covariates:
        np.testing.assert_array_equal(study.wind.T, [data.covariates["wind"][order]] * len(study.times))
    elif not (study.captures and layout is long):
        np.testing.assert_array_equal(data.visit_covariates["wind"][order], study.wind)
    if not study.captures and layout is not strings:
        assert set(data.seasons) == {study.times[-1][1]}


@pytest.mark.parametrize(
    ("layout", "captures"),
    [(layout, captures) for layout in (wide, workbook, strings, long, mark) for captures in (True, False)]
    + [(presence, False)],
)
def test_the_same_data_or_a_refusal(tmp_path, layout, captures):
    read, refused = be.read_captures if captures else be.read_occupancy, 0
    for seed in range(STUDIES):
        study = random_study(seed, captures)
        path = layout(study, tmp_path)
        try:
            data = read(path)
        except be.DataError:
            refused += 1
            continue
        try:
            assert_same(data, study, layout)
        except (AssertionError, KeyError) as error:
            raise AssertionError(f"seed {seed}, with {list(study.covariates)}, gave {data}") from error
    # Refusing every file would be safe too.
    assert refused < 0.75 * STUDIES
