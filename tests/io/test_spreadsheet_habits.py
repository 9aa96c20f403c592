"""What spreadsheets do to a table: merged cells, rounded numbers, errors, dates and headers of two rows."""

import datetime

import numpy as np
import openpyxl
import pytest

import bnp_ecology as be
from bnp_ecology.io.options import ReadOptions
from bnp_ecology.io.workbook import read_sheets, sheet_table


@pytest.fixture
def xlsx(tmp_path):
    def write(rows, *merges, other=()):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for cells in merges:
            book.active.merge_cells(cells)
        second = book.create_sheet("Other")
        for row in other:
            second.append(row)
        book.save(tmp_path / "a.xlsx")
        return tmp_path / "a.xlsx"

    return write


@pytest.fixture
def csv(tmp_path):
    def write(content):
        (tmp_path / "a.csv").write_text(content.replace(" / ", "\n"))
        return tmp_path / "a.csv"

    return write


SITES = [["site", "y1", "y2", "y3", "y4", "cover"], ["a", 0, 0, 0, 0, "bog"], ["b", 0, 0, 1, 1, "bog"]]


@pytest.mark.parametrize("cells", ["B2:E2", "C2:C3", "B2:C3"])
def test_a_merged_result_is_refused_until_it_is_unmerged(xlsx, cells):
    with pytest.raises(be.DataError, match=f"cells {cells} are merged"):
        be.read_occupancy(xlsx(SITES, cells, other=[["Read me"]]))
    assert be.read_occupancy(xlsx(SITES)).y.sum() == 2


def test_merged_labels_reach_each_of_their_rows(xlsx):
    assert be.read_occupancy(xlsx(SITES, "F2:F3")).covariates["cover"].tolist() == ["bog", "bog"]
    visits = [["site", "visit", "y"], [1, 1, 0], [1, 2, 1], [2, 1, 1], [2, 2, 1]]
    assert be.read_occupancy(xlsx(visits, "A2:A3", "A4:A5")).y.tolist() == [[0, 1], [1, 1]]
    unvisited = [*SITES, ["c", "NA", None, None, None, "fen"]]
    assert np.isnan(be.read_occupancy(xlsx(unvisited, "B4:E4")).y[2]).all()


def test_long_numbers_in_a_workbook(xlsx):
    histories = [1010101010101010, 1100000000000000]
    for name in ("ch", "seen"):
        with pytest.raises(be.DataError, match=f"row 2, column '{name}'.*15 digits.*as text"):
            be.read_captures(xlsx([[name, "sex"], *([history, "F"] for history in histories)]))
    assert be.read_captures(xlsx([["ch"], *([str(history)] for history in histories)])).n_occasions == 16
    assert be.read_captures(xlsx([["ch", "area"], [101010101010101, 2.5e15]])).n_occasions == 15
    with pytest.raises(be.DataError, match=r"column 'tag'.*lost digits"):
        be.read_captures(xlsx([["tag", "occasion"], [9820004101234560, 1], [9820004101234560, 2]]))


@pytest.mark.parametrize(
    "content",
    [
        "ch,sex / 1.0101E+15,F / 1.1001E+15,M",
        "ch;sex / 101;F / 1,01E+11;M",
        "ch / 101010 / 1e+05",
        "1.0101E+15 / 1.1001E+15",
        "ch / 10101010101010100 / 1101",
        "tag,occasion / 9.82E+14,1 / 9.82E+14,2",
    ],
)
def test_rounded_numbers_in_text(csv, content):
    with pytest.raises(be.DataError, match="lost digits"):
        be.read_captures(csv(content))


@pytest.mark.parametrize("stray", ["#DIV/0!", "#VALUE!", "#NAME?", "#WERT!", "Err:502", "escaped"])
@pytest.mark.parametrize("row", [0, 1])
def test_a_stray_word_leaves_the_header_alone(csv, stray, row):
    weights = ["11", "12", "13", "14"]
    weights[row] = stray
    records = ["A1,2020-05-01,F", "B2,2020-05-01,M", "A1,2020-06-01,F", "C3,2020-06-01,M"]
    lines = ["ring,date,sex,weight", *map(",".join, zip(records, weights, strict=True))]
    for title in ([], ["Ringing in 2020,,,"]):
        data = be.read_captures(csv(" / ".join(title + lines)))
        assert data.y.tolist() == [[1, 1], [1, 0], [0, 1]]
        assert f"row {len(title) + row + 2} has {stray!r}" in " ".join(data.notes)


