"""One estimate under several models or priors."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bnp_ecology.plots import style, ticks
from bnp_ecology.results import refitting
from bnp_ecology.results.comparison import compare


def _names(table: pd.DataFrame) -> list[str]:
    return [f"{name}{'' if fine else ' (not converged)'}" for name, fine in table["converged"].items()]


def height_for(table: pd.DataFrame) -> float:
    return max(1.6, 1.0 + max(0.3, ticks.row_height(_names(table))) * len(table))


def _intervals(table: pd.DataFrame, ax: Axes | None, right: Sequence[str] = ()) -> Axes:
    ax, rows = style.axes(ax, height_for(table)), np.arange(len(table))
    ax.hlines(rows, table["lower"], table["upper"], color=style.BLUE)
    faces = np.where(table["converged"], style.BLUE, "white").tolist()
    ax.scatter(table["median"], rows, facecolors=faces, edgecolors=style.BLUE, zorder=3)
    if (other := ticks.rows(ax, _names(table), right)) is not None:
        other.set_ylabel(style.wrapped("WAIC above the best", style.letters_in(0.6 * style.room(ax)[1])))
    ticks.numbers(ax)
    limits = table[["lower", "upper"]].to_numpy(float)
    # A table does not say whether it is of a count, but no probability is above 1.
    is_log = limits.max() > 1 and ticks.counts(ax, "x", limits)
    meaning = style.meaning(table.attrs.get("parameter", "estimate"))
    label = f"{meaning} (median and 95% interval{', log scale' * bool(is_log)})"
    ax.set_xlabel(style.wrapped(label, style.letters_in(0.52 * style.room(ax)[0])))
    return ax


def estimates(fits: Mapping[str, xr.DataTree] | pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """``phi``, ``psi`` or ``N`` under each model, from fits by name or from the table of ``compare``.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> birds = be.simulate_captures(200, 5, phi=0.7, p=0.6, random_seed=1)
    >>> models = {p: be.cjs_homogeneous(birds, p=p) for p in ("~ 1", "~ time")}
    >>> fits = {name: be.fit(model, random_seed=1, progressbar=False) for name, model in models.items()}
    >>> be.plots.estimates(fits).figure.savefig("survival.png")
    """
    table = fits if isinstance(fits, pd.DataFrame) else compare(fits)
    return _intervals(table, ax, [f"{delta:.1f}" for delta in table["delta"]])


def sensitivity(fit: xr.DataTree | pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """``phi``, ``psi`` or ``N`` under other priors, from a fit or from the table of ``sensitivity``.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> fit = be.fit(be.occupancy_homogeneous(sites), random_seed=1, progressbar=False)
    >>> be.plots.sensitivity(fit).figure.savefig("priors.png")
    """
    table = fit if isinstance(fit, pd.DataFrame) else refitting.sensitivity(fit)
    ax = _intervals(table, ax)
    ax.axvspan(table["lower"].iloc[0], table["upper"].iloc[0], color=style.GREY, alpha=0.12, linewidth=0)
    return ax
