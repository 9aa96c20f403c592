"""Camera records become the histories that a day-by-day count gives."""

import json
import zipfile
from datetime import UTC, date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bnp_ecology as be
from bnp_ecology.cli import main

NAN = np.nan
STATIONS = """Station,x,Setup_date,Retrieval_date,Problem1_from,Problem1_to
A,1.5,2021-03-01,2021-03-21,,
B,2.5,2021-03-08,2021-03-28,2021-03-15,2021-03-21
"""
RECORDS = """Station,Species,DateTimeOriginal
A,fox,2021-03-07 23:59:59
A,badger,2021-03-08 00:00:00
B,fox,2021-03-28 18:00:00
B,blank,2021-03-09 10:00:00
"""
FOX = [[1, 0, 0], [0, NAN, 1]]
DEPLOYMENTS = """deploymentID,locationID,latitude,longitude,deploymentStart,deploymentEnd,baitUse
d1,p,51.0,4.0,2021-03-01T00:00:00+01:00,2021-03-03T00:00:00+01:00,false
d2,p,51.2,4.0,2021-03-04T00:00:00+01:00,2021-03-05T00:00:00+01:00,true
"""
HEADER = "deploymentID,eventID,eventStart,eventEnd,observationLevel,observationType,scientificName\n"
OBSERVATIONS = HEADER + "d1,e1,2021-03-01T23:30:00Z,2021-03-01T23:31:00Z,event,animal,Vulpes vulpes\n"


@pytest.fixture
def read(tmp_path):
    def read(records=RECORDS, stations=STATIONS, **options):
        (tmp_path / "records.csv").write_text(records)
        (tmp_path / "stations.csv").write_text(stations)
        return be.read_camera_traps(tmp_path, **{"species": "fox"} | options)

    return read


def test_camtrapr_histories_are_reproduced(data_file):
    folder = data_file("more/camtrapR")
    printed = pd.read_csv(folder / "detection_history_VTA_printed.csv", index_col=[0, 1])
    data = be.read_camera_traps(folder, species="VTA", faults="ignore")
    assert list(data.ids) == list(printed.loc["effort_days"].index)
    assert_array_equal(data.y, printed.loc["history_with_effort"])
    assert_array_equal(data.visit_covariates["effort"], printed.loc["effort_days"])
    whole = be.read_camera_traps(folder, species="VTA", faults="ignore", min_days=6.5)
    assert_array_equal(whole.y, printed.loc["history_without_effort"])
    usual = be.read_camera_traps(folder, species="VTA")
    assert_array_equal(usual.visit_covariates["effort"][2, -2:], [3, NAN])


