"""the cost of a sweep, and the peak memory of a fit with its summary and WAIC, as sites are added"""

import multiprocessing
import time
import warnings
from typing import Any

import numpy as np

import bnp_ecology as be
from benchmarks import common
from bnp_ecology.sampling.collapsed.problem import pose_model
from bnp_ecology.sampling.collapsed.runner import Runner


def seconds_a_sweep(model: Any, sweeps: int) -> float:
    runner = Runner(pose_model(model), np.random.default_rng(1).spawn(4))
    runner.tune(min(sweeps, 1000), 4000)
    runner.sweeps = max(1, sweeps // 200)
    return common.cpu_seconds(runner.draw, 200)[1] / (4 * 200 * runner.sweeps)


def in_new_process(function: Any, *arguments: Any) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def measure(sites: int) -> list[Any]:
    warnings.simplefilter("ignore")
    model = be.occupancy_model(be.simulate_occupancy(sites, 6, psi=0.7, p=[0.2, 0.8], random_seed=1))
    sweep, start = seconds_a_sweep(model, 50_000), time.perf_counter()
    fit = common.fit(model, 1, cores=None)
    table, _ = be.summary(fit), be.waic(fit)
    return [
        f"{sites:,}",
        1e6 * sweep,
        time.perf_counter() - start,
        common.peak_megabytes(),
        f"{table['r_hat'].max():.3f}",
    ]


def run() -> None:
    rows = [in_new_process(measure, sites) for sites in (4000, 1_000_000)]
    common.print_table(
        ["Sites", "Microseconds a sweep", "Seconds in all", "Peak MB (target: 1,000)", "Largest R-hat"], rows
    )
    print(f"\nA sweep costs {rows[1][1] / rows[0][1]:.2f} times as much (target: at most 2).")
