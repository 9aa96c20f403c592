"""The bounded estimate against its bound."""

import numpy as np
import pymc as pm
import xarray as xr
from matplotlib.axes import Axes

from bnp_ecology.models.posterior import Posterior
from bnp_ecology.plots import style, ticks
from bnp_ecology.results.bounded import bounded_table

_TICKS = (1, 2, 5, 10, 20, 50, 100)
_BOUNDS = np.union1d(np.geomspace(1, _TICKS[-1], 25), _TICKS)
# Where the estimate without a bound stands on the axis.
_NO_BOUND = 250


def bounded_estimate(fit: xr.DataTree, *, ax: Axes | None = None, model: pm.Model | None = None) -> Axes:
    """``psi`` or ``N`` against the most units that one seen unit may stand for, and with no bound.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> fit = be.fit(be.occupancy_homogeneous(sites), random_seed=1, progressbar=False)
    >>> be.plots.bounded_estimate(fit).figure.savefig("bounded.png")
    """
    return draw_bounded_estimate(Posterior.of(fit, model), ax)


def draw_bounded_estimate(posterior: Posterior, ax: Axes | None) -> Axes:
    table, specification = bounded_table(posterior, [*_BOUNDS, np.inf]), posterior.specification
    ax, curve, headline = style.axes(ax), table.iloc[:-1], table.iloc[-1]
    ax.plot(_BOUNDS, curve["median"], color=style.BLUE, label="median")
    ax.fill_between(
        _BOUNDS, curve["lower"], curve["upper"], color=style.BLUE, alpha=0.2, lw=0, label="95% interval"
    )
    ax.vlines(_NO_BOUND, headline["lower"], headline["upper"], color=style.ORANGE)
    ax.scatter(_NO_BOUND, headline["median"], color=style.ORANGE, zorder=3)
    noun = specification.data.unit_noun
    ax.set(xscale="log", xlim=(1, 1.5 * _NO_BOUND))
    meaning = style.meaning(specification.process.headline, specification.process)
    if specification.process.headline in specification.counted:
        meaning += ticks.counts(ax, "y", table.to_numpy())
    else:
        ax.set_ylim(0, None)
    label = f"Most {noun}s that one seen {noun} may stand for"
    style.name_axes(ax, label, meaning, share=0.8)
    ax.set_xticks([*_TICKS, _NO_BOUND], [*map(str, _TICKS), "no\nbound"])
    ax.minorticks_off()
    ax.legend(frameon=False, loc="best")
    return ax
