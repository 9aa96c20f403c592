"""``compare`` with several formulas, the tables of estimates, and ``tests``."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import bnp_ecology as be
from bnp_ecology.cli import main

SHORT = ["--heterogeneity", "homogeneous", "--seed", "1", "--draws", "600"]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    survival = np.repeat([0.5, 0.85], 300)[:, None]
    y = be.simulate_captures(600, 5, phi=survival, p=0.6, random_seed=1).y.astype(int)
    path = tmp_path_factory.mktemp("sets") / "birds.csv"
    pd.DataFrame(y).add_prefix("y").assign(sex=np.repeat(["=F", "M"], 300)).to_csv(path, index=False)
    return str(path)


def test_compare_ranks_averages_and_survives_a_failure(file, tmp_path, capsys):
    formulas = ["--phi", "~ 1", "--phi", "~ mass", "--phi", "~ sex", "--estimates", str(tmp_path / "e.csv")]
    outputs = []
    for cores in "12":
        assert main(["compare", "cjs", file, *formulas, *SHORT, "--cores", cores, "--json"]) == 3
        outputs.append(json.loads(capsys.readouterr().out))
    assert outputs[0] == outputs[1]
    assert list(outputs[0]["models"]) == ["phi(sex)", "phi(1)"]
    assert outputs[0]["models"]["phi(sex)"]["weight"] > 0.99
    assert list(outputs[0]["failed"]) == ["phi(mass)"]
    survival = pd.read_csv(tmp_path / "e.csv").query("parameter == 'phi'")
    assert survival["sex"].tolist() == ["'=F", "M"]
    assert (abs(survival["mean"] - [0.5, 0.85]) < 4 * survival["sd"]).all()


def test_one_formula_keeps_the_names_and_order_of_the_forms(file, capsys):
    main(["compare", "cjs", "--phi", "~ sex", file, "--max-groups", "1", "--draws", "100", "--csv"])
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert table["model"].tolist() == ["Homogeneous", "Dirichlet process"]


def test_fit_leads_with_the_estimates_and_its_csv_is_still_the_summary(file, capsys):
    main(["fit", "cjs", file, "--phi", "~ sex", *SHORT])
    shown = capsys.readouterr().out
    assert shown.index("=F") < shown.index("phi_coef")
    main(["fit", "cjs", file, "--phi", "~ sex", *SHORT, "--csv"])
    assert capsys.readouterr().out.startswith("parameter,median,lower,upper,ess,r_hat\nphi,")


@pytest.mark.parametrize("command", ["fit", "compare"])
def test_estimates_never_overwrite_the_data(file, command, capsys):
    assert main([command, "cjs", file, "--estimates", file]) == 2
    assert "--estimates would overwrite the data" in capsys.readouterr().err


def test_the_named_tests_in_each_format(file, capsys):
    expected = be.cjs_tests(be.read_captures(file), by="sex")
    assert main(["tests", "cjs", file, "--within", "sex", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert [row["statistic"] for row in found["tests"]] == pytest.approx(expected["statistic"].tolist())
    assert found["m_array"][0]["released"] == 300
    main(["tests", "cjs", file, "--m-array", "--csv"])
    assert pd.read_csv(io.StringIO(capsys.readouterr().out))["released"][0] == 600
    main(["tests", "cjs", file])
    assert "2.CT: " in capsys.readouterr().out
