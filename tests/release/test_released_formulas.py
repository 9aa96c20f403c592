"""A saved fit keeps the meaning that its formulas had when it was made."""

import json
import pickle

import pytest
from record_released_formulas import FOLDER, answers

import bnp_ecology as be
from bnp_ecology.models import record
from bnp_ecology.models.posterior import Posterior


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["captures", "seasons"])
def test_corrected_formulas_keep_their_released_answers(name, tmp_path):
    be.save(be.load(FOLDER / f"{name}.nc"), tmp_path / "again.nc")
    current = answers(be.load(tmp_path / "again.nc"))
    for question, released in json.loads((FOLDER / f"{name}.json").read_text()).items():
        assert current[question] == pytest.approx(released, rel=1e-6, nan_ok=True), question


def test_the_released_rules_go_with_a_refit():
    released = Posterior.of(be.load(FOLDER / "captures.nc")).specification
    for copy in (pickle.loads(pickle.dumps(released)), record.from_dataset(record.to_dataset(released))):
        assert copy.coords["phi_term"] == ["Intercept", "x"]
        assert copy.predictors["p"].design.matrix.max() == 1


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_released_fit_opens_with_the_idle_direction_that_rounding_could_add(tmp_path):
    fit = be.load(FOLDER / "captures.nc")
    released, draws = answers(fit), fit["posterior"].to_dataset()
    fit["posterior"] = draws.isel(phi_direction=[0, 0]).assign_coords(phi_direction=[1, 2])
    be.save(fit, tmp_path / "wider.nc")
    wider = be.load(tmp_path / "wider.nc")
    assert wider["posterior"].sizes["phi_direction"] == 2
    for question, answer in answers(wider).items():
        assert answer == pytest.approx(released[question], nan_ok=True), question
