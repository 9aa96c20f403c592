"""Simulated Cormack-Jolly-Seber data."""

from collections.abc import Sequence
from typing import Any

from bnp_ecology.data import CaptureData
from bnp_ecology.data.intervals import checked_intervals
from bnp_ecology.data.labels import in_one_order
from bnp_ecology.processes.cjs.process import CJSProcess
from bnp_ecology.processes.simulating import (
    Study,
    by_row,
    probabilities,
    released,
    require_one_order_in_time,
    simulate,
)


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

    Labelled arguments are paired by label, and the rows come in the order of the first of them.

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

    Examples
    --------
    >>> import bnp_ecology as be
    >>> be.simulate_captures(100, 6, phi=0.8, p=[0.2, 0.7], weights=[0.6, 0.4], random_seed=1).y.shape
    (100, 6)
    """
    phi, p, first = in_one_order("animals", phi=by_row(phi), p=by_row(p), first=(first, 0))
    require_one_order_in_time(phi=phi, intervals=intervals)
    template = released(animals, occasions, first)
    lengths = checked_intervals(intervals, occasions)
    survival = probabilities(phi, "phi", (animals, occasions - 1))
    y = simulate(CJSProcess(tuple(lengths)), template, [survival], p, weights, random_seed)
    return CaptureData(y, intervals=lengths)


# As in the paper.
STUDY = Study(simulate_captures, 1600, 8, {"phi": 0.7})
