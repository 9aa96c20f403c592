"""Tables of covariates that the command line joins to the histories."""

import pandas as pd
import pytest

from bnp_ecology.cli import main
from bnp_ecology.cli.checking import read
from bnp_ecology.cli.parser import build_parser

FILES = {
    "birds.csv": "ring,y1,y2,y3\n007,1,0,1\nB2,0,1,1\nC3,1,1,0\n",
    "weather.csv": "Weather\r\nrain;Year\r\n3,5;1983\r\n1,5;1981\r\n2,5;1982\r\n",
    "rings.csv": "wing,band\n3,C3\n1,007\n2,B2\n",
    "from_r.csv": '"","when","x"\n"1",3,6\n"2",2,5\n"3",1,4\n',
    "twice.csv": "ring,wing\n007,1\nB2,2\nB2,3\nC3,4\n",
    "keyless.csv": "sex,wing\nF,1\nM,2\nF,3\n",
    "short.csv": "ring,wing\n007,1\nB2,2\n",
    "gaps.csv": "ring,wing\n007,1\nB2,NA\nC3,3\n",
    "sexed.csv": "ring,y1,y2,y3,sex\n007,1,0,1,F\nB2,0,1,1,M\nC3,1,1,0,M\nD4,1,1,0,\n",
    "marks.csv": "ring;wing\n007;1.250\nB2;2.500\nC3;3.750\n",
}


@pytest.fixture(autouse=True)
def _in_a_folder_of_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_bytes(text.encode())


def joined(flags):
    return read(build_parser().parse_args(f"check cjs birds.csv {flags}".split()))


def test_tables_are_joined_by_year_and_by_id():
    data = joined("--first-year 1981 --join weather.csv --join rings.csv --by band")
    assert data.visit_covariates["rain"].tolist() == [[1.5, 2.5, 3.5]]
    assert data.covariates.wing.tolist() == [1, 2, 3]


def test_row_numbers_are_not_taken_for_the_key():
    assert joined("--join from_r.csv").visit_covariates["x"].tolist() == [[4, 5, 6]]


def test_a_sheet_of_a_workbook_is_joined():
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"a": [1], "b": [2]}).to_excel(book, sheet_name="other", index=False)
        pd.DataFrame({"occasion": [3, 2, 1], "x": [6, 5, 4]}).to_excel(book, sheet_name="x", index=False)
    assert joined("--join book.xlsx --join-option sheet=x").visit_covariates["x"].tolist() == [[4, 5, 6]]


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("twice.csv", "row 3 and row 4 both have the ring 'B2'"),
        ("keyless.csv", "The key must be an id or a year"),
        ("short.csv", "nothing for the unit 'C3'"),
        ("weather.csv", "--first-year"),
        ("marks.csv", "--join-option decimal=,"),
        ("absent.csv", "cannot be read"),
    ],
)
def test_a_fault_names_the_table(file, message, capsys):
    assert main(["check", "cjs", "birds.csv", "--join", file]) == 2
    error = capsys.readouterr().err
    assert error.startswith(f"bnp-ecology: {file}: ")
    assert message in error


def test_the_remedy_for_a_doubtful_mark_works():
    assert joined("--join marks.csv --join-option decimal=.").covariates.wing.tolist() == [1.25, 2.5, 3.75]


def test_units_are_dropped_by_their_own_columns_and_by_joined_ones():
    flags = "check cjs sexed.csv --join gaps.csv --drop-missing wing,sex"
    data = read(build_parser().parse_args(flags.split()))
    assert data.ids.tolist() == ["007", "C3"]
    assert sum("Left out, for want of" in note for note in data.notes) == 2


def test_a_name_to_drop_that_no_table_has_is_refused(capsys):
    assert main(["check", "cjs", "birds.csv", "--join", "gaps.csv", "--drop-missing", "wnig"]) == 2
    assert "The data have: wing" in capsys.readouterr().err
