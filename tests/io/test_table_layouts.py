"""Tables as ecologists write them: seasons in names, gaps in time, and columns that look like others."""

import numpy as np
import pandas as pd
import pytest

import bnp_ecology as be

NAN = np.nan
JUNE_1 = 18414  # 2020-06-01, in days since 1970


@pytest.fixture
def sites(tmp_path):
    def read(rows, reader=be.read_occupancy, **options):
        (tmp_path / "table.csv").write_text(rows.replace(" / ", "\n") + "\n", "utf-8")
        return reader(tmp_path / "table.csv", **options)

    return read


@pytest.fixture
def animals(sites):
    return lambda rows, **options: sites(rows, be.read_captures, **options)


def same(found, expected):
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("options", [{}, {"seasons": 3}, {"seasons": "2,2,2"}, {"history": "2-7"}])
@pytest.mark.parametrize(
    "name",
    ["y{0}_{1}", "y.{0}.{1}", "{0}_v{1}", "y_{0}_visit{1}", "v{1}_{0}", "y{0}{2}", "det{0}{1}", "{0}-{1}"],
)
def test_seasons_come_from_names(sites, name, options):
    cells = [(year, visit) for visit in (1, 2) for year in (2019, 2020, 2021)]
    header = [name.format(year, visit, "ab"[visit - 1]) for year, visit in cells]
    header += [f"wind{year}.{visit}" for year, visit in cells[::-1]] + ["snow2021", "snow2019", "snow2020"]
    data = sites(f"site,{','.join(header)} / a,1,0,0,1,1,0,6,4,2,5,3,1,30,10,20", **options)
    assert (data.seasons, list(data.season_labels)) == ((2, 2, 2), ["2019", "2020", "2021"])
    same(data.y, [[1, 1, 0, 1, 0, 0]])
    same(data.visit_covariates["wind"], [[1, 2, 3, 4, 5, 6]])
    same(data.visit_covariates["snow"], [[10, 10, 20, 20, 30, 30]])


def test_other_names_of_seasons(sites):
    assert sites("s1v1,s1v2,s2v1,s2v2,s2v3 / 1,0,0,1,1").seasons == (2, 3)
    assert list(sites("y00_1,y00_2,y99_1,y99_2 / 1,1,0,0").season_labels) == ["1999", "2000"]
    assert sites("y2019-11,y2019-12,y2020-01 / 1,0,0").seasons == (3,)
    assert sites("d1.5,d15.5,d1.6,d15.6 / 1,0,0,1").seasons == (4,)
    assert sites("May2019,May2020,Jun2019,Jun2020,Jul2020 / 1,0,0,1,1").seasons == (2, 3)
    assert sites("May1,May15,Jun1 / 1,0,0").seasons == (3,)
    rows = "y1_1,y2_1,y1_2,y2_2 / 1,0,1,0"
    with pytest.warns(be.DataWarning, match="season is the other number"):
        same(sites(rows, seasons=2).y, [[1, 1, 0, 0]])
    with pytest.raises(be.DataError, match="names without seasons"):
        sites(rows, seasons=2, history="y1_1,y2_1,y1_2,y2_2")
    same(sites("y1,y2,y3,y4 / 1,0,1,0", seasons=2).y, [[1, 0, 1, 0]])


def test_a_season_with_no_column_is_a_gap(sites):
    rows = "y2019_1,y2019_2,y2021_1,y2021_2,w2021_1,w2021_2,w2019_1,w2019_2 / 1,0,0,1,3,4,1,2"
    data = sites(rows)
    assert (data.seasons, list(data.season_labels)) == ((2, 1, 2), ["2019", "2020", "2021"])
    same(data.y, [[1, 0, NAN, 0, 1]])
    same(data.visit_covariates["w"], [[1, 2, NAN, 3, 4]])
    assert sites(rows, seasons=2).seasons == (2, 2)
    assert sites(rows, seasons=1).seasons == (4,)
    with pytest.raises(be.DataError, match="cuts across"):
        sites(rows, seasons="1,3")


