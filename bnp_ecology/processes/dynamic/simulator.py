"""Simulated dynamic occupancy data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bnp_ecology.data import OccupancyData
from bnp_ecology.data.labels import in_one_order
from bnp_ecology.errors import DataError
from bnp_ecology.processes.dynamic.process import DynamicProcess
from bnp_ecology.processes.simulating import (
    Study,
    blank,
    by_row,
    probabilities,
    require_one_order_in_time,
    simulate,
)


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

    Examples
    --------
    >>> import bnp_ecology as be
    >>> rates = {"psi": 0.6, "colonisation": 0.2, "extinction": 0.1, "p": 0.5}
    >>> be.simulate_dynamic_occupancy(100, 4, seasons=3, **rates, random_seed=1).seasons
    (4, 4, 4)
    """
    if not isinstance(seasons, int | np.integer) or seasons < 2:
        raise DataError(f"seasons must be a whole number of at least 2, not {seasons!r}.")
    psi, colonisation, extinction, p = in_one_order(
        "sites", psi=(psi, 0), colonisation=by_row(colonisation), extinction=by_row(extinction), p=by_row(p)
    )
    require_one_order_in_time(colonisation=colonisation, extinction=extinction)
    template = blank(sites, visits * seasons)
    parameters = [
        probabilities(np.reshape(np.asarray(psi), (-1, 1)), "psi", (sites, 1)),
        probabilities(colonisation, "colonisation", (sites, seasons - 1)),
        probabilities(extinction, "extinction", (sites, seasons - 1)),
    ]
    y = simulate(DynamicProcess((visits,) * seasons), template, parameters, p, weights, random_seed)
    return OccupancyData(y, seasons=seasons)


STUDY = Study(
    simulate_dynamic_occupancy, 300, 3, {"seasons": 5, "psi": 0.6, "colonisation": 0.15, "extinction": 0.15}
)
