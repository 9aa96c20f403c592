"""Simulated live recaptures and dead recoveries."""

from collections.abc import Sequence
from typing import Any

from bnp_ecology.data import CaptureData
from bnp_ecology.data.labels import in_one_order
from bnp_ecology.processes.live_dead.process import LiveDeadProcess
from bnp_ecology.processes.simulating import (
    Study,
    by_row,
    probabilities,
    released,
    require_one_order_in_time,
    simulate,
)


def simulate_live_dead(
    animals: int,
    occasions: int,
    *,
    phi: Any,
    p: Any,
    recovery: Any,
    fidelity: Any = None,
    weights: Sequence[float] | None = None,
    first: Any = 0,
    random_seed: Any = None,
) -> CaptureData:
    """Histories in which 2 is an animal found dead since the occasion before.

    ``recovery`` and ``fidelity`` are like ``phi``, and the rest is as in :func:`simulate_captures`.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> int(be.simulate_live_dead(200, 6, phi=0.7, p=0.4, recovery=0.3, random_seed=1).y.max())
    2
    """
    rates = {"phi": phi, "recovery": recovery} | ({} if fidelity is None else {"fidelity": fidelity})
    by_animal = {name: by_row(values) for name, values in rates.items()}
    *ordered, p, first = in_one_order("animals", **by_animal, p=by_row(p), first=(first, 0))
    require_one_order_in_time(**rates)
    template = released(animals, occasions, first)
    parameters = [
        probabilities(values, name, (animals, occasions - 1))
        for name, values in zip(rates, ordered, strict=True)
    ]
    process = LiveDeadProcess((1.0,) * (occasions - 1)).given(rates)
    return CaptureData(simulate(process, template, parameters, p, weights, random_seed), dead=[2])


STUDY = Study(simulate_live_dead, 1000, 8, {"phi": 0.7, "recovery": 0.2})
