"""Simulated single-season occupancy data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bnp_ecology.data import OccupancyData
from bnp_ecology.data.labels import in_one_order
from bnp_ecology.processes.occupancy.process import OccupancyProcess
from bnp_ecology.processes.simulating import Study, blank, by_row, probabilities, simulate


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

    Examples
    --------
    >>> import bnp_ecology as be
    >>> be.simulate_occupancy(100, 4, psi=0.6, p=[0.2, 0.7], random_seed=1).y.shape
    (100, 4)
    """
    psi, p = in_one_order("sites", psi=(psi, 0), p=by_row(p))
    template = blank(sites, visits)
    occupancy = probabilities(np.reshape(np.asarray(psi), (-1, 1)), "psi", (sites, 1))
    return OccupancyData(simulate(OccupancyProcess(), template, [occupancy], p, weights, random_seed))


# As in the paper.
STUDY = Study(simulate_occupancy, 4000, 6, {"psi": 0.7})
