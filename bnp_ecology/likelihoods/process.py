"""What a process must supply to get every heterogeneity form and every result function."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from bnp_ecology.data import Histories, OccupancyData
from bnp_ecology.data.codes import NO_SURVEY
from bnp_ecology.data.times import elapsed
from bnp_ecology.likelihoods import chain_arrays, chain_columns, hidden_markov
from bnp_ecology.likelihoods.chain import HiddenChain
from bnp_ecology.likelihoods.columns import Columns, Slots
from bnp_ecology.likelihoods.parameters import Parameter
from bnp_ecology.numerics.arrays import Array, is_symbolic, namespace
from bnp_ecology.numerics.expressions import is_number, symbols_in
from bnp_ecology.references import Reference

# Every process defined so far. ``registry`` adds those that have not been imported yet.
DEFINED: dict[str, type["Process"]] = {}
# The built-in variable that tells whether the unit was caught on the occasion before.
TRAP = "trap"


class Derived(NamedTuple):
    """A quantity that follows from the parameters, and that summaries report."""

    dim: str
    meaning: str


class BuiltIn(NamedTuple):
    """A variable for formulas."""

    values: np.ndarray  # (row or 1, step): numbers, or codes into the levels
    levels: Sequence[str] | None = None
    gives_way: bool = False  # to a column of the data with its name; otherwise the two are refused


class Inseparable(NamedTuple):
    """Parameters that the data give only together, if each has a value of its own at its step."""

    steps: dict[str, int]
    caution: str


class Naive(NamedTuple):
    """What one would conclude by taking every miss for an absence."""

    name: str
    seen: np.ndarray  # (row, season): 1 or 0, and NaN where the unit was not looked for


class Inputs(NamedTuple):
    """Everything that a history depends on. An axis of length 1 serves all rows, or all steps."""

    parameters: Sequence[Array]  # each (row, step, ...), in the order of Process.arguments
    p: Array  # (row, occasion, group)
    weights: Array  # (row, group)
    p_after_capture: Array = None  # like p, where a capture changes the next occasion's detection


@dataclass(frozen=True)
class Process(HiddenChain):
    """A subclass needs a ``name``, ``parameters`` and the chances. The defaults suit sites in one season."""

    name: ClassVar[str]
    title: ClassVar[str]  # by default its name
    data_class: ClassVar[type[Histories]] = OccupancyData
    # What being present is called, and its dimensions. With a second, it is also given by state.
    latent: ClassVar[tuple[str, tuple[str, ...]]] = ("occupied", ())
    detection_dims: ClassVar[tuple[str, ...]] = ()  # what p varies by within a group, besides covariates
    detection_offset: ClassVar[str] = ""  # the parameter that gives each of those a level of its own
    derived: ClassVar[dict[str, Derived]] = {}
    axis_labels: ClassVar[dict[str, str]] = {}  # where a parameter's name is not enough for a figure
    references: ClassVar[tuple[Reference, ...]] = ()  # whom a report's methods cite for it
    suits_cjs_tests: ClassVar[bool] = False  # whether a report gives the m-array, and Tests 2 and 3
    relative_cost: ClassVar[int] = 1  # of one cell of the likelihood
    calibration_design: ClassVar[dict[str, Any]] = {}  # arguments of the data class, for six occasions

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            cls.title = vars(cls).get("title", cls.name)
            DEFINED[cls.name] = cls

    @classmethod
    def of(cls, data: Any) -> Self:
        """The process for this design, or DataError if the data are of another kind."""
        data._require_design(several=False)
        return cls()

    @classmethod
    def calibration_template(cls, unit: np.ndarray, occasion: np.ndarray) -> np.ndarray:
        """What calibration conditions on, for a column of units and a row of occasions."""
        return np.where((unit + 2 * occasion) % 9 == 0, NO_SURVEY, 0)

    @property
    def headline(self) -> str:
        """The parameter that tables and warnings are about."""
        return self.parameters[0].name

    @property
    def quantity(self) -> str:
        """What a report calls it."""
        return self.headline

    @property
    def present(self) -> list[int]:
        """The states in which a unit is there: by default, those in which it can be detected."""
        rows = self.description.emission
        return [state for state, row in enumerate(rows) if not all(is_number(cell, 0) for cell in row[1:])]

    @property
    def counts_the_unseen(self) -> bool:
        """Whether the headline says how many are present at the start, those never seen included."""
        if self.conditions_on_first_capture:
            return False
        own = (self.symbols(parameter) for parameter in self.parameters if parameter.name == self.headline)
        return any(entry in symbols_in(self.description.initial[0]) for entry in next(own, ()))

    def naive(self, y: np.ndarray) -> Naive | None:
        """If there is such a figure, a report sets it beside the number of units estimated to be present."""
        return None

    def histories(self, data: Any) -> np.ndarray:
        """The rows of the data as the likelihood takes them."""
        return data.histories

    def template(self, y: np.ndarray) -> np.ndarray:
        """The part of the histories that the model conditions on."""
        return np.minimum(y, 0)

    def detection_cells(self, y: np.ndarray) -> np.ndarray:
        """The cells in which ``p`` enters the likelihood."""
        return y != NO_SURVEY

    def followed(self, y: np.ndarray) -> np.ndarray:
        """The cells in which the unit is in the study."""
        return np.ones(y.shape, bool)

    def known_present(self, y: np.ndarray) -> np.ndarray:
        """The looks at which the unit must have been there, whatever was seen on them."""
        return (y != NO_SURVEY) & after_a_detection(y)

    def cells(self, parameter: Parameter, y: np.ndarray) -> np.ndarray:
        """The (row, step) in which a parameter enters the likelihood."""
        if parameter.name == "p":
            return self.detection_cells(y)
        if not parameter.steps:
            return np.ones((len(y), 1), bool)
        surveyed_from_here = np.logical_or.accumulate(y[:, ::-1] != NO_SURVEY, axis=1)[:, ::-1]
        return self.followed(y)[:, list(parameter.steps)] & surveyed_from_here[:, self.step_ends(parameter)]

    def step_ends(self, parameter: Parameter) -> list[int]:
        """The occasion that each step leads to."""
        return [step + 1 for step in parameter.steps]

    def step_labels(self, parameter: Parameter, occasions: Sequence[str]) -> pd.Index:
        """Its name says what a step is."""
        return pd.Index([occasions[step] for step in parameter.steps], name="occasion")

    def built_in(self, data: Any, parameter: Parameter) -> dict[str, BuiltIn]:
        """The variables that the formula of a parameter with steps may use, besides the covariates."""
        labels = self.step_labels(parameter, data.occasions).tolist()
        return {
            "time": BuiltIn(np.arange(len(labels), dtype=float)[None], labels),
            "Time": BuiltIn(self.clock(data)[None, list(parameter.steps)].round(9), gives_way=True),
        }

    def clock(self, data: Any) -> np.ndarray:
        """The time from the first occasion to each."""
        return elapsed(data.occasions)

    def inseparable(self, y: np.ndarray, occasions: Sequence[str]) -> list[Inseparable]:
        """What these histories cannot tell apart, should the formulas leave it free."""
        return []

    def detection(self, p: np.ndarray, parameters: Sequence[np.ndarray]) -> np.ndarray:
        """(..., row, occasion, *detection_dims, group), from the groups' own ``p``."""
        if not self.detection_dims:
            return p
        rows = chain_arrays.emissions(self, parameters, p, np)
        return np.stack(np.broadcast_arrays(*(sum(rows[state][1:]) for state in self.present)), axis=-2)

    def with_p_by_entry(self) -> Self:
        """With ``detection_dims``: the process whose ``arguments`` end in ``P_SHIFT`` and ``P_FIXED``."""
        raise NotImplementedError

    def expectations(self, parameters: Sequence[Array]) -> Array:
        """(..., row, quantity): what ``derive`` needs the mean over the units of."""
        raise NotImplementedError

    def derive(self, expectations: Array) -> dict[str, Array]:
        raise NotImplementedError

    def at_risk(self, name: str, parameters: Sequence[Array], cells: np.ndarray) -> Array:
        """(..., row, step): the chance that a unit is ``among`` those that this parameter acts on."""
        raise NotImplementedError

    def sufficient(self, y: np.ndarray) -> np.ndarray:
        """A key that equally likely histories share when no parameter changes in time."""
        return y

    # The next four follow from the description. A process may replace them by faster closed forms.

    def log_likelihood(self, y: Array, parameters: Sequence[Array], p: Array) -> Array:
        """The (history, group) matrix."""
        occasions = y.type.shape[1] if is_symbolic(y) else y.shape[1]
        xp = namespace(y, p, *parameters)
        return hidden_markov.LIKELIHOOD(*chain_arrays.forward_arrays(self, y, occasions, parameters, p, xp))

    def draw(
        self,
        rng: np.random.Generator,
        template: np.ndarray,
        parameters: Sequence[np.ndarray],
        p: np.ndarray,
        p_after_capture: np.ndarray | None,
    ) -> np.ndarray:
        """New histories, given each unit's own (row, occasion) detection."""
        return chain_arrays.draw(self, rng, template, parameters, p, p_after_capture)

    def smooth(
        self, y: np.ndarray, parameters: Sequence[np.ndarray], p: np.ndarray, membership: np.ndarray
    ) -> np.ndarray:
        """The probability of being present as (row, season, ...), over the (row, group) memberships."""
        arrays = chain_arrays.forward_arrays(self, y, y.shape[1], parameters, p, np)
        by_state = hidden_markov.smoothed(*arrays, membership=membership)[..., self.present]
        return by_state if len(self.latent[1]) > 1 else by_state.sum(axis=-1)

    def columns(self, y: np.ndarray, slots: Slots) -> Columns:
        """The likelihood as the fast sampler takes it."""
        return chain_columns.columns(self, y, slots)

    def chances(self, y: np.ndarray) -> np.ndarray:
        """About how many chances each unit had of being seen. It guides proposals only."""
        return self.detection_cells(y).sum(axis=1)

    def simulate(
        self, rng: np.random.Generator, template: np.ndarray, inputs: Inputs, rows: np.ndarray | None = None
    ) -> np.ndarray:
        """New histories for units that each join a group at random, and have these rows of the inputs."""
        index = np.arange(len(template)) if rows is None else rows
        if len(inputs.weights) > 1:
            group = draw_category(rng, inputs.weights[index])
        else:
            cumulative = inputs.weights[0].cumsum()
            group = cumulative[:-1].searchsorted(rng.random(len(template)) * cumulative[-1], side="right")

        def own(p: np.ndarray) -> np.ndarray:
            return np.broadcast_to(p[index if len(p) > 1 else 0, :, group], template.shape)

        parameters = [array[index] if len(array) > 1 else array for array in inputs.parameters]
        after = None if inputs.p_after_capture is None else own(inputs.p_after_capture)
        return self.draw(rng, template, parameters, own(inputs.p), after).astype(np.int8)


def draw_category(rng: np.random.Generator, weights: np.ndarray) -> np.ndarray:
    """One index along the last axis for each vector of weights."""
    cumulative = weights.cumsum(axis=-1)
    level = rng.random(weights.shape[:-1]) * cumulative[..., -1]
    return (cumulative[..., :-1] <= level[..., None]).sum(axis=-1)


def detection_given_history(y: Array, inputs: Inputs) -> Array:
    """``p`` for these histories, with the response to the previous occasion's capture."""
    if inputs.p_after_capture is None:
        return inputs.p
    return inputs.p + caught_before(y)[..., None] * (inputs.p_after_capture - inputs.p)


def after_a_detection(y: np.ndarray) -> np.ndarray:
    return np.logical_or.accumulate(caught_before(y), axis=1)


def caught_before(y: Array) -> Array:
    xp = namespace(y)
    return xp.concatenate([xp.zeros_like(y[:, :1]), y[:, :-1]], axis=1) > 0
