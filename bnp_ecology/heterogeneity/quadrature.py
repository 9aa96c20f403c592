"""What the forms with a continuous spread of detection share: the trapezoid rule on the logit scale."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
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
_CLOSEST_TO_A_BOUND = 1e-13
UNBOUNDED = (0.0, 1.0)

type Place = Callable[[np.ndarray, np.ndarray, np.ndarray], None]


@dataclass(frozen=True)
class Quadrature(Form, ABC):
    """Bounds on the prior of ``p`` hold for every unit: the distribution is stretched between them."""

    continuous = True
    nodes: int = 0
    # Filled in from the prior. A fit that does not record them was drawn with none.
    _bounds: tuple[float, ...] = field(
        default=(), repr=False, kw_only=True, metadata={"unrecorded": UNBOUNDED}
    )

    def __post_init__(self) -> None:
        if not isinstance(self.nodes, int) or not (self.nodes == 0 or 8 <= self.nodes <= _MOST_NODES):
            raise DataError(f"nodes must be between 8 and {_MOST_NODES}, not {self.nodes!r}.")

    def sized_for(self, process: Process, units: int, occasions: int, priors: Mapping[str, Prior]) -> Self:
        # A history's likelihood narrows with the square root of its length.
        needed = math.ceil(_FEWEST_NODES * math.sqrt(max(1, occasions / 8)))
        bounds = tuple(self._bounds or priors["p"].reach)
        return replace(self, nodes=self.nodes or min(needed, _MOST_NODES), _bounds=bounds)

    def for_refitting(self) -> Self:
        return replace(self, _bounds=())

    @abstractmethod
    def node(self, position: np.ndarray, values: Values) -> tuple[Array, Array]:
        """The log-odds and the log weight, up to a constant, at positions from -1 to 1."""

    def groups(self, values: Values) -> tuple[Array, Array]:
        scalars = {name: values[name][..., None] for name in self.priors}
        xp, (lower, upper) = namespace(*scalars.values()), self._bounds or UNBOUNDED
        if is_bounded := (lower, upper) != UNBOUNDED:
            share = (scalars["p"] - lower) / (upper - lower)
            scalars["p"] = xp.clip(share, _CLOSEST_TO_A_BOUND, 1 - _CLOSEST_TO_A_BOUND)
        log_odds, log_weight = self.node(np.linspace(-1, 1, self.nodes), scalars)
        weights = xp.exp(log_weight - xp.max(log_weight, axis=-1, keepdims=True)) * xp.ones_like(log_odds)
        p = expit(xp.clip(log_odds, -_FARTHEST_LOG_ODDS, _FARTHEST_LOG_ODDS))
        p = xp.minimum(lower + (upper - lower) * p, 1 - 1e-15) if is_bounded else p
        return p, weights / weights.sum(axis=-1, keepdims=True)


def named_for(place: Place, lower: float, upper: float) -> Place:
    """Numba's cache goes by name, and processes that compile for other bounds must not share a file."""
    place.__qualname__ = f"place_{lower}_{upper}".replace(".", "_")
    return place


@inlined
def centre_between(log_odds: float, lower: float, upper: float) -> float:
    """The log-odds of how far ``p`` lies from the lower bound to the upper."""
    if lower == 0 and upper == 1:
        return log_odds
    share = (1 / (1 + math.exp(-log_odds)) - lower) / (upper - lower)
    share = min(max(share, _CLOSEST_TO_A_BOUND), 1 - _CLOSEST_TO_A_BOUND)
    return math.log(share / (1 - share))


@inlined
def position_of(node: int, nodes: int) -> float:
    return 2 * node / (nodes - 1) - 1


@inlined
def finish_nodes(log_odds: np.ndarray, mass: np.ndarray, lower: float, upper: float) -> None:
    """For the fast sampler: ``mass`` comes in as log weights."""
    peak = -np.inf
    for node in range(len(mass)):
        peak = max(peak, mass[node])
    for node in range(len(mass)):
        mass[node] = math.exp(mass[node] - peak)
        log_odds[node] = min(max(log_odds[node], -_FARTHEST_LOG_ODDS), _FARTHEST_LOG_ODDS)
        if lower > 0 or upper < 1:
            odds = math.exp(log_odds[node])
            log_odds[node] = math.log((lower + upper * odds) / (1 - lower + (1 - upper) * odds))
