"""Public field files, as their authors saved them, against answers computed without this package."""

import numpy as np
import pytest
from cases import least_deviance
from scipy import special

import bnp_ecology as be
from bnp_ecology.cli import main
from bnp_ecology.models.building import specification_of

CAPTURES = ["dipper.inp", "dipper.csv", "capsid.inp", "dipper.inp, intervals 1 2 0.5 1 1 3"]


def homogeneous(case, data_file):
    name, _, intervals = case.partition(", intervals ")
    if case in CAPTURES or name.startswith("ed."):
        return be.cjs_homogeneous(be.read_captures(data_file(f"field/{name}"), intervals=intervals or None))
    return be.occupancy_homogeneous(be.read_occupancy(data_file(f"field/{name}")))


@pytest.mark.parametrize("case", [*CAPTURES, "salamander.inp", "weta.pao", "widewt.csv"])
def test_homogeneous_fits(case, data_file, reference):
    expected, model = reference("field")[case], homogeneous(case, data_file)
    facts = specification_of(model).data.describe()
    assert [facts.get(key) for key in ("units", "occasions", "losses")] == [
        expected.get(key) for key in ("units", "occasions", "losses")
    ]
    deviance, best = least_deviance(model)
    assert deviance == pytest.approx(expected["minus_2_loglik"], abs=0.001)
    table = be.summary(be.fit(model, random_seed=1, progressbar=False))
    for name in table.index:
        lower, median, upper = expected[name]["posterior_2.5_50_97.5"]
        assert table.loc[name, "median"] == pytest.approx(median, abs=(upper - lower) / 25)
        assert special.expit(best[f"{name}_interval__"]) == pytest.approx(expected[name]["mle"], abs=1e-4)


def test_the_four_dipper_files_give_the_same_draws(data_file, quick_fit):
    first, *others = (
        quick_fit(homogeneous(name, data_file))["posterior"]["phi"]
        for name in ("dipper.inp", "dipper.csv", "ed.inp", "ed.txt")
    )
    for draws in others:
        np.testing.assert_array_equal(draws, first)


@pytest.mark.parametrize(
    ("name", "seems"),
    [("brownadt.inp", "dead-recovery"), ("MSJS.inp", "multi-state"), ("geese.csv", "multi-state")],
)
def test_other_kinds_of_data_are_named(name, seems, data_file, capsys):
    assert main(["fit", "cjs", str(data_file(f"field/{name}"))]) == 2
    assert seems in capsys.readouterr().err


def test_covariates_are_kept(data_file):
    weta, crossbill = (
        be.read_occupancy(data_file(f"field/{name}")) for name in ("weta.pao", "crossbill.csv")
    )
    assert (list(weta.covariates), list(weta.visit_covariates)) == (
        ["Browsed", "Unbrowsed"],
        ["Obs1", "Obs2", "Obs3"],
    )
    assert weta.ids[-1] == "site 72"
    assert crossbill.occasions[2:4] == ("det993", "det001")
    assert crossbill.visit_covariates["date"][0, :4].tolist() == [34, 59, 65, 33]
