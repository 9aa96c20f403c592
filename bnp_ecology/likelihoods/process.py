"""What a process must supply to get every heterogeneity form and every result function."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from bnp_ecology.data import Histories, OccupancyData
from bnp_ecology.data.codes import NO_SURVEY
from bnp_ecology.data.times import elapsed
from bnp_ecology.likelihoods import chain_arrays, chain_columns, chain_draws, hidden_markov
from bnp_ecology.likelihoods.chain import HiddenChain
from bnp_ecology.likelihoods.columns import Columns, Slots
from bnp_ecology.likelihoods.parameters import Parameter
from bnp_ecology.numerics.arrays import Array, is_symbolic, namespace
from bnp_ecology.numerics.expressions import is_number, symbols_in
from bnp_ecology.references import Reference

# Every process defined so far. ``registry`` adds those that have not been imported yet.
DEFINED: dict[str, type["Process"]] = {}
# The built-in variables that tell whether the unit was caught on the occasion before, or at all this season.
TRAP, CAUGHT_BEFORE = RESPONSES = "trap", "caught_before"


class Derived(NamedTuple):
    """A quantity that follows from the parameters, and that summaries report."""

    dim: str  # empty for one number
    meaning: str
    is_a_gain: bool = False  # since the time before, so that its first value is the number at the start


class Statement(NamedTuple):
    """A sentence of a report's methods, without its citation and full stop."""

    text: str
    references: tuple[Reference, ...] = ()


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
    p_after_capture: Array = None  # like p, where a capture changes later detection


