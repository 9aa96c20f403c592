from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from oracles import assert_mean

import bnp_ecology as be


def run(scenario, replicates):
    with ThreadPoolExecutor(1) as executor:
        return be.studies.run(
            [scenario], [be.Homogeneous()], replicates, executor=executor, progressbar=False
        )


def test_a_study_recovers_what_the_bound_lets_count():
    results = run(be.studies.Scenario("occupancy", 4000, 4, {"psi": 0.5}, 0.1), 20)
    assert_mean(results["bounded_2_median"], 0.5 * 2 * (1 - 0.9**4))
    np.testing.assert_allclose(results["bounded_5_median"], results["median"])
    summary = be.studies.summarise(results).iloc[0]
    assert (summary["bounded_2_coverage"], summary["bounded_2_holds"]) == (0, 1)


def test_a_study_of_survival_has_no_bounded_columns():
    results = run(be.studies.Scenario("cjs", 50, 4, {"phi": 0.7}, 0.5), 1)
    assert results["status"].tolist() == ["ok"]
    assert not [name for name in [*results, *be.studies.summarise(results)] if "bounded" in name]


def test_fits_without_a_bounded_estimate_do_not_count_as_misses():
    limits = [[0.3, 0.2, 0.4], [0.5, 0.4, 0.6], [0.8, 0.6, 0.9], [np.nan] * 3]
    results = pd.DataFrame(limits, columns=["median", "lower", "upper"]).add_prefix("bounded_2_")
    results = results.assign(scenario="s", model="m", parameter="psi", status="ok", truth=0.5)
    summary = be.studies.summarise(results.assign(median=0.55, lower=0.4, upper=0.7)).iloc[0]
    figures = summary[[f"bounded_2_{name}" for name in ("bias", "coverage", "holds", "width")]]
    assert figures.tolist() == pytest.approx([0.1 / 3, 1 / 3, 2 / 3, 0.7 / 3])
