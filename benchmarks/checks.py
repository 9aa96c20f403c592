"""how often each check of fit fails on simulated data sets"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd

import bnp_ecology as be
from benchmarks import common

# A false alarm is rare, so its rate needs more data sets than power does.
REPLICATES, FOR_FALSE_ALARMS = 100, 500
TRUTHS: dict[str, Any] = {"one p, 0.5": 0.5, "p 0.35 or 0.65": [0.35, 0.65], "p 0.2 or 0.8": [0.2, 0.8]}
TRUTHS["p 0.35 and 0.65 by turns"] = np.array([[0.35, 0.65] * 3])
ROWS = [*((truth, be.Homogeneous()) for truth in TRUTHS), ("p 0.2 or 0.8", be.DirichletProcess())]


def failures(process: str, truth: str, form: Any, seed: int) -> pd.Series:
    warnings.simplefilter("ignore")
    if process == "CJS":
        model = be.cjs_model(be.simulate_captures(200, 6, phi=0.8, p=TRUTHS[truth], random_seed=seed), form)
    else:
        model = be.occupancy_model(
            be.simulate_occupancy(200, 6, psi=0.6, p=TRUTHS[truth], random_seed=seed), form
        )
    return ~be.goodness_of_fit(common.fit(model, seed, draws=200, tune=300, chains=1), random_seed=seed)[
        "passed"
    ]


def run() -> None:
    rates = {}
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for process in ("CJS", "Occupancy"):
            for truth, form in ROWS:
                runs = [
                    pool.submit(failures, process, truth, form, seed)
                    for seed in range(FOR_FALSE_ALARMS if truth == ROWS[0][0] else REPLICATES)
                ]
                rates[process, truth, form.title] = (
                    pd.DataFrame([run.result() for run in runs]).mean().map("{:.0%}".format)
                )
    table = pd.DataFrame(rates).T.fillna("")
    common.print_table(["Process", "Truth", "Model", *table], ([*key, *row] for key, row in table.iterrows()))
