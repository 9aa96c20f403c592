"""the Dirichlet process at the default settings, as the range over seeds 1 to 10"""

from typing import Any

import arviz as az
import pandas as pd

import bnp_ecology as be
from benchmarks import common


def measure(data: Any, seed: int) -> dict[str, float]:
    model, name = common.dirichlet_process(data)
    fit = common.fit(model, seed, cores=None)
    table, draws = be.summary(fit), fit["posterior"][name].values
    return {
        "Median": table.loc[name, "median"],
        "Upper limit": table.loc[name, "upper"],
        "Share above 0.2": (draws > 0.2).mean(),
        "Mean n_groups": float(fit["posterior"]["n_groups"].mean()),
        "Marginal WAIC": be.waic(fit).deviance,
        "Conditional WAIC": be.waic(fit, "conditional").deviance,
        "Largest R-hat": table["r_hat"].max(),
        "Fewest effective draws": table["ess"].min(),
        "Effective draws at the upper limit": float(az.ess(draws, method="quantile", prob=0.975)),
    }


def spread(values: pd.Series) -> str:
    decimals = 0 if "draws" in values.name else 1 if values.max() > 2 else 3
    return f"{values.min():,.{decimals}f} to {values.max():,.{decimals}f}"


def run() -> None:
    ranges = pd.DataFrame(
        {
            case: pd.DataFrame([measure(data, seed) for seed in range(1, 11)]).apply(spread)
            for case, data in common.cases().items()
        }
    )
    common.print_table(["", *ranges], ranges.itertuples())
