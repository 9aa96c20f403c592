"""effective draws of phi or psi per CPU second, beside plain PyMC with nutpie"""

from typing import Any

import arviz as az
import numpy as np
import nutpie

from benchmarks import baselines, common

TARGETS = {"Wolf CJS": 25, "Simulated CJS": 25, "Wolf occupancy": 20, "Simulated occupancy": 10}
# The peer's rate for occupancy swings several-fold from seed to seed, so a few seeds do not repeat.
SEEDS = range(1, 8)


def totals(sampled: tuple[Any, float], name: str) -> tuple[float, float, float, float]:
    """Effective draws in the bulk and in the tail, the seconds, and the upper limit."""
    chains, seconds = sampled[0]["posterior"][name].values, sampled[1]
    tail = float(az.ess(chains, method="quantile", prob=0.975))
    return common.effective_draws(chains), tail, seconds, np.quantile(chains, 0.975)


def measure(case: str, data: Any) -> list[Any]:
    model, name = common.dirichlet_process(data)
    peer = nutpie.compile_pymc_model(
        (baselines.cjs if name == "phi" else baselines.occupancy)(data.y.astype(int))
    )
    common.fit(model, 0)
    runs = [
        (
            totals(common.cpu_seconds(common.fit, model, seed), name),
            totals(common.cpu_seconds(nutpie.sample, peer, seed=seed, cores=1, **baselines.SETTINGS), name),
        )
        for seed in SEEDS
    ]
    bulk, tail, seconds, limits = np.transpose(runs)  # each by (sampler, seed)
    rates, tail_rates = (draws.sum(axis=1) / seconds.sum(axis=1) for draws in (bulk, tail))
    ratios = np.divide(*bulk / seconds)
    return [
        case,
        *rates,
        rates[0] / rates[1],
        f"{ratios.min():.1f} to {ratios.max():.1f}",
        TARGETS[case],
        *tail_rates,
        *(f"{each.min():.3f} to {each.max():.3f}" for each in limits),
    ]


def run() -> None:
    headings = [
        "Case",
        "Ours",
        "PyMC",
        "Ratio",
        "Ratio by seed",
        "Target",
        "Ours, tail",
        "PyMC, tail",
        "Our upper limits",
        "PyMC's",
    ]
    common.print_table(headings, (measure(*case) for case in common.cases().items()))
