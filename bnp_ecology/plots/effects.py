"""The effect of one covariate."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from matplotlib.axes import Axes

from bnp_ecology.errors import DataError
from bnp_ecology.models.formulas.design import Design
from bnp_ecology.models.formulas.predictor import Predictor
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.specification import Specification
from bnp_ecology.plots import clock, levels, series, slices, style, ticks
from bnp_ecology.results.averaging import Average
from bnp_ecology.results.estimate_rows import only_groups
from bnp_ecology.results.estimates import estimates_of

_POINTS = 60


def only_by_entry(specification: Specification) -> list[str]:
    """The parameters whose formulas name only states, and so may be no more than the default."""
    predictors = specification.predictors
    return [
        name
        for name in specification.formulas
        if specification.dims_of(name)
        and (name not in predictors or predictors[name].design.frame.columns.empty)
    ]


def draw_by_entry(posterior: Posterior, name: str, ax: Axes | None) -> Axes:
    table, dims = estimates_of(posterior, name), list(slices.dims_of(posterior, name))
    found = series.split(table.set_index(dims), dims)
    names, axis = [label for label, _ in found], series.title_for(dims)
    table = pd.concat([rows.assign(x=place) for place, (_, rows) in enumerate(found)])
    ax = style.axes(ax, max(style.SIZE[1], levels.height_for(names)))
    marks = levels.draw_rows(ax, [series.Series("", table)], "", names, is_sorted=False)
    style.name_axes(ax, style.meaning(name, posterior.specification.process), axis)
    style.note(ax, [series.MEDIANS, *marks])
    return ax


def _located(predictors: Mapping[str, Predictor], covariate: str, parameter: str | None) -> tuple[str, str]:
    """The covariate as its formula has it, and the parameter of that formula."""
    asked = {name: found.design.frame for name, found in predictors.items() if parameter in (None, name)}
    covariate = slices.full_name(covariate, (name for frame in asked.values() for name in frame))
    using = [name for name, frame in asked.items() if covariate in frame]
    if not using and any(covariate in found.design.entries.variables for found in predictors.values()):
        raise DataError(
            f"every figure has a series for each {covariate}. Name a covariate, or see plots.trajectory."
        )
    if len(using) != 1:
        known = "; ".join(
            f"{name} uses {', '.join(found.design.frame) or 'none'}" for name, found in predictors.items()
        )
        raise DataError(
            f"name a covariate of one formula, and its parameter if two share it: "
            f"{known or 'this fit has none'}."
        )
    return covariate, using[0]


def _factors_shown(predictor: Predictor, covariate: str) -> list[str]:
    """The covariate, with the factors that it is nested in: without them its levels have no effect."""
    if not only_groups(predictor.design, covariate):
        return [covariate]
    nested = (g.factors for g in predictor.groupings if covariate in g.factors)
    return min(([name for name in names if name in predictor.design.frame] for names in nested), key=len)


def _along(design: Design, shown: list[str]) -> pd.DataFrame:
    """The values on the axis."""
    seen = slices.used(design)
    if not slices.is_discrete(design, shown[-1]):
        values = seen[shown[0]]
        return pd.DataFrame({shown[0]: np.linspace(values.min(), values.max(), _POINTS)})
    # What the time settles, as it does a flood or a trend, cannot be held while the time moves.
    settled = [
        name
        for name in map(str, design.frame)
        if name not in shown
        and not only_groups(design, name)
        and shown[0] in design.clocks
        and seen.groupby(shown, observed=True)[name].nunique().max() == 1
    ]
    return seen[shown + settled].drop_duplicates().sort_values(shown, ignore_index=True)


def _interacting(design: Design, covariate: str, free: Sequence[str], states: int) -> list[str]:
    """The factors that change the covariate's effect, as far as each series can have its own colour."""
    terms = [design.variables_of(term) for term in design.model_spec.term_slices]
    by: list[str] = []
    for name in free:
        if slices.is_discrete(design, name) and any({name, covariate} <= set(term) for term in terms):
            count = states * math.prod(len(slices.values_of(design, one)) for one in [*by, name])
            by += [name] * (count <= len(style.SERIES))
    return by


def _has_rows(ax: Axes | None, design: Design, shown: list[str], names: list[str]) -> bool:
    """Names that cannot stand side by side each get a row."""
    is_ordered = len(shown) == 1 and (
        shown[0] in design.clocks or (shown[0] in design.syntax.variables and shown[0] not in design.levels)
    )
    return not is_ordered and not ticks.fit_side_by_side(ax, names)


def _names(design: Design, along: pd.DataFrame, shown: list[str]) -> list[str]:
    columns = [slices.all_shown(design, name, along[name]) for name in shown]
    return [":".join(parts) for parts in zip(*columns, strict=True)]