@pytest.mark.parametrize("options", [{}, {"occasion": "session"}, {"occasion": "year,session"}])
def test_sessions_within_years(animals, options):
    rows = "id,year,session / " + " / ".join(f"a{s},{y},{s}" for y in (2003, 2001, 2002) for s in (1, 2, 3))
    with pytest.warns(be.DataWarning, match="equally far apart.*--intervals"):
        same(animals(rows, **options).y, np.tile(np.eye(3), 3))
    assert animals(rows, intervals=[1, 1, 10, 1, 1, 10, 1, 1], **options).intervals.sum() == 26
    assert animals(rows, season="none", occasion="session").n_occasions == 3


def test_a_year_that_encloses_nothing_is_a_covariate(animals):
    winters = "id,year,session / a,2001,1 / b,2002,1 / a,2002,2 / b,2003,2"
    born = "id,year,session / a,2001,1 / b,2002,1 / a,2001,2 / b,2002,2"
    assert animals(winters).n_occasions == animals(born, season="none").n_occasions == 2
    with pytest.warns(be.DataWarning, match="--season year"):
        assert animals(born).n_occasions == 2
    assert animals(born, season="year", intervals="1,11,1").n_occasions == 4


def test_three_levels_of_time(animals):
    rows = [f"a,{year},{season},{visit}" for year in (2001, 2002) for season in (1, 2) for visit in (1, 2)]
    assert animals(" / ".join(["id,year,season,visit", *rows]), intervals=[1] * 7).n_detections == 8
    twice = "id,year,season,visit / a,2001,1,1 / a,2001,1,2 / a,2002,2,1 / a,2002,2,2"
    assert animals(twice, intervals=[1] * 3).n_occasions == 4


def test_years_without_captures_keep_their_time(animals):
    with pytest.warns(be.DataWarning) as caught:
        data = animals("id,year,session / a,2001,1 / a,2001,2 / a,2003,1 / b,2003,2")
    assert "not surveyed" in str(caught[1].message)
    same(data.y[0], [1, 1, NAN, NAN, 1, 0])
    same(animals("id,year / a,2001/02 / a,2002/03 / a,2005/06").intervals, [1, 3])
    same(animals("w2005_06,w2001_02,w2002_03 / 1,0,1").intervals, [1, 3])


def test_months_within_years_are_asked_about(animals):
    rows = "id,year,month / a,2001,May / a,2001,June / a,2002,May / b,2002,June"
    with pytest.raises(be.DataError, match=r"4 occasions.*--occasion year,month.*into 2.*--occasion year"):
        animals(rows)
    same(animals(rows, occasion="year,month").intervals * 31, [31, 334, 31])
    assert animals(rows, occasion="year").n_occasions == 2


@pytest.mark.parametrize("stem", ["", "S"])
def test_numbered_occasions_with_a_gap(animals, stem):
    rows = f"id,occasion / a,{stem}2 / a,{stem}9"
    with pytest.raises(be.DataError, match=r"--occasions 9.*--intervals 7"):
        animals(rows)
    assert animals(rows, occasions=9).n_occasions == 9
    same(animals(rows, intervals="7").y, [[1, 1]])
    with pytest.warns(be.DataWarning, match="equally far"):
        animals("y1,y2,y5 / 1,0,1")


@pytest.mark.parametrize("stem", ["", "S"])
def test_numbered_seasons_keep_their_gap(sites, stem):
    data = sites(
        "site,season,visit,y / " + " / ".join(f"a,{stem}{s},{v},1" for s in (6, 1, 2) for v in (1, 2))
    )
    assert data.seasons == (2, 2, 1, 1, 1, 2)
    same(data.y, [[1, 1, 1, 1, NAN, NAN, NAN, 1, 1]])


def test_seasons_within_years(sites):
    data = sites("site,year,season,visit,y / a,2001,1,1,1 / a,2001,2,1,0 / a,2002,1,1,0 / a,2002,2,1,1")
    assert list(data.season_labels) == ["2001.1", "2001.2", "2002.1", "2002.2"]
    assert sites("site,session,visit,y / a,1,1,1 / a,1,2,0 / a,2,1,0 / a,2,2,1").seasons == (2, 2)


