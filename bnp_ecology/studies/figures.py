"""The figures of a study."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bnp_ecology.errors import DataError
from bnp_ecology.plots import style
from bnp_ecology.studies.simulation import is_count

_AXIS_LABELS = {
    "lowest_p": "Detection probability of the harder group",
    "units": "Number of units",
    "occasions": "Number of occasions",
}


def plot_estimates(results: pd.DataFrame, x: str = "lowest_p", *, ax: Axes | None = None) -> Axes:
    """Each model's median (solid) and 95% limits (dashed), averaged over the replicates of ``run``.

    ``x`` is ``"lowest_p"``, ``"units"`` or ``"occasions"``, and must be all that tells the scenarios apart.
    For ``N`` the lines are medians over the replicates.

    Examples
    --------
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> import bnp_ecology as be
    >>> scenarios = [be.studies.Scenario("occupancy", n, 4, {"psi": 0.7}, p=[0.5]) for n in (50, 200)]
    >>> forms = {"one p": be.Homogeneous()}
    >>> with ThreadPoolExecutor(1) as pool:
    ...     results = be.studies.run(scenarios, forms, 1, executor=pool, progressbar=False)
    >>> be.studies.plot_estimates(results, x="units").figure.savefig("study.png")
    """
    if x not in _AXIS_LABELS or results[x].nunique() < results["scenario"].nunique():
        raise DataError(
            f"x must be one of {', '.join(_AXIS_LABELS)}, with one scenario for each of its values."
        )
    ax, average = style.axes(ax), "median" if is_count(results["parameter"].iloc[0]) else "mean"
    for number, (model, rows) in enumerate(results.groupby("model", sort=False)):
        means = rows.groupby(x)[["median", "lower", "upper"]].agg(average)
        colour, marker = style.SERIES[number % len(style.SERIES)]
        ax.plot(means["median"], color=colour, marker=marker, markersize=4, label=style.as_text(model))
        ax.plot(means[["lower", "upper"]], color=colour, linestyle="--", linewidth=0.7)
    ax.plot(results.groupby(x)["truth"].mean(), color="black", linestyle=":", label="truth")
    ax.set(xlabel=_AXIS_LABELS[x], ylabel=style.meaning(results["parameter"].iloc[0]))
    if x != "lowest_p":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(frameon=False, fontsize="small")
    return ax


def crp_prior(alpha: float, units: int) -> np.ndarray:
    """The probability of 0, 1, 2, ... groups: each unit opens one with a chance of its own."""
    probabilities = np.ones(1)
    for seated in range(units):
        probabilities = np.convolve(probabilities, np.array([seated, alpha]) / (seated + alpha))
    return probabilities


def plot_crp_prior(
    alphas: Sequence[float] = (0.1, 0.5, 1.0), units: int = 60, *, ax: Axes | None = None
) -> Axes:
    """The Chinese restaurant process's prior on the number of groups.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> be.studies.plot_crp_prior([0.5, 2], units=100).figure.savefig("prior.png")
    """
    ax = style.axes(ax)
    most = np.searchsorted(crp_prior(max(alphas), units).cumsum(), 0.999)
    for number, alpha in enumerate(alphas):
        colour, marker = style.SERIES[number % len(style.SERIES)]
        ax.plot(
            range(1, most + 1),
            crp_prior(alpha, units)[1 : most + 1],
            color=colour,
            marker=marker,
            label=rf"$\alpha$ = {alpha:g}",
        )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel=f"Number of groups among {units:,} units", ylabel="Prior probability")
    ax.legend(frameon=False)
    return ax
