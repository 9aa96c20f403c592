"""the cost of a sweep as random intercepts are added, and a default fit with thousands of them"""

import time
from typing import Any

import pymc as pm

import bnp_ecology as be
from benchmarks import common
from benchmarks.everyday import sites_in_regions
from benchmarks.scale import in_new_process, seconds_a_sweep


def model_with(regions: int) -> pm.Model:
    return be.occupancy_model(sites_in_regions(regions), psi="~ x + (1 | region)")


def sweep(regions: int) -> list[Any]:
    data_size = [f"{regions:,}", f"{10 * regions:,}"]
    return [*data_size, 1e6 * seconds_a_sweep(model_with(regions), 400)]


def default_fit(regions: int) -> list[Any]:
    common.warm_up(model_with(20))
    model, start = model_with(regions), time.perf_counter()
    table = be.summary(common.fit(model, 1))
    return [
        f"{regions:,}",
        time.perf_counter() - start,
        common.peak_megabytes(),
        f"{table['r_hat'].max():.3f}",
        table["ess"].min(),
        f"{table.loc['psi', 'upper']:.3f}",
    ]


def run() -> None:
    rows = [sweep(regions) for regions in (100, 1000)]
    common.print_table(["Intercepts", "Sites", "Microseconds a sweep"], rows)
    print(f"\nA sweep costs {rows[1][2] / rows[0][2]:.1f} times as much (target: at most 12).\n")
    common.print_table(
        ["Intercepts", "Seconds", "Peak MB", "Largest R-hat", "Fewest effective draws", "Upper limit of psi"],
        [in_new_process(default_fit, 3000)],
    )
