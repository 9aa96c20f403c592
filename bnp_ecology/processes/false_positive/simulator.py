"""Simulated occupancy data with false positives."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bnp_ecology.data import OccupancyData
from bnp_ecology.data.labels import in_one_order
from bnp_ecology.processes.false_positive.process import FalsePositiveProcess
from bnp_ecology.processes.simulating import Study, blank, by_row, probabilities, simulate


def simulate_false_positives(
    sites: int,
    visits: int,
    *,
    psi: Any,
    p: Any,
    certainty: Any,
    false_positive: Any,
    weights: Sequence[float] | None = None,
    random_seed: Any = None,
) -> OccupancyData:
    """Histories in which 1 is a certain detection and 2 an uncertain one.

    ``certainty`` and ``false_positive`` broadcast to (site, visit). The rest is as in
    :func:`simulate_occupancy`.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> be.simulate_false_positives(50, 4, psi=0.4, p=0.5, certainty=0.7, false_positive=0.05).n_units
    50
    """
    psi, p, certainty, false_positive = in_one_order(
        "sites", psi=(psi, 0), p=by_row(p), certainty=by_row(certainty), false_positive=by_row(false_positive)
    )
    template = blank(sites, visits)
    parameters = [
        probabilities(np.reshape(np.asarray(psi), (-1, 1)), "psi", (sites, 1)),
        probabilities(certainty, "certainty", template.shape),
        probabilities(false_positive, "false_positive", template.shape),
    ]
    y = simulate(FalsePositiveProcess(visits), template, parameters, p, weights, random_seed)
    return OccupancyData(y, uncertain=[2])


STUDY = Study(simulate_false_positives, 1000, 6, {"psi": 0.4, "certainty": 0.6, "false_positive": 0.03})
