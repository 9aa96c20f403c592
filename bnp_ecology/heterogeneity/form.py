"""What a heterogeneity form must supply to work with every process and every result function."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity.mixing import Atoms, Mixing
from bnp_ecology.likelihoods.columns import Columns, Slots
from bnp_ecology.likelihoods.parameters import FREE
from bnp_ecology.likelihoods.process import Process
from bnp_ecology.numerics.arrays import Array, is_symbolic, namespace, shifted
from bnp_ecology.priors import UNIFORM, Prior, beta
from bnp_ecology.references import Reference

FORMS: dict[str, type["Form"]] = {}

# A model's variables by name: PyTensor variables, or arrays with the draws on their first axis.
type Values = Mapping[str, Array]


class Shift(NamedTuple):
    """What the formula for ``p`` does in each (..., row, occasion)."""

    log_odds: Array
    fixed: np.ndarray | None = None  # the value for every group, or FREE


@dataclass(frozen=True)
class Form:
    """How detection varies between units. Subclass it for a form of your own, which NUTS samples.

    Give it a ``name``, ``priors`` for its variables as unnamed PyMC distributions, one of which is ``p``,
    and ``mixture``. Its other members are not public.

    Examples
    --------
    >>> import bnp_ecology as be, pymc as pm
    >>> class SomeShy(be.Form):
    ...     name = "some-shy"
    ...     priors = {"p": pm.Uniform.dist(), "shy": pm.Beta.dist(1, 3)}
    ...     def mixture(self, at):
    ...         return [at.p, at.p / 4], [1 - at.shy, at.shy]
    >>> model = be.occupancy_model(be.OccupancyData(["010", "000", "111"]), SomeShy())
    >>> [variable.name for variable in model.free_RVs]
    ['psi', 'p', 'shy']
    """

    name: ClassVar[str]
    # For a report: a sentence of its methods, and one for a reader who is no statistician.
    description: ClassVar[str] = "Detection differed between {units} by a mixture of our own."
    plain_words: ClassVar[str] = "It lets {units} differ in how easily they are detected."
    references: ClassVar[tuple[Reference, ...]] = ()  # those that the description cites
    meanings: ClassVar[dict[str, str]] = {}  # of the reported variables
    continuous: ClassVar[bool] = False  # its groups are the nodes of a quadrature, and hold no units
    # The dimensions of its variables that are arrays. Those along ("group",) have an entry for each group.
    dims: ClassVar[dict[str, tuple[str, ...]]] = {}
    # If the data decide how many groups hold a unit, the variable that counts them. The groups are then
    # slots in no order, of which most weigh next to nothing.
    group_count: ClassVar[str | None] = None
    # Reported after the coefficients, so that the rows of a summary keep the places that programs rely on.
    reported_last: ClassVar[tuple[str, ...]] = ()
    # The one process that it is made for, in whose folder it lives.
    only_for: ClassVar[type[Process] | None] = None

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            if (known := FORMS.get(cls.name)) and known.__module__.startswith("bnp_ecology."):
                raise DataError(f"{cls.name!r} is the name of a form of the package. Give yours another.")
            FORMS[cls.name] = cls

    @classmethod
    def from_name(cls, name: str) -> Self | None:
        """The form that this name on the command line stands for, if it is of this class."""
        return cls() if name == cls.name else None

    @property
    def title(self) -> str:
        """Its name in tables."""
        return self.name

    @property
    def priors(self) -> dict[str, Prior]:
        return {"p": UNIFORM}

    @property
    def reported(self) -> tuple[str, ...]:
        """The variables that keep their meaning from draw to draw."""
        return tuple(self.priors)

    @property
    def labels(self) -> str | None:
        """The variable with each unit's index into ``p``, unless the groups are summed out."""
        return None

    @property
    def coords(self) -> dict[str, range]:
        """The labels along its own dimensions."""
        return {}

    def other_priors(self, priors: Mapping[str, Prior]) -> list[dict[str, Prior]]:
        """The changes that a sensitivity analysis tries."""
        a, b = priors["p"].numbers[:2] if priors["p"].family == "beta" else (1, 1)
        floors = [beta(a, b, floor) for floor in (0.01, 0.05, 0.1)]
        return [{"p": prior} for prior in (beta(2, 2), beta(0.5, 0.5), *floors)]

    def sized_for(self, process: Process, units: int, occasions: int, priors: Mapping[str, Prior]) -> Self:
        """This form with the sizes that the user left open filled in."""
        return self

    def for_refitting(self) -> Self:
        """The same model as it is best fitted again, perhaps under other priors."""
        return self

    def declare(self, priors: Mapping[str, Prior]) -> dict[str, Array]:
        """Adds the form's variables to the model in context."""
        return {name: priors[name].declare(name) for name in self.priors}

    def mixture(self, at: Any) -> tuple[Sequence[Any], Sequence[Any]]:
        """Each group's detection, and each group's share, by plain arithmetic on the variables in ``at``."""
        raise DataError(
            f"{type(self).__name__} needs a method mixture(self, at): the groups' p, and their shares."
        )

    def groups(self, values: Values) -> tuple[Array, Array]:
        """Each group's detection and weight, on the last axis."""
        p, weights = self.mixture(SimpleNamespace(**{name: values[name] for name in self.priors}))
        xp, zero = namespace(*values.values()), 0 * values["p"]
        return xp.stack([each + zero for each in p], axis=-1), xp.stack(
            [each + zero for each in weights], axis=-1
        )

    def missing_values(
        self, values: Values, priors: Mapping[str, Prior], rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Draws of what ``groups`` needs and the sampler did not give."""
        return {}

    def problems(self, values: Values, units: int, unit_noun: str) -> list[str]:
        """What the draws show to be wrong with the form's settings, in plain words."""
        return []

    def mixing(self, priors: Mapping[str, Prior], units: int) -> Mixing | None:
        """What the fast sampler needs to know. Without it, NUTS samples the form."""
        return None

    def columns(self, process: Process, y: np.ndarray, slots: Slots) -> Columns:
        """The fast sampler's likelihood, which is the process's own unless the form changes it."""
        return process.columns(y, slots)

    def from_atoms(self, atoms: Atoms) -> dict[str, np.ndarray]:
        """The form's variables, from the groups that the fast sampler drew."""
        return {}

    def cells(self, values: Values, shift: Shift | None, parameters: Sequence[Array]) -> tuple[Array, Array]:
        """Detection as (..., row, occasion, group) and weights as (..., row, group)."""
        p, weights = self.groups(values)
        return with_shift(p[..., None, None, :], shift), weights[..., None, :]


def with_shift(p: Array, shift: Shift | None) -> Array:
    """(..., row, occasion, group), from groups on the last axis and what the formula does, if anything."""
    if shift is None:
        return p
    if is_symbolic(p, shift.log_odds):
        p = shifted(p, shift.log_odds[..., None])
    else:
        # In odds, so that no exp is taken over the whole array.
        odds = p * np.exp(np.clip(shift.log_odds, -600, 600))[..., None]
        p = odds / (odds + (1 - p))
    if shift.fixed is None:
        return p
    return namespace(p).where(shift.fixed[..., None] == FREE, p, shift.fixed[..., None])
