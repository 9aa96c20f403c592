"""What the simulators share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bnp_ecology.data import Histories
from bnp_ecology.data.labels import Occasions, in_one_order
from bnp_ecology.data.limits import check_size
from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.process import Inputs, Process


class Study(NamedTuple):
    """A process's simulator, and the design and truth of ``bnp-ecology study``."""

    simulator: Callable[..., Histories]
    units: int
    occasions: int
    truth: dict[str, Any]
    # Where what a fit estimates is itself drawn: as the simulator, but giving those values too.
    with_truth: Callable[..., tuple[Histories, dict[str, float]]] | None = None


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


def those_seen(y: np.ndarray) -> np.ndarray:
    if not (seen := (y > 0).any(axis=1)).any():
        raise DataError(
            f"none of the {len(y)} animals was caught, so there are no data. Raise p, or take more."
        )
    return y[seen]


def probabilities(values: Any, name: str, shape: tuple[int, ...]) -> np.ndarray:
    array = np.array(values, float, ndmin=len(shape))
    if array.ndim > len(shape) or any(
        size not in (1, full) for size, full in zip(array.shape, shape, strict=True)
    ):
        raise DataError(f"{name} has shape {np.shape(values)}, which does not broadcast to {shape}.")
    if not ((array >= 0) & (array <= 1)).all():
        raise DataError(f"{name} must lie between 0 and 1.")
    return array


def by_row(values: Any) -> tuple[Any, int]:
    """For ``in_one_order``: only a table has rows, since a series broadcasts along the other axis."""
    return values, 0 if np.ndim(values) > 1 else 1


def require_one_order_in_time(**tables: Any) -> None:
    """Steps in time cannot be aligned, since nothing says whose order is that of time."""
    steps = Occasions("steps", None, owner="time")
    for name, values in tables.items():
        steps.arranged(values, name, min(1, max(np.ndim(values) - 1, 0)))


def shares_of_groups(weights: Any, groups: int) -> np.ndarray:
    shares = np.full(groups, 1 / groups) if weights is None else np.array(weights, float)
    if shares.shape != (groups,) or (shares < 0).any() or not np.isclose(shares.sum(), 1):
        raise DataError(f"weights must be {groups} shares that add to 1, one for each p, not {weights}.")
    return shares


def simulate(
    process: Process,
    template: np.ndarray,
    parameters: list[np.ndarray],
    p: Any,
    weights: Any,
    random_seed: Any,
) -> np.ndarray:
    """Every unit's history, whether or not it was ever seen."""
    if np.ndim(p) < 2:
        p, weights = in_one_order("groups", p=(p, 0), weights=(weights, 0))
    if np.ndim(p) == 2:
        detection = probabilities(p, "p", template.shape)[..., None]
    else:
        detection = probabilities(p, "p", (1, 1, np.size(p)))
    inputs = Inputs(parameters, detection, shares_of_groups(weights, detection.shape[-1])[None])
    return process.simulate_all(np.random.default_rng(random_seed), template, inputs)