def test_the_example_of_the_standard_gives_its_events(data_file):
    folder = data_file("more/camtrap_dp")
    deployments = pd.read_csv(folder / "deployments.csv", index_col="deploymentID")
    events = pd.read_csv(folder / "observations.csv").query("observationLevel == 'event'")
    expected = set()
    for event in events[events.scientificName.str.contains(" ", na=False)].itertuples():
        setup = datetime.fromisoformat(deployments.deploymentStart[event.deploymentID])
        day = datetime.fromisoformat(event.eventStart).astimezone(setup.tzinfo).date()
        site = deployments.locationID[event.deploymentID]
        expected.add((event.scientificName, site, (day - setup.date()).days // 2))
    for level in ("event", "media"):
        data = be.read_camera_traps(folder, days=2, level=level)
        species, site = data.covariates["species"], data.covariates["site"]
        assert {(species[row], site[row], at) for row, at in np.argwhere(data.y == 1)} == expected


@pytest.mark.parametrize("seed", range(25))
def test_station_tables_agree_with_a_count_of_half_days(seed):
    rng = np.random.default_rng(seed)
    days, calendar, least = int(rng.integers(1, 9)), seed % 2, rng.choice([0, 1])
    stations, records, halves, seen, first = [], [], {}, set(), {}

    def written(day):
        return f"{date(2020, 2, 10) + timedelta(int(day)):%d/%m/%Y}"

    for site in "ABCD":
        for camera in range(rng.integers(1, 4)):
            setup = rng.integers(40)
            end = setup + rng.integers(6, 30)
            first[site] = min(first.get(site, 99), setup)
            row = {"Station": site, "Camera": camera, "Setup_date": written(setup)}
            row["Retrieval_date"], broken = written(end), set()
            for number in range(1, rng.integers(1, 4)):
                since, until = np.sort(rng.integers(setup, end + 1, 2))
                row |= {f"Problem{number}_from": written(since), f"Problem{number}_to": written(until)}
                broken |= set(range(since, until + 1))
            stations.append(row)
            for day in sorted(set(range(setup, end + 1)) - broken):
                for half in {0, 1} - {0 if day == setup else None, 1 if day == end else None}:
                    halves[site, day, half] = halves.get((site, day, half), 0) + 1
                for name in ("fox", "hare"):
                    if rng.random() < 0.2:
                        records.append((site, camera, name, f"{written(day)} {rng.integers(24)}:30"))
                        seen.add((name, site, day))
    origin = {site: min(first.values()) if calendar else day for site, day in first.items()}
    effort, total, y = np.zeros((4, 80)), np.zeros((4, 80)), np.zeros((2, 4, 80))
    for (site, day, _), cameras in halves.items():
        effort["ABCD".index(site), (day - origin[site]) // days] += 0.5
        total["ABCD".index(site), (day - origin[site]) // days] += 0.5 * cameras
    for name, site, day in seen:
        y[int(name == "hare"), "ABCD".index(site), (day - origin[site]) // days] = 1
    width = np.flatnonzero(effort.any(axis=0))[-1] + 1
    effort[(effort == 0) | (effort < least)] = NAN
    data = be.read_camera_traps(
        pd.DataFrame(records, columns=["Station", "Camera", "Species", "DateTimeOriginal"]).sample(
            frac=1, random_state=seed
        ),
        pd.DataFrame(stations),
        days,
        start="survey" if calendar else "setup",
        min_days=least,
    )
    assert_array_equal(data.y, (y + 0 * effort).reshape(8, -1)[:, :width])
    assert_array_equal(data.visit_covariates["effort"][4:], effort[:, :width])
    cameras = data.visit_covariates.get("cameras", 1 + 0 * data.y)
    assert_allclose(cameras[:4], (total / effort)[:, :width])


@pytest.mark.parametrize("seed", range(12))
def test_offsets_and_daylight_saving_agree_with_a_count_of_hours(seed):
    rng = np.random.default_rng(seed)
    name = ["Europe/Brussels", "America/Denver", "Australia/Sydney"][seed % 3]
    zone, base = ZoneInfo(name), datetime(2021, [3, 10][seed % 2], 1, tzinfo=UTC)
    deployments, observations, worked, seen = [], [], set(), set()

    def written(moment):
        return moment.astimezone(timezone(timedelta(minutes=30 * int(rng.integers(-20, 20))))).isoformat()

    for number in range(6):
        start, site = base + timedelta(hours=int(rng.integers(500))), number % 3
        hours = [start + timedelta(hours=hour) for hour in range(rng.integers(100, 900))]
        deployments.append((number, site, written(start), written(hours[-1] + timedelta(hours=1))))
        worked |= {(site, hour.astimezone(zone).date()) for hour in hours}
        for hour in rng.choice(hours, 15):
            observations.append((number, written(hour + timedelta(minutes=20)), "Lynx lynx"))
            seen.add((site, hour.astimezone(zone).date()))
    data = be.read_camera_traps(
        pd.DataFrame(observations, columns=["deploymentID", "eventStart", "scientificName"]),
        pd.DataFrame(deployments, columns=["deploymentID", "locationID", "deploymentStart", "deploymentEnd"]),
        days=1,
        start="survey",
        timezone=name,
    )
    for cells, expected in ((data.y == 1, seen), (data.y >= 0, worked)):
        assert {(site, date.fromisoformat(data.occasions[at])) for site, at in np.argwhere(cells)} == expected
    assert np.nanmax(data.visit_covariates["effort"]) == 1


def test_deployments_in_turn_are_one_site_on_its_own_clock(read):
    data = read(OBSERVATIONS, DEPLOYMENTS, days=1, species=None)
    assert_array_equal(data.y, [[0, 1, NAN, 0]])
    assert_array_equal(data.visit_covariates["baitUse"], [[0, 0, NAN, 1]])
    assert data.covariates.to_dict("list") == {"latitude": [51.1], "longitude": [4.0]}


def test_a_record_at_the_moment_of_retrieval_counts(read):
    last = HEADER + "d1,e,2021-03-02T23:00:00Z,2021-03-02T23:00:00Z,event,animal,fox\n"
    assert_array_equal(read(last, DEPLOYMENTS, days=1).y, [[0, 1, NAN, 0]])


@pytest.mark.parametrize("event", ["e1", ""])
def test_an_event_overrules_its_images_but_lone_images_count(read, event):
    rows = OBSERVATIONS + f"d1,{event},2021-03-01T23:30:30Z,2021-03-01T23:30:30Z,media,animal,Canis lupus\n"
    rows += "d2,,2021-03-04T10:00:00Z,2021-03-04T10:00:00Z,media,animal,Canis lupus\n"
    for level, expected in (("event", [[0, 0, NAN, 1]]), ("media", [[0, 1, NAN, 1]])):
        with pytest.warns(be.DataWarning, match="names a species that the .* level does not"):
            data = read(rows, DEPLOYMENTS, days=1, species="Canis lupus", level=level)
        assert_array_equal(data.y, expected)


def test_a_community_has_only_animals_but_people_can_be_asked_for(read):
    rows = RECORDS + "A,Human,2021-03-02 10:00:00\nA,Martes sp.,2021-03-02 11:00:00\n"
    data = read(rows, species=None)
    assert list(data.covariates["species"]) == ["badger", "badger", "fox", "fox"]
    assert_array_equal(data.y, [[0, 1, 0], [0, NAN, 0], *FOX])
    assert read(rows, species="human").n_detections == 1


def test_traits_join_a_community(read):
    traits = pd.DataFrame({"species": ["fox", "badger"], "mass": [6, 11]})
    assert list(read(species=None, traits=traits).covariates["mass"]) == [11, 11, 6, 6]


def test_sessions_are_sites_of_their_own(read):
    stations = (
        "Station,session,Setup_date,Retrieval_date\nA,1,2021-03-01,2021-03-09\nA,2,2023-03-01,2023-03-09\n"
    )
    records = "Station,Species,Date,Time\nA,fox,2023-03-08,1:15 PM\n"
    data = read(records, stations)
    assert list(data.ids) == ["A/1", "A/2"]
    assert_array_equal(data.y, [[0, 0], [0, 1]])
    with pytest.warns(be.DataWarning, match="history runs for"):
        assert read(records, stations, columns={"session": "none"}).n_units == 1


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,fox,2021-03-02 10:00:00", r"records.csv: row 6: the station 'a' is not in .*nearest is 'A'"),
        ("A,badger,2021-03-22 00:00:01", r"row 6: the record is of 2021-03-22 00:00:01, but station 'A'"),
    ],
)
def test_stray_records_are_refused_or_counted(read, row, message):
    with pytest.raises(be.DataError, match=message):
        read(RECORDS + row)
    data = read(RECORDS + row, outside="drop")
    assert_array_equal(data.y, FOX)
    assert any(note.startswith("Left out") and "row 6" in note for note in data.notes)


@pytest.mark.parametrize(
    ("row", "message", "expected"),
    [
        ("B,fox,2021-03-21 23:00:00", "1 record made during a camera fault", FOX),
        ("A,Fox,2021-03-20 10:00:00", "'Fox' was taken to be 'fox'", [[1, 0, 1], FOX[1]]),
    ],
)
def test_doubtful_records_warn(read, row, message, expected):
    with pytest.warns(be.DataWarning, match=message):
        assert_array_equal(read(RECORDS + row).y, expected)


@pytest.mark.parametrize("written", ["badgers", "badger (cub?)", "<b>badger</b>", "bad-ger"])
def test_a_species_misspelt_in_the_records_warns(read, written):
    with pytest.warns(be.DataWarning, match="Taken as different species: .*'badger'"):
        read(RECORDS + f"A,{written},2021-03-02 10:00:00", species="badger")


def test_day_and_month_are_never_guessed(read):
    stations = "Station,Setup_date,Retrieval_date\nA,01/03/2021,02/04/2021\nB,01/03/2021,02/04/2021\n"
    with pytest.raises(be.DataError, match=r"stations\.csv: .*day or its month first"):
        read(stations=stations)
    assert read(stations=stations, date_format="%d/%m/%Y").n_occasions == 5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"species": "fxo"}, "no record is of the species 'fxo'. Did you mean 'fox'"),
        ({"days": 1.5}, "whole number"),
        ({"min_days": 8}, "from 0 to the 7 days"),
        ({"start": "01/03/2021"}, "takes 'setup', 'survey' or a date"),
        ({"start": "2022-01-01"}, "no camera was working"),
        ({"timezone": "Mars"}, "not a time zone"),
        ({"columns": {"station": "Trap"}}, "no table has it"),
        ({"records": RECORDS + "A,fox,"}, "row 6, column 'DateTimeOriginal': the time is missing"),
        ({"records": RECORDS + "A,fox,2021-02-30 10:00"}, "row 6, .* is not a date"),
        ({"records": RECORDS + "A,fox,2021-03-02 25:00"}, "row 6, .* is not a date"),
        ({"records": RECORDS + "A,fox,2021-03-02 10:00 PST"}, "row 6, .* is not a date"),
        ({"records": RECORDS + "A,fox,2021-03-02T10:00Z"}, "row 6, .*some times state an offset"),
        ({"stations": STATIONS + "C,1,2021-03-09,2021-03-01,,"}, "row 4, .*ends .* before it begins"),
        ({"stations": STATIONS + "C,1,2021-03-01,,,"}, "row 4, column 'Retrieval_date': the cell is empty"),
        ({"stations": STATIONS + "C,1,2021-03-01,2021-03-09,2021-03-02,"}, "both its beginning and its end"),
        ({"stations": STATIONS + "C,1,2021-03-01,2021-03-09,2020-03-02,2020-03-03"}, "was not out then"),
        ({"stations": STATIONS + "A,1.5,2021-03-01,2021-03-21,,"}, "row 4: this is the same row as row 2"),
    ],
)
def test_bad_input_names_its_cause(read, changes, message):
    with pytest.raises(be.DataError, match=message):
        read(**changes)


