"""a set of twelve dipper models, beside plain PyMC compiling and fitting one of them

Each side runs in a fresh process, from the file to the draws, with warm caches of compiled code.
"""

import os
import pickle
import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import bnp_ecology as be
from benchmarks import common, everyday, pairs

FLOOD = "~ I(time == 1982 | time == 1983)"
FORMULAS = {"phi": ["~ 1", "~ sex", "~ time", "~ sex + time", "~ sex * time", FLOOD], "p": ["~ 1", "~ time"]}
_TIMED = """
import sys, time
{imports}
start = time.perf_counter(), time.process_time()
{work}
with open(sys.argv[2], "w") as file:
    print(time.perf_counter() - start[0], time.process_time() - start[1], file=file)
"""
OURS = _TIMED.format(
    imports="import bnp_ecology as be; be.fit_set, be.cjs_model, be.read_captures",
    work="fits = be.fit_set(be.cjs_model, be.read_captures(sys.argv[1]), be.Homogeneous(), random_seed=1, "
    f"progressbar=False, **{FORMULAS})\nassert len(fits) == 12",
)
PLAIN = _TIMED.format(
    imports="import pickle, nutpie; from benchmarks import baselines",
    work="model = baselines.cjs_by_class_and_time(*pickle.loads(open(sys.argv[1], 'rb').read()))\n"
    "nutpie.sample(nutpie.compile_pymc_model(model), seed=1, **baselines.SETTINGS)",
)


def plain_arguments() -> tuple:
    """Those of phi(time) p(time), with our priors."""
    data = be.read_captures(common.data_file("field/dipper.csv"))
    model = pairs.quietly(partial(be.cjs_homogeneous, data, phi="~ time", p="~ time"))
    y = data.y.astype(int)
    uses = (y.cumsum(axis=1)[:, :-1] > 0).sum(axis=0, keepdims=True)
    columns = everyday.contrasts(uses.size)[None]
    return y, np.zeros(len(y), int), *(everyday.design(model, name, columns, uses) for name in ("phi", "p"))


def seconds(script: str, source: Path, folder: Path) -> list[float]:
    """On the clock and of CPU: for the whole process, and then without its imports."""
    before, times = common.children_cpu_seconds(), folder / "times"
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    wall = common.wall_seconds(sys.executable, "-c", script, source, times, env=environment)
    return [wall, common.children_cpu_seconds() - before, *map(float, times.read_text().split())]


def run() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "plain").write_bytes(pickle.dumps(plain_arguments()))
        sides = ((OURS, common.data_file("field/dipper.csv")), (PLAIN, folder / "plain"))
        first, *runs = ([seconds(*side, folder) for side in sides] for _ in range(4))
    ours, plain = ([statistics.median(times) for times in side.T] for side in np.swapaxes(runs, 0, 1))
    rows = {"Our 12 models": ours, "Plain PyMC's one": plain, "Ratio": np.divide(ours, plain)}
    rows["Plain PyMC's one, on its first run"] = first[1]
    common.print_table(
        ["", "Seconds", "CPU seconds", "Seconds after imports", "CPU seconds after imports"],
        ([label, *(f"{value:.2f}" for value in values)] for label, values in rows.items()),
    )
