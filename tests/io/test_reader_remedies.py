"""Each message of the readers that names a remedy: the input, the message, the remedy, and the data."""

import io
import re
import warnings
from datetime import date

import numpy as np
import openpyxl
import pytest

import bnp_ecology as be

C, S = be.read_captures, be.read_occupancy


def book(*sheets, merged=None):
    workbook, buffer = openpyxl.Workbook(), io.BytesIO()
    workbook.remove(workbook.active)
    for name, rows in zip("AB", sheets, strict=False):
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
        if merged:
            sheet.merge_cells(merged)
    workbook.save(buffer)
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    """Returns the data, or None, and all that the reader said. In the text, | ends a line."""

    def read(reader, content, **options):
        path = tmp_path / "file"
        path.write_bytes(content.replace("|", "\n").encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                data = reader(path, **options)
            except be.DataError as error:
                return None, f"error: {error}"
        return data, " ".join([*data.notes, *(f"warning: {one.message}" for one in caught)])

    return read


def check(data, histories, facts):
    assert " ".join("".join("012."[code] for code in row) for row in data.histories) == histories
    for name, value in facts.items():
        found = {**data.covariates, **data.visit_covariates}
        np.testing.assert_equal(np.asarray(found[name] if name in found else getattr(data, name)), value)


def case(reader, content, message, remedy, histories, given=None, **facts):
    """The remedy is options, a replacement in the text, or the mended file."""
    return pytest.param(reader, content, given or {}, message, remedy, histories, facts, id=message[:40])


INP, PAO, DMY = {"format": "inp"}, {"format": "pao"}, {"date_format": "%d/%m/%Y"}
WIDE, GAP = "site,y1,y2|a,1,0|b,0,1", "id,occasion|a,1|a,2|b,2|b,4"
MONTHS = "id,year,month|a,2001,5|a,2001,6|b,2001,6|b,2002,5"
YEARS = "site,date,y|a,2001-05-01,1|a,2001-06-01,0|a,2002-06-01,0|a,2002-07-01,1"
SHEET = [["site", "y1", "y2"], ["a", 1, 0], ["b", 0, 1]]
MIXED = [["id", "date"], ["a", "13/05/2020"], ["b", "13/05/2020"]]

# fmt: off
REMEDIES = [
    # Text and workbooks
    case(S, b"\xd0\xcf\x11\xe0", "Save it as .xlsx or CSV", book(SHEET), "10 01"),
    case(S, b"\x1f\x8b", "export it with write.csv", '"","y1","y2"|"1",1,0|"2",0,1', "10 01"),
    case(S, b"%PDF", "Export the table as CSV", WIDE, "10 01"),
    case(S, b"\x89HDF", "Give the file of histories", WIDE, "10 01"),
    case(S, b"PK\x03\x04damaged", "Save it again", book(SHEET), "10 01"),
    case(S, "y1,y2\n1,0\n".encode("utf-32-le"), "give its encoding=", {"encoding": "utf-32-le"}, "10"),
    case(S, WIDE, "Try utf-8", {"encoding": "utf-8"}, "10 01", {"encoding": "ansii"}),
    case(S, "id,y1,y2\nŁ,1,0".encode("cp1250"), "look wrong, give encoding=", {"encoding": "cp1250"}, "10",
         ids=["Ł"]),
    case(S, "id,y1,y2\nť,1,0".encode("cp1250"), "the file's encoding=", {"encoding": "cp1250"}, "10",
         ids=["ť"]),
    case(S, 'site,y1,y2|"a,1,0|b,0,1', "Close or remove it", ('"a', '"a"'), "10 01"),
    case(S, WIDE.replace(",", "\t"), "'tab' or 'space'", {"separator": "tab"}, "10 01", {"separator": "tb"}),
    case(S, "y1,y2,y3|1,0,1|1,0", "Write NA", "y1,y2,y3|1,0,1|1,0,NA", "101 10."),
    case(S, "id:y1:y2|a b:1:0|c:0:1|d:1:1", "give separator=", {"separator": ":"}, "10 01 11"),
    case(S, "y1;y2;x|1;0;1,250", "--decimal ,", {"decimal": ","}, "10", x=[1.25]),
    case(S, "y1;y2;x|1;0;1,5|0;1;2.5", "Use one mark", ("1,5", "1.5"), "10 01", x=[1.5, 2.5]),
    case(S, "y1;y2;x;z|1;0;1,5;1,250", "change that, give decimal=", {"decimal": "."}, "10", z=[1250]),
    case(S, book(SHEET, SHEET[:2]), "--sheet A", {"sheet": "A"}, "10 01"),
    case(S, book(SHEET, [["may", "june"], [1, 1]]), "give sheet=", {"sheet": "B", "history": "1-2"}, "11"),
    case(S, book([SHEET[0], ["a", 1, "=1-1"]]), "and save it", book(SHEET[:2]), "10"),
    case(S, book(SHEET, merged="B2:C2"), "Unmerge them", book(SHEET), "10 01"),
    case(C, book([["ch"], [10**16]]), "column as text", book([["ch"], ["1" * 17]]), "1" * 17),
    case(S, "id,y1,y2|9.82E+14,1,0", "enter it again", ("9.82E+14", "982000123456789"), "10"),
    # Headers
    case(S, "Survey|" + WIDE, "give skip=", {"skip": 1}, "10 01"),
    case(S, "1,2,3|0,1,0|1,0,0", "--header no", {"header": "no", "detected": "1,2,3"}, "111 010 100"),
    case(S, "Plot,y1,y2|" + WIDE, "repeats the header. Remove", ("Plot,y1,y2|", ""), "10 01"),
    case(S, "Plot,V1,V2|" + WIDE, "--skip 1.*--header yes", {"skip": 1, "header": "yes"}, "10 01"),
    case(S, "43952,43983|1,0|0,1", "--skip 0.*--header yes", {"skip": 0, "header": "yes"}, "10 01",
         {"header": "no"}),
    case(S, "Site,Pond,Year,2020|a,1,0,1|b,0,0,1", "warning.*could be in 2020 or", {"skip": 1, "id": 1},
         "101 001"),
    case(S, "y1,y1|1,0", "Rename one", ("y1,y1", "y1,y2"), "10"),
    case(S, WIDE + "|Total,1,1", "Remove the row", ("|Total,1,1", ""), "10 01"),
    case(S, "y1,y2,elev|,,m|1,0,450|0,0,300", "measurement, remove", (",,m|", ""), "10 00"),
    case(C, "ch,mass|,g|101,4|110,5", "history is missing. Fill", (",g|", ""), "101 110"),
    case(C, "H: S: S:|101 1 2", "rows of its own", "H: S: $COV:group|101 1 m|101 2 f", "101 101",
         counts=[1, 2], group=["m", "f"]),
    # Wide tables
    case(S, "may,june,x|1,0,1", "Name their columns", {"history": "1-2"}, "10"),
    case(C, "bird,when|a,1|a,2|b,2", "give id=.*occasion=", {"id": "bird", "occasion": "when"}, "11 01"),
    case(S, "y1,y2,z1,z2|1,0,0,1", "change that, give history=", {"history": "z"}, "01"),
    case(S, "fox1,fox2,owl1,owl2|1,0,0,1", "--history fox", {"history": "fox"}, "10"),
    case(S, "ch,y1,y2|11,1,0|10,0,1", "--history y1,y2", {"history": "y1,y2"}, "10 01"),
    case(S, "ch,y1,y2|11,1,0|10,0,1", "--history ch", {"history": "ch"}, "11 10"),
    case(S, "may,june,rain1,rain2|1,0,0,1", "--history may,june", {"history": "may,june"}, "10"),
    case(S, "a,b,rain1,rain2|1,0,0,1", "warning.*--history a,b", {"history": "a,b"}, "10", rain=[[0, 1]]),
    case(S, "code,x|101,2.5|110,3.5", "Settle it with history=", {"history": "code"}, "101 110"),
    case(S, "y7,y2,y5,y3|1,0,0,1", "list them as history=", {"history": "y2,y3,y5,y7"}, "0101"),
    case(S, "y1_1,y2_1,y1_2,y2_2|1,1,0,0", "as in visit2_season1",
         "visit1_season1,visit2_season1,visit1_season2,visit2_season2|1,1,0,0", "1100", seasons=[2, 2]),
    case(S, "y2001_1,y2001_2,y2003_1|1,0,1", "--seasons 1", {"seasons": 1}, "101", seasons=[3]),
    case(S, "y2001_1,y2001_2,y2002_1,y2002_2|1,0,1,1", "Leave the option out", {"seasons": None}, "1011",
         {"seasons": "3,1"}, seasons=[2, 2]),
    case(S, "y1_1,y2_1,y1_2,y2_2,w1,w2,w3,w4|1,1,0,0,5,6,7,8", "Name them like the histories",
         ("w1,w2,w3,w4", "w1_1,w2_1,w1_2,w2_2"), "1010", w=[[5, 7, 6, 8]]),
    case(S, "y1,y2,y3,pc1,pc2|1,0,1,4,5", "--unit-covariates pc", {"unit_covariates": "pc"}, "101", pc2=[5]),
    case(S, "y1,y2,pc1,pc2|1,0,4,5", "give unit_covariates=", {"unit_covariates": "pc"}, "10", pc2=[5]),
    case(S, "site,y1,y2,n|a,1,0,5", "--count n\\)", {"count": "n"}, "10", counts=[5]),
    case(S, "site,y1,y2,n|a,1,0,5", "--count none", {"count": "none"}, "10", counts=[1], n=[5]),
    case(S, "y1,y2,num|1,0,5", "--count num", {"count": "num"}, "10", counts=[5]),
    case(S, "0101 3|1100 2", "--count 2", {"count": 2}, "0101 1100", counts=[3, 2]),
    case(S, "0101 3|1100 2", "Give.*--count none", {"count": "none"}, "0101 1100", counts=[1, 1]),
    case(S, "ch,freq|101,two", "not a number. Correct", ("two", "2"), "101", counts=[2]),
    case(C, "ch,lost|101,maybe", "not 1 or 0. Correct", ("maybe", "1"), "101", lost=[True]),
    case(C, "ch,lost|101,1", "give lost=", {"lost": "none"}, "101"),
    case(S, ",y1,y2,key|a,1,0,k", "first column.*give id=", {"id": "key"}, "10", ids=["k"]),
    case(S, "site,y1,y2,key|a,1,0,k|,0,0,l", "id is missing", {"id": "key"}, "10 00", ids=["k", "l"]),
    case(S, "site,y1,y2|a,1,0|a,0,1", "or 'none', as id=", {"id": "none"}, "10 01"),
    case(S, "ch|101|11|100", "true number as occasions=", {"occasions": 3}, "101 011 100"),
    case(C, "y1,y2,y5|1,0,1", "warning.*give intervals=", {"intervals": "1,3"}, "101", intervals=[1, 3]),
    case(C, "2001,2002,2005|1,0,1", "change them, give intervals=", {"intervals": "1,1"}, "101",
         intervals=[1, 1]),
    case(C, "a2001,b2002,c2005|1,0,1", "warning.*equally far", {"intervals": "1,3"}, "101",
         {"history": "1-3"}, intervals=[1, 3]),
    case(C, "ch|101|110", "fit them with cjs", {"states": None}, "101 110", {"states": "auto"}),
    case(S, "02/01/2020,01/03/2020|1,0", "--date-format %d/%m/%Y", DMY, "10"),
    case(S, "y1,y2,date|1,0,02/01/1970", "could not be read.*--date-format", DMY, "10", date=[1]),
    # Gaps between seasons
    *(case(S, f"{header},w1,w2,w3|1,0,1,4,5,6", "warning.*--seasons 5", {"seasons": 5}, "10..1",
           {"seasons": seasons}, seasons=[1] * 5, w=[[4, 5, np.nan, np.nan, 6]])
      for header in ("2001,2002,2005", "y2001,y2002,y2005", "y01,y02,y05", "y2001_1,y2002_1,y2005_1")
      for seasons in (3, "1,1,1")),
    case(S, "site,year,visit,y|a,2001,1,1|a,2002,1,0|a,2005,1,1", "warning.*--seasons 5", {"seasons": 5},
         "10..1", {"seasons": 3}, season_labels=["2001", "2002", "2003", "2004", "2005"]),
    case(S, "2001-05-01,2002-05-01,2005-05-01|1,0,1", "warning.*y2001_1, and leave out seasons=",
         ("-05-01", "_1", {"seasons": None}), "10..1", {"seasons": 3}),
    case(S, "site,season,visit,y|a,1,1,1|a,90,1,0", "Number them", ("90", "2"), "10", seasons=[1, 1]),
    # Long tables
    case(C, "bird,when|a,1|a,2", "needs a column of ids", {"id": "bird", "occasion": "when"}, "11",
         {"format": "long"}),
    case(S, "site,year,y,a,b|p,2001,1,1,0|q,2001,0,0,1", "give format=", {"format": "wide", "history": "a,b"},
         "10 01"),
    case(C, "id,occasion,found|a,1,1|a,2,0", "--result found", {"result": "found"}, "10"),
    case(C, "id,occasion,found|a,1,1|a,2,0", "--result none", {"result": "none"}, "11"),
    case(S, "site,visit,fox|a,1,1|a,2,1", "Name it as result=", {"result": "fox"}, "11"),
    case(S, "site,visit,y|a,1,0|a,1,1", "--repeats number", {"repeats": "number"}, "01"),
    case(S, "site,plot,visit,y|a,1,1,0|a,2,1,1", "belongs in id=", {"id": "site,plot"}, "0 1"),
    case(S, "site,wave,visit,y|a,1,1,0|a,2,1,1", "'wave'.*season=", {"season": "wave"}, "01", seasons=[1, 1]),
    case(S, "site,pass,visit,y|a,1,1,0|a,2,1,1", "'pass'.*occasion=", {"occasion": "pass"}, "01"),
    case(C, MONTHS, "--occasion year,month", {"occasion": "year,month"}, "110 011"),
    case(C, MONTHS, "--occasion year\\)", {"occasion": "year"}, "10 11"),
    case(C, "id,occasion,y|a,1,1|a,2,0|a,2,1", "Keep one of them", ("a,2,0|", ""), "11"),
    case(C, "id,ring,occasion|1,a,1|2,a,2|3,b,2", "--id ring", {"id": "ring"}, "11 01"),
    case(C, "id,ring,occasion|1,a,1|2,a,2|3,b,2", "--id id", {"id": "id"}, "10 01 01"),
    case(C, "id,bird,occasion" + "".join(f"|{n},a,{n}" for n in range(1, 12)), "units' column as id=",
         {"id": "bird"}, "1" * 11),
    case(C, "id,occasion|Rb,1|RB,2", "spell them alike", ("RB", "Rb"), "11"),
    case(C, "id,occasion|a,1|a,", "occasion is missing. Fill", "id,occasion|a,1|a,2", "11"),
    case(C, "id,occasion|a,spring|a,fall|b,fall", "Use whole numbers", "id,occasion|a,1|a,2|b,2", "11 01"),
    case(C, "id,date|a,2020+13+5|a,2020+1+6|b,2020+1+6", "give date_format=", {"date_format": "%Y+%d+%m"},
         "11 01"),
    case(C, "id,date|a,13/05/2020|a,14/05/2020", "one or the other", DMY, "11", {"date_format": "%m/%d/%Y"}),
    case(C, book([*MIXED, ["a", date(2020, 5, 20)]]), "if they are dates", DMY, "11 10"),
    case(C, book([*MIXED, ["a", date(2020, 1, 6)]]), "write all in one form",
         book([*MIXED, ["a", "01/06/2020"]]), "11 10", DMY),
    case(C, GAP, "--occasions 4", {"occasions": 4}, "1100 0101"),
    case(C, GAP, "--intervals 1,2", {"intervals": [1, 2]}, "110 011", intervals=[1, 2]),
    case(C, "id,occasion|a,3|a,9", "--occasions 9", {"occasions": 9}, "001000001"),
    case(C, "id,occasion|a,3|a,9", "--intervals 6", {"intervals": "6"}, "11", intervals=[6]),
    case(C, "id,date|a,2020-05-01 10:00|b,2020-05-01 11:00|a,2020-05-02 10:00", "remove the times",
         "id,date|a,2020-05-01|b,2020-05-01|a,2020-05-02", "11 10"),
    case(C, "id,year,visit|a,2001,1|b,2001,2|a,2002,1|a,2002,2", "read together.*--season none",
         {"season": "none"}, "11 01"),
    case(C, "id,year,visit|a,2001,1|a,2001,2|b,2002,1|b,2002,2", "--season year", {"season": "year"},
         "1100 0011"),
    case(S, YEARS, "--season date", {"season": "date"}, "1001", seasons=[2, 2]),
    case(S, YEARS, "for one.*--season none", {"season": "none"}, "1001", seasons=[4]),
    case(C, "id,occasion,trip" + "".join(f"|{n},{n + 1},{n % 2 + 1}" for n in range(3200)), "Check occasion=",
         {"occasion": "trip"}, " ".join(["10 01"] * 1600)),
    # MARK
    case(C, "ABA 1;|BBB 1;", "change that, give states=", {"states": ["B", "A"]}, "212 111",
         states=["B", "A"]),
    case(C, "101 1;|/* note|110 1;", "Add \\*/", ("note", "note */"), "101 110", INP),
    case(C, "101 1;|110 1", "Add one", "101 1;|110 1;", "101 110", INP),
    case(C, "101 1 .5;|110 1;|011 1 .2;", "write . for a missing", ("110 1", "110 1 ."), "101 110 011", INP,
         cov1=[0.5, np.nan, 0.2]),
    case(C, "101 1;|110 1|111 1;|011 1;", "Check its semicolon", ("1|", "1;|"), "101 110 111 011", INP),
    case(C, "101 1;|110 2;", "Check the file", {"groups": 1}, "101 110", INP | {"groups": 2}),
    case(C, "101 1 .5;", "Choose another", {"covariate_names": "x"}, "101", {"covariate_names": "ch", **INP},
         x=[0.5]),
    case(C, "1100 1 34;", "--groups 1", {"groups": 1}, "1100", INP, cov1=[34]),
    case(C, "101 1 0;|110 0 1;", "change that, give groups=", {"groups": "m,f"}, "101 110", group=["m", "f"]),
    case(C, "time interval 1,2;|101 1;", "spaces between them", ("1,2", "1 2"), "101", INP, intervals=[1, 2]),
    case(C, "glabel(1)=M;|glabel(2)=M;|101 1 0;|110 0 1;", "name them in groups=", {"groups": "m,f"},
         "101 110", group=["m", "f"]),
    case(C, "time interval 1;|101 1;", "or give intervals=", {"intervals": "1,2"}, "101", intervals=[1, 2]),
    case(S, "time interval 1;|101 1;", "or give seasons=", {"seasons": "2,1"}, "101", seasons=[2, 1]),
    case(S, "time interval 0 1;|101 1;", "change them, give seasons=", {"seasons": 1}, "101", seasons=[3]),
    case(C, "time interval 0 2;|101 1;", "change them, give seasons=", {"seasons": 1}, "101", seasons=[3]),
    # PRESENCE
    case(S, "1 2|1 0|0 1|0|0|2", "Check the numbers of sites", ("1 2", "2 2"), "10 01", PAO),
    case(S, "2 2|1 0|0|0|0|2", "Write - for a missing", "2 2|1 0|0 -|0|0|2", "10 0.", PAO),
    case(S, "1 2|1 0|2|x|4|x|5|0|2", "Rename it", ("x|5", "z|5"), "10", PAO, z=[5]),
    case(S, "2 2|1 0 1|0 1 0|0|0|3", "Correct the first line", ("2 2", "2 3"), "101 010", PAO),
]
# fmt: on


@pytest.mark.parametrize(("reader", "content", "given", "message", "remedy", "histories", "facts"), REMEDIES)
def test_the_remedy_gives_the_right_data(read, reader, content, given, message, remedy, histories, facts):
    assert re.search(message, read(reader, content, **given)[1])
    if isinstance(remedy, dict):
        given = given | remedy
    elif isinstance(remedy, tuple):
        old, new, *options = remedy
        content, given = content.replace(old, new), given | dict(*options)
    else:
        content = remedy
    data, said = read(reader, content, **given)
    assert data is not None, said
    check(data, histories, facts)


@pytest.mark.parametrize("header", ["2001,2002,2005", "y2001,y2002,y2005", "y2001_02,y2002_03,y2005_06"])
def test_years_with_a_gap_give_intervals(read, header):
    check(read(C, f"{header}|1,0,1")[0], "101", {"intervals": [1, 3]})


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%Y-%d-%m"])
def test_a_date_format_leaves_date_cells_alone(read, form):
    days = [date(2020, 1, 2), date(2020, 1, 3), date(2020, 1, 6)]
    rows = [["id", "date"], *(["a", day] for day in days), ["b", days[1]]]
    check(read(C, book(rows), date_format=form)[0], "111 010", {"intervals": [1, 3]})


@pytest.mark.parametrize(
    "content",
    [
        "43952,43983,44013|1,0,1|0,0,1",
        "44013,43952,43983|1,1,0|1,0,0",
        "site,43952,43983,44013|a,1,0,1|b,0,0,1",
        "Site,Alder Pond,Year,2020|site,43952,43983,44013|a,1,0,1|b,0,0,1",
        "Site,Alder Pond,Year,2020|site,y1,y2,y3|a,1,0,1|b,0,0,1",
        "From,2019,To,2020|site,y1,y2,y3|a,1,0,1|b,0,0,1",
        "Site,Pond 2,Date,2020-05-01|By,Ann,Year,2020|site,y1,y2,y3|a,1,0,1|b,0,0,1",
        "Site,Alder Pond,Year,2020|y1,y2,y3,elev|1,0,1,5|0,0,1,7",
        "Year,2020|ch,freq|101,1|001,1",
    ],
)
def test_names_are_not_taken_for_detections(read, content):
    for file in (content, book([line.split(",") for line in content.split("|")])):
        data, said = read(S, file)
        assert data is not None, said
        check(data, "101 001", {})


def test_groups_keep_their_numbers_beside_their_labels(read):
    content = "proc chmatrix groups=2;|glabel(1)=Males;|glabel(2)=Females;|101 1 0;|110 0 1;"
    check(read(C, content, **INP)[0], "101 110", {"group": ["1", "2"], "group_label": ["Males", "Females"]})
    check(read(C, content.replace("Females", "Males"), **INP)[0], "101 110", {"group": ["1", "2"]})


def test_a_presence_file_is_read_as_occupancy_data(read):
    assert "Read it as occupancy" in read(C, "1 2|1 0", **PAO)[1]
    check(read(S, "1 2|1 0", **PAO)[0], "10", {})