def test_frames_workbooks_and_own_names_give_the_same(read, tmp_path):
    read()
    records = pd.read_csv(tmp_path / "records.csv", parse_dates=[2])
    stations = pd.read_csv(tmp_path / "stations.csv", parse_dates=[2, 3, 4, 5])
    with pd.ExcelWriter(tmp_path / "both.xlsx") as book:
        records.to_excel(book, sheet_name="records", index=False)
        stations.to_excel(book, sheet_name="stations", index=False)
    zoned = records.assign(
        DateTimeOriginal=records.DateTimeOriginal.dt.tz_localize("Asia/Tokyo").dt.tz_convert("UTC")
    )
    for sources, options in (
        ((records, stations.set_index("Station")), {}),
        ((tmp_path / "both.xlsx",), {}),
        ((zoned, stations), {"timezone": "Asia/Tokyo"}),
        ((records.rename(columns={"Species": "Art"}), stations), {"columns": {"species": "Art"}}),
    ):
        data = be.read_camera_traps(*sources, species="fox", **options)
        assert_array_equal(data.y, FOX)
        assert_array_equal(data.visit_covariates["effort"], [[6.5, 7, 6.5], [6.5, NAN, 6.5]])


def package(path):
    resources = [{"name": "deployments", "path": "d.csv"}, {"name": "observations", "path": path}]
    return {
        "datapackage.json": json.dumps({"resources": resources}),
        "d.csv": DEPLOYMENTS,
        "o.csv": OBSERVATIONS,
    }


