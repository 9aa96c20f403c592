"""The awkward cases that files bring."""

import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bnp_ecology as be
from bnp_ecology.cli.parser import build_parser
from bnp_ecology.io.options import ReadOptions

CLEAN = "site,y1,y2,y3,elev,habitat\nÉtang,1,0,NA,1.5,wood\nB,0,0,1,-0.25,field\nC,0,1,1,1200.5,wood\n"
NAN = np.nan


@pytest.fixture
def read(tmp_path):
    def read(content, name="file.csv", reader=be.read_occupancy, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(tmp_path / name, **options)

    return read


@pytest.fixture
def captures(read):
    return lambda content, name="file.csv", **options: read(content, name, be.read_captures, **options)


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " ").replace(".", ","),
        CLEAN.replace(",", ", "),
        CLEAN.replace("1200.5", '"1,200.5"'),
        "Survey of 2020\n\n" + CLEAN,
        "Survey of 2020,,,,,\n,,,,,\n" + CLEAN,
        "Surveyed by A, B and C\n" + CLEAN,
        CLEAN.replace("\n", "\n\n") + ",,,,,\n  \n",
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n"),
        CLEAN.replace("site,", ""),
        CLEAN.replace(",1,", ",1.000000000000000000e+00,").replace("É", "E\u0301"),
        CLEAN.replace(",1,", ",TRUE,").replace(",0,", ",0.0,"),
        *(CLEAN.replace("NA", word) for word in ("na", ".", "-", "", " ")),
        workbook(
            Notes=[["Read me"]], Data=[["A title"], [], *(line.split(",") for line in CLEAN.splitlines())]
        ),
    ],
    ids=lambda _: "",
)
def test_the_same_as_the_clean_file(read, content):
    data = read(content)
    np.testing.assert_array_equal(data.y, [[1, 0, NAN], [0, 0, 1], [0, 1, 1]])
    assert list(data.ids) == ["Étang", "B", "C"]
    assert data.covariates.to_dict("list") == {
        "elev": [1.5, -0.25, 1200.5],
        "habitat": ["wood", "field", "wood"],
    }


@pytest.mark.parametrize(
    ("header", "order"),
    [
        (sorted(f"visit{n}" for n in range(1, 11)), [f"visit{n}" for n in range(1, 11)]),
        (["2003", "2001", "2002"], ["2001", "2002", "2003"]),
        (["25/05/2020", "03/05/2020", "01/06/2020"], ["03/05/2020", "25/05/2020", "01/06/2020"]),
        (["det991", "det992", "det001"], ["det991", "det992", "det001"]),
    ],
)
def test_order_of_occasions(read, header, order):
    data = read(
        ",".join(header)
        + "\n"
        + "".join(",".join("01"[name == one] for name in header) + "\n" for one in order)
    )
    assert list(data.occasions) == order
    np.testing.assert_array_equal(data.y, np.eye(len(order)))