def test_dates_over_several_years(sites):
    rows = "site,date,y / a,2019-05-01,1 / a,2019-06-01,0 / a,2021-05-01,1"
    with pytest.warns(be.DataWarning, match="--season date.*--season none"):
        sites(rows)
    assert sites(rows, season="date").seasons == (2, 1, 1)
    assert sites(rows, season="none").seasons == (3,)


@pytest.mark.parametrize(
    ("first", "second", "day"),
    [
        ("153", "167", 153),
        ("2020-06-01", "2020-06-15", JUNE_1),
        ("01/06/2020", "15/06/2020", JUNE_1),
        ("1 Jun 2020", "15 Jun 2020", JUNE_1),
        ("20200601", "20200615", JUNE_1),
    ],
)
def test_dates_are_numbers_in_every_layout(sites, first, second, day):
    for rows in (
        f"site,date,detected / a,{second},1 / a,{first},0",
        f"site,visit,date,detected / a,2,{second},1 / a,1,{first},0",
        f"site,y1,y2,date1,date2 / a,0,1,{first},{second}",
    ):
        same(sites(rows).visit_covariates["date"], [[day, day + 14]])


@pytest.mark.parametrize("date", ["15{}", "2020-06-1{}"])
def test_a_date_has_one_slope(sites, date):
    rows = [f"s{day % 3},{date.format(day)},{day % 2}" for day in range(9)]
    data = sites(" / ".join(["site,date,detected", *rows]))
    terms = be.occupancy_model(data, be.Homogeneous(), p="~ scale(date)").coords["p_term"]
    assert [term for term in terms if "date" in term] == ["scale(date)"]


def test_dates_in_workbooks_and_frames(tmp_path):
    frame = pd.DataFrame({"site": "a", "date": pd.to_datetime(["2020-06-01", "2020-06-15"]), "y": [0, 1]})
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    for source in (frame, tmp_path / "a.xlsx"):
        same(be.read_occupancy(source).visit_covariates["date"], [[JUNE_1, JUNE_1 + 14]])


def test_a_date_format_reaches_a_covariate(sites):
    rows = "site,visit,date,y / a,1,01/06/2020,0 / a,2,02/06/2020,1"
    assert "--date-format" in repr(sites(rows))
    same(sites(rows, date_format="%d/%m/%Y").visit_covariates["date"], [[JUNE_1, JUNE_1 + 1]])


def test_serial_dates(animals):
    data = animals("id,date / a,43234 / a,43599 / b,43599 / b,44330")
    assert data.occasions == ("2018-05-14", "2019-05-14", "2021-05-14")
    same(data.intervals, [1, 731 / 365])


def test_repeated_visits_can_be_numbered(sites):
    rows = "site,date,detected / a,2020-06-01,1 / a,2020-06-01,0 / a,2020-06-15,0"
    with pytest.raises(be.DataError, match="--repeats number"):
        sites(rows)
    data = sites(rows, repeats="number")
    same(data.y, [[1, 0, 0]])
    same(data.visit_covariates["date"], [[JUNE_1, JUNE_1, JUNE_1 + 14]])
    assert sites("site,year,y / a,2001,1 / a,2001,0 / a,2002,0", repeats="number").seasons == (2, 1)


def test_plots_within_sites(sites):
    rows = "site,plot,visit,y / a,1,1,1 / a,2,1,0 / a,1,2,0 / a,2,2,0"
    with pytest.raises(be.DataError, match=r"differ in 'plot'.*--id"):
        sites(rows)
    assert list(sites(rows, id="site,plot").ids) == ["a/1", "a/2"]
    assert list(sites("site,plot,y1,y2 / a,1,1,0 / a,2,0,0", id="site,plot").ids) == ["a/1", "a/2"]


def test_row_numbers_are_not_sites(sites):
    rows = "id,site,visit,y / 1,a,1,1 / 2,a,2,0 / 3,b,1,0"
    with pytest.raises(be.DataError, match=r"3 units.*--id site\) gives 2"):
        sites(rows)
    assert sites(rows, id="site").n_units == 2


