"""``--fix``, and formulas that name states or fix cells, on the command line."""

import json

import pandas as pd
import pytest

import bnp_ecology as be
from bnp_ecology.cli import main
from tests.oracles import assert_mean

QUICK = "--heterogeneity homogeneous --draws 200 --tune 150 --chains 2 --cores 1 --seed 1"


@pytest.fixture(autouse=True)
def _in_a_folder_of_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "birds.csv").write_text("y1,y2,y3\n" + "1,0,1\n1,1,0\n0,1,1\n1,0,0\n1,1,1\n" * 6)
    (tmp_path / "moves.csv").write_text("y1,y2,y3\n" + "1,0,2\n1,1,0\n0,2,1\n2,0,0\n2,2,2\n" * 6)


def run(command):
    try:
        return main(f"{command} {QUICK}".split())
    except SystemExit as stop:
        return stop.code


def test_certain_survival_leaves_p_its_conjugate_posterior(capsys):
    assert run("fit cjs birds.csv --fix phi=1 --json --out fit.nc") in (0, 3)
    assert list(json.loads(capsys.readouterr().out)["summary"]) == ["p"]
    # 30 recaptures in 54 chances.
    assert_mean(be.load("fit.nc")["posterior"]["p"], 31 / 56)


@pytest.mark.parametrize("command", ["fit", "compare --p ~time-state"])
def test_values_by_state_reach_the_table(command):
    verb, _, more = command.partition(" ")
    flags = f"--fix phi=[0.8,0.6] --p ~-state {more} --estimates table.csv"
    assert run(f"{verb} multistate moves.csv {flags}") in (0, 3)
    table = pd.read_csv("table.csv", index_col="parameter")
    assert table.loc["phi", "mean"].tolist() == [0.8, 0.6]
    assert table.loc["phi", "note"].tolist() == ["fixed"] * 2
    assert table.loc["p", "mean"].iloc[0] == pytest.approx(table.loc["p", "mean"].iloc[1])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--fix phi", "a name and a number"),
        ("--fix phi=high", "a name and a number"),
        ("--fix phi=1.5", "between 0 and 1"),
        ("--fix phi=NaN", "phi"),
        ("--fix phi=null", "phi"),
        ("--fix psi=1", "no prior named 'psi'"),
        ("--fix phi=[0.5,0.6]", "phi"),
        ("--fix phi=1 --phi ~time", "both a formula and a number"),
        ("--fix p=1", "cannot happen"),
        ("--fix p=0.5 --p-floor 0.1", "not both"),
        ("--fix phi=1 --fix phi=0.5", "phi twice"),
    ],
)
def test_what_cannot_be_fixed_is_refused(flags, message, capsys):
    assert run(f"fit cjs birds.csv {flags}") == 2
    assert message in capsys.readouterr().err
