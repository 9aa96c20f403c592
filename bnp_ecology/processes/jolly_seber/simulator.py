"""Simulated captures of an open population."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bnp_ecology.data import CaptureData
from bnp_ecology.data.labels import in_one_order
from bnp_ecology.errors import DataError
from bnp_ecology.processes.jolly_seber.process import JollySeberProcess
from bnp_ecology.processes.simulating import (
    Study,
    blank,
    by_row,
    probabilities,
    require_one_order_in_time,
    simulate,
    those_seen,
)


def simulate_jolly_seber(
    animals: int,
    occasions: int,
    *,
    phi: Any,
    p: Any,
    entry: Sequence[float] | None = None,
    emigration: Any = None,
    weights: Sequence[float] | None = None,
    seasons: int | Sequence[int] | None = None,
    intervals: Sequence[float] | None = None,
    random_seed: Any = None,
) -> CaptureData:
    """The histories of those that are caught, in a super-population of ``animals``.

    ``entry`` has a share for each occasion, or with ``seasons`` for each season; they are equal by default.
    ``emigration`` is like ``phi``, and the rest is as in :func:`simulate_captures`.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> be.simulate_jolly_seber(200, 6, phi=0.8, p=0.5, seasons=3, emigration=0.2, random_seed=1).seasons
    (2, 2, 2)
    """
    phi, p, emigration = in_one_order("animals", phi=by_row(phi), p=by_row(p), emigration=by_row(emigration))
    require_one_order_in_time(phi=phi, entry=entry, emigration=emigration, intervals=intervals)
    template = blank(animals, occasions)
    design: dict[str, Any] = {"seasons": seasons, "intervals": intervals}
    process = JollySeberProcess.of(CaptureData(np.ones((1, occasions)), **design))
    process, size = process.given([] if emigration is None else ["emigration"]), len(process.seasons)
    shares = np.full(size, 1 / size) if entry is None else np.array(entry, float)
    if shares.shape != (size,) or (shares < 0).any() or not np.isclose(shares.sum(), 1):
        raise DataError(f"entry must be {size} shares that add to 1, not {entry}.")
    parameters = [probabilities(phi, "phi", (animals, size - 1)), shares[None, None]]
    if emigration is not None:
        parameters.append(probabilities(emigration, "emigration", (animals, size - 1)))
    y = simulate(process, template, parameters, p, weights, random_seed)
    return CaptureData(those_seen(y), **design)._for_abundance()


STUDY = Study(simulate_jolly_seber, 500, 6, {"phi": 0.7})
