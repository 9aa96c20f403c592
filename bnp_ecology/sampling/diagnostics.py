"""Summaries of chains, and plain words for what is wrong with them."""

import itertools
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from bnp_ecology.errors import plural
from bnp_ecology.heterogeneity.crp import CAP_REACHED
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.sampling.autocorrelation import describe

HIGHEST_R_HAT = 1.01
FEWEST_EFFECTIVE_DRAWS = 400
_TOO_SHORT_TO_JUDGE = 8
_COLUMNS = ["median", "lower", "upper", "ess", "r_hat"]


def _labelled_series(draws: xr.Dataset, name: str) -> tuple[list[str], np.ndarray]:
    """A variable as (chain, draw, column), and each column's label as ArviZ has it."""
    variable = draws.variables[name].transpose("chain", "draw", ...)
    entries = itertools.product(*(draws[dim].values for dim in variable.dims[2:]))
    labels = [f"{name}[{', '.join(map(str, entry))}]" if entry else name for entry in entries]
    return labels, variable.values.reshape(*variable.shape[:2], -1)


def scalars(draws: xr.Dataset, names: Iterable[str]) -> dict[str, np.ndarray]:
    """Each entry of each variable as (chain, draw)."""
    found: dict[str, np.ndarray] = {}
    for name in names:
        labels, series = _labelled_series(draws, name)
        found |= zip(labels, np.moveaxis(series.astype(float), 2, 0), strict=True)
    return found


def summarise(draws: xr.Dataset, names: Iterable[str], prob: float = 0.95) -> pd.DataFrame:
    rows: dict[str, np.ndarray] = {}
    for name in names:
        labels, series = _labelled_series(draws, name)
        quantiles, *mixing = describe(series, [0.5, (1 - prob) / 2, (1 + prob) / 2])
        judged = (series != series[0, 0]).any(axis=(0, 1)) & (series.shape[1] >= _TOO_SHORT_TO_JUDGE)
        rows |= zip(labels, np.hstack([quantiles, np.where(judged, mixing, np.nan).T]), strict=True)
    return pd.DataFrame(np.reshape(list(rows.values()), (-1, len(_COLUMNS))), list(rows), _COLUMNS)


def _named(labels: pd.Index) -> str:
    return ", ".join(labels[:3]) + (f" and {len(labels) - 3} more" if len(labels) > 3 else "")


def chain_problems(table: pd.DataFrame, draws: int) -> list[str]:
    if draws < _TOO_SHORT_TO_JUDGE:
        return [f"With {draws} draws a chain, convergence cannot be judged. Fit again with more draws."]
    longer = (
        f"Do not report these numbers: "
        f"fit again with longer chains, such as draws={4 * draws} (--draws {4 * draws})."
    )
    ess, r_hat = table["ess"].to_numpy(), table["r_hat"].to_numpy()
    if (apart := r_hat > HIGHEST_R_HAT).any():
        return [
            f"The chains have not converged: they disagree about {_named(table.index[apart])} (R-hat up to "
            f"{r_hat[apart].max():.3f}; it should be at most {HIGHEST_R_HAT}). {longer}"
        ]
    if (few := ess < FEWEST_EFFECTIVE_DRAWS).any():
        return [
            f"The chains moved slowly: {_named(table.index[few])} had as few as {ess[few].min():.0f} "
            f"effective draws, and an interval needs {FEWEST_EFFECTIVE_DRAWS}. {longer}"
        ]
    if len(table) and np.isnan(ess).all():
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
    specification, form = posterior.specification, posterior.specification.form
    problems = form.problems(posterior.values, specification.n_units, specification.data.unit_noun)
    process = specification.process
    # The tail comes from the units that were never seen.
    if form.group_count and sampler != "collapsed" and not process.conditions_on_first_capture:
        problems.append(
            f"With a {form.title}, {process.headline} has a long upper tail that general samplers often "
            "miss, even when R-hat looks good. The median is reliable, but the upper limit may be too low. "
            "Only be.fit on an unchanged factory model samples that tail well. Otherwise "
            "compare several seeds, or put a floor on p, as in priors={'p': pm.Uniform.dist(0.05, 1)}."
        )
    return problems
