import json
import subprocess
import sys
from pathlib import Path

import pytest

import bnp_ecology as be
from bnp_ecology.cli import main

EXAMPLES = Path(__file__).parents[2] / "data"


@pytest.fixture
def run(capsys):
    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_check_counts_every_unit(run, data_file):
    status, out, _ = run("check", "cjs", data_file("field/dipper.csv"), "--json")
    assert status == 0
    assert json.loads(out).items() >= {"units": 294, "occasions": 7, "detections": 519}.items()


def test_check_does_not_import_pymc():
    code = (
        "import sys; from bnp_ecology.cli import main; import bnp_ecology as be;"
        f"main(['check', 'cjs', {str(EXAMPLES / 'captures.csv')!r}]); be.read_captures;"
        "sys.exit(bool({'pymc', 'pytensor', 'numba', 'arviz'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["check", "cjs", "absent.csv"], "absent.csv: it cannot be read"),
        (["check", "cjs", EXAMPLES], "cannot be read"),
        (["check", "cjs", EXAMPLES / "sites.csv"], "never captured"),
        (["check", "cjs", EXAMPLES / "captures.csv", "--intervals", "1,2"], "but has 2"),
        (["fit", "cjs", EXAMPLES / "captures.csv", "--heterogeneity", "finite:x"], "finite:K"),
        (["fit", "cjs", EXAMPLES / "captures.csv", "--seed", "-1"], "whole number"),
        (["fit", "birds", "x"], "invalid choice"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, arguments, message):
    status, out, err = run(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_other_codes_need_the_option(run, data_file):
    path = data_file("occupancy_data.txt")
    assert "row 57, column 'visit1'" in run("check", "occupancy", path)[2]
    assert json.loads(run("check", "occupancy", path, "--detected", "1,2", "--json")[1])["detections"] == 304


def test_fit_prints_results_and_says_when_they_are_doubtful(run):
    arguments = ["fit", "cjs", EXAMPLES / "captures.csv", "--heterogeneity", "homogeneous", "--seed", 1]
    status, out, _ = run(*arguments, "--json")
    result = json.loads(out)
    assert status == 0
    assert set(result["summary"]["phi"]) == {"median", "lower", "upper", "ess", "r_hat"}
    assert set(result["waic"]) == {"marginal", "conditional"}
    status, out, err = run(*arguments, "--draws", 20)
    assert status == 3
    assert "phi" in out
    assert "--draws 80" in err


@pytest.mark.parametrize("command", ["fit", "report"])
def test_an_output_that_cannot_be_written_fails_before_sampling(run, command, tmp_path):
    for out in (tmp_path / "absent" / "out", tmp_path, EXAMPLES / "captures.csv"):
        status, _, err = run(command, "cjs", EXAMPLES / "captures.csv", "--out", out)
        assert status == 2
        assert "fitting" not in err


def test_csv_keeps_names_as_text_and_out_saves(run, tmp_path):
    rows = "".join(
        f"{name},{n % 2},{n % 3 == 0},{n}\n" for n, name in enumerate(["=1+1", "@a", *"bcdefghij"])
    )
    (tmp_path / "a.csv").write_text("site,y1,y2,x\n" + rows)
    arguments = [
        "fit",
        "occupancy",
        tmp_path / "a.csv",
        "--heterogeneity",
        "homogeneous",
        "--psi",
        "~ x",
        "--csv",
        "--seed",
        1,
    ]
    lines = run(*arguments, "--units", "--out", tmp_path / "fit.nc")[1].splitlines()
    assert [line.split(",")[0] for line in lines[:4]] == ["unit", "'=1+1", "'@a", "b"]
    assert "psi_coef[x]" in be.summary(be.load(tmp_path / "fit.nc")).index
    assert run(*arguments)[1].startswith("parameter,median,lower,upper,ess,r_hat\npsi,")
