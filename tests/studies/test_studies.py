import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from oracles import assert_mean

import bnp_ecology as be
from bnp_ecology.cli import main
from bnp_ecology.studies.execution import Task, execute
from bnp_ecology.studies.figures import crp_prior
from bnp_ecology.studies.journal import Journal

DESIGN = (
    "study occupancy --units 60 --occasions 4 --truth psi=0.6 --detection 0.3,0.8 "
    "--heterogeneity homogeneous,finite:2"
)
SCENARIOS = [be.studies.Scenario("occupancy", 60, 4, {"psi": 0.6}, [0.3, 0.8])]
FORMS = [be.Homogeneous(), be.FiniteMixture(2)]


@pytest.fixture(scope="module")
def thread():
    with ThreadPoolExecutor(1) as executor:
        yield {"executor": executor, "progressbar": False}


def numbers(results):
    return results.drop(columns="seconds")


def test_a_killed_run_resumes_to_the_same_numbers(tmp_path, thread):
    path = tmp_path / "replicates.jsonl"
    command = [sys.executable, "-c", "from bnp_ecology.cli import main; main()", *DESIGN.split()]
    with subprocess.Popen(
        [*command, "--replicates", "40", "--workers", "2", "--out", tmp_path], stderr=subprocess.DEVNULL
    ) as started:
        while started.poll() is None and (not path.exists() or path.read_text().count("\n") < 6):
            time.sleep(0.01)
        started.kill()
    before = path.read_text().rpartition("\n")[0]
    assert 5 <= before.count("\n") < 80
    path.write_text(before + '\n{"key": "torn')
    resumed = be.studies.run(SCENARIOS, FORMS, 40, path=path, **thread)
    assert path.read_text().startswith(before)
    assert (
        len({json.loads(line).get("key") for line in path.read_text().splitlines()})
        == path.read_text().count("\n")
        == 81
    )
    pd.testing.assert_frame_equal(numbers(resumed), numbers(be.studies.run(SCENARIOS, FORMS, 40, **thread)))
    with pytest.raises(be.DataError, match="other settings"):
        be.studies.run(SCENARIOS, FORMS, 1, path=path, random_seed=5, **thread)


def test_dask_gives_the_same_numbers(tmp_path, thread):
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert main(
            [
                *DESIGN.split(),
                "--replicates",
                "2",
                "--out",
                str(tmp_path),
                "--scheduler",
                cluster.scheduler_address,
            ]
        ) in (0, 3)
    assert (tmp_path / "replicates.jsonl").read_text().count("\n") == 5
    on_dask = be.studies.run(SCENARIOS, FORMS, 2, path=tmp_path / "replicates.jsonl", **thread)
    pd.testing.assert_frame_equal(numbers(on_dask), numbers(be.studies.run(SCENARIOS, FORMS, 2, **thread)))


def test_a_killed_worker_loses_nothing_and_failures_are_counted(tmp_path):
    def work(number, marker):
        if number == 2 and not Path(marker).exists():
            Path(marker).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return {"status": "ok", "inverse": 1 / number}

    tasks = {
        str(number): Task({"number": number}, partial(work, number, tmp_path / "killed"))
        for number in range(6)
    }
    results = execute(tasks, Journal(None, {}), 2, progressbar=False)
    assert (tmp_path / "killed").exists()
    assert results["status"].tolist() == ["failed"] + ["ok"] * 5
    assert "ZeroDivisionError" in results["error"][0]
    np.testing.assert_allclose(results["inverse"][1:], 1 / np.arange(1, 6))


def test_summary_by_hand():
    rows = {
        "median": [0.6, 0.3, np.nan],
        "lower": [0.4, 0.2, np.nan],
        "upper": [0.8, 0.4, np.nan],
        "status": ["ok", "unconverged", "failed"],
    }
    row = be.studies.summarise(
        pd.DataFrame(rows | {"scenario": "s", "model": "m", "truth": 0.5, "parameter": "psi"})
    ).iloc[0]
    expected = {
        "replicates": 3,
        "unconverged": 1,
        "failed": 1,
        "bias": -0.05,
        "bias_se": 0.15,
        "rmse": 0.025**0.5,
        "coverage": 0.5,
        "width": 0.3,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)


def test_the_papers_designs():
    cjs, occupancy = map(be.studies.paper_scenarios, ("cjs", "occupancy"))
    np.testing.assert_allclose([scenario.p[0] for scenario in cjs], np.arange(1, 9) / 10)
    assert (cjs[0].simulate(1).y.shape, occupancy[0].simulate(1).y.shape, len(occupancy)) == (
        (1600, 8),
        (4000, 6),
        14,
    )
    np.testing.assert_allclose(
        crp_prior(1.5, 3), np.array([0, 2 * 1.5, 3 * 1.5**2, 1.5**3]) / (1.5 * 2.5 * 3.5)
    )
    assert_mean(
        be.studies.Scenario("occupancy", 20_000, 1, {"psi": 1}, 0.5, p_logit_sd=2).simulate(1).y.T, 0.5
    )


def test_a_batch_shows_what_could_not_be_fitted(tmp_path, thread):
    sites = be.read_occupancy(Path(__file__).parents[2] / "data/sites.csv")
    datasets = {"fox": sites, "owl": be.OccupancyData(sites.y)}
    table = be.studies.fit_batch(
        datasets, be.Homogeneous(), formulas={"psi": "~ elevation"}, draws=500, path=tmp_path / "b", **thread
    )
    assert table["status"].to_dict() == {"fox": "ok", "owl": "failed"}
    assert "'elevation', which the data do not have" in table.loc["owl", "error"]
    assert table.loc["fox", "lower"] < table.loc["fox", "median"] < table.loc["fox", "upper"]


def test_calibration_passes_and_can_fail(thread):
    results = be.studies.calibrate("cjs", [be.FiniteMixture(2)], 150, **thread)
    assert be.studies.summarise_calibration(results)["p_value"].iloc[0] > 0.001
    too_wide = results.assign(
        ranks=[{name: 25 + rank // 2 for name, rank in ranks.items()} for ranks in results["ranks"]]
    )
    assert be.studies.summarise_calibration(too_wide)["p_value"].iloc[0] < 0.001
