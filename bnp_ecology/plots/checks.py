"""The data beside what the model predicts."""

import numpy as np
import pymc as pm
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bnp_ecology.models.posterior import Posterior
from bnp_ecology.plots import style, ticks
from bnp_ecology.results.discrepancies import count_detections
from bnp_ecology.results.replicates import replicates

_REPLICATES = 400


def predictive_check(fit: xr.DataTree, *, ax: Axes | None = None, model: pm.Model | None = None) -> Axes:
    """How many units were detected once, twice and so on, beside the 95% range that the model predicts.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> fit = be.fit(be.occupancy_homogeneous(sites), random_seed=1, progressbar=False)
    >>> be.plots.predictive_check(fit).figure.savefig("check.png")
    """
    return draw_predictive_check(Posterior.of(fit, model), ax)


def draw_predictive_check(posterior: Posterior, ax: Axes | None) -> Axes:
    posterior, ax = posterior.thinned(_REPLICATES), style.axes(ax)
    data, process = posterior.specification.data, posterior.specification.process

    def tally(y: np.ndarray) -> np.ndarray:
        return np.bincount(count_detections(process.sightings(y)).ravel(), minlength=data.n_occasions + 1)

    observed = tally(posterior.specification.observed)
    predicted = [tally(y) for y in replicates(posterior, np.random.default_rng(0), 1)]
    lower, median, upper = np.quantile(predicted, [0.025, 0.5, 0.975], axis=0)
    shown = np.flatnonzero((observed > 0) | (upper > 0))
    errors = [(median - lower)[shown], (upper - median)[shown]]
    ax.errorbar(
        shown - 0.08,
        median[shown],
        errors,
        fmt="o",
        color=style.BLUE,
        markersize=4,
        label="predicted, with 95% range",
    )
    ax.plot(shown + 0.08, observed[shown], "D", color=style.ORANGE, markersize=5, label="observed")
    label = f"Number of {data.unit_noun}s"
    if observed.max() > 200:
        label += ticks.LOG_SCALE
        ax.set_yscale("symlog", linthresh=1, linscale=0.3)
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Times detected" + " alive" * bool(process.dead_code), ylabel=label, ylim=(-0.2, None))
    ax.legend(frameon=False)
    return ax
