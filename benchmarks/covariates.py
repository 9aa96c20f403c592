"""the worst coefficient's effective draws per CPU second on the wolf sites, beside plain PyMC"""

from typing import Any

import arviz as az
import numpy as np
import nutpie

import bnp_ecology as be
from benchmarks import baselines, common

# A draw of the peer takes about a tenth of a second, so its chains are shorter than elsewhere.
PEER_SETTINGS = {"draws": 500, "tune": 400, "chains": 2, "cores": 1, "progress_bar": False}


def row(name: str, fit: Any, seconds: float) -> list[Any]:
    draws = fit["posterior"].to_dataset()[["psi_coef", "p_coef"]]
    worst = min(float(values.min()) for values in az.ess(draws).values())
    r_hat = max(float(values.max()) for values in az.rhat(draws).values())
    means = np.hstack([values.mean(("chain", "draw")) for values in draws.values()])
    return [
        name,
        f"{worst / seconds:.3g}",
        worst,
        seconds,
        f"{r_hat:.3f}",
        ", ".join(f"{mean:.2f}" for mean in means),
    ]


def run() -> None:
    data = be.datasets.wolf_occupancy()
    model = be.occupancy_model(data, psi="~ altitude_st + forestcover_st", p="~ effort_st")
    x = data.covariates
    peer = baselines.occupancy_with_covariates(
        data.y, x[["altitude_st", "forestcover_st"]].to_numpy(), x["effort_st"].to_numpy()
    )
    common.fit(be.occupancy_homogeneous(data), 0)
    rows = [
        row("Ours", *common.cpu_seconds(common.fit, model, 1)),
        row(
            "PyMC",
            *common.cpu_seconds(nutpie.sample, nutpie.compile_pymc_model(peer), seed=1, **PEER_SETTINGS),
        ),
    ]
    common.print_table(
        ["", "Draws a second", "Effective draws", "CPU seconds", "R-hat", "Means of the coefficients"], rows
    )
    print(f"\nThe ratio is {float(rows[0][1]) / float(rows[1][1]):.0f} (target: 5).")
