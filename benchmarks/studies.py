"""a study's time beside the fitting in it, and with two workers beside one"""

import time

import bnp_ecology as be
from benchmarks import common
from bnp_ecology.studies.paper import FORMS


def run() -> None:
    scenarios, rows = be.studies.paper_scenarios("occupancy")[::3], []
    be.studies.run(scenarios[:1], FORMS, 1, progressbar=False)
    for workers in (1, 2):
        start = time.perf_counter()
        results = be.studies.run(scenarios, FORMS, 24, executor=workers, progressbar=False)
        seconds, fitting = time.perf_counter() - start, results["seconds"].sum()
        rows.append([workers, len(results), seconds, fitting, f"{workers * seconds / fitting:.2f}"])
    common.print_table(
        ["Workers", "Fits", "Wall seconds", "CPU seconds fitting", "Cost over fitting (target: 1.3)"], rows
    )
    print(f"\nTwo workers are {rows[0][2] / rows[1][2]:.2f} times as fast as one (target: 1.7).")
