"""What the forms with a continuous spread of detection share: the trapezoid rule on the logit scale."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity.form import Form, Values
from bnp_ecology.likelihoods.process import Process
from bnp_ecology.numerics.arrays import Array, expit, namespace
from bnp_ecology.numerics.compiled import inlined
from bnp_ecology.priors import Prior

# Nodes beyond this keep their weight, but not log-odds that would round p to 0 or 1.
_FARTHEST_LOG_ODDS = 30.0
_FEWEST_NODES, _MOST_NODES = 64, 2000


@dataclass(frozen=True)
class Quadrature(Form):
    continuous = True
    nodes: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.nodes, int) or not (self.nodes == 0 or 8 <= self.nodes <= _MOST_NODES):
            raise DataError(f"nodes must be between 8 and {_MOST_NODES}, not {self.nodes!r}.")

    def sized_for(self, process: Process, units: int, occasions: int, priors: Mapping[str, Prior]) -> Self:
        # A history's likelihood narrows with the square root of its length.
        needed = math.ceil(_FEWEST_NODES * math.sqrt(max(1, occasions / 8)))
        return replace(self, nodes=self.nodes or min(needed, _MOST_NODES))

    @abstractmethod
    def node(self, position: np.ndarray, values: Values) -> tuple[Array, Array]:
        """The log-odds and the log weight, up to a constant, at positions from -1 to 1."""

    def groups(self, values: Values) -> tuple[Array, Array]:
        scalars = {name: values[name][..., None] for name in self.priors}
        log_odds, log_weight = self.node(np.linspace(-1, 1, self.nodes), scalars)
        xp = namespace(log_odds)
        weights = xp.exp(log_weight - xp.max(log_weight, axis=-1, keepdims=True)) * xp.ones_like(log_odds)
        p = expit(xp.clip(log_odds, -_FARTHEST_LOG_ODDS, _FARTHEST_LOG_ODDS))
        return p, weights / weights.sum(axis=-1, keepdims=True)


@inlined
def position_of(node: int, nodes: int) -> float:
    return 2 * node / (nodes - 1) - 1


@inlined
def finish_nodes(log_odds: np.ndarray, mass: np.ndarray) -> None:
    """For the fast sampler: ``mass`` comes in as log weights."""
    peak = -np.inf
    for node in range(len(mass)):
        peak = max(peak, mass[node])
    for node in range(len(mass)):
        mass[node] = math.exp(mass[node] - peak)
        log_odds[node] = min(max(log_odds[node], -_FARTHEST_LOG_ODDS), _FARTHEST_LOG_ODDS)
