"""The bounded estimate is shown when the prior decides the limit, and only then."""

import json

import numpy as np
import pandas as pd
import pytest

import bnp_ecology as be
from bnp_ecology.cli import main

HARD, EASY = [3040, 89, 43, 27, 12], [300, 2, 20, 80, 120]
SAMPLING = ["--seed", "1", "--draws", "1000", "--tune", "300", "--chains", "2", "--cores", "1"]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def run_fit(tmp_path, capsys):
    def run(counts, *flags):
        y = np.repeat(np.tri(5, 4, -1, int), counts, axis=0)
        y = np.random.default_rng(1).permuted(y, axis=1)
        pd.DataFrame(y, columns=["y1", "y2", "y3", "y4"]).to_csv(tmp_path / "sites.csv", index=False)
        main(["fit", "occupancy", str(tmp_path / "sites.csv"), *SAMPLING, *map(str, flags)])
        return capsys.readouterr()

    return run


def test_fit_and_the_report_show_it(run_fit, tmp_path):
    found = json.loads(run_fit(HARD, "--json", "--out", tmp_path / "fit.nc").out)["bounded_estimate"]
    fit = be.load(tmp_path / "fit.nc")
    table = be.bounded_estimate(fit)
    assert list(found) == ["2", "5"]
    np.testing.assert_allclose(pd.DataFrame(found).T, table, atol=1e-6)
    median, lower, upper = (f"{value:.3f}" for value in table.loc[2])
    assert f"at most 2 {median} {lower} {upper}" in " ".join(run_fit(HARD).out.split())
    as_csv = run_fit(HARD, "--csv")
    assert "at most 2" not in as_csv.out
    assert f"at most 2 {median}" in " ".join(as_csv.err.split())
    page = be.report({"wolves": fit}, tmp_path / "report.html", cores=1).read_text()
    assert f"at most 2, occupancy is {median} ({lower} to {upper})" in page
    assert "What the data can vouch for" in page


def test_neither_shows_it_when_the_data_decide(run_fit, tmp_path):
    flags = ["--heterogeneity", "homogeneous"]
    assert "bounded_estimate" not in run_fit(EASY, *flags, "--json", "--out", tmp_path / "fit.nc").out
    assert "at most" not in run_fit(EASY, *flags).out
    page = be.report({"easy": be.load(tmp_path / "fit.nc")}, tmp_path / "report.html", cores=1)
    assert "vouch" not in page.read_text()
