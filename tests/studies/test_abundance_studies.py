import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import bnp_ecology as be
from bnp_ecology.cli import main, studying
from bnp_ecology.studies.simulation import _specification

H = be.Homogeneous()


@pytest.fixture
def thread():
    with ThreadPoolExecutor(1) as executor:
        yield {"executor": executor, "progressbar": False}


@pytest.fixture
def command(thread, monkeypatch, tmp_path, capsys):
    """Runs in this process, since a worker takes seconds to start."""

    def running(arguments):
        yield {"random_seed": arguments.seed} | thread

    def run(text):
        assert main([*text.split(), "--out", str(tmp_path), "--json"]) == 0
        return pd.DataFrame(json.loads(capsys.readouterr().out))

    monkeypatch.setattr(studying, "_running", studying.contextmanager(running))
    return run


def test_more_occasions_narrow_the_interval(command, tmp_path):
    design = "--units 200 --occasions 3,9 --detection 0.25 --heterogeneity homogeneous --replicates 8"
    few, many = command(f"study closed {design}").itertuples()
    assert many.width < few.width / 3
    assert abs(many.relative_bias) < 0.05
    assert (tmp_path / "simulation-own-closed.png").exists()


def test_the_truth_is_all_the_animals_simulated(thread):
    scenario = be.studies.Scenario("jolly-seber", 300, 4, {"phi": 0.7}, 0.6)
    rows = be.studies.run([scenario], [H], 2, **thread)
    assert (rows["truth"] == 300).all()
    assert (rows["seen"] < rows["lower"]).all()
    np.testing.assert_allclose(rows["median"], 300, rtol=0.25)
    survival = be.studies.run([scenario], [H], 2, parameter="phi", **thread)
    assert (survival["truth"] == 0.7).all()
    assert "bias" in be.studies.summarise(survival)


@pytest.mark.parametrize("away", [{}, {"emigration": 0.2}])
def test_emigration_is_fitted_if_it_is_simulated(away):
    scenario = be.studies.Scenario("jolly-seber", 100, 6, {"phi": 0.7, "seasons": 3} | away, 0.5)
    assert _specification(scenario, H, scenario.simulate(1)).process.emigrates == bool(away)


def test_one_huge_estimate_does_not_decide_the_summary():
    medians = np.array([80, 90, 110, 120, 1e9])
    labels = {"scenario": "s", "model": "m", "parameter": "N", "truth": 100, "status": "ok"}
    rows = pd.DataFrame(labels | {"median": medians, "lower": medians - 15, "upper": medians + 15})
    found = be.studies.summarise(rows).iloc[0]
    assert found[["relative_bias", "relative_error", "coverage", "width"]].tolist() == [0.1, 0.2, 0.4, 30]


def test_a_batch_counts_each_population(command, tmp_path):
    for animals in (100, 400):
        y = be.simulate_closed(animals, 6, p=0.4, random_seed=1).y.astype(int)
        pd.DataFrame(y).add_prefix("y").to_csv(tmp_path / f"{animals}.csv", index=False)
    table = command(f"batch closed {tmp_path}/100.csv {tmp_path}/400.csv --heterogeneity homogeneous")
    assert (table["parameter"] == "N").all()
    np.testing.assert_allclose(table["median"], [100, 400], rtol=0.1)


def test_calibration_ranks_n(thread):
    rows = be.studies.calibrate("closed", [H], 3, **thread)
    assert all("N" in ranks for ranks in rows["ranks"])


def test_a_prior_that_depends_on_the_captures_is_not_calibrated(thread):
    with pytest.raises(be.DataError, match="caught_before cannot be calibrated"):
        be.studies.calibrate("closed", [H], 3, formulas={"p": "~ x + caught_before"}, **thread)
