"""One estimate under several models or priors."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bnp_ecology.plots import style
from bnp_ecology.results import refitting
from bnp_ecology.results.comparison import compare


def height_for(table: pd.DataFrame) -> float:
    return 0.9 + 0.3 * len(table)


def _intervals(table: pd.DataFrame, ax: Axes | None) -> Axes:
    ax, rows = style.axes(ax, height_for(table)), np.arange(len(table))
    ax.hlines(rows, table["lower"], table["upper"], color=style.BLUE)
    faces = np.where(table["converged"], style.BLUE, "white").tolist()
    ax.scatter(table["median"], rows, facecolors=faces, edgecolors=style.BLUE, zorder=3)
    labels = [
        style.as_text(name) + ("" if converged else " (not converged)")
        for name, converged in table["converged"].items()
    ]
    ax.set_yticks(rows, labels)
    ax.set(
        ylim=(len(table) - 0.5, -0.5),
        xlabel=f"{style.meaning(table.attrs.get('parameter', 'estimate'))} (median and 95% interval)",
    )
    return ax


def estimates(fits: Mapping[str, xr.DataTree] | pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """``phi`` or ``psi`` under each model, from fits by name or from the table of ``compare``."""
    table = fits if isinstance(fits, pd.DataFrame) else compare(fits)
    ax = _intervals(table, ax)
    right = ax.secondary_yaxis("right")
    right.set_yticks(range(len(table)), [f"{delta:.1f}" for delta in table["delta"]])
    right.set_ylabel("WAIC above the best")
    right.tick_params(length=0)
    right.spines["right"].set_visible(False)
    return ax


def sensitivity(fit: xr.DataTree | pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """``phi`` or ``psi`` under other priors, from a fit or from the table of ``sensitivity``."""
    table = fit if isinstance(fit, pd.DataFrame) else refitting.sensitivity(fit)
    ax = _intervals(table, ax)
    ax.axvspan(table["lower"].iloc[0], table["upper"].iloc[0], color=style.GREY, alpha=0.12, linewidth=0)
    return ax