def test_a_package_is_read_as_a_folder_a_descriptor_or_a_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in package("o.csv").items():
            (tmp_path / name).write_text(text)
            archive.writestr(f"export/{name}", text)
        archive.writestr("__MACOSX/._export", "")
    before = set(tmp_path.iterdir())
    for source in (tmp_path, tmp_path / "datapackage.json", tmp_path / "all.zip"):
        assert_array_equal(be.read_camera_traps(source, days=1).y, [[0, 1, NAN, 0]])
    assert set(tmp_path.iterdir()) == before
    (tmp_path / "cut.zip").write_bytes((tmp_path / "all.zip").read_bytes()[:200])
    with pytest.raises(be.DataError, match="damaged"):
        be.read_camera_traps(tmp_path / "cut.zip")


def test_a_package_cannot_send_the_reader_elsewhere(tmp_path):
    (folder := tmp_path / "package").mkdir()
    (elsewhere := tmp_path / "other.csv").write_text(OBSERVATIONS)
    for path, message in (
        (elsewhere.as_uri(), "nothing is fetched"),
        ("../other.csv", "leads out of the package"),
        (str(elsewhere), "leads out of the package"),
    ):
        for name, text in package(path).items():
            (folder / name).write_text(text)
        with pytest.raises(be.DataError, match=message):
            be.read_camera_traps(folder)


def test_the_command_line_takes_a_folder_or_two_tables(read, tmp_path, capsys):
    read()
    records, stations = str(tmp_path / "records.csv"), str(tmp_path / "stations.csv")
    for source in ([str(tmp_path)], [records, "--deployments", stations]):
        assert main(["check", "occupancy", *source, "--species", "fox", "--days", "1", "--json"]) == 0
        found = json.loads(capsys.readouterr().out)
        assert [found[name] for name in ("units", "occasions", "detections", "not_surveyed")] == [2, 21, 2, 7]
    assert main(["check", "occupancy", str(tmp_path), "--history", "y"]) == 2
    assert "--history has no use with camera traps" in capsys.readouterr().err
    assert main(["fit", "occupancy", str(tmp_path), "--species", "fox", "--estimates", stations]) == 2
    assert "would overwrite" in capsys.readouterr().err
