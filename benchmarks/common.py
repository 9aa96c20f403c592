"""Data, clocks and tables for the benchmarks."""

import os
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np

import bnp_ecology as be

SEEDS = (1, 2, 3)
COMMAND = Path(sys.executable).with_name("bnp-ecology")


def data_file(name: str) -> Path:
    path = Path(os.environ.get("BNP_ECOLOGY_DATA", "")) / name
    if not path.exists():
        sys.exit(f"The benchmarks need {name} in the folder named by BNP_ECOLOGY_DATA.")
    return path


def cases() -> dict[str, Any]:
    return {
        "Wolf CJS": be.datasets.wolf_capture_recapture(),
        "Simulated CJS": be.read_captures(data_file("sim_capture_recapture.csv")),
        "Wolf occupancy": be.datasets.wolf_occupancy(),
        "Simulated occupancy": be.read_occupancy(data_file("sim_occupancy.csv")),
    }


def dirichlet_process(data: Any) -> tuple[Any, str]:
    """The model, and the name of its main parameter."""
    return (
        (be.cjs_model(data), "phi") if isinstance(data, be.CaptureData) else (be.occupancy_model(data), "psi")
    )


def fit(model: Any, seed: int, **options: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", be.IdentifiabilityWarning)
        return be.fit(model, **{"random_seed": seed, "cores": 1, "progressbar": False} | options)


def warm_up(model: Any) -> None:
    """Loads the model's compiled kernels, with a fit too short to converge."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", be.ConvergenceWarning)
        fit(model, 0, draws=50, tune=200, chains=2)


def cpu_seconds(action: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.process_time()
    return action(*arguments, **options), time.process_time() - start


def children_cpu_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def wall_seconds(*command: Any, **options: Any) -> float:
    start = time.perf_counter()
    finished = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    if finished.returncode not in (0, 3):
        sys.exit(finished.stderr)
    return time.perf_counter() - start


def peak_megabytes() -> float:
    """Of this process alone: ru_maxrss would count the parent that started it. Needs Linux."""
    status = dict(
        line.split(":") for line in Path("/proc/self/status").read_text().splitlines() if line[:2] == "Vm"
    )
    return int(status["VmHWM"].split()[0]) / 1024


def effective_draws(chains: Any) -> float:
    return float(az.ess(np.asarray(chains, float)))


def print_table(headings: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    headings = list(headings)
    print("|", " | ".join(headings), "|\n|", " | ".join("---" for _ in headings), "|", flush=True)
    for row in rows:
        cells = (
            f"{cell:,.{0 if abs(cell) >= 100 else 1}f}" if isinstance(cell, float) else str(cell)
            for cell in row
        )
        print("|", " | ".join(cells), "|", flush=True)
