"""Every layout of a community gives the same data, and no absent row passes silently."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bnp_ecology as be
from bnp_ecology.cli import main
from bnp_ecology.io.joined import join_file

NAMES = ["Wren", "Great Tit", "Bonelli's Warbler"]
TRAITS = pd.DataFrame({"code": [3, 2, 1], "english": NAMES[::-1], "mass": [8.0, 18.0, 9.0]})


def survey(seed=0, sites=4, visits=3):
    """A row for each visit made, and a column of counts for each species."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        [(site, visit) for site in range(1, sites + 1) for visit in range(1, visits + 1)],
        columns=["site", "visit"],
    )
    table = table.assign(height=table.site * 10.5, wind=rng.random(len(table)).round(3))
    table[NAMES] = rng.poisson(0.7, (len(table), 3))
    table.loc[0, NAMES] = 2
    table.loc[table.site == 2, NAMES] = 0
    return table[(table.site == 1) | (table.visit == 1) | (rng.random(len(table)) < 0.8)]


def as_long(table):
    return table.melt(list(table.columns.drop(NAMES)), NAMES, "species", "count")


def cells(data):
    """What was seen and the covariates, by (species, site, visit)."""
    covariates, wind = data.covariates, data.visit_covariates["wind"]
    return {
        (covariates.species[row], int(covariates.site[row]), int(visit) + 1): (
            data.histories[row, visit],
            covariates.height[row],
            wind[row, visit],
        )
        for row, visit in np.argwhere(data.histories >= 0)
    }


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(2, 6), st.integers(2, 4))
def test_every_layout_gives_the_same_cells(seed, sites, visits):
    table = survey(seed, sites, visits).sample(frac=1, random_state=seed)
    long = as_long(table).sample(frac=1, random_state=seed)
    expected = {
        (row.species, row.site, row.visit): (int(row.seen > 0), row.height, row.wind)
        for row in long.rename(columns={"count": "seen"}).itertuples()
    }
    wide = long.rename(columns={"count": "y"}).pivot(index=["species", "site", "height"], columns="visit")
    wide.columns = [f"{stem}{visit}" for stem, visit in wide.columns]
    for source, options in [
        (long, {}),
        (wide.reset_index(), {}),
        (table, {"species": f"{NAMES[0]}:{NAMES[-1]}"}),
        (table, {"traits": TRAITS}),
        (long[long["count"] > 0], {"visits": table.drop(columns=NAMES)}),
    ]:
        assert cells(be.read_occupancy(source, detected=">0", **options)) == expected


def test_a_date_is_the_same_visit_for_every_species_of_a_site():
    rows = [("a", 1, "2020-05-01", 0), ("a", 1, "2020-06-01", 0), ("b", 1, "2020-06-01", 1)]
    with pytest.warns(be.DataWarning, match="want of a row: a species on 1 visit"):
        data = be.read_occupancy(pd.DataFrame(rows, columns=["species", "site", "date", "detected"]))
    np.testing.assert_array_equal(data.y, [[0, 0], [np.nan, 1]])


def test_absent_rows_are_never_silent():
    long = as_long(survey())
    found = long[long["count"] > 0]
    is_listed = (long.site != 3) | (long.species != "Wren")
    where_found = long[is_listed & (long.groupby(["species", "site"])["count"].transform("max") > 0)]
    for table in (found, found.drop(columns="count").assign(x=1.5, y=0), where_found):
        with pytest.raises(be.DataError, match=r"only.*visits= \(--visits\)"):
            be.read_occupancy(table, detected=">0")
    with pytest.warns(be.DataWarning, match="want of a row: 1 species-site pair"):
        be.read_occupancy(long[is_listed], detected=">0")
    with pytest.raises(be.DataError, match="no species has a 0"):
        be.read_occupancy(survey().replace(0, np.nan), species=NAMES, detected=">0")


def test_records_match_visits_by_year_and_date_however_spelt():
    visits = pd.DataFrame({"siteID": ["07", "07", "08"], "date": ["2020-05-21", "2020-06-21", "2020-05-23"]})
    records = pd.DataFrame(
        {"species": list("aab"), "site": [7, 7, 8], "date": ["21/6/2020"] * 2 + ["23/5/2020"]}
    )
    data = be.read_occupancy(records, visits=visits)
    np.testing.assert_array_equal(data.y, [[0, 1], [0, np.nan], [0, 0], [1, np.nan]])
    with pytest.raises(be.DataError, match=r"row 2 .*no row for site '8', date '23/5/2020'"):
        be.read_occupancy(records, visits=visits[:2])
    records = pd.DataFrame({"species": list("ab"), "site": 1, "year": [2020, 2021], "visit": 1})
    visits = pd.DataFrame({"site": 1, "year": [2020, 2020, 2021, 2021], "visit": [1, 2, 1, 2]})
    assert be.read_occupancy(records, visits=visits).y.tolist() == [[1, 0, 0, 0], [0, 0, 1, 0]]
    with pytest.raises(be.DataError, match="the records differ in 'year'"):
        be.read_occupancy(records, visits=visits[:2].drop(columns="year"))
    with pytest.raises(be.DataError, match="do not tell row 0"):
        be.read_occupancy(records.drop(columns="year"), visits=visits)


def test_species_never_seen_are_kept_or_dropped_as_asked():
    table, options = survey().assign(Wren=0), {"detected": ">0", "traits": TRAITS}
    kept = be.read_occupancy(table, **options)
    assert kept.describe()["species_never_seen"] == ["Wren"]
    assert any("never_seen='drop'" in note for note in kept.notes)
    assert be.read_occupancy(table, never_seen="drop", **options).species == tuple(NAMES[1:])
    records, options["visits"] = as_long(table).query("count > 0"), table.drop(columns=NAMES)
    assert be.read_occupancy(records, **options).species == tuple(NAMES[1:])
    assert be.read_occupancy(records, never_seen="keep", **options).subset(species="Wren").n_detections == 0