@dataclass(frozen=True)
class Process(HiddenChain):
    """A subclass needs a ``name``, ``parameters`` and the chances. The defaults suit sites in one season."""

    name: ClassVar[str]
    title: ClassVar[str]  # by default its name
    recipe_text: ClassVar[str] = ""  # of a user's own process: all that a fit needs to make it again
    data_class: ClassVar[type[Histories]] = OccupancyData
    # What being present is called, and its dimensions. With a second, it is also given by state.
    latent: ClassVar[tuple[str, tuple[str, ...]]] = ("occupied", ())
    detection_dims: ClassVar[tuple[str, ...]] = ()  # what p varies by within a group, besides covariates
    detection_offset: ClassVar[str] = ""  # the parameter that gives each of those a level of its own
    varies_by: ClassVar[str] = ""  # a factor by which every coefficient varies about a mean, as species do
    derived: ClassVar[dict[str, Derived]] = {}
    axis_labels: ClassVar[dict[str, str]] = {}  # where a parameter's name is not enough for a figure
    references: ClassVar[tuple[Reference, ...]] = ()  # whom a report's methods cite for it
    suits_cjs_tests: ClassVar[bool] = False  # whether a report gives the m-array, and Tests 2 and 3
    dead_code: ClassVar[int] = 0  # that of a unit found dead, if any can be
    ridge_bends: ClassVar[bool] = False  # whether the parameter that offsets the headline changes along it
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
    def data_from(cls, data: Any) -> Any:
        """The same data, knowing which of their units count."""
        return data

    def check_can_be_fitted(self, data: Any) -> None:
        """Refuses histories that leave a user's model without an answer, though the sampler could run."""

    def given(self, formulas: Collection[str]) -> Self:
        """With the optional parameters that have a formula."""
        return self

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
    def methods(self) -> list[Statement]:
        """What a report's methods must say of this design, besides the model's name."""
        return []

    @property
    def present(self) -> list[int]:
        """The states in which a unit is there: by default, those in which it can be detected."""
        rows = self.description.emission
        return [state for state, row in enumerate(rows) if not all(is_number(cell, 0) for cell in row[1:])]

    @property
    def uncertain_code(self) -> int:
        """That of a detection that leaves the state in doubt, or 0 if none does."""
        return 0

    @property
    def counts_the_unseen(self) -> bool:
        """Whether the headline says how many are present at the start, those never seen included."""
        if self.conditions_on_first_capture or self.conditions_on_being_seen:
            return self.conditions_on_being_seen
        own = (self.symbols(parameter) for parameter in self.parameters if parameter.name == self.headline)
        return any(entry in symbols_in(self.description.initial[0]) for entry in next(own, ()))

    @property
    def counted(self) -> dict[str, Derived]:
        """The numbers of units that are drawn after the parameters."""
        return {}

    def census(self, by_state: np.ndarray) -> dict[str, np.ndarray]:
        """Those besides ``N``, from the number of units in each (..., season, state)."""
        return {}

    def population_behind(self, units: int) -> int:
        """For sizing a mixture: how many units the groups' weights may be shares of."""
        return 10 * units if self.conditions_on_being_seen else units

    def naive(self, y: np.ndarray) -> Naive | None:
        """If there is such a figure, a report sets it beside the number of units estimated to be present."""
        return None

    def histories(self, data: Any) -> np.ndarray:
        """The rows of the data as the likelihood takes them."""
        return data.histories

    def template(self, y: np.ndarray) -> np.ndarray:
        """The part of the histories that the model conditions on."""
        return namespace(y).minimum(y, 0)

    def detection_cells(self, y: np.ndarray) -> np.ndarray:
        """The cells in which ``p`` enters the likelihood."""
        return y != NO_SURVEY

    def sightings(self, y: np.ndarray) -> np.ndarray:
        """The histories with only the records that ``p`` is about."""
        return y * (y != self.dead_code) if self.dead_code else y

    def evidence(self, y: np.ndarray) -> tuple[str, np.ndarray]:
        """What must have happened to some units for the data to tell of the headline, and to which it did."""
        event = "recaptured" if self.conditions_on_first_capture else "detected"
        return event, (self.detection_cells(y) & (y > 0)).any(axis=1)

    def followed(self, y: np.ndarray) -> np.ndarray:
        """The cells in which the unit is in the study."""
        return np.ones(y.shape, bool)

    def known_present(self, y: np.ndarray) -> np.ndarray:
        """The looks at which the unit must have been there, whatever was seen on them."""
        return (y != NO_SURVEY) & after_a_detection(y)

    def cells(self, parameter: Parameter, y: np.ndarray) -> np.ndarray:
        """The (row, step) in which a parameter enters the likelihood."""
        if parameter.on_visits:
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
        codes = len(self.description.emission[0])
        return np.stack(np.broadcast_arrays(*(sum(rows[state][1:codes]) for state in self.present)), axis=-2)

    def with_p_by_entry(self) -> Self:
        """With ``detection_dims``: the process whose ``arguments`` end in ``P_SHIFT`` and ``P_FIXED``."""
        raise NotImplementedError

    def with_lasting_response(self) -> Self:
        """Where formulas may use ``CAUGHT_BEFORE``."""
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
        return chain_draws.draw(self, rng, template, parameters, p, p_after_capture)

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

    def visibility(self, template: Array, parameters: Sequence[Array], p: Array) -> Array:
        """(history, group): the chance of ever being seen, on the surveys of the template."""
        xp = namespace(template, p, *parameters)
        missed = xp.minimum(self.log_likelihood(template, parameters, p), 0)
        return chain_columns.LEAST_VISIBILITY - xp.expm1(missed)

    def simulate(
        self, rng: np.random.Generator, template: np.ndarray, inputs: Inputs, rows: np.ndarray | None = None
    ) -> np.ndarray:
        """New histories like the data, for units that have these rows of the inputs."""
        if not self.conditions_on_being_seen:
            return self.simulate_all(rng, template, inputs, rows)
        index = np.arange(len(template)) if rows is None else rows
        # Units with one row of the inputs have the same surveys.
        is_shared = all(len(array) == 1 for array in (inputs.p, inputs.weights, *inputs.parameters))
        keys = index * (not is_shared or (template != template[0]).any())
        _, examples, inverse = np.unique(keys, return_index=True, return_inverse=True)
        weights, p, *parameters = _rows_of([inputs.weights, inputs.p, *inputs.parameters], index[examples])
        seen = weights * self.visibility(template[examples], parameters, p)
        own = _own_inputs(inputs, index, chain_draws.draw_category(rng, seen[inverse]), template.shape)
        return chain_draws.draw(self, rng, template, *own, given_seen=True).astype(np.int8)

    def simulate_all(
        self, rng: np.random.Generator, template: np.ndarray, inputs: Inputs, rows: np.ndarray | None = None
    ) -> np.ndarray:
        """Each unit joins a group at random, and may never be seen."""
        index = np.arange(len(template)) if rows is None else rows
        if len(inputs.weights) > 1:
            group = chain_draws.draw_category(rng, inputs.weights[index])
        else:
            cumulative = inputs.weights[0].cumsum()
            group = cumulative[:-1].searchsorted(rng.random(len(template)) * cumulative[-1], side="right")
        return self.draw(rng, template, *_own_inputs(inputs, index, group, template.shape)).astype(np.int8)

    def responds(self, y: Array) -> Array:
        """The cells in which an earlier capture changes detection."""
        if not self.has_lasting_response:
            return caught_before(y)
        earlier = namespace(y).cumsum(caught_before(y).astype("int64"), axis=1)
        occasions = y.type.shape[1] if is_symbolic(y) else y.shape[1]
        return earlier > earlier[:, self.remembered_from(occasions)]

    def detection_given_history(self, y: Array, inputs: Inputs) -> Array:
        """``p`` for these histories, with the response to capture."""
        if inputs.p_after_capture is None:
            return inputs.p
        return inputs.p + self.responds(y)[..., None] * (inputs.p_after_capture - inputs.p)


def _rows_of(arrays: Sequence[np.ndarray], index: np.ndarray) -> list[np.ndarray]:
    return [array[index] if len(array) > 1 else array for array in arrays]


def _own_inputs(
    inputs: Inputs, index: np.ndarray, group: np.ndarray, shape: tuple[int, ...]
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray | None]:
    """Each unit's parameters, detection, and detection after a capture."""

    def own(p: np.ndarray) -> np.ndarray:
        return np.broadcast_to(p[index if len(p) > 1 else 0, :, group], shape)

    after = None if inputs.p_after_capture is None else own(inputs.p_after_capture)
    return _rows_of(inputs.parameters, index), own(inputs.p), after


def after_a_detection(y: np.ndarray) -> np.ndarray:
    return np.logical_or.accumulate(caught_before(y), axis=1)


def caught_before(y: Array) -> Array:
    xp = namespace(y)
    return xp.concatenate([xp.zeros_like(y[:, :1]), y[:, :-1]], axis=1) > 0
