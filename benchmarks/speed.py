"""effective draws of phi or psi per CPU second, beside plain PyMC with nutpie"""

from typing import Any

import arviz as az
import numpy as np
import nutpie

from benchmarks import baselines, common

TARGETS = {"Wolf CJS": 5, "Simulated CJS": 5, "Wolf occupancy": 20, "Simulated occupancy": 10}


def rates(sampled: tuple[Any, float], name: str) -> tuple[float, float, float]:
    """Bulk draws a second, tail draws a second, and the upper limit."""
    chains, seconds = sampled[0]["posterior"][name].values, sampled[1]
    tail = float(az.ess(chains, method="quantile", prob=0.975))
    return common.effective_draws(chains) / seconds, tail / seconds, np.quantile(chains, 0.975)


def measure(case: str, data: Any) -> list[Any]:
    model, name = common.dirichlet_process(data)
    peer = nutpie.compile_pymc_model(
        (baselines.cjs if name == "phi" else baselines.occupancy)(data.y.astype(int))
    )
    common.fit(model, 0)
    ours, theirs = [], []
    for seed in common.SEEDS:
        ours.append(rates(common.cpu_seconds(common.fit, model, seed), name))
        theirs.append(
            rates(common.cpu_seconds(nutpie.sample, peer, seed=seed, cores=1, **baselines.SETTINGS), name)
        )
    (bulk, tail, _), (peer_bulk, peer_tail, _) = np.median(ours, axis=0), np.median(theirs, axis=0)
    limits = [f"{min(runs[:, 2]):.3f} to {max(runs[:, 2]):.3f}" for runs in map(np.array, (ours, theirs))]
    return [case, bulk, peer_bulk, bulk / peer_bulk, TARGETS[case], tail, peer_tail, *limits]


def run() -> None:
    headings = [
        "Case",
        "Ours",
        "PyMC",
        "Ratio",
        "Target",
        "Ours, tail",
        "PyMC, tail",
        "Our upper limits",
        "PyMC's",
    ]
    common.print_table(headings, (measure(*case) for case in common.cases().items()))
