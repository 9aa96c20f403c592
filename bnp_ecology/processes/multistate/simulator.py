"""Simulated multi-state data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bnp_ecology.data import CaptureData
from bnp_ecology.errors import DataError
from bnp_ecology.processes.multistate.process import MultistateProcess
from bnp_ecology.processes.simulating import Study, probabilities, released, simulate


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
        probabilities(phi, "phi", (animals, occasions - 1, states)) * np.ones(states),
        probabilities(movement, "movement", (1, 1, states, states)),
        np.broadcast_to(np.array(p_offset, float), (1, 1, states - 1)),
    ]
    process = MultistateProcess((1.0,) * (occasions - 1), tuple(map(str, range(1, states + 1))))
    template = released(animals, occasions, first, 1 + np.arange(animals) % states)
    return CaptureData(simulate(process, template, parameters, p, weights, random_seed), states=states)


STUDY = Study(simulate_multistate, 600, 6, {"phi": [0.8, 0.6], "movement": [[0.8, 0.2], [0.3, 0.7]]})
