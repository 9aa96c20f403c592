"""What differs on Windows, imitated, and a clean exit after a refused file."""

import io
import os
import sys
from pathlib import Path

import pytest
from pyarrow import csv as arrow_csv

import bnp_ecology as be
from bnp_ecology.cli import main, modelling


@pytest.fixture
def sites_file(tmp_path):
    path = tmp_path / "sites.csv"
    path.write_text("site,y1,y2,y3\nŁódź,1,0,1\nb,0,0,0\nc,1,1,0\nd,0,1,0\n", encoding="utf-8")
    return str(path)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_csv_is_utf8_whatever_the_console(sites_file, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    main(
        ["fit", "occupancy", sites_file, "--heterogeneity", "homogeneous", "--units", "--csv", "--seed", "1"]
    )
    assert "\nŁódź," in console.buffer.getvalue().decode("utf-8")


def test_an_output_held_open_is_found_before_sampling(sites_file, tmp_path, monkeypatch, capsys):
    held, replace = tmp_path / "fit.nc", os.replace
    held.write_text("old")

    def replace_unless_held(source, target):
        if Path(target) == held:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace_unless_held)
    monkeypatch.setattr(modelling, "fit_forms", lambda *_: pytest.fail("sampling began"))
    assert main(["fit", "occupancy", sites_file, "--out", str(held)]) == 2
    assert "Close it" in capsys.readouterr().err
    assert held.read_text() == "old"


def test_arrows_threads_are_given_no_python_handler(tmp_path, monkeypatch):
    reads, read_csv = [], arrow_csv.read_csv

    def noted(source, reading, parsing, converting):
        reads.append((reading.use_threads, parsing.invalid_row_handler is not None))
        return read_csv(source, reading, parsing, converting)

    monkeypatch.setattr(arrow_csv, "read_csv", noted)
    (tmp_path / "a.csv").write_text("site,y1,y2\na,1,0\n,\nb,0,1\nc,1,1\nd,1\n")
    with pytest.raises(be.DataError, match="row 6"):
        be.read_occupancy(tmp_path / "a.csv")
    assert reads == [(True, False), (False, True)]
