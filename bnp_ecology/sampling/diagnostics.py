"""Summaries of chains, and plain words for what is wrong with them."""

import itertools
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from bnp_ecology.errors import plural
from bnp_ecology.heterogeneity import DirichletProcess
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.sampling.algorithm8 import CAP_REACHED

HIGHEST_R_HAT = 1.01
FEWEST_EFFECTIVE_DRAWS = 400
_UNITS_ON_LAST_STICK = 0.5
_TOO_SHORT_TO_JUDGE = 8


def scalars(draws: xr.Dataset, names: Iterable[str]) -> dict[str, np.ndarray]:
    """Each entry of each variable as (chain, draw), labelled as ArviZ does."""
    found = {}
    for name in names:
        variable = draws[name].transpose("chain", "draw", ...)
        labels = itertools.product(*(variable[dim].values for dim in variable.dims[2:]))
        columns = variable.values.reshape(*variable.shape[:2], -1).astype(float)
        for position, label in enumerate(labels):
            found[f"{name}[{', '.join(map(str, label))}]" if label else name] = columns[..., position]
    return found


def _effective_draws_and_r_hat(chains: np.ndarray) -> tuple[float, float]:
    if chains.shape[1] < _TOO_SHORT_TO_JUDGE or np.ptp(chains) == 0:
        return np.nan, np.nan
    with np.errstate(invalid="ignore", divide="ignore"):
        # ArviZ's R-hat needs two chains; the halves of a single one serve.
        compared = chains if len(chains) > 1 else chains[0, : chains.shape[1] // 2 * 2].reshape(2, -1)
        return float(array_stats.ess(chains)), float(array_stats.rhat(compared))


def summarise(draws: xr.Dataset, names: Iterable[str], prob: float = 0.95) -> pd.DataFrame:
    levels = [0.5, (1 - prob) / 2, (1 + prob) / 2]
    rows = {
        label: [*np.quantile(chains, levels), *_effective_draws_and_r_hat(chains)]
        for label, chains in scalars(draws, names).items()
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["median", "lower", "upper", "ess", "r_hat"])


def _named(labels: pd.Index) -> str:
    return ", ".join(labels[:3]) + (f" and {len(labels) - 3} more" if len(labels) > 3 else "")


def chain_problems(table: pd.DataFrame, draws: int) -> list[str]:
    if draws < _TOO_SHORT_TO_JUDGE:
        return [f"With {draws} draws a chain, convergence cannot be judged. Fit again with more draws."]
    longer = (
        f"Do not report these numbers: "
        f"fit again with longer chains, such as draws={4 * draws} (--draws {4 * draws})."
    )
    if len(apart := table.index[table["r_hat"] > HIGHEST_R_HAT]):
        return [
            f"The chains have not converged: they disagree about {_named(apart)} (R-hat up to "
            f"{table['r_hat'].max():.3f}; it should be at most {HIGHEST_R_HAT}). {longer}"
        ]
    if len(few := table.index[table["ess"] < FEWEST_EFFECTIVE_DRAWS]):
        return [
            f"The chains moved slowly: {_named(few)} had as few as {table['ess'].min():.0f} effective draws, "
            f"and an interval needs {FEWEST_EFFECTIVE_DRAWS}. {longer}"
        ]
    if len(table) and table["ess"].isna().all():
        return ["The chains never moved. Check that the priors and any added terms allow the data."]
    return []


def sampler_problems(statistics: xr.DataTree) -> list[str]:
    problems = []
    if "diverging" in statistics and (count := int(statistics["diverging"].sum())):
        problems.append(
            f"NUTS diverged on {plural(count, 'draw')}, so part of the posterior may be missing. "
            "Fit again with target_accept=0.99."
        )
    if statistics.attrs.get("ran_out_of_room"):
        problems.append(
            "The data ask for far more groups than the prior of alpha allows for, and the sampler ran out of "
            "room. Give alpha a prior with a larger mean."
        )
    if "reached_max_groups" in statistics and statistics["reached_max_groups"].any():
        problems.append(CAP_REACHED)
    return problems


def mixture_problems(posterior: Posterior, sampler: str) -> list[str]:
    specification, problems = posterior.specification, []
    form = specification.form
    if not isinstance(form, DirichletProcess):
        return []
    if form.method == "stick_breaking":
        stranded = specification.n_units * posterior.values["weights"][:, -1].mean()
        if stranded > _UNITS_ON_LAST_STICK:
            problems.append(
                f"{form.max_groups} sticks are too few: the last, which stands for all the rest, holds "
                f"{stranded:.1f} {specification.data.unit_noun}s on average. Fit again with "
                f"DirichletProcess(max_groups={2 * form.max_groups})."
            )
    elif posterior.values["n_groups"].max() == form.max_groups < specification.n_units:
        problems.append(CAP_REACHED)
    if sampler != "collapsed" and specification.process.headline == "psi":
        problems.append(
            "With a Dirichlet process, psi has a long upper tail that general samplers often miss, even when "
            "R-hat looks good. The median is reliable, but the upper limit may be too low. "
            "Only be.fit on an unchanged factory model samples that tail well. Otherwise "
            "compare several seeds, or put a floor on p, as in priors={'p': pm.Uniform.dist(0.05, 1)}."
        )
    return problems
