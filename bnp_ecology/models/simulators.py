"""Simulated data sets."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bnp_ecology.data import CaptureData, Histories, OccupancyData
from bnp_ecology.data.captures import checked_intervals
from bnp_ecology.data.limits import check_size
from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.process import Inputs, Process
from bnp_ecology.processes.cjs.process import CJSProcess
from bnp_ecology.processes.dynamic.process import DynamicProcess
from bnp_ecology.processes.multistate.process import MultistateProcess
from bnp_ecology.processes.occupancy.process import OccupancyProcess


def simulate_captures(
    animals: int,
    occasions: int,
    *,
    phi: Any,
    p: Any,
    weights: Sequence[float] | None = None,
    first: Any = 0,
    intervals: Sequence[float] | None = None,
    random_seed: Any = None,
) -> CaptureData:
    """Capture histories from the Cormack-Jolly-Seber process.

    Parameters
    ----------
    phi : float or array
        Survival. Broadcasts to (animal, interval).
    p : float or array
        One detection probability; a list with one for each group; or a two-dimensional array that
        broadcasts to (animal, occasion).
    weights : list, optional
        The chance of joining each group. Equal by default.
    first : int or array
        The occasion of first capture, counted from 0.
    """
    template = released(animals, occasions, first)
    lengths = checked_intervals(intervals, occasions)
    survival = probabilities(phi, "phi", (animals, occasions - 1))
    y = simulate(CJSProcess(tuple(lengths)), template, [survival], p, weights, random_seed)
    return CaptureData(y, intervals=lengths)


def simulate_occupancy(
    sites: int,
    visits: int,
    *,
    psi: Any,
    p: Any,
    weights: Sequence[float] | None = None,
    random_seed: Any = None,
) -> OccupancyData:
    """Detection histories from the single-season process.

    ``psi`` is one value, or one a site. ``p`` and ``weights`` are as in :func:`simulate_captures`.
    """
    template = blank(sites, visits)
    occupancy = probabilities(np.reshape(psi, (-1, 1)), "psi", (sites, 1))
    return OccupancyData(simulate(OccupancyProcess(), template, [occupancy], p, weights, random_seed))


def simulate_dynamic_occupancy(
    sites: int,
    visits: int,
    *,
    seasons: int,
    psi: Any,
    colonisation: Any,
    extinction: Any,
    p: Any,
    weights: Sequence[float] | None = None,
    random_seed: Any = None,
) -> OccupancyData:
    """Detection histories with this many visits in each season.

    ``colonisation`` and ``extinction`` broadcast to (site, season - 1). The rest is as in
    :func:`simulate_occupancy`.
    """
    if not isinstance(seasons, int | np.integer) or seasons < 2:
        raise DataError(f"seasons must be a whole number of at least 2, not {seasons!r}.")
    template = blank(sites, visits * seasons)
    parameters = [
        probabilities(np.reshape(psi, (-1, 1)), "psi", (sites, 1)),
        probabilities(colonisation, "colonisation", (sites, seasons - 1)),
        probabilities(extinction, "extinction", (sites, seasons - 1)),
    ]
    y = simulate(DynamicProcess((visits,) * seasons), template, parameters, p, weights, random_seed)
    return OccupancyData(y, seasons=seasons)


def simulate_multistate(
    animals: int,
    occasions: int,
    *,
    phi: Any,
    movement: Any,
    p: Any,
    p_offset: Any = 0.0,
    weights: Sequence[float] | None = None,
    first: Any = 0,
    random_seed: Any = None,
) -> CaptureData:
    """Multi-state capture histories, with the animals released in each state in turn.

    ``movement`` is a matrix whose rows add to 1. ``phi`` has one value or one a state, and ``p_offset`` one
    value or one for each state after the first. The rest is as in :func:`simulate_captures`.
    """
    states = len(np.atleast_2d(movement))
    if np.shape(movement) != (states, states) or states < 2 or not np.allclose(np.sum(movement, axis=1), 1):
        raise DataError("movement must be a square matrix of at least two states, whose rows add to 1.")
    if np.size(p_offset) not in (1, states - 1):
        raise DataError(f"p_offset needs one value for each of the {states - 1} states after the first.")
    parameters = [
        probabilities(phi, "phi", (animals, occasions - 1, states)),
        probabilities(movement, "movement", (1, 1, states, states)),
        np.broadcast_to(np.array(p_offset, float), (1, 1, states - 1)),
    ]
    process = MultistateProcess((1.0,) * (occasions - 1), tuple(map(str, range(1, states + 1))))
    template = released(animals, occasions, first, 1 + np.arange(animals) % states)
    return CaptureData(simulate(process, template, parameters, p, weights, random_seed), states=states)


def blank(units: int, occasions: int) -> np.ndarray:
    if not all(isinstance(size, int | np.integer) and size > 0 for size in (units, occasions)):
        raise DataError(f"the numbers of units and occasions must be positive, not {units} and {occasions}.")
    check_size(units, occasions)
    return np.zeros((units, occasions), np.int8)


def released(animals: int, occasions: int, first: Any, state: Any = 1) -> np.ndarray:
    template = blank(animals, occasions)
    if np.shape(first) not in ((), (animals,)) or not np.isin(first, range(occasions)).all():
        raise DataError(
            f"first must be an occasion from 0 to {occasions - 1}: one for all, or one an animal."
        )
    template[np.arange(animals), np.asarray(first, int)] = state
    return template


def probabilities(values: Any, name: str, shape: tuple[int, ...]) -> np.ndarray:
    array = np.array(values, float, ndmin=len(shape))
    if array.ndim > len(shape) or any(
        size not in (1, full) for size, full in zip(array.shape, shape, strict=True)
    ):
        raise DataError(f"{name} has shape {np.shape(values)}, which does not broadcast to {shape}.")
    if not ((array >= 0) & (array <= 1)).all():
        raise DataError(f"{name} must lie between 0 and 1.")
    return array


def simulate(
    process: Process,
    template: np.ndarray,
    parameters: list[np.ndarray],
    p: Any,
    weights: Any,
    random_seed: Any,
) -> np.ndarray:
    if np.ndim(p) == 2:
        detection = probabilities(p, "p", template.shape)[..., None]
    else:
        detection = probabilities(p, "p", (1, 1, np.size(p)))
    groups = detection.shape[-1]
    shares = np.full(groups, 1 / groups) if weights is None else np.array(weights, float)
    if shares.shape != (groups,) or (shares < 0).any() or not np.isclose(shares.sum(), 1):
        raise DataError(f"weights must be {groups} shares that add to 1, one for each p, not {weights}.")
    inputs = Inputs(parameters, detection, shares[None])
    return process.simulate(np.random.default_rng(random_seed), template, inputs)


SIMULATORS: dict[str, Callable[..., Histories]] = {
    "cjs": simulate_captures,
    "occupancy": simulate_occupancy,
    "dynamic": simulate_dynamic_occupancy,
    "multistate": simulate_multistate,
}
