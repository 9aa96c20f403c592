"""wall seconds for a fit and its report, beside the model fits that they include"""

import tempfile
import time
from pathlib import Path
from typing import Any
from unittest.mock import patch

import bnp_ecology as be
from benchmarks import common
from bnp_ecology.results import refitting


def measure(case: str, data: Any, path: Path) -> list[Any]:
    refit, fitting = refitting.refit, []

    def timed(*arguments: Any) -> Any:
        start = time.perf_counter()
        result = refit(*arguments)
        fitting.append(time.perf_counter() - start)
        return result

    start = time.perf_counter()
    fit = common.fit(common.dirichlet_process(data)[0], 1, cores=None)
    fitting.append(time.perf_counter() - start)
    with patch.object(refitting, "refit", timed):
        be.report(fit, path)
    total = time.perf_counter() - start
    return [case, len(fitting), sum(fitting), total, total / sum(fitting)]


def run() -> None:
    cases = {case: data for case, data in common.cases().items() if case.startswith("Wolf")}
    cases["dipper.inp"] = be.read_captures(common.data_file("field/dipper.inp"))
    cases["weta.pao"] = be.read_occupancy(common.data_file("field/weta.pao"))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "report.html")
        measure("to warm up", cases["weta.pao"], path)
        rows = [measure(case, data, path) for case, data in cases.items()]
    common.print_table(["Case", "Fits", "Seconds fitting", "Seconds in all", "Ratio (target: 3)"], rows)
