"""A parameter, or a quantity that follows from the parameters, over time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from matplotlib.axes import Axes

from bnp_ecology.errors import DataError
from bnp_ecology.models.formulas.design import Design
from bnp_ecology.models.specification import Specification
from bnp_ecology.plots import clock, series, slices, style, ticks
from bnp_ecology.results.averaging import Average
from bnp_ecology.results.estimate_rows import only_groups
from bnp_ecology.results.estimates import estimates_of
from bnp_ecology.results.real_draws import STATISTICS

# No covariate can have this name, so it is safe beside theirs.
_PLACE = ""
_CLOCKS = ("season", "occasion", "interval", "time")


class _Course(NamedTuple):
    axis: str
    times: list[str]
    table: pd.DataFrame  # indexed by the place among the times, and then by what tells the series apart
    words: list[str]


def over_time(specification: Specification) -> list[str]:
    """What can be drawn: first the counts and derived quantities, then the parameters that can change."""
    steps = [name for name, parameter in specification.parameters.items() if parameter.steps]
    return [name for name, dim in _along(specification).items() if dim.endswith(_CLOCKS)] + steps


def _along(specification: Specification) -> dict[str, str]:
    """The dimension of each quantity that has one of its own."""
    process = specification.process
    return {name: quantity.dim for name, quantity in (process.counted | process.derived).items()} | {
        each.name: each.dims[0] for each in process.parameters if each.dims and not each.steps
    }


def _by_step(design: Design, uses: np.ndarray) -> pd.DataFrame:
    """The cells that enter the likelihood, indexed by their steps."""
    index, counted = np.broadcast_to(design.index, uses.shape), uses > 0
    pairs = np.unique(counted.nonzero()[1] * len(design.frame) + index[counted])
    steps, cells = np.divmod(pairs, len(design.frame))
    return design.frame.iloc[cells].set_axis(steps)


def _settled(cells: pd.DataFrame, times: np.ndarray) -> list[str]:
    """The variables that have one value at each time."""
    counts = cells.groupby(times[cells.index]).nunique()
    return [str(name) for name in cells if counts[name].max() == 1]


def _clock(
    specification: Specification, name: str, cells: list[pd.DataFrame]
) -> tuple[str, list[str], np.ndarray]:
    """Its name, its labels and its reading at each step: the coarsest on which all changes show."""
    process, parameter = specification.process, specification.parameters[name]
    labels = process.step_labels(parameter, specification.data.occasions)
    steps = np.arange(len(labels))
    found = str(labels.name), [str(label) for label in labels], steps
    for axis, variable in process.built_in(specification.data, parameter).items():
        if variable.levels is not None and variable.values.shape == (1, len(steps)):
            times = variable.values[0].astype(int)
            is_coarser = 1 < len(set(times)) < len(set(found[2]))
            if is_coarser and all(_settled(one, times) == _settled(one, steps) for one in cells):
                found = axis, list(variable.levels), times
    return found


def _few_factors(free: dict[str, Design], states: int) -> list[str]:
    by: list[str] = []
    for name, design in free.items():
        count = len(slices.values_of(design, name))
        is_factor = not only_groups(design, name) and slices.is_discrete(design, name)
        if is_factor and states * count <= len(style.SERIES):
            by, states = [*by, name], states * count
    return by


def _of_parameter(average: Average, name: str, by: str | Sequence[str] | None) -> _Course:
    first = average.posteriors[0]
    uses, dims = first.specification.uses(name), slices.dims_of(first, name)
    predictors = [posterior.specification.predictors.get(name) for posterior in average.posteriors]
    cells = {one.design: _by_step(one.design, uses) for one in predictors if one}
    axis, labels, times = _clock(first.specification, name, list(cells.values()))
    settled = {design: _settled(found, times) for design, found in cells.items()}
    free = {str(one): design for design in cells for one in design.frame if one not in settled[design]}
    if by is None:
        by = _few_factors(free, math.prod(map(len, dims.values())))
    by = [one for one in slices.checked_by(by, [*free, *dims], name) if one not in dims]
    values = {one: slices.values_of(free[one], one) for one in by}
    series.check_few(math.prod(map(len, values.values())), by)

    rows = slices.crossed(pd.DataFrame({_PLACE: np.unique(times[uses.any(axis=0)])}), values)
    cells = {design: found.assign(**{_PLACE: times[found.index]}) for design, found in cells.items()}
    for design, found in cells.items():
        factors = [one for one in by if one in found and slices.is_discrete(design, one)]
        rows = rows[slices.occur(rows, found[[_PLACE, *factors]])]
    held = []
    for predictor in predictors:
        if predictor is None:
            held.append(slices.Slice(rows))
            continue
        at_times = cells[predictor.design][[_PLACE, *settled[predictor.design]]].drop_duplicates(_PLACE)
        own = rows.drop(columns=settled[predictor.design], errors="ignore").merge(at_times, "left", _PLACE)
        held.append(slices.hold(predictor, own, at_mean=True))
    shown = rows[[_PLACE]].assign(**{one: slices.all_shown(free[one], one, rows[one]) for one in by})
    return _Course(axis, labels, slices.estimated(average, name, held, shown), slices.held_in_words(held))


def _of_derived(average: Average, name: str, by: str | Sequence[str] | None) -> _Course:
    specification, words = average.specifications[0], []
    axis, counted = _along(specification)[name], specification.process.counted.get(name)
    table = estimates_of(average, name, by=by if counted and by else None)
    dims = [str(column) for column in table if column not in (axis, *STATISTICS, "note")]
    if not counted:
        slices.checked_by([] if by is None else by, dims, name)
    elif not by:
        # The total comes first.
        table, dims = table.drop_duplicates(axis), []
    if counted and counted.is_a_gain:
        table = table[table[axis] != table[axis].iloc[0]]
        words.append(f"The first {axis} is left out: all that were there are new.")
    if dims:
        series.check_few(len(table[dims].drop_duplicates()), dims)
    places, times = pd.factorize(table[axis])
    table.index = pd.MultiIndex.from_frame(table.assign(**{_PLACE: places})[[_PLACE, *dims]])
    return _Course(axis.removeprefix("later_"), [str(time) for time in times], table, words)


def trajectory(
    fit: xr.DataTree | Average,
    parameter: str | None = None,
    by: str | Sequence[str] | None = None,
    *,
    ax: Axes | None = None,
    model: pm.Model | None = None,
) -> Axes:
    """A parameter or a derived quantity over time, as medians with 95% intervals.

    Covariates that change only with time follow it. Others are held at their mean or commonest level,
    and the figure says so.
    Years and dates stand where they fall, so a gap in the study is a gap in the figure.

    Parameters
    ----------
    fit : DataTree, or the result of ``be.average``
    parameter : str, optional
        Such as ``"phi"``, ``"p"``, ``"occupancy"``, ``"abundance"`` or ``"recruits"``. By default the
        headline parameter if it can change, or else abundance or the first derived quantity.
    by : str or list of str, optional
        A series for each level of these variables. By default, the formula's factors, up to six series.
        States always have a series each. A number of animals is the total, unless ``by`` divides it.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> y = be.simulate_captures(200, 5, phi=0.8, p=0.7, random_seed=1).y
    >>> data = be.CaptureData(y, occasions=range(2001, 2006))
    >>> model = be.cjs_model(data, be.Homogeneous(), phi="~ time")
    >>> ax = be.plots.trajectory(be.fit(model, random_seed=1, progressbar=False))
    >>> [label.get_text() for label in ax.get_xticklabels()]
    ['2001', '2002', '2003', '2004']
    """
    average = Average.of(fit, model)
    specification = average.posteriors[0].specification
    names, process = over_time(specification), specification.process
    name = parameter or (process.headline if process.headline in names else names[0])
    if name not in names:
        raise DataError(
            f"{name!r} has no course over time in this model. Name one of {', '.join(names)}, "
            "or see plots.effect for the effect of a covariate."
        )
    course = (_of_derived if name in _along(specification) else _of_parameter)(average, name, by)
    ax, split_by = style.axes(ax), [str(one) for one in course.table.index.names[1:]]
    positions, places = clock.positions(course.times), course.table.index.get_level_values(0).to_numpy()
    found = series.split(course.table.assign(x=positions[places]), split_by)
    joined = 1.5 * float(np.median(np.diff(positions))) if len(positions) > 1 else 0
    marks = series.draw_points(ax, found, series.title_for(split_by), joined)
    within = slice(places.min(), places.max() + 1)
    years = clock.years(course.times)
    ticks.steps(ax, positions[within], (years or course.times)[within])
    is_interval = name not in _along(specification) and not specification.parameters[name].on_visits
    axis = ("Year" if years else course.axis.capitalize()) + " at the start of the interval" * is_interval
    meaning = style.meaning(name, process)
    if name in process.counted:
        limits = course.table[["lower", "upper"]].to_numpy(float)
        if not (scale := ticks.counts(ax, "y", limits)):
            ax.set_ylim(-0.02 * limits.max(), None)
        meaning += scale
    style.name_axes(ax, axis, meaning)
    averaged = f"Averaged over {len(average.weights)} models." * (len(average.weights) > 1)
    style.note(ax, [series.MEDIANS, averaged, *course.words, *marks])
    return ax
