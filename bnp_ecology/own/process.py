"""``be.Process``: what a user subclasses to describe a process."""

import keyword
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any, ClassVar, Literal

import numpy as np
import pymc as pm

from bnp_ecology.data import CaptureData, Histories, OccupancyData
from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity import DEFAULT_FORM, Form
from bnp_ecology.models.building import build
from bnp_ecology.models.specification import Specification
from bnp_ecology.numerics.expressions import Expression, Term, symbol
from bnp_ecology.own.following import following
from bnp_ecology.own.recipe import CONDITIONS, MOST_STATES, PARTS, Recipe
from bnp_ecology.processes.simulating import blank, probabilities, released, simulate, those_seen

# Names that a model, a fit or these methods already use.
_TAKEN = (
    *("p", "interval", "looked", "step", "y", "N", "abundance", "alpha", "weights", "labels", "n_groups"),
    *("data", "form", "priors", "units", "occasions", "seasons", "first", "random_seed"),
    *("unit", "occasion", "season", "group", "chain", "draw"),
)
_POINTS_TRIED = 200


class Process:
    """A hidden chain of your own. A subclass gets formulas, every form, the fast sampler and the verbs.

    A unit has a hidden state, which gives a code on each occasion and may change between seasons. The three
    methods give the chances by plain arithmetic on ``at``, which has each parameter by name, the unit's
    detection as ``at.p``, and for animals the time to the next season as ``at.interval``. They are
    ``initial``, ``transition`` and ``emission``. The class then has ``model`` and ``simulate``.

    Attributes
    ----------
    parameters : dict
        The meaning of each parameter, by name. Each is a probability, and tables lead with the first.
    conditions_on : {None, "first capture", "being seen"}
        None is for sites. The others are for animals: followed from first capture, or counted as ``N``.
    present : list of int, optional
        The states, counted from 0, in which a unit is there. By default those that can be detected.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> class Transients(be.Process):
    ...     parameters = {"phi": "survival of residents", "resident": "the share that stay"}
    ...     conditions_on = "first capture"
    ...     def initial(self, at):
    ...         return [at.resident, 1 - at.resident]
    ...     def transition(self, at):
    ...         return [[at.phi, 1 - at.phi], [0, 1]]
    ...     def emission(self, at):
    ...         return [[1 - at.p, at.p], [1, 0]]
    >>> birds = Transients.simulate(300, 6, phi=0.8, resident=0.6, p=0.5, random_seed=1)
    >>> fit = be.fit(Transients.model(birds, be.Homogeneous()), random_seed=1, progressbar=False)
    >>> list(be.summary(fit).index)
    ['phi', 'resident', 'p']
    """

    parameters: ClassVar[Mapping[str, str]] = {}
    conditions_on: ClassVar[Literal["first capture", "being seen"] | None] = None
    present: ClassVar[Sequence[int] | None] = None

    def initial(self, at: Any) -> Sequence[Any]:
        """The chance of each state at the start. From first capture, there may be a row for each code."""
        raise DataError(f"{type(self).__name__} needs a method initial(self, at): the chance of each state.")

    def transition(self, at: Any) -> Sequence[Sequence[Any]]:
        """For each state, the chance of each state in the next season. Leave it out for one season."""
        return []

    def emission(self, at: Any) -> Sequence[Sequence[Any]]:
        """For each state, the chance of each code on an occasion. Code 0 is no detection."""
        raise DataError(
            f"{type(self).__name__} needs a method emission(self, at): each state's chance of each code."
        )

    @classmethod
    def model(
        cls,
        data: Histories,
        form: Form = DEFAULT_FORM,
        *,
        priors: Mapping[str, Any] | None = None,
        **formulas: str | None,
    ) -> pm.Model:
        """The PyMC model, with a formula for any parameter by its name. The rest is as in ``cjs_model``."""
        return build(Specification(following(_traced(cls).text), data, form, priors, formulas))

    @classmethod
    def simulate(
        cls,
        units: int,
        occasions: int,
        *,
        p: Any,
        weights: Sequence[float] | None = None,
        seasons: int | Sequence[int] | None = None,
        first: Any = 0,
        random_seed: Any = None,
        **values: Any,
    ) -> Histories:
        """Data from this process, given each parameter by name. The rest is as in ``simulate_captures``."""
        kind = following((recipe := _traced(cls)).text)
        if set(values) != set(recipe.parameters):
            raise DataError(
                f"simulate needs p and a value for each of {', '.join(recipe.parameters)}, and no other."
            )
        codes, data_class = (
            len(recipe.matrices["emission"][0]),
            CaptureData if cls.conditions_on else OccupancyData,
        )
        design: dict[str, Any] = {"seasons": seasons, "states": codes - 1 if codes > 2 else None}
        process, template = kind.of(data_class(np.ones((1, occasions)), **design)), blank(units, occasions)
        if process.conditions_on_first_capture:
            template = released(
                units, occasions, first, 1 + np.arange(units) % len(recipe.matrices["initial"])
            )
        arrays = [
            probabilities(
                values[each.name] if each.steps else np.reshape(values[each.name], (-1, 1)),
                each.name,
                (units, len(each.steps) or 1),
            )
            for each in process.parameters
        ]
        y = simulate(process, template, arrays, p, weights, random_seed)
        return kind.data_from(data_class(those_seen(y) if cls.conditions_on else y, **design))


