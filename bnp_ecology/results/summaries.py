"""Tables of the posterior."""

import pandas as pd
import pymc as pm
import xarray as xr

from bnp_ecology.errors import DataError
from bnp_ecology.models.draws import draws_of
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.sampling.diagnostics import summarise
from bnp_ecology.sampling.verdict import Verdict


def checked_probability(prob: float) -> float:
    if not 0 < prob < 1:
        raise DataError(f"prob must lie between 0 and 1, as 0.95 does, but is {prob}.")
    return prob


def summary(fit: xr.DataTree, *, model: pm.Model | None = None, prob: float = 0.95) -> pd.DataFrame:
    """The median, equal-tailed interval, effective draws and R-hat of each parameter.

    Quantities that label switching makes meaningless are left out. For a result of ``pm.sample``, give
    its ``model``; the draws are then checked as ``fit`` checks its own.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> fit = be.fit(be.occupancy_homogeneous(sites), random_seed=1, progressbar=False)
    >>> be.summary(fit)["median"].round(1).to_dict()
    {'psi': 0.6, 'p': 0.6}
    """
    posterior = Posterior.find(fit, model)
    draws = posterior.dataset if posterior else draws_of(fit)
    return summarise(draws, Verdict.of(fit, posterior, model).reported, checked_probability(prob))


def headline_estimate(posterior: Posterior) -> dict[str, float]:
    return summarise(posterior.headline().to_dataset(name="estimate"), ["estimate"]).iloc[0].to_dict()


def n_groups(fit: xr.DataTree, *, model: pm.Model | None = None) -> pd.Series:
    """The posterior probability of each number of groups that hold at least one unit of the data.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> fit = be.fit(be.occupancy_model(sites), random_seed=1, progressbar=False)
    >>> print(be.n_groups(fit).sum().round(6))
    1.0
    """
    return group_count_shares(Posterior.of(fit, model))


def group_count_shares(posterior: Posterior) -> pd.Series:
    if (name := posterior.specification.form.group_count) is None:
        title = posterior.specification.form.title
        raise DataError(f"only a Dirichlet process learns its number of groups, and this fit is: {title}.")
    counts = pd.Series(posterior.values[name]).astype(int)
    shares = counts.value_counts(normalize=True).reindex(range(1, counts.max() + 1), fill_value=0.0)
    return shares.rename("probability").rename_axis("n_groups")
