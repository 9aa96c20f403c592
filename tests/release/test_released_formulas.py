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
