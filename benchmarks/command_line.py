"""wall seconds for whole commands, beside plain PyMC compiling and fitting one model"""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import baselines, common

FILES = {
    "Wolf CJS": ("cjs", "capture_recapture_data.txt"),
    "Wolf occupancy": ("occupancy", "occupancy_data.txt", "--detected", "1,2"),
}


def measure(case: str, folder: Path) -> list[Any]:
    process, file, *flags = FILES[case]
    arguments = [process, common.data_file(file), *flags, "--seed", 1]
    np.save(folder / "y.npy", common.cases()[case].y.astype(int))
    peer = [sys.executable, baselines.__file__, process, folder / "y.npy"]
    caches = {
        "NUMBA_CACHE_DIR": str(folder / "numba"),
        "PYTENSOR_FLAGS": f"base_compiledir={folder / 'pytensor'}",
    }

    def seconds(*command: Any) -> float:
        return common.wall_seconds(*command, env=os.environ | caches)

    cold, peer_cold = seconds(common.COMMAND, "fit", *arguments), seconds(*peer)
    seconds(common.COMMAND, "compare", *arguments)
    runs = [(seconds(common.COMMAND, "compare", *arguments), seconds(*peer)) for _ in common.SEEDS]
    table, peer_warm = np.median(runs, axis=0)
    return [
        case,
        table,
        peer_warm,
        f"{table / peer_warm:.2f}",
        seconds(common.COMMAND, "fit", *arguments),
        cold,
        peer_cold,
    ]


def run() -> None:
    headings = [
        "Case",
        "Our 11 models",
        "PyMC's one",
        "Ratio (target: below 1)",
        "Our one",
        "Our one, cold",
        "PyMC's one, cold",
    ]
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        common.print_table(headings, map(measure, FILES, map(Path, (one, other))))
