"""What a fit learnt about detection."""

import numpy as np
import pymc as pm
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, MaxNLocator

from bnp_ecology.models.posterior import Posterior
from bnp_ecology.plots import style, ticks
from bnp_ecology.results.detection import spread_of_detection
from bnp_ecology.results.summaries import group_count_shares

_POINTS = 2000


def n_groups(fit: xr.DataTree, *, ax: Axes | None = None, model: pm.Model | None = None) -> Axes:
    """The posterior of the number of groups of a Dirichlet process.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> fit = be.fit(be.occupancy_model(sites), random_seed=1, progressbar=False)
    >>> be.plots.n_groups(fit).figure.savefig("groups.png")
    """
    return draw_n_groups(Posterior.of(fit, model), ax)


def draw_n_groups(posterior: Posterior, ax: Axes | None) -> Axes:
    shares, ax = group_count_shares(posterior), style.axes(ax)
    ax.bar(shares.index, shares, color=style.BLUE)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    last = shares.index[shares.cumsum() >= 0.998][0]
    ax.set(xlabel="Number of groups", ylabel="Posterior probability", xlim=(0.3, last + 0.7))
    return ax


def detection(fit: xr.DataTree, *, ax: Axes | None = None, model: pm.Model | None = None) -> Axes:
    """The share of units whose detection is at most each value, with its 95% band.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> fit = be.fit(be.occupancy_model(sites), random_seed=1, progressbar=False)
    >>> be.plots.detection(fit).figure.savefig("detection.png")
    """
    return draw_detection(Posterior.of(fit, model), ax)


def draw_detection(posterior: Posterior, ax: Axes | None) -> Axes:
    ax = style.axes(ax)
    spread = spread_of_detection(posterior.thinned(2 * _POINTS), 0.95)
    ax.fill_between(
        spread["p"],
        spread["cdf_lower"],
        spread["cdf_upper"],
        color=style.BLUE,
        alpha=0.2,
        linewidth=0,
        label="95% interval",
    )
    ax.plot(spread["p"], spread["cdf"], color=style.BLUE, label="mean")
    at_average = ", at average covariates" * ("p" in posterior.specification.predictors)
    noun = posterior.specification.data.unit_noun
    style.name_axes(ax, style.meaning("p") + at_average, f"Share of {noun}s at or below p", share=0.8)
    ax.set(xlim=(0, 1), ylim=(0, 1.02))
    ax.legend(frameon=False, loc="best")
    return ax


def ridge(fit: xr.DataTree, *, ax: Axes | None = None, model: pm.Model | None = None) -> Axes:
    """Draws of ``psi``, ``phi`` or ``N`` against mean detection: the less is seen, the more is there.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> fit = be.fit(be.occupancy_homogeneous(sites), random_seed=1, progressbar=False)
    >>> be.plots.ridge(fit).figure.savefig("ridge.png")
    """
    return draw_ridge(Posterior.of(fit, model), ax)


def draw_ridge(posterior: Posterior, ax: Axes | None) -> Axes:
    ax = style.axes(ax)
    upper = float(posterior.headline().quantile(0.975))
    posterior = posterior.thinned(_POINTS)
    p, weights = posterior.groups_at_average()
    mean, estimate = (p * weights).sum(axis=1), np.ravel(posterior.headline())
    ax.scatter(mean, estimate, s=6, color=style.BLUE, alpha=0.3, linewidths=0, rasterized=True)
    ax.axhline(upper, color=style.ORANGE, linestyle="--", label="upper limit of the 95% interval")
    ax.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    process = posterior.specification.process
    meaning = style.meaning(process.headline, process)
    if process.headline in process.counted:
        meaning += ticks.counts(ax, "y", estimate)
    ax.set(xlabel="Mean detection probability", ylabel=meaning)
    ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return ax
