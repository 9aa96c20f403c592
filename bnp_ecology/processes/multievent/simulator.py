"""Simulated multi-event data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bnp_ecology.data import CaptureData
from bnp_ecology.data.labels import in_one_order
from bnp_ecology.errors import DataError
from bnp_ecology.processes.multievent.process import MultieventProcess
from bnp_ecology.processes.multistate.simulator import parameters_by_state
from bnp_ecology.processes.simulating import Study, by_row, probabilities, released, simulate


def simulate_multievent(
    animals: int,
    occasions: int,
    *,
    phi: Any,
    movement: Any,
    p: Any,
    assignment: float | Sequence[float],
    initial: Sequence[float] | None = None,
    p_offset: Any = 0.0,
    weights: Sequence[float] | None = None,
    first: Any = 0,
    random_seed: Any = None,
) -> CaptureData:
    """Histories in which the code after the last state is a capture in an unknown one.

    ``assignment`` has one value, or one for each state in order. So has ``initial``, whose shares are equal
    by default. The rest is as in :func:`simulate_multistate`.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> moves = [[0.8, 0.2], [0.3, 0.7]]
    >>> be.simulate_multievent(50, 5, phi=0.8, movement=moves, p=0.6, assignment=0.7).states
    ('1', '2')
    """
    parameters = parameters_by_state(animals, occasions, movement, phi, p_offset)
    p, first = in_one_order("animals", p=by_row(p), first=(first, 0))
    states = parameters[0].shape[-1]
    shares = np.full(states, 1 / states) if initial is None else np.array(initial, float)
    if shares.shape != (states,) or (shares < 0).any() or not np.isclose(shares.sum(), 1):
        raise DataError(f"initial must be {states} shares that add to 1, not {initial}.")
    parameters += [
        probabilities(assignment, "assignment", (1, 1, states)) * np.ones(states),
        shares[None, None],
    ]
    process = MultieventProcess((1.0,) * (occasions - 1), tuple(map(str, range(1, states + 1))))
    y = simulate(process, released(animals, occasions, first), parameters, p, weights, random_seed)
    return CaptureData(y, states=states, uncertain=[states + 1])


STUDY = Study(
    simulate_multievent, 600, 6, {"phi": [0.8, 0.6], "movement": [[0.8, 0.2], [0.3, 0.7]], "assignment": 0.7}
)