@pytest.mark.parametrize(
    ("name", "values"),
    [("radius", "100 100 100"), ("h", "110 101 100"), ("cover", "0.1 1.0 1.1"), ("code", "001 010 011")],
)
def test_a_covariate_is_not_the_history(sites, name, values):
    rows = "site,may,june,july,{} / a,0,1,0,{} / b,0,0,0,{} / c,1,1,1,{}".format(name, *values.split())
    with pytest.raises(be.DataError, match="--history may,june,july"):
        sites(rows)
    assert sites(rows, history="may,june,july").n_detections == 4


def test_histories_among_look_alikes(sites, animals):
    assert sites("site,visit,y,radius / a,1,0,100 / a,2,1,100").n_detections == 1
    assert sites("y1,y2,h / 0,1,12 / 0,0,25").n_detections == 1
    assert sites("visit1,visit2,rain1,rain2 / 1,1,0,1").n_detections == 2
    assert animals("ch,rain1,rain2,rain3,rain4 / 0001,1,1,0,1 / 0001,0,1,1,1").n_detections == 2
    with pytest.raises(be.DataError, match="--history may,june"):
        sites("may,june,rain1,rain2 / 0,1,1,1 / 0,0,1,0")
    assert sites("fox1,fox2,fox3,x1,x2 / 0,1,1,1,0", unit_covariates="x").n_occasions == 3
    with pytest.raises(be.DataError, match="--result count"):
        animals("id,occasion,count / a,1,2 / a,2,0")


def test_a_covariate_is_not_the_count_unseen(sites):
    with pytest.warns(be.DataWarning, match="19 units.*gives 2"):
        sites("y1,y2,n / 0,1,12 / 1,1,7")
    for rows in (
        "y1,y2,n / 0,1,12 / 0,1,7",
        "y1,y2,count,ph / 0,1,12,6.5 / 1,1,7,7.1",
        "id,y1,y2,s / a,0,1,3 / b,1,1,2",
        "id,ch,freq / a,01,150 / b,11,151",
    ):
        with pytest.raises(be.DataError, match="--count none"):
            sites(rows)
        assert sites(rows, count="none").n_units == 2
    with pytest.warns(be.DataWarning, match="--count number"):
        sites("ch,number / 01,12 / 11,7")


@pytest.mark.parametrize("other", ["Alder\xa0Pond", "Alder  Pond", "Alder Pond\u200b", "Alder Pond\xa0"])
def test_ids_that_look_the_same_are_one(sites, other):
    same(sites(f"site,visit,y / Alder Pond,1,0 / {other},2,1").y, [[0, 1]])


@pytest.mark.parametrize(
    ("one", "other"),
    [("Alder Pond", "alder pond"), ("Rb", "RB"), ("007", "7"), ("A-1", "A1"), ("Étang", "Etang")],
)
def test_ids_that_may_differ_are_named(sites, one, other):
    for rows in (f"site,visit,y / {one},1,0 / {other},2,1", f"site,y1,y2 / {one},1,0 / {other},0,1"):
        with pytest.warns(be.DataWarning, match=f"'{one}' and '{other}'"):
            assert sites(rows).n_units == 2


@pytest.mark.parametrize("comment", ["", "/* */ / ", "/* Geese, 1984;\nthree sites */ / "])
def test_esurge_header(animals, comment):
    data = animals(f"{comment}H: H: H: H: S: / 1 0 2 0 4 / 0 1 1 2 7 / 2 2 0 0 3", states=2)
    assert (data.n_units, data.n_occasions) == (14, 4)


def test_interval_covariates(animals):
    data = animals("ch,rain2,rain1,rain3,effort2,effort3,effort4 / 1010,2,1,3,7,8,9 / 1101,5,4,6,7,8,9")
    same(data.visit_covariates["rain"], [[1, 2, 3, NAN], [4, 5, 6, NAN]])
    same(data.visit_covariates["effort"][0], [NAN, 7, 8, 9])
    model = be.cjs_model(data, be.Homogeneous(), phi="~ rain", p="~ effort")
    assert "rain" in model.coords["phi_term"]


def test_drop_missing(sites):
    rows = "site,y1,y2,wind1,wind2 / a,1,0,2,NA / b,0,1,3,4 / c,0,0,1,5"
    same(sites(rows, drop_missing="wind").y, [[1, NAN], [0, 1], [0, 0]])
