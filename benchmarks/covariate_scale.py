"""the cost of a sweep, and the peak memory of a fit with its summary, WAIC and LOO, with covariates"""

import warnings
from typing import Any

import numpy as np
from scipy.special import expit, logit

import bnp_ecology as be
from benchmarks import common
from benchmarks.scale import in_new_process, seconds_a_sweep


def measure(sites: int) -> list[Any]:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(1)
    elevation, effort = rng.normal(size=(2, sites))
    p = expit(logit(rng.choice([0.2, 0.8], sites)) + 0.5 * effort)[:, None]
    y = be.simulate_occupancy(sites, 4, psi=expit(0.5 + elevation), p=p, random_seed=rng).y
    data = be.OccupancyData(y, covariates={"elevation": elevation, "effort": effort})
    model = be.occupancy_model(data, psi="~ elevation", p="~ effort")
    sweep = seconds_a_sweep(model, 200)
    fit = common.fit(model, 1, draws=250, tune=200, cores=None)
    be.summary(fit), be.waic(fit), be.loo(fit)
    return [f"{sites:,}", 1e3 * sweep, common.peak_megabytes()]


def run() -> None:
    rows = [in_new_process(measure, sites) for sites in (10_000, 100_000)]
    common.print_table(["Sites", "Milliseconds a sweep", "Peak MB (target: 2,000)"], rows)
    print(f"\nTen times the sites cost {rows[1][1] / rows[0][1]:.1f} times as much.")
