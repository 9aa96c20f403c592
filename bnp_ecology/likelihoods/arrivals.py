"""When the members of an open population enter it."""

from collections.abc import Sequence
from dataclasses import dataclass

from bnp_ecology.likelihoods.parameters import Simplex
from bnp_ecology.numerics.arrays import Array, namespace
from bnp_ecology.numerics.expressions import Term, chance, symbol, where_equal

# The number of the step in hand.
STEP = symbol("step", 0)
# Marks a coordinate that is one further on at each step.
ADVANCING = "advancing"
_TINY = 1e-100


@dataclass(frozen=True)
class Arrivals(Simplex):
    """The share that is first there in each season.

    A chain moves a step at a time, so its description is given two chances: that of being there at the
    start, and that of entering in the step in hand for a unit that has not yet entered.
    """

    # For each later season, the occasion whose covariates apply.
    preceded_by: tuple[int, ...] = ()

    def described_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (2,)

    def described_arrays(self, array: Array, shape: tuple[int, ...]) -> list[Array]:
        later = array[..., 0, 1:]
        waiting = namespace(array).cumsum(later[..., ::-1], axis=-1)[..., ::-1]
        return [array[..., 0], later / (waiting + _TINY)]

    def from_coordinates(self) -> list[Term]:
        """The two chances are its own coordinates, so a step reads one of them and not all."""
        first, later = symbol(self.name, 0), symbol(self.name, 1, ADVANCING)
        return [chance(first.exp()), where_equal(STEP, len(self.preceded_by) - 1, 1.0, chance(later.exp()))]

    def from_entries(self, entries: Sequence[Term]) -> list[Term]:
        now: Term = 0.0
        waiting: Term = 0.0
        remaining: Term = _TINY
        for step, entry in reversed(list(enumerate(entries[1:]))):
            remaining = remaining + entry
            now, waiting = where_equal(STEP, step, entry, now), where_equal(STEP, step, remaining, waiting)
        return [entries[0], now / waiting]
