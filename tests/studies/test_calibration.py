import json
from concurrent.futures import ThreadPoolExecutor

import pymc as pm
import pytest

import bnp_ecology as be
from bnp_ecology.cli import main

QUIETLY = {"executor": ThreadPoolExecutor(1), "progressbar": False}


def test_formulas_and_priors_are_calibrated_apart_in_one_journal(tmp_path):
    path, forms = tmp_path / "journal.jsonl", [be.Homogeneous()]
    formulas = {"psi": "~ x + (1 | g)", "p": "~ w"}
    plain, default, own = (
        be.studies.calibrate("occupancy", forms, 1, path=path, **options, **QUIETLY)["ranks"].iloc[0]
        for options in (
            {},
            {"formulas": formulas},
            {"formulas": formulas, "priors": {"p": pm.Beta.dist(2, 2)}},
        )
    )
    added = {"psi_coef[Intercept]", "psi_coef[x]", "p_coef[w]", "psi_g_effect_sd"}
    assert set(default) == set(own) == set(plain) | added | {"psi_g_effect[g1]", "psi_g_effect[g8]"}
    keys = [json.loads(line)["key"] for line in path.read_text().splitlines()[1:]]
    assert keys[0] == "occupancy Homogeneous Homogeneous() 0"
    assert len(set(keys)) == 3


def test_a_formula_for_another_process_is_refused(tmp_path, capsys):
    assert main(["calibrate", "cjs", "--psi", "~ x", "--out", str(tmp_path)]) == 2
    assert "takes formulas for phi, p, not psi" in capsys.readouterr().err


def test_a_gaussian_process_is_followed_at_two_places():
    rows = be.studies.calibrate("occupancy", [be.Homogeneous()], 1, formulas={"psi": "~ gp(z)"}, **QUIETLY)
    assert {"psi_gp_sd", "psi_gp_range", "psi_gp[first]", "psi_gp[last]"} <= set(rows["ranks"].iloc[0])


@pytest.mark.parametrize(
    ("process", "formula", "cause"),
    [("cjs", "~ trap", "trap cannot be calibrated"), ("live-dead", "~ w", "The records decide")],
)
def test_a_prior_that_depends_on_the_records_is_refused(process, formula, cause):
    with pytest.raises(be.DataError, match=cause):
        be.studies.calibrate(process, [be.Homogeneous()], 3, formulas={"p": formula}, **QUIETLY)
