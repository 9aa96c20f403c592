"""Which of a visit covariate's values each step of a parameter gets."""

import numpy as np

from bnp_ecology.data import Histories
from bnp_ecology.data.codes import NO_SURVEY
from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.parameters import Parameter
from bnp_ecology.likelihoods.process import Process
from bnp_ecology.models.formulas.arithmetic import as_typed, selection


def place(data: Histories, row: int, occasion: int | None = None) -> str:
    unit = (
        f"the {data.unit_noun} in row {row + 1} of the data"
        if data.ids is None
        else f"{data.unit_noun} {data.ids[row]!s}"
    )
    return unit if occasion is None else f"{unit} on occasion {data.occasions[occasion]}"


def _first_known(cells: np.ndarray) -> np.ndarray:
    return cells[np.arange(len(cells)), (~np.isnan(cells)).argmax(axis=1)]


def _differ(cells: np.ndarray, axis: int) -> np.ndarray:
    low, high = np.fmin.reduce(cells, axis), np.fmax.reduce(cells, axis)
    return np.asarray(~np.isclose(low, high, rtol=1e-12, atol=0, equal_nan=True))


def _spans(process: Process, parameter: Parameter, occasions: int) -> list[slice]:
    """The visits of the season that each step starts from."""
    if not parameter.steps:
        return [slice(0, process.visits_by_season(occasions)[0])]
    return list(map(slice, parameter.steps, process.step_ends(parameter)))


def _shared(values: np.ndarray) -> np.ndarray:
    """Fills the gaps of a covariate that changes with the step, but never with the unit."""
    common = np.fmax.reduce(values, axis=0)
    is_witnessed = (~np.isnan(values)).sum(axis=0).max() > 1
    if _differ(values, 0).any() or not is_witnessed or not _differ(common, 0):
        return values
    return np.where(np.isnan(values), common, values)


def by_step(
    name: str,
    cells: np.ndarray,
    data: Histories,
    process: Process,
    parameter: Parameter,
    uses: np.ndarray,
    doubts: list[str],
) -> np.ndarray:
    if process.conditions_on_first_capture:
        return _shared(cells)[:, list(parameter.steps)]
    if parameter.on_visits:
        return cells
    surveyed, needed = data.histories != NO_SURVEY, uses > 0
    if len(cells) == 1:
        surveyed, needed = surveyed.any(axis=0, keepdims=True), needed.any(axis=0, keepdims=True)
    spans, values = _spans(process, parameter, data.n_occasions), []
    for step, span in enumerate(spans):
        # A visit that did not take place may hold a filler, so it counts only if it is first or all there is.
        counted = surveyed[:, span] & ~np.isnan(cells[:, span])
        counted |= ~counted.any(axis=1, keepdims=True)
        counted[:, 0] = True
        season = np.where(counted, cells[:, span], np.nan)
        if (faults := np.flatnonzero(_differ(season, 1) & needed[:, step])).size and not doubts:
            doubts.append(
                f"{name!r} differs between visits {data.occasions[span.start]} to "
                f"{data.occasions[span.stop - 1]} of {place(data, faults[0])}, and a season takes the first "
                f"of its values. If that is meant, write first({as_typed(name)}); or give them one value."
            )
        values.append(_first_known(season))
    # The last season starts no step, but is evidence of whether the sites share their values.
    return _shared(np.column_stack([*values, _first_known(cells[:, spans[-1].stop - data.n_occasions :])]))[
        :, :-1
    ]


def selected(
    name: str, cells: np.ndarray, data: Histories, process: Process, parameter: Parameter
) -> np.ndarray:
    """``first(x)`` or ``latest(x)``. A step never gets a value that depends on its own outcome."""
    selector, column = selection(name)
    if process.conditions_on_being_seen and selector == "latest":
        raise DataError(
            f"the formula for {parameter.name} uses {name}, which has no value before an animal is caught. "
            f"Use first({as_typed(column)}), which takes its value at first capture for the whole study."
        )
    if not (process.conditions_on_first_capture or process.conditions_on_being_seen):
        if selector == "latest" or parameter.on_visits:
            raise DataError(
                f"the formula for {parameter.name} uses {name}, which is for animals followed from their "
                f"first capture. Whether a {data.unit_noun} has any detection is part of what is modelled. "
                f"Use a covariate that is known on every visit."
            )
        spans = _spans(process, parameter, data.n_occasions)
        firsts = np.column_stack([_first_known(cells[:, span]) for span in spans])
        check_known_without_detection(column, cells, data)
        return _shared(firsts)
    caught = data.histories > 0
    at_capture, rows = np.where(caught, cells, np.nan), np.arange(len(caught))
    if selector == "first" or not parameter.steps:
        return at_capture[rows, caught.argmax(axis=1)][:, None]
    measured = np.where(np.isnan(at_capture), 0, np.arange(data.n_occasions))
    latest = at_capture[rows[:, None], np.maximum.accumulate(measured, axis=1)]
    if parameter.on_visits:
        # What is measured at a capture cannot explain that capture.
        latest = np.column_stack([np.full(len(rows), np.nan), latest[:, :-1]])
    return latest[:, list(parameter.steps)]


def check_known_without_detection(name: str, cells: np.ndarray, data: Histories) -> None:
    missed = data.histories == 0
    if missed.any() and np.isnan(np.broadcast_to(cells, missed.shape)[missed]).all():
        raise DataError(
            f"the covariate {name!r} is known only on visits with a detection, so it cannot explain them. "
            "Take it out of the formula, or supply it for the other visits too."
        )
