"""seconds to read and validate a file, beside pandas.read_csv on the same file"""

import tempfile
import timeit
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bnp_ecology as be
from benchmarks import common


def tables(rows: int) -> Iterator[tuple[str, str, pd.DataFrame, dict[str, Any]]]:
    rng = np.random.default_rng(1)
    y = pd.DataFrame(rng.integers(2, size=(rows, 8)), columns=[f"y{t + 1}" for t in range(8)])
    covariates = pd.DataFrame(
        {
            "site": np.arange(rows),
            "elev": rng.normal(size=rows).round(4),
            "habitat": rng.choice(["wood", "field"], rows),
        }
    )
    strings = y.astype(str).sum(axis=1).rename("ch")
    yield "Histories alone", "a.csv", y, {}
    yield "Wide, with covariates", "a.csv", covariates.join(y), {}
    yield "Semicolons, decimal commas", "a.csv", covariates.join(y), {"sep": ";", "decimal": ","}
    yield "Spaces", "a.txt", covariates.join(y), {"sep": " "}
    yield "History strings", "a.csv", covariates.join(strings), {}
    yield (
        "Long",
        "a.csv",
        covariates.assign(site=np.arange(rows) // 8, visit=np.arange(rows) % 8 + 1, y=y["y1"]),
        {},
    )
    yield (
        "MARK",
        "a.inp",
        pd.DataFrame({"ch": strings, "n": 1, "elev": covariates["elev"].astype(str) + ";"}),
        {"sep": " ", "header": None},
    )


def measure(rows: int, folder: Path) -> Iterator[list[Any]]:
    for name, file, table, layout in tables(rows):
        path = folder / file
        table.to_csv(path, index=False, **layout)
        ours = min(timeit.repeat(lambda path=path: be.read_occupancy(path), number=1, repeat=3))
        theirs = min(
            timeit.repeat(lambda path=path, layout=layout: pd.read_csv(path, **layout), number=1, repeat=3)
        )
        yield [name, f"{rows:,}", f"{ours:.3f}", f"{theirs:.3f}", ours / theirs]


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        results = [row for rows in (100_000, 1_000_000) for row in measure(rows, Path(folder))]
    common.print_table(["File", "Rows", "Ours", "pandas", "Ratio (target: 3)"], sorted(results))
    seconds = min(
        common.wall_seconds(common.COMMAND, "check", "cjs", common.data_file("field/dipper.inp"))
        for _ in range(3)
    )
    print(f"\nbnp-ecology check on dipper.inp takes {seconds:.1f} s.")
