"""the worst shared parameter's effective draws per CPU second, beside plain PyMC with scan and nutpie"""

from typing import Any

import arviz as az
import nutpie

import bnp_ecology as be
from benchmarks import baselines, common
from benchmarks.covariates import PEER_SETTINGS


def rate(fit: Any, seconds: float, names: list[str]) -> tuple[float, str]:
    draws = fit["posterior"].to_dataset()[names]
    worst = min(float(values.min()) for values in az.ess(draws).values())
    return worst / seconds, ", ".join(
        f"{mean:.2f}" for mean in draws[names[0]].mean(("chain", "draw")).values.flat
    )


def measure(case: str, model: Any, peer: Any, names: list[str]) -> list[Any]:
    common.fit(model, 0, draws=1000)
    ours = rate(*common.cpu_seconds(common.fit, model, 1), names)
    theirs = rate(
        *common.cpu_seconds(nutpie.sample, nutpie.compile_pymc_model(peer), seed=1, **PEER_SETTINGS), names
    )
    return [case, ours[0], theirs[0], ours[0] / theirs[0], f"{names[0]} {ours[1]}", theirs[1]]


def run() -> None:
    sites = be.read_occupancy(common.data_file("field/crossbill.csv"), seasons=9)
    geese = be.read_captures(common.data_file("field/geese.csv"), states=3)
    cases = [
        (
            "Crossbills",
            be.dynamic_occupancy_model(sites),
            baselines.dynamic(sites.y, 9),
            ["psi", "colonisation", "extinction"],
        ),
        (
            "Geese",
            be.multistate_model(geese),
            baselines.multistate(geese.y, 3),
            ["phi", "movement", "p_offset"],
        ),
    ]
    common.print_table(
        ["Case", "Ours", "PyMC", "Ratio (target: 10)", "Our means", "PyMC's"],
        (measure(*case) for case in cases),
    )
