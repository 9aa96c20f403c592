"""Simulated multi-state data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.data import CaptureData
from bnp_ecology.data.labels import Axis, in_one_order, is_default, labels_on, positions_in
from bnp_ecology.errors import DataError
from bnp_ecology.processes.multistate.process import MultistateProcess
from bnp_ecology.processes.simulating import Study, by_row, probabilities, released, simulate


def _by_state(movement: Any, phi: Any, p_offset: Any) -> tuple[Any, Any, Any]:
    """In the order of the rows of ``movement``, or of the codes if they are its labels."""
    last = max(np.ndim(phi) - 1, 0)
    found = [
        each for each in (labels_on(movement, 0), labels_on(phi, last)) if each is not None and len(each) > 1
    ]
    if not found:
        return movement, phi, p_offset
    codes = pd.RangeIndex(1, len(found[0]) + 1, name="state")
    labels = found[0] if positions_in(found[0], codes) is None else codes
    states = Axis("states", labels, owner="the states")
    movement = states.arranged(states.arranged(movement, "movement"), "movement", 1)
    later = Axis("states", None, None if is_default(labels) else labels[1:], "the states after the first")
    return movement, states.arranged(phi, "phi", last), later.arranged(p_offset, "p_offset")


def parameters_by_state(
    animals: int, occasions: int, movement: Any, phi: Any, p_offset: Any
) -> list[np.ndarray]:
    movement, phi, p_offset = _by_state(movement, phi, p_offset)
    states = len(np.atleast_2d(movement))
    if np.shape(movement) != (states, states) or states < 2 or not np.allclose(np.sum(movement, axis=1), 1):
        raise DataError("movement must be a square matrix of at least two states, whose rows add to 1.")
    if np.size(p_offset) not in (1, states - 1):
        raise DataError(f"p_offset needs one value for each of the {states - 1} states after the first.")
    return [
        probabilities(phi, "phi", (animals, occasions - 1, states)) * np.ones(states),
        probabilities(movement, "movement", (1, 1, states, states)),
        np.broadcast_to(np.array(p_offset, float), (1, 1, states - 1)),
    ]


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

    Examples
    --------
    >>> import bnp_ecology as be
    >>> moves = [[0.8, 0.2], [0.3, 0.7]]
    >>> be.simulate_multistate(50, 5, phi=[0.8, 0.6], movement=moves, p=0.6, random_seed=1).states
    ('1', '2')
    """
    parameters = parameters_by_state(animals, occasions, movement, phi, p_offset)
    p, first = in_one_order("animals", p=by_row(p), first=(first, 0))
    states = parameters[0].shape[-1]
    process = MultistateProcess((1.0,) * (occasions - 1), tuple(map(str, range(1, states + 1))))
    template = released(animals, occasions, first, 1 + np.arange(animals) % states)
    return CaptureData(simulate(process, template, parameters, p, weights, random_seed), states=states)


STUDY = Study(simulate_multistate, 600, 6, {"phi": [0.8, 0.6], "movement": [[0.8, 0.2], [0.3, 0.7]]})
