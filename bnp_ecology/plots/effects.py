"""The effect of one covariate."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from matplotlib.axes import Axes

from bnp_ecology.errors import DataError
from bnp_ecology.models.formulas.arithmetic import selection
from bnp_ecology.models.formulas.predictor import Predictor
from bnp_ecology.models.formulas.values import label_of
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.plots import style
from bnp_ecology.results.prediction import predict

_POINTS = 60
_FEW_VALUES = 6
_MOST_LABELS = 60


def _rows(predictor: Predictor, covariate: str) -> tuple[pd.DataFrame, bool]:
    """The covariate over its range with the others held typical, and whether it is a set of levels."""
    design = predictor.design
    frame, weights = design.frame[design.weights > 0], design.weights[design.weights > 0]
    typical: dict[str, Any] = {}
    for name, values in frame.items():
        if name not in design.syntax.variables:
            typical[name] = None
        elif name in design.levels:
            typical[name] = pd.Series(weights).groupby(values.to_numpy()).sum().idxmax()
        else:
            typical[name] = np.quantile(values, 0.5, weights=weights, method="inverted_cdf")
    if len(factors := _factors_shown(predictor, covariate)) > 1:
        combinations = frame[factors].drop_duplicates().sort_values(factors, ignore_index=True)
        return pd.DataFrame(typical | dict(combinations.items())), True
    seen = design.levels.get(covariate) or sorted(frame[covariate].unique())
    discrete = (
        covariate in design.levels or len(seen) <= _FEW_VALUES or covariate in design.syntax.declared_factors
    )
    discrete |= covariate in design.syntax.groupings
    return pd.DataFrame(
        typical | {covariate: seen if discrete else np.linspace(float(seen[0]), float(seen[-1]), _POINTS)}
    ), discrete


def _factors_shown(predictor: Predictor, covariate: str) -> list[str]:
    """The covariate, with the factors that it is nested in: without them its levels have no effect."""
    if covariate in predictor.design.syntax.variables:
        return [covariate]
    return min((list(g.factors) for g in predictor.groupings if covariate in g.factors), key=len)


def _tick(level: Any) -> str:
    return f"{level:g}" if isinstance(level, float) and not level.is_integer() else label_of(level)


def _label_levels(ax: Axes, rows: pd.DataFrame) -> None:
    ax.set_xlim(-0.5, len(rows) - 0.5)
    if len(rows) > _MOST_LABELS:
        ax.set_xticks([])
        return
    names = [style.as_text(":".join(_tick(value) for value in row)) for row in rows.itertuples(index=False)]
    slanted: dict[str, Any] = {"rotation": 40, "ha": "right"} if sum(map(len, names)) > 40 else {}
    ax.set_xticks(range(len(rows)), names, **slanted)


def effect(
    fit: xr.DataTree,
    covariate: str,
    parameter: str | None = None,
    *,
    ax: Axes | None = None,
    model: pm.Model | None = None,
) -> Axes:
    """A parameter against one covariate, with the others at their median or their commonest level.

    ``parameter`` is needed only when the covariate is in more than one formula.
    """
    predictors = Posterior.of(fit, model).specification.predictors
    variables = {name for found in predictors.values() for name in found.design.frame}
    if (
        covariate not in variables
        and len(chosen := [v for v in variables if selection(v)[1] == covariate]) == 1
    ):
        covariate = chosen[0]
    using = [
        name
        for name, found in predictors.items()
        if covariate in found.design.frame and parameter in (None, name)
    ]
    if len(using) != 1:
        known = "; ".join(
            f"{name} uses {', '.join(found.design.frame)}" for name, found in predictors.items()
        )
        raise DataError(
            f"name a covariate of one formula, and its parameter if two share it: "
            f"{known or 'this fit has none'}."
        )
    rows, discrete = _rows(predictors[using[0]], covariate)
    shown = _factors_shown(predictors[using[0]], covariate)
    table, ax = predict(fit, using[0], rows, model=model), style.axes(ax)
    series = (
        [("", table)]
        if table.index.nlevels == 1
        else list(table.groupby(table.index.droplevel(0), sort=False))
    )
    for number, (label, part) in enumerate(series):
        colour, marker = style.SERIES[number % len(style.SERIES)]
        label = style.as_text(" to ".join(label) if isinstance(label, tuple) else label)
        if discrete:
            errors = [part["median"] - part["lower"], part["upper"] - part["median"]]
            ax.errorbar(
                np.arange(len(rows)) + 0.08 * number,
                part["median"],
                errors,
                fmt=marker,
                color=colour,
                label=label,
            )
        else:
            ax.fill_between(
                rows[covariate], part["lower"], part["upper"], color=colour, alpha=0.2, linewidth=0
            )
            ax.plot(
                rows[covariate],
                part["median"],
                color=colour,
                marker=marker if label else "",
                markevery=10,
                label=label,
            )
    if discrete:
        _label_levels(ax, rows[shown])
    if len(series) > 1:
        ax.legend(frameon=False, title="state")
    ax.set(xlabel=style.as_text(":".join(shown)), ylabel=style.meaning(using[0]))
    return ax