def _check_facts(kind: type[Process]) -> None:
    title, parameters = kind.__name__, kind.parameters
    if not isinstance(parameters, Mapping) or not all(
        isinstance(each, str) for each in (*parameters, *parameters.values())
    ):
        raise DataError(f"{title}.parameters is a dict of meanings by name, as in {{'psi': 'occupancy'}}.")
    for name in parameters:
        if not name.isidentifier() or keyword.iskeyword(name) or name in _TAKEN or name.startswith("p_"):
            raise DataError(
                f"{title} cannot have a parameter named {name!r}. Detection is always there, as at.p."
            )
    if kind.conditions_on not in CONDITIONS:
        raise DataError(
            f"{title}.conditions_on is None, 'first capture' or 'being seen', not {kind.conditions_on!r}."
        )
    if not parameters and kind.conditions_on != "being seen":
        raise DataError(
            f"{title} needs parameters: a dict of meanings by name, as in {{'psi': 'occupancy'}}."
        )


def _matrix(kind: type[Process], part: str, at: SimpleNamespace) -> list[list[Term]]:
    about = f"{kind.__name__}.{part}"
    try:
        rows = list(getattr(kind(), part)(at))
        rows = [rows] if part == "initial" and rows and not np.iterable(rows[0]) else rows
        return [[cell if isinstance(cell, Expression) else float(cell) for cell in row] for row in rows]
    except AttributeError as error:
        if error.obj is not at:
            raise
        raise DataError(f"{about} uses at.{error.name}, which is not among its parameters.") from error
    except TypeError as error:
        raise DataError(
            f"{about} must give {'a list' if part == 'initial' else 'a list of lists'} of chances, made with "
            f"+, -, *, / and ** alone, and with no test of a value ({error})."
        ) from error


def _traced(kind: type[Process]) -> Recipe:
    """Runs the user's methods once, on symbols. Nothing runs them again."""
    _check_facts(kind)
    title, names = kind.__name__, [*kind.parameters, "p", "interval"]
    at = SimpleNamespace(**{name: symbol(name) for name in names})
    matrices = {part: _matrix(kind, part, at) for part in PARTS}
    states, codes = len(matrices["emission"]), min(map(len, matrices["emission"]), default=0)
    if not (0 < states <= MOST_STATES and codes > 1):
        raise DataError(
            f"{title}.emission needs a row for each state, up to {MOST_STATES}, with at least two codes."
        )
    if len(matrices["initial"]) not in (1, (codes - 1 if kind.conditions_on == "first capture" else 1)):
        raise DataError(
            f"{title}.initial gives one list of chances; or from first capture, one for each code from 1."
        )
    if kind.conditions_on == "first capture" and not matrices["transition"]:
        raise DataError(f"{title} follows animals through time, so it needs a method transition(self, at).")
    present = None if kind.present is None else [int(state) for state in kind.present]
    if present is not None and not (present and set(present) <= set(range(states))):
        raise DataError(f"{title}.present lists some of the states from 0 to {states - 1}, not {present}.")
    recipe = Recipe.of(
        matrices,
        name=title,
        parameters=dict(kind.parameters),
        conditions_on=kind.conditions_on,
        present=present,
    )
    for name in names[:-1]:
        if not recipe.parts_with(name):
            raise DataError(f"{title} never uses at.{name}, so the data could say nothing of it.")
    if recipe.parts_with("interval") - {"transition"}:
        raise DataError(f"{title} uses at.interval, which belongs in the transition alone.")
    points = np.random.default_rng(0).beta(0.3, 0.3, (_POINTS_TRIED, len(names))).clip(0.01, 0.99)
    recipe.check_chances([dict(zip(names, point.tolist(), strict=True)) for point in points], title)
    return recipe
