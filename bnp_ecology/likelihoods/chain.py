"""A process as a hidden chain: the one description from which everything else is derived."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bnp_ecology.data.captures import first_captures
from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.parameters import Parameter
from bnp_ecology.numerics.expressions import Expression, Term, ancestors, evaluate, symbol, symbols_in

type Matrix = Sequence[Sequence[Term]]

P, INTERVAL, LOOKED = symbol("p", 0), symbol("interval", 0), symbol("looked", 0)


class Description(NamedTuple):
    """The chances, as expressions of the parameters."""

    initial: Matrix  # (code at first capture, state), or one row
    transition: Matrix  # (state, next state), or no rows where there is one season
    emission: Matrix  # (state, code)
    first_record: Matrix = ()  # (state, code from 1), where the likelihood includes it

    @property
    def scoring(self) -> "Description":
        """With the first record as further codes of the emission, which ``HiddenChain.scored`` gives."""
        if not self.first_record:
            return self
        emission = tuple(
            (*later, *first) for later, first in zip(self.emission, self.first_record, strict=True)
        )
        return Description(self.initial, self.transition, emission)


class HiddenChain(ABC):
    """A unit has a hidden state, which may change between seasons and gives a code on each occasion.

    ``initial``, ``transition`` and ``emission`` use plain arithmetic on ``at``, which has each parameter by
    name at the step in hand, the unit's detection as ``at.p``, and the time to the next season as
    ``at.interval``. ``at.looked`` is 0 on an occasion that was only for other records than sightings, and
    otherwise 1. Code 0 is no detection.
    """

    # If so, a history starts at the first capture, and ``initial`` has a row for each code from 1.
    conditions_on_first_capture: ClassVar[bool] = False
    # If so, the data hold only the units that were ever seen, and a fit says how many there are in all.
    conditions_on_being_seen: ClassVar[bool] = False
    # Whether a response to capture lasts for the rest of the season, and not for one occasion.
    has_lasting_response = False

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]: ...

    @property
    def coords(self) -> dict[str, Sequence[str]]:
        """The labels of the parameters' own dimensions."""
        return {}

    @property
    def arguments(self) -> tuple[Parameter, ...]:
        """All that ``at`` holds besides ``p``: the parameters, then any that the formula for p supplies."""
        return self.parameters

    @abstractmethod
    def initial(self, at: Any) -> Sequence[Any]:
        """The chance of each state."""

    def transition(self, at: Any) -> Matrix:
        """For each state, the chance of each state in the next season."""
        return []

    @abstractmethod
    def emission(self, at: Any) -> Matrix:
        """For each state, the chance of each code."""

    def first_record(self, at: Any) -> Matrix:
        """If a first capture need not show the state: for each state, the chance of each code from 1.

        ``initial`` is then one row, the chance of each state at that capture.
        """
        return []

    @property
    def looks(self) -> tuple[float, ...]:
        """``at.looked`` on each occasion, unless all are 1."""
        return ()

    def visits_by_season(self, occasions: int) -> tuple[int, ...]:
        return (occasions,)

    @property
    def season_intervals(self) -> tuple[float, ...]:
        """The times between seasons, unless all are 1."""
        return ()

    def shape_of(self, parameter: Parameter) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in parameter.dims)

    def described_shape(self, parameter: Parameter) -> tuple[int, ...]:
        return parameter.described_shape(self.shape_of(parameter))

    def remembered_from(self, occasions: int) -> np.ndarray:
        """For each occasion, the earliest one whose capture a unit then responds to."""
        if not self.has_lasting_response:
            return np.maximum(np.arange(occasions) - 1, 0)
        sizes = self.visits_by_season(occasions)
        return np.repeat(np.cumsum([0, *sizes[:-1]]), sizes)

    def start_of(self, y: np.ndarray) -> np.ndarray:
        """The occasion that each history conditions on, or -1."""
        return first_captures(y) if self.conditions_on_first_capture else np.full(len(y), -1)

    def scored(self, y: Any, xp: Any) -> Any:
        """The codes in the likelihood: none before the first capture, and for that its own or none."""
        if not self.conditions_on_first_capture:
            return y
        later = xp.cumsum((y > 0).astype("int64"), axis=1) - (y > 0) > 0
        _, _, emission, first = self.description
        return xp.where(later, y, xp.where((y > 0) & np.array(bool(first)), y + len(emission[0]) - 1, -1))

    def _at(self, entries: Callable[[Parameter], Sequence[Term]], p: Term) -> SimpleNamespace:
        values = {
            parameter.name: np.array(entries(parameter), object).reshape(self.described_shape(parameter))[()]
            for parameter in self.arguments
        }
        interval, looked = INTERVAL if self.season_intervals else 1, LOOKED if self.looks else 1
        return SimpleNamespace(**values, p=p, interval=interval, looked=looked)

    def described(self, entries: Callable[[Parameter], Sequence[Term]], p: Term) -> Description:
        """With these expressions for the flattened entries of each parameter."""
        at = self._at(entries, p)
        first = self.first_record(at)
        initial = (
            self.initial(at) if self.conditions_on_first_capture and not len(first) else [self.initial(at)]
        )
        return Description(*map(_as_tuples, (initial, self.transition(at), self.emission(at), first)))

    def symbols(self, parameter: Parameter) -> list[Expression]:
        return [symbol(parameter.name, entry) for entry in range(math.prod(self.described_shape(parameter)))]

    @cached_property
    def description(self) -> Description:
        description = self.described(self.symbols, P)
        _check(self, description)
        return description

    @property
    def per_unit_of_time(self) -> set[str]:
        """The parameters that are raised to the power of the interval."""
        nodes = ancestors(cell for row in self.description.transition for cell in row)
        bases = (node.operands[0] for node in nodes if node.operation == "pow" and INTERVAL in node.operands)
        return {node.operands[0][0] for node in symbols_in(bases)}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "description"}


def _as_tuples(matrix: Matrix) -> Matrix:
    return tuple(
        tuple(cell if isinstance(cell, Expression) else float(cell) for cell in row) for row in matrix
    )


def _check(chain: HiddenChain, description: Description) -> None:
    """A chance that was left out or mistyped would give wrong numbers without a word."""
    title, states, rng = type(chain).__name__, len(description.emission), np.random.default_rng(0)
    values = {P: 0.37, INTERVAL: 1.3, LOOKED: 1.0}
    for parameter in chain.arguments:
        shape = chain.shape_of(parameter)
        coordinates = {symbol(i): rng.normal() for i in range(len(parameter.takes_covariates(shape)))}
        entries = evaluate(parameter.entries(list(coordinates), shape), coordinates, np)
        arrays = parameter.described_arrays(np.reshape(entries, (1, 1, *shape)), shape)
        values |= {name: array[0, 0] for name, array in zip(chain.symbols(parameter), arrays, strict=True)}
    for part, matrix in description._asdict().items():
        codes = len(description.emission[0])
        width = {"emission": codes, "first_record": codes - 1}.get(part, states)
        if any(len(row) != width for row in matrix) or (
            part in ("transition", "first_record") and len(matrix) not in (0, states)
        ):
            raise DataError(f"{title}.{part} does not have the shape that {states} states need.")
        for number, row in enumerate(matrix):
            if part != "emission" and P in symbols_in(row):
                raise DataError(f"{title}.{part} uses at.p, which belongs in the emission alone.")
            total = sum(evaluate(row, values, np))
            # No animal is first caught dead.
            if abs(total - 1) > 1e-9 and not (part == "first_record" and total == 0):
                raise DataError(
                    f"the chances in row {number} of {title}.{part} add to {total:.3g}, not to 1."
                )
