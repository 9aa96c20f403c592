"""Simulated captures of a closed population."""

from collections.abc import Sequence
from typing import Any

from bnp_ecology.data import CaptureData
from bnp_ecology.processes.closed.process import ClosedProcess
from bnp_ecology.processes.simulating import Study, blank, simulate, those_seen


def simulate_closed(
    animals: int, occasions: int, *, p: Any, weights: Sequence[float] | None = None, random_seed: Any = None
) -> CaptureData:
    """The histories of those that are caught, in a population of ``animals``.

    ``p`` and ``weights`` are as in :func:`simulate_captures`.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> be.simulate_closed(200, 5, p=[0.1, 0.5], random_seed=1).n_units < 200
    True
    """
    y = simulate(ClosedProcess(), blank(animals, occasions), [], p, weights, random_seed)
    return CaptureData(those_seen(y))._for_abundance()


STUDY = Study(simulate_closed, 300, 8, {})
