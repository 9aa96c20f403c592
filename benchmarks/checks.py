"""how often each check of fit fails on simulated data sets"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import bnp_ecology as be
from benchmarks import common
from bnp_ecology.likelihoods import chain_draws
from bnp_ecology.processes.cjs.process import CJSProcess
from bnp_ecology.processes.occupancy.process import OccupancyProcess

UNITS, OCCASIONS, PHI, PSI, REPLICATES = 200, (6, 20, 40), 0.8, 0.6, 100
# A false alarm is rare, so its rate needs more data sets than power does.
FOR_POWER, FOR_FALSE_ALARMS = 10, {6: 100, 20: 100, 40: 40}
ONE_P, MILD, STRONG = "one p, 0.5", "p 0.35 or 0.65", "p 0.2 or 0.8"
BY_TURNS, RESPONSE = "p 0.35 and 0.65 by turns", "p 0.4, or 0.6 after a detection"
ROWS = [
    *((truth, be.Homogeneous()) for truth in (ONE_P, MILD, STRONG, BY_TURNS, RESPONSE)),
    (STRONG, be.DirichletProcess()),
]
CHECKS = [
    "history frequencies",
    "detection counts",
    "m-array",
    "heterogeneity",
    "detections by occasion",
    "serial dependence",
]


def simulated_model(process: str, truth: str, form: Any, occasions: int, seed: int) -> Any:
    rng, shape = np.random.default_rng([seed, occasions]), (UNITS, occasions)
    group = rng.integers(2, size=(UNITS, 1))
    p = {
        ONE_P: 0.5,
        MILD: 0.35 + 0.3 * group,
        STRONG: 0.2 + 0.6 * group,
        BY_TURNS: np.resize([0.35, 0.65], occasions),
        RESPONSE: 0.4,
    }[truth]
    detection = np.broadcast_to(p, shape), np.full(shape, 0.6) if truth == RESPONSE else None
    if process == "CJS":
        released = np.eye(occasions, dtype=np.int8)[np.arange(UNITS) % (occasions - 1)]
        y = CJSProcess((1.0,) * (occasions - 1)).draw(rng, released, [np.full((1, 1), PHI)], *detection)
        return be.cjs_model(be.CaptureData(y), form)
    y = chain_draws.draw(
        OccupancyProcess(), rng, np.zeros(shape, np.int8), [np.full((1, 1), PSI)], *detection
    )
    return be.occupancy_model(be.OccupancyData(y), form)


def outcomes(model: Any, seed: int) -> pd.Series:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", be.ConvergenceWarning)
        fit = common.fit(model, seed, draws=200, tune=200, chains=1)
    checks = be.goodness_of_fit(fit, replicates=REPLICATES, random_seed=seed)
    return checks["passed"].map({True: "passed", False: "failed"}).where(checks["conclusive"], "cannot tell")


def rates(found: pd.Series) -> str:
    """The share that failed, and in brackets any share that could not tell."""
    failed, undecided = (found == "failed").mean(), (found == "cannot tell").mean()
    return f"{failed:.0%}" + (f" ({undecided:.0%})" if undecided else "")


def rows(process: str, names: list[str]) -> Iterator[list[Any]]:
    for truth, form in ROWS:
        for occasions in OCCASIONS:
            seeds = range(FOR_FALSE_ALARMS[occasions] if truth == ONE_P else FOR_POWER)
            found = pd.DataFrame(
                [outcomes(simulated_model(process, truth, form, occasions, seed), seed) for seed in seeds]
            )
            any_failed = f"{(found == 'failed').any(axis=1).mean():.0%}"
            yield [truth, form.title, occasions, *(rates(found[name]) for name in names), any_failed]


def run() -> None:
    for process in ("CJS", "Occupancy"):
        names = [name for name in CHECKS if process == "CJS" or name != "m-array"]
        common.print_table([f"{process}: truth", "Model", "Occasions", *names, "any"], rows(process, names))
        print()
