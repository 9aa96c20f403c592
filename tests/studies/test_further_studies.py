"""Studies, batches and calibration of communities, uncertain records and dead recoveries."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from scipy.special import expit

import bnp_ecology as be
from bnp_ecology.studies.simulation import study_of

H = be.Homogeneous()


@pytest.fixture(scope="module")
def thread():
    with ThreadPoolExecutor(1) as executor:
        yield {"executor": executor, "progressbar": False}


@pytest.mark.parametrize("process", ["community", "false-positive", "multievent", "live-dead"])
def test_each_is_studied_batched_and_calibrated(process, thread):
    scenario = be.studies.Scenario(process, 60, 4, study_of(process).truth, 0.5, p_logit_sd=0.3)
    studied = be.studies.run([scenario], [H], 1, draws=100, **thread)
    batch = be.studies.fit_batch({"a": scenario.simulate(1)}, H, process=process, draws=100, **thread)
    ranked = be.studies.calibrate(process, [H], 1, **thread)
    for rows in (studied, batch, ranked):
        assert rows["status"].iloc[0] != "failed", rows["error"].iloc[0]


def test_a_community_is_judged_against_the_species_that_were_drawn(thread):
    scenario = be.studies.Scenario("community", 2000, 4, {"psi": expit(-1), "psi_sd": 2, "species": 4}, 0.8)
    rows = be.studies.run([scenario], [H], 3, draws=200, **thread)
    assert rows["truth"].std() > 0.05
    # 8,000 pairs measure the mean to 0.005.
    assert (rows["median"] - rows["truth"]).abs().max() < 0.02