def test_a_species_that_the_traits_lack_is_no_silent_covariate():
    with pytest.raises(be.DataError, match="no row for Great Tit"):
        be.read_occupancy(survey(), traits=TRAITS.drop(1), detected=">0")
    with pytest.warns(be.DataWarning, match="'Wren' is not among the traits"):
        be.read_occupancy(survey(), traits=TRAITS.drop(2), detected=">0")
    with pytest.raises(be.DataError, match="nothing for the species 'Wren'"):
        be.read_occupancy(survey(), species=NAMES, traits=TRAITS.drop(2), detected=">0")


def test_case_spaces_and_apostrophes_make_no_new_species():
    long, other = as_long(survey()), "bonelli\u2019s\xa0warbler"
    long.loc[long.index[-1], "species"] = other
    for table in (long, survey()):
        data = be.read_occupancy(table, traits=TRAITS.replace(NAMES[2], other), detected=">0")
        assert (data.species, data.covariates.mass.iloc[-1]) == (tuple(NAMES), 8)


def test_tables_join_by_species_site_and_both():
    data = be.read_occupancy(survey().rename(columns={"site": "plot"}), species=NAMES, detected=">0")
    species, site = data.covariates.species, data.covariates.site.astype(int)
    for table, by in [(TRAITS, "species"), (TRAITS, None), (TRAITS.set_index("english"), "species")]:
        masses = data.with_covariates(table, by=by).covariates.mass
        assert masses.tolist() == [dict(zip(NAMES, [9, 18, 8], strict=True))[name] for name in species]
    for key, by in [("site", None), ("plot", None), ("id", "site"), ("square", "site")]:
        joined = data.with_covariates(pd.DataFrame({key: [4, 3, 2, 1], "z": [40, 30, 20, 10]}), by=by)
        assert joined.covariates.z.tolist() == (site * 10).tolist()
    pairs = pd.DataFrame({"site": site, "species": species, "z": range(12)})[::-1]
    assert data.with_covariates(pairs).covariates.z.tolist() == list(range(12))
    by_visit = data.with_covariates(survey()[["site", "visit", "wind"]].rename(columns={"wind": "gust"}))
    np.testing.assert_array_equal(by_visit.visit_covariates["gust"], data.visit_covariates["wind"])


def test_a_table_of_one_species_keeps_its_covariate_named_species():
    trees = pd.DataFrame({"site": [1, 2], "species": ["oak", "ash"], "y1": [0, 1], "y2": [1, 1]})
    for table in (trees, trees.melt(["site", "species"], var_name="visit", value_name="detected")):
        data = be.read_occupancy(table)
        assert (data.species, data.covariates.species.tolist()) == ((), ["oak", "ash"])
    with pytest.warns(be.DataWarning, match="all rows as about one species"):
        assert be.read_occupancy(trees.assign(id=[1, 2], site=1)).species == ()


def test_any_count_above_zero_is_a_detection():
    with pytest.raises(be.DataError, match=re.escape("""detected='>0' (--detected ">0")""")):
        be.OccupancyData([[0, 12]])
    np.testing.assert_array_equal(be.OccupancyData([[0, 12, None, 1]], detected="> 0").y, [[0, 1, np.nan, 1]])
    for cell in (-1, 0.5, "x"):
        with pytest.raises(be.DataError, match="is not a count"):
            be.OccupancyData([[0, cell]], detected=">0")


def test_the_remedies_work_as_typed_in_a_shell(tmp_path, capsys):
    survey().to_csv(file := tmp_path / "counts.csv", index=False)
    TRAITS.to_csv(traits := tmp_path / "traits.csv", index=False)
    command = ["check", "occupancy", str(file), "--json"]
    for flags in ("species|detected", "only-species"):
        assert main(command) == 2
        for remedy in re.findall(rf"\((--(?:{flags}) [^)]*)\)", capsys.readouterr().err):
            command += shlex.split(remedy)
    assert main([*command, "--traits", str(traits)]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["detections"], facts["covariates"]) == (
        (survey().Wren > 0).sum(),
        ["height", "code", "mass"],
    )


@pytest.mark.parametrize("by", [{}, {"by": "species"}, {"by": "english"}])
def test_a_file_of_traits_joins(tmp_path, by):
    TRAITS.to_csv(file := tmp_path / "traits.csv", index=False)
    data = join_file(be.read_occupancy(survey(), species=NAMES, detected=">0"), str(file), by)
    assert data.covariates.mass[::4].tolist() == [9, 18, 8]


def test_the_warblers_match_their_file(data_file):
    path = data_file("more/hbef2015.csv")
    data, rows = be.read_occupancy(path), pd.read_csv(path)
    assert (len(data.species), len(data.sites), list(data.visit_covariates)) == (12, 373, ["day", "tod"])
    ovenbird = rows[rows.species == "OVEN"].pivot(index="site", columns="visit", values="detected")
    np.testing.assert_array_equal(be.read_occupancy(path, only_species="OVEN").y, ovenbird)


def test_the_swiss_birds_match_their_files(data_file):
    path, traits = data_file("more/mhb2014_counts.csv"), data_file("more/mhb2014_species.csv")
    data = be.read_occupancy(path, traits=traits, detected=">0")
    assert (len(data.species), len(data.sites)) == (158, 266)
    seen = pd.Series((data.histories > 0).sum(axis=1)).groupby(data.covariates.species).sum()
    assert seen.to_dict() == (pd.read_csv(path).iloc[:, 11:] > 0).sum().to_dict()
    assert set(data.subset(species="Grey Heron").covariates["body.mass"]) == {1800}