def test_visit_covariates_follow_the_histories_order(read):
    data = read("y2,y1,obs1,obs2,bio1,bio12\n1,0,3,2,5,6\n0,0,1,2,7,8\n")
    assert data.y[0].tolist() == [0, 1]
    assert data.visit_covariates["obs"][0].tolist() == [3, 2]
    assert list(data.covariates) == ["bio1", "bio12"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\ny1,y2\n1,0\n\n0,x\n", r"file.csv: row 6, column 'y2': the code 'x'.*--detected 1,x"),
        ('id,y1,y2\n"a\nb",1,0\nc,0,2\n', "row 4, column 'y2'"),
        ("1,x,0\n0,0,1\n1,1,1\n", "row 1, column 2"),
        ("y1,y2,y3\n1,0,1\n1,0\n", "row 3: it has 2 columns, but the header has 3"),
        ("1 0 1\n1 0 1 1\n0 0 0\n", "row 2: it has 4 columns, but other rows have 3"),
        ("site,y1,y2\na,1,0\nb,0,0\na,1,1\n", "row 2 and row 4 both have the id 'a'"),
        ("site,y1,y2\na,1,0\n,0,0\n", "row 3, column 'site': the id is missing"),
        (
            "y1,y2,y3,date1,date2\n1,0,1,40,50\n",
            "'date' has 2 columns.*histories have 3.*--unit-covariates date",
        ),
        ("fox1,fox2,owl1,owl2\n1,0,0,1\n", "'fox' or 'owl'.*--history fox"),
        ("y1,y1\n1,0\n", "both named 'y1'"),
        ("may,june,forest\n1,0,1\n", "--history"),
        ("y1\ty2\telev\n1\t0\t1,250\n0\t0\t2,100\n", "row 2, column 'elev'.*--decimal ,"),
        ("01/02/2020,01/03/2020\n1,0\n", "day or its month.*--date-format"),
        ("ch\n101\n11\n100\n", "row 3, column 'ch'.*leading zeros.*--occasions"),
        ("ch,freq\n101,1000000000000\n", "row 2.*limit"),
        ("ch,freq\n101,two\n", "row 2, column 'freq': 'two' is not a number"),
        ("site,y1,y2,count\na,1,0,5\n", "--count none"),
        ("0101 3\n1100 2\n", "--count 2"),
        ('site,y1,y2\n"a,1,0\nb,0,0\n', "row 2: a quotation mark"),
        ("y1,y2\n", "no rows"),
        ("ch\n101\n10B\n", "row 3, column 'ch', occasion 3: the code 'B'"),
        ("y1,y2,elev\n,,m\n1,0,450\n0,0,300\n", "row 2, column 'elev'.*units of measurement"),
        ("site,y1,y2\né,1,0\n".encode() + b"\xe9,0,0\n", "row 3: this is not UTF-8"),
        ("\n \n", "empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old Excel"),
        (b"PK\x03\x04damaged", "not an .xlsx"),
        (bytes(range(256)), "text"),
        (workbook(A=[["y1", "y2"], [1, 0]], B=[["y1", "y2"], [1, 1]]), "--sheet A"),
        (workbook(A=[["y1", "y2"], [], [1, 5]]), "sheet 'A', row 3, column 'y2'"),
        (workbook(A=[["y1", "y2"], [1, "=1-1"]]), "cell B2.*never been calculated"),
        ("site,visit,y\na,1,0\nb,1,1\na,1,1\n", "row 2 and row 4 are about the same unit"),
        ("site,visit,y\na,1,0\na,2,7\n", "row 3, column 'y': the code '7'"),
        ("site,visit,y\na,spring,0\na,autumn,1\n", "order in time is not clear"),
        ("site,visit\na,1\na,2\n", "--result"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_refusals_name_the_place_and_the_remedy(read, content, message):
    with pytest.raises(be.DataError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert read("fox1,fox2,owl1,owl2\n1,0,0,1\n", history="owl").y.tolist() == [[0, 1]]
    assert read("may,june,forest\n1,0,1\n", history="1-2").covariates["forest"][0] == 1
    assert read("ch\n101\n11\n", occasions=4).y.tolist() == [[0, 1, 0, 1], [0, 0, 1, 1]]
    assert read("0101 3\n1100 2\n", count=2).n_units == 5
    assert read("y1\ty2\tx\n1\t0\t1,250\n", decimal=",").covariates["x"][0] == 1.25
    assert read("y1\ty2\tx\n1\t0\t1,250\n", decimal=".").covariates["x"][0] == 1250
    assert read("02/01/2020,01/03/2020\n1,0\n", date_format="%m/%d/%Y").y.tolist() == [[0, 1]]
    assert list(read("y1,y2,y3,pc1,pc2\n1,0,1,40,50\n", unit_covariates="pc").covariates) == ["pc1", "pc2"]


def test_guesses_are_shown(read, captures):
    assert "Windows-1252" in repr(read(CLEAN.encode("cp1252")))
    assert "'Survey' was skipped" in repr(read("Survey\n" + CLEAN))
    assert "row 3 has '12m'" in repr(read("y1,y2,x\n1,0,5\n1,0,12m\n0,0,7\n"))
    gap = captures("2001,2002,2005\n1,0,1\n")
    assert gap.intervals.tolist() == [1, 3]
    assert "survival over a year" in repr(gap)


def test_a_history_of_zeros_names_its_row(captures):
    with pytest.raises(be.DataError, match="row 3: this animal was never captured"):
        captures("ch\n101\n000\n")


def test_long_tables_fill_missing_rows_by_their_kind(read, captures):
    with pytest.warns(be.DataWarning, match="surveys with no capture"):
        animals = captures("id,occasion,sex,effort\na,1,F,5\na,4,F,7\nb,2,M,6\nb,4,M,7\na,4,F,7\n")
    assert animals.y.tolist() == [[1, 0, 0, 1], [0, 1, 0, 1]]
    assert animals.covariates["sex"].tolist() == ["F", "M"]
    np.testing.assert_array_equal(animals.visit_covariates["effort"], [[5, 6, NAN, 7]])
    sites = read("site,date,detected,wind\na,2020-06-01,1,3\na,2020-05-01,0,2\nb,2020-05-20,1,4\n")
    np.testing.assert_array_equal(sites.y, [[0, 1], [1, NAN]])
    np.testing.assert_array_equal(sites.visit_covariates["wind"], [[2, 3], [4, NAN]])
    assert read("site,date,y\na,43952,0\na,43983,1\nb,43971,1\n").n_occasions == 2
    with pytest.raises(be.DataError, match="--result found"):
        captures("id,occasion,found\na,1,1\na,2,0\n")
    assert read("site,year,visit,y\na,2001,1,1\na,2001,2,0\na,2003,1,0\n").seasons == (2, 1, 1)


def test_mark_groups_losses_and_covariates(captures):
    content = "/* two\nlines; */\n1.1 2 -1 0.5;\n/* b */ 011 0 1\n 1.5; 110 1 0 2;\n"
    data = captures(content, "a.inp", groups="male,female", covariate_names="mass")
    np.testing.assert_array_equal(data.histories, [[1, -1, 1], [1, -1, 1], [0, 1, 1], [1, 1, 0]])
    assert (data.counts.tolist(), data.lost.tolist()) == ([2, 1, 1, 1], [False, True, False, False])
    assert data.covariates.to_dict("list") == {
        "group": ["male", "female", "female", "male"],
        "mass": [0.5, 0.5, 1.5, 2],
    }
    assert "2 groups, then 1 covariate" in repr(captures(content, "named.txt"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("101 1 0 95;\n110 0 1 88;\n011 1 0 91;\n111 0 1 84;\n", "--groups 2"),
        ("101 1 1;\n110 1 0;\n011 1 1;\n111 1 0;\n", "--groups 1"),
        ("101 1;\n/* never\nends\n", "row 2: a comment opens"),
        ("101 1;\n110 1\n111 1;\n011 1;\n", "row 2: the record has 4 values, but others have 2"),
        ("101 1;\n110 1", "row 2: the record does not end"),
        ("/* a\nb */\n101 1;\n000 2;\n", "row 4: this animal was never"),
        ("101 1;\n1101 1;\n110 1;\n", "row 2.*has 4 occasions, but others have 3"),
    ],
)
def test_mark_refusals(captures, content, message):
    with pytest.raises(be.DataError, match=message):
        captures(content, "a.inp")


def test_presence_seasons_name_the_dynamic_model(read):
    for seasons in ("2,2;1", "2"):
        data = read(f"2\t4\n1\t0\t-\t1\n0\t0\t0\t0\n0\n0\n{seasons}\nTitle\na\nb\n", "a.pao")
        with pytest.raises(be.DataError, match="dynamic"):
            be.occupancy_model(data)
    with pytest.raises(be.DataError, match="row 3: it has 3 values, but the histories should have 4"):
        read("2\t4\n1\t0\t-\t1\n0\t0\t0\n0\n0\n4\n", "a.pao")


def test_frames_keep_their_index_and_levels():
    frame = pd.DataFrame(
        {"y1": [1, 0], "y2": [NAN, 1], "kind": pd.Categorical(["b", "a"], ["b", "a"])}, ["p", "q"]
    )
    data = be.read_occupancy(frame)
    assert list(data.ids) == ["p", "q"]
    assert list(data.covariates["kind"].cat.categories) == ["b", "a"]
    with pytest.raises(be.DataError, match="row q of the index, column 'y2'"):
        be.read_occupancy(frame.assign(y2=[0, 3]))


@pytest.mark.parametrize(("process", "kind"), [("cjs", "captures"), ("occupancy", "occupancy")])
def test_every_option_has_a_flag(process, kind):
    for name in ReadOptions.described(kind):
        assert (
            getattr(
                build_parser().parse_args(["check", process, "f", f"--{name.replace('_', '-')}", "x"]), name
            )
            == "x"
        )


def test_the_stated_limits_are_within_reach(read):
    data = read("1" + "0" * 999 + " 10000000;\n", "a.inp")
    assert (data.n_units, data.n_occasions) == (10_000_000, 1000)


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")
def test_huge_inputs_are_refused_under_a_cap(tmp_path):
    (tmp_path / "count.inp").write_text("101 1000000000000;\n")
    (tmp_path / "comment.inp").write_text("101 1;\n" + "/* and on\n" * 3_000_000)
    (tmp_path / "sites.pao").write_text("1000000000000 5\n1 0 1 0 1\n")
    (tmp_path / "occasion.csv").write_text(
        "site,season,visit,y\n" + "".join(f"s{n},1,{n},1\n" for n in range(20_000))
    )
    with (tmp_path / "endless.csv").open("wb") as file:
        file.truncate(20 * 2**30)
    archive = zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1)
    with archive, archive.open("xl/worksheets/sheet1.xml", "w") as part:
        for _ in range(70):
            part.write(b" " * 2**24)
    code = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
from bnp_ecology.cli import main
sys.exit({main(["check", "occupancy", path]) for path in sys.argv[1:]} != {2})
"""
    finished = subprocess.run(
        [sys.executable, "-c", code, *sorted(tmp_path.iterdir())], capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stderr
    assert ["limit" in line or "never closes" in line for line in finished.stderr.splitlines()] == [True] * 6