def test_titles_and_stray_words_are_told_apart(csv):
    strays = "pond,seen,area,depth / Alder,010,unknown,deep / Birch,000,3,2 / Cedar,110,4,1"
    assert be.read_occupancy(csv(strays)).n_units == 3
    for header in ("pond,may,jun", "pond,2019,2020"):
        assert be.read_occupancy(csv(f"Name,Ann, / {header} / a,0,1 / b,1,1"), history="2-3").n_units == 2


def test_a_header_of_two_rows(xlsx, csv):
    rows = [
        ["Newts"],
        ["site", "Visit", None, None, "Wind", None, None, "elev"],
        [None, 1, 2, 3, 1, 2, 3, None],
        ["a", 0, 1, 0, 2.5, 3, 4, 450],
        ["b", 1, 1, 0, 5, 6, 7, 300],
    ]
    saved = " / ".join(",".join("" if cell is None else str(cell) for cell in row) for row in rows)
    for path in (xlsx(rows, "A1:H1", "A2:A3", "B2:D2", "E2:G2", "H2:H3"), csv(saved)):
        data = be.read_occupancy(path)
        assert list(data.occasions) == ["Visit_1", "Visit_2", "Visit_3"]
        assert (list(data.ids), data.y.tolist()) == (["a", "b"], [[0, 1, 0], [1, 1, 0]])
        assert data.visit_covariates["Wind"].tolist() == [[2.5, 3, 4], [5, 6, 7]]
        assert data.covariates["elev"].tolist() == [450, 300]


@pytest.mark.parametrize(
    ("header", "occasions"),
    [
        ("site,2019,,2020, / ,v1,v2,v1,v2", ["v_2019_1", "v_2019_2", "v_2020_1", "v_2020_2"]),
        (",2019,,2020, / site,1,2,1,2", ["2019_1", "2019_2", "2020_1", "2020_2"]),
        ("site,Visit 1,,Visit 2, / ,det,wind,det,wind", ["det_1", "det_2"]),
        ("site,Visit,,,wet / ,1,2,3,yes or no", ["Visit_1", "Visit_2", "Visit_3"]),
        (",Detections,,, / site,y1,y2,y3,y4", ["y1", "y2", "y3", "y4"]),
    ],
)
def test_names_from_two_rows(csv, header, occasions):
    assert list(be.read_occupancy(csv(f"{header} / a,0,1,0,1 / b,1,1,0,0")).occasions) == occasions


def test_date_cells_stay_dates(xlsx):
    days = [datetime.datetime(2020, 6, 1), datetime.datetime(2020, 6, 2)]
    path = xlsx([["site", "date", "y"], ["a", days[0], 0], ["a", days[1], 1]])
    with path.open("rb") as file:
        table = sheet_table(*read_sheets(file, ReadOptions()).popitem(), ReadOptions())
    assert table.columns[1].tolist() == days
    assert be.read_occupancy(path).y.tolist() == [[0, 1]]


@pytest.mark.parametrize(
    "content",
    [
        "site,y1,y2,slope / a,1,0,(1.5) / b,0,0,2",
        "site;y1;y2;slope / a;1;0;(1,5) / b;0;0;2",
        "site,y1,y2,slope / a,1,0,1.5- / b,0,0,2",
        "```csv / site,y1,y2,slope / a,1,0,-1.5 / b,0,0,2 / ```",
        "| site | y1 | y2 | slope | / |---|:--:|---|--:| / | a | 1 | 0 | -1.5 | / | b | 0 | 0 | 2 |",
    ],
)
def test_brackets_and_markdown(csv, content):
    data = be.read_occupancy(csv(content))
    assert (data.y.tolist(), data.covariates["slope"].tolist()) == ([[1, 0], [0, 0]], [-1.5, 2])


def test_a_row_of_totals_is_not_a_site(csv):
    table = "site,y1,y2,kind / a,1,0,bog / b,0,1,mean"
    with pytest.raises(be.DataError, match="row 4, column 'site': 'Total' seems to start a row that sums"):
        be.read_occupancy(csv(f"{table} / Total,1,1,"))
    assert be.read_occupancy(csv(table)).n_units == 2


def test_accents_have_one_spelling_in_a_workbook(xlsx):
    rows = [["site", "visit", "y"], ["\u00c9tang", 1, 0], ["E\u0301tang", 2, 1]]
    assert be.read_occupancy(xlsx(rows)).y.tolist() == [[0, 1]]


def test_a_sheet_of_notes_is_passed_over(xlsx):
    assert (
        be.read_occupancy(xlsx(SITES, other=[["Read me"], ["Surveyed in May"], ["Ask Ann first"]])).n_units
        == 2
    )


def test_a_row_of_units_above_history_strings(csv):
    with pytest.raises(be.DataError, match=r"row 2, column 'ch'.*units of measurement"):
        be.read_captures(csv("ch,mass / ,g / 101,12 / 011,13"))
