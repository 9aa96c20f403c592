"""Random effects, level by level."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bnp_ecology.errors import DataError
from bnp_ecology.models.formulas.grouping import INTERCEPT
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.specification import Specification
from bnp_ecology.plots import series, style, ticks

MOST_NAMED = 80
_EXTREMES = 3


class RandomEffect(NamedTuple):
    parameter: str
    grouping: str
    term: str
    variable: str
    levels: Sequence[str]


def height_for(names: Sequence[str]) -> float:
    """Of a figure with a row for each level, in inches. Many rows get small type, to stay on one page."""
    if len(names) > MOST_NAMED:
        return style.SIZE[1]
    return max(2.2, 1.2 + min(ticks.row_height(names) * len(names), max(4.5, 0.125 * len(names))))


def all_random_effects(specification: Specification) -> list[RandomEffect]:
    return [
        RandomEffect(name, grouping.factor, term, variable, grouping.coords[f"{grouping.name}_level"])
        for name, predictor in specification.predictors.items()
        for grouping in predictor.groupings
        for term, variable in zip(grouping.columns, grouping.terms, strict=True)
    ]


def _chosen(effects: list[RandomEffect], *wanted: str | None) -> RandomEffect:
    if not effects:
        raise DataError("this fit has no random effects. A formula gives one as in '~ 1 + (1 | region)'.")
    found = [
        effect
        for effect in effects
        if all(name in (None, own) for name, own in zip(wanted, effect, strict=False))
    ]
    if len({effect[:2] for effect in found}) != 1:
        choices = "; ".join(
            f"parameter={effect.parameter!r}, grouping={effect.grouping!r}"
            + f", term={effect.term!r}" * (effect.term != INTERCEPT)
            for effect in effects
        )
        raise DataError(f"choose one of this fit's random effects: {choices}.")
    return found[0]


def axis_name(factor: str, levels: int) -> str:
    return factor if levels <= MOST_NAMED else f"Rank among {levels:,} levels of {factor}"


def draw_rows(
    ax: Axes, found: list[series.Series], title: str, names: Sequence[str], is_sorted: bool
) -> list[str]:
    """A row for each level, whose number is the series' x. Returns what the figure's note must add."""
    if is_sorted or len(names) > MOST_NAMED:
        medians = pd.concat([table for _, table in found], ignore_index=True).groupby("x")["median"].mean()
        order = medians.sort_values(ascending=False, kind="stable").index.to_numpy()
        names, rank = [names[level] for level in order], np.argsort(order)
        found = [series.Series(label, table.assign(x=rank[table["x"]])) for label, table in found]
    ticks.numbers(ax)
    if len(names) <= MOST_NAMED:
        marks = series.draw_points(ax, found, title, in_rows=True)
        ticks.rows(ax, names)
        return marks
    series.draw_ranks(ax, found, title)
    ax.set_ylim(1.02 * len(names), -0.02 * len(names))
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    return [
        f"Highest: {', '.join(names[:_EXTREMES])}.",
        f"Lowest: {', '.join(names[: -_EXTREMES - 1 : -1])}.",
    ]


def random_effects(
    fit: xr.DataTree,
    parameter: str | None = None,
    grouping: str | None = None,
    *,
    term: str | None = None,
    ax: Axes | None = None,
    model: pm.Model | None = None,
) -> Axes:
    """Each level's departure from the typical one, sorted, with its median and 95% interval.

    Up to 80 levels are named. More are shown by rank, and the highest and lowest are named.

    Parameters
    ----------
    parameter, grouping : str, optional
        Such as ``"psi"`` and ``"region"``. They are needed only when the fit has several random terms.
    term : str, optional
        For the slopes of ``(1 + x | region)``, ``"x"``. By default the first: the intercept, if it varies.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> y = be.simulate_occupancy(60, 4, psi=0.6, p=0.5, random_seed=1).y
    >>> data = be.OccupancyData(y, covariates={"region": list("abcdef") * 10})
    >>> model = be.occupancy_model(data, be.Homogeneous(), psi="~ (1 | region)")
    >>> ax = be.plots.random_effects(be.fit(model, random_seed=1, progressbar=False))
    >>> ax.get_ylabel()
    'region'
    """
    posterior = Posterior.of(fit, model)
    effect = _chosen(all_random_effects(posterior.specification), parameter, grouping, term)
    limits = np.quantile(posterior.values[effect.variable], [0.025, 0.5, 0.975], axis=0)
    lower, median, upper = np.quantile(posterior.values[f"{effect.variable}_sd"], [0.025, 0.5, 0.975])
    ax = style.axes(ax, height_for(effect.levels))
    what = "intercept" if effect.term == INTERCEPT else f"slope of {effect.term}"
    label = f"Departure from the typical {what} for {effect.parameter} (log-odds)"
    table = pd.DataFrame(limits.T, columns=["lower", "median", "upper"]).assign(
        x=range(limits.shape[1]), note=""
    )
    extremes = draw_rows(ax, [series.Series("", table)], "", effect.levels, is_sorted=True)
    style.name_axes(ax, label, axis_name(effect.grouping, len(table)), share=0.55)
    ax.axvline(0, color=style.GREY, linewidth=0.8, linestyle="--")
    spread = f"SD between levels {median:.2g} ({lower:.2g} to {upper:.2g})."
    style.note(ax, [series.MEDIANS, spread, *extremes], share=0.5)
    return ax