def height_for(predictor: Predictor, covariate: str) -> float:
    """Of the figure of this covariate, in inches."""
    design, shown = predictor.design, _factors_shown(predictor, covariate)
    if not slices.is_discrete(design, covariate):
        return style.SIZE[1]
    names = _names(design, _along(design, shown), shown)
    return max(style.SIZE[1], levels.height_for(names) * _has_rows(None, design, shown, names))


def effect(
    fit: xr.DataTree,
    covariate: str,
    parameter: str | None = None,
    *,
    by: str | Sequence[str] | None = None,
    ax: Axes | None = None,
    model: pm.Model | None = None,
) -> Axes:
    """A parameter against one covariate, as medians with 95% intervals.

    The other covariates are held at their median or their commonest level, and random effects and a
    surface ``gp(x, y)`` at 0. The figure says so, and marks what the design cannot identify.

    Parameters
    ----------
    parameter : str, optional
        Needed only when the covariate is in more than one formula.
    by : str or list of str, optional
        A series for each level of these variables, or for the 10th, 50th and 90th percentiles of a number.
        By default, the factors that interact with the covariate, up to six series. ``[]`` holds them too.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> y = be.simulate_occupancy(60, 4, psi=0.6, p=0.5, random_seed=1).y
    >>> data = be.OccupancyData(y, covariates={"height": range(60), "soil": ["clay", "sand"] * 30})
    >>> model = be.occupancy_model(data, be.Homogeneous(), psi="~ height + soil")
    >>> ax = be.plots.effect(be.fit(model, random_seed=1, progressbar=False), "height", by="soil")
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['clay', 'sand']
    """
    posterior = Posterior.of(fit, model)
    specification = posterior.specification
    named = [
        name
        for name in only_by_entry(specification)
        if parameter in (None, name) and covariate in specification.dims_of(name)
    ]
    if len(named) == 1:
        slices.checked_by(by or [], specification.dims_of(named[0]), named[0])
        return draw_by_entry(posterior, named[0], ax)
    covariate, name = _located(posterior.specification.predictors, covariate, parameter)
    predictor, dims = posterior.specification.predictors[name], slices.dims_of(posterior, name)
    design, shown = predictor.design, _factors_shown(predictor, covariate)
    along, is_discrete = _along(design, shown), slices.is_discrete(design, covariate)
    free = [str(variable) for variable in design.frame if variable not in along]
    if by is None:
        by = _interacting(design, covariate, free, math.prod(map(len, dims.values())))
    by = [one for one in slices.checked_by(by, [*free, *dims], name) if one not in dims]
    values = {one: slices.values_of(design, one) for one in by}
    series.check_few(math.prod(map(len, values.values())), by)

    rows = slices.crossed(along, values)
    place = np.resize(np.arange(len(along)), len(rows))
    factors = [one for one in [*shown, *by] if slices.is_discrete(design, one)]
    occurs = slices.occur(rows, slices.used(design)[factors])
    labels = pd.DataFrame({"": place} | {one: slices.all_shown(design, one, rows[one]) for one in by})[occurs]
    held = [slices.hold(predictor, rows[occurs])]
    table = slices.estimated(Average.of(posterior), name, held, labels)
    place, title = table.index.get_level_values(0).to_numpy(), series.title_for([*by, *dims])

    ax, axis, meaning = style.axes(ax, height_for(predictor, covariate)), ":".join(shown), style.meaning(name)
    names = _names(design, along, shown) if is_discrete else []
    has_rows = is_discrete and _has_rows(ax, design, shown, names)
    if has_rows:
        is_sorted = covariate in design.syntax.groupings
        marks = levels.draw_rows(
            ax, series.split(table.assign(x=place), [*by, *dims]), title, names, is_sorted
        )
        style.name_axes(ax, meaning, levels.axis_name(axis, len(names)), share=0.55)
    elif is_discrete:
        positions = (
            clock.positions(names) if covariate in design.clocks else np.arange(len(names), dtype=float)
        )
        marks = series.draw_points(ax, series.split(table.assign(x=positions[place]), [*by, *dims]), title)
        ticks.steps(ax, positions, (covariate in design.clocks and clock.years(names)) or names)
    else:
        x, is_date = along[covariate].to_numpy()[place], slices.is_date(design, covariate)
        table = table.assign(x=slices.as_dates(x) if is_date else x)
        marks = series.draw_bands(ax, series.split(table, [*by, *dims]), title)
        (ticks.calendar if is_date else ticks.numbers)(ax)
    if not has_rows:
        style.name_axes(ax, axis, meaning)
    lines = [
        f"One line across {each.term.text}: plots.map shows all of it."
        for each in predictor.smooths
        if each.is_surface and each not in held[0].surfaces
    ]
    style.note(
        ax, [series.MEDIANS, *slices.held_in_words(held), *lines, *marks], share=0.5 if has_rows else 0.8
    )
    return ax
