"""CPU seconds for a report at the defaults, beside its main fit"""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import bnp_ecology as be
from benchmarks import common

TIMES_THE_FIT, LEAST_SECONDS = 20, 30


def models() -> Iterator[tuple[str, Any]]:
    """A main fit with one detection for all is the hard case, since every other form costs more."""
    plain = be.Homogeneous()
    dippers = be.read_captures(common.data_file("field/dipper.csv"))
    sites = be.read_occupancy(common.data_file("field/widewt.csv"))
    crossbills = be.read_occupancy(common.data_file("field/crossbill.csv"), seasons=9)
    geese = be.read_captures(common.data_file("field/geese.csv"), states="auto")
    yield "Wolf CJS", be.cjs_model(be.datasets.wolf_capture_recapture())
    yield "Wolf occupancy", be.occupancy_model(be.datasets.wolf_occupancy())
    yield "Dippers, homogeneous, `phi ~ time`", be.cjs_model(dippers, plain, phi="~ time")
    yield "widewt.csv", be.occupancy_model(sites)
    yield "Crossbills, homogeneous", be.dynamic_occupancy_model(crossbills, plain)
    yield "Geese, homogeneous", be.multistate_model(geese, plain)
    yield "Geese", be.multistate_model(geese)
    yield "Crossbills", be.dynamic_occupancy_model(crossbills)


def measure(case: str, model: Any, path: Path) -> list[Any]:
    common.warm_up(model)
    fit, fitting = common.cpu_seconds(common.fit, model, 1)
    _, reporting = common.cpu_seconds(be.report, fit, path, cores=1, progressbar=False)
    left_out = re.findall(r"Not fitted: (.*?)\. The reason", path.read_text(encoding="utf-8"))
    limit = float(max(LEAST_SECONDS, TIMES_THE_FIT * fitting))
    return [case, fitting, reporting, limit, "; ".join(left_out) or "None"]


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = (measure(case, model, Path(folder, "report.html")) for case, model in models())
        common.print_table(["Case", "Main fit", "Report", "Target", "Fits left out"], rows)
