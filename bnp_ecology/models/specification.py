"""A model as data: a process, a heterogeneity form, histories, formulas and priors."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bnp_ecology.data import Histories
from bnp_ecology.data.pooling import Pool, pool_rows
from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity.form import Form, Shift, Values, with_shift
from bnp_ecology.likelihoods.parameters import FREE, Parameter
from bnp_ecology.likelihoods.process import CAUGHT_BEFORE, Derived, Inputs, Process
from bnp_ecology.models import suitability
from bnp_ecology.models.derived import derived_values
from bnp_ecology.models.formulas.design import Design
from bnp_ecology.models.formulas.predictor import WHITENED, Cells, Predictor
from bnp_ecology.models.own_forms import priors_of
from bnp_ecology.models.strata import BY_GROUP, STRATUM, Strata, strata_in_formulas
from bnp_ecology.models.user_priors import are_numbers, as_prior, fixed_at
from bnp_ecology.numerics.arrays import Array, namespace
from bnp_ecology.priors import Prior

_MOST_CELLS_REPLICATED = 100_000_000
_MOST_UNITS_LISTED = 5_000_000


class Specification:
    """Turns a model's variables into the inputs of its likelihood, for PyMC and for draws alike."""

    def __init__(
        self,
        process: type[Process],
        data: Histories,
        form: Form,
        priors: Mapping[str, Any] | None = None,
        formulas: Mapping[str, str | None] | None = None,
    ) -> None:
        suitability.check_types(process, data, form)
        self.formulas = {name: text for name, text in (formulas or {}).items() if text is not None}
        if process.varies_by:
            names = [*(parameter.name for parameter in process.of(data).parameters), "p"]
            self.formulas = dict.fromkeys(names, "~ 1") | self.formulas
        self.data = data = process.data_from(data)
        self.process = process.of(data).given(self.formulas)
        self.histories = self.process.histories(data)
        self.rows = np.flatnonzero(data._informative_rows())
        if not self.rows.size:
            raise DataError(
                f"no {data.unit_noun} says anything about the parameters. {' '.join(data._remarks())}"
            )
        self.n_units = int(data.counts[self.rows].sum())
        detection = Parameter("p", "detection", steps=tuple(range(data.n_occasions)), on_visits=True)
        self.parameters = {parameter.name: parameter for parameter in (*self.process.parameters, detection)}
        self.doubts: list[str] = []  # what a formula may not mean
        predictors = {name: self._predictor(name) for name in self.formulas}
        # An optional parameter has "~ 1" only to be in the model.
        always = {parameter.name for parameter in process.of(data).parameters}
        self.predictors = {
            name: found
            for name, found in predictors.items()
            if not (found.is_empty or (name not in always and found.is_constant))
        }
        self.parameters |= {name: found.parameter for name, found in self.predictors.items()}
        if self.parameters["p"].dims:
            self.process = self.process.with_p_by_entry()
        if "p" in self.predictors and self.predictors["p"].design.response == CAUGHT_BEFORE:
            self.process = self.process.with_lasting_response()
        if self.process.conditions_on_being_seen:
            suitability.check_whole_population(self, form)

        defaults = {
            parameter.name: self.parameters[parameter.name].prior for parameter in self.process.parameters
        }
        defaults |= priors_of(form, set(self.parameters))
        if "p" in predictors and predictors["p"].design.syntax.tied:
            defaults[self.process.detection_offset] = Prior("fixed", (0.0,))
        for predictor in self.predictors.values():
            defaults |= predictor.priors
        self.priors = defaults | {
            name: self._checked_prior(name, given, defaults) for name, given in (priors or {}).items()
        }
        # The variables that a number in the priors fixes. A fixed alpha is a setting of its form.
        self.fixed = [
            name for name, prior in self.priors.items() if prior.family == "fixed" and name != "alpha"
        ]
        suitability.check_fixed(self, form)
        for name, predictor in self.predictors.items():
            predictor.adopt(self.priors)
            if (
                predictor.has_intercept
                and self.priors[f"{name}_coef"].family != WHITENED.family
                and self.priors[name] != defaults[name]
            ):
                raise DataError(
                    f"{name}_coef holds the intercept, so give a prior for it or for {name}, not both."
                )
        self.form = form.sized_for(self.process, self.n_units, data.n_occasions, self.priors)

    def _checked_prior(self, name: str, given: Any, defaults: Mapping[str, Prior]) -> Prior:
        if name not in defaults:
            raise DataError(f"this model has no prior named {name!r}. It has {', '.join(defaults)}.")
        default = self.parameters[name].prior if name in self.parameters else defaults[name]
        support, dims = default.support, self._dims.get(name, ())
        if support != "correlation" and are_numbers(given):
            return fixed_at(given, name, support, [self.coords[dim] for dim in dims])
        is_real_vector = support == "real" and len(dims) == 1
        return as_prior(given, name, support, self.coords.get(dims[0], ()) if is_real_vector else ())

    def _predictor(self, name: str) -> Predictor:
        if name not in self.parameters:
            raise DataError(
                f"the {self.process.title} model takes formulas for {', '.join(self.parameters)}, not {name}."
            )
        predictor = Predictor(
            Design(self.formulas[name], self.parameters[name], self.data, self.process, self.uses(name))
        )
        if predictor.by_step and not self.data._knows_order():
            raise DataError(
                f"{name} cannot change between visits: counts of detections do not say on which they fell."
            )
        self.doubts += predictor.design.doubts
        return predictor

    @property
    def why_not_replicable(self) -> str:
        """Empty if new histories can be simulated for the fitted units."""
        if self.n_units * self.data.n_occasions > _MOST_CELLS_REPLICATED:
            return (
                f"{self.n_units:,} {self.data.unit_noun}s are too many to simulate hundreds of times. "
                "To check the model, fit it to a sample of them."
            )
        for predictor in self.predictors.values():
            for name in predictor.design.carried_forward:
                return (
                    f"the formula for {predictor.name} uses {name}, and a simulated history would need "
                    "values at captures that never took place. To check the model's fit, use "
                    f"{name.replace('latest', 'first', 1)} in its place."
                )
            if self.process.dead_code:
                needed = self.process.cells(self.parameters[predictor.name], self.surveys[self.rows])
                if (needed & ~predictor.known[self.index_of(predictor.design.index, self.rows)]).any():
                    return (
                        f"the formula for {predictor.name} lacks values for animals that were found dead, "
                        "and in a simulated history they may live on. To check the fit, fill them in."
                    )
        return ""

    def uses(self, name: str) -> np.ndarray:
        """For how many units each (row, step) of a parameter enters the likelihood."""
        units = self.data.counts * self.data._informative_rows()
        y = self.surveys if self.process.conditions_on_being_seen else self.histories
        return self.process.cells(self.parameters[name], y) * units[:, None]

    @cached_property
    def surveys(self) -> np.ndarray:
        """What each row conditions on, had no unit been lost on capture."""
        return self.process.template(self.data.histories)

    def pool_of(self, rows: np.ndarray, whole_histories: bool = False) -> Pool:
        """The distinct ones among these rows of the data. The examples are rows of the data too."""
        y, predictors = self.histories[rows], self.predictors.values()
        steady = not (whole_histories or any(predictor.by_step for predictor in predictors))
        covariates = [
            self.index_of(predictor.design.index, rows)
            for predictor in predictors
            if predictor.design.index.shape[0] > 1
        ]
        if whole_histories:
            covariates.append(self.data._losses()[rows])
        if self.process.conditions_on_being_seen:
            covariates.append(self.surveys[rows])
        pool = pool_rows(
            *covariates, self.process.sufficient(y) if steady else y, counts=self.data.counts[rows]
        )
        return pool._replace(examples=rows[pool.examples])

    @staticmethod
    def index_of(index: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return index[rows] if len(index) > 1 else index

    def __reduce__(self) -> tuple[Any, ...]:
        # Formulaic's state does not pickle, and is quick to learn again.
        return Specification, (type(self.process), self.data, self.form, self.priors, self.formulas)

    def __copy__(self) -> "Specification":
        # Without it, a copy would be built anew as a pickle is.
        twin = object.__new__(Specification)
        vars(twin).update(vars(self))
        return twin

    @cached_property
    def pool(self) -> Pool:
        """Of the rows in the likelihood."""
        return self.pool_of(self.rows)

    @cached_property
    def designs(self) -> Pool:
        """The rows of ``pool`` that differ in covariates or in surveys, whatever was seen."""
        rows = self.pool.examples
        indices = [predictor.design.index_if_unseen for predictor in self.predictors.values()]
        pool = pool_rows(
            *(index[rows] for index in indices if len(index) > 1), self.surveys[rows], counts=self.pool.counts
        )
        return pool._replace(examples=rows[pool.examples])

    @cached_property
    def strata(self) -> Strata | None:
        """The groups that ``N`` is also given by."""
        if not self.process.conditions_on_being_seen:
            return None
        return strata_in_formulas(self.data, [predictor.design for predictor in self.predictors.values()])

    @property
    def counted(self) -> dict[str, Derived]:
        """The numbers of units, seen or not, that a fit draws after its parameters."""
        by_group = {BY_GROUP: Derived(STRATUM, "that number in each group")} if self.strata else {}
        return dict(list(self.process.counted.items())[:1]) | by_group | self.process.counted

    @property
    def is_tallied(self) -> bool:
        """Whether the counts are so large that a model and its fit hold each row once, with its count."""
        return self.n_units > max(_MOST_UNITS_LISTED, 2 * len(self.rows))

    def observed_data(self) -> xr.Dataset:
        """The histories in the likelihood, as a fit holds them."""
        occasions = {"occasion": list(self.data.occasions)}
        if not self.is_tallied:
            return xr.Dataset({"y": (("unit", "occasion"), self.observed)}, {"unit": self.units} | occasions)
        rows = {"history": self.rows + 1, "count": ("history", self.data.counts[self.rows])}
        return xr.Dataset({"y": (("history", "occasion"), self.histories[self.rows])}, rows | occasions)

    @property
    def unit_index(self) -> np.ndarray:
        """For each unit in the likelihood, the number of its distinct row."""
        return np.repeat(self.pool.inverse, self.data.counts[self.rows])

    @property
    def units(self) -> pd.Index:
        """The labels of the units in the likelihood."""
        return self.data.units[np.repeat(self.data._informative_rows(), self.data.counts)]

    @property
    def observed(self) -> np.ndarray:
        return np.repeat(self.histories[self.rows], self.data.counts[self.rows], axis=0)

    @property
    def reported(self) -> list[str]:
        """The variables of a summary."""
        names = [
            *self.counted,
            *(parameter.name for parameter in self.process.parameters),
            *self.process.derived,
            *self.form.reported,
        ]
        names += [name for predictor in self.predictors.values() for name in predictor.priors]
        names += self.form.reported_last
        return [name for name in names if name not in self.priors or self.priors[name].family != "fixed"]

    @property
    def meanings(self) -> dict[str, str]:
        """Of the variables of a summary, in words."""
        meanings = (
            {parameter.name: parameter.meaning for parameter in self.process.parameters}
            | dict.fromkeys(self.form.priors, "a variable of the form")
            | self.form.meanings
        )
        meanings |= {name: derived.meaning for name, derived in (self.process.derived | self.counted).items()}
        for name, predictor in self.predictors.items():
            if name in meanings:
                averaged = f", averaged over the {predictor.among or 'data'}"
                meanings[name] += averaged if predictor.is_centred else ", at average covariates"
            meanings |= predictor.meanings
        return {name: meanings[name] for name in self.reported}

    @property
    def coords(self) -> dict[str, Any]:
        coords = dict(self.process.coords) | ({STRATUM: self.strata.labels} if self.strata else {})
        for predictor in self.predictors.values():
            coords |= predictor.coords
        return {dim: list(labels) for dim, labels in coords.items() if len(labels)}

    @property
    def _dims(self) -> dict[str, tuple[str, ...]]:
        """Of the variables of the process and of the formulas."""
        dims = {parameter.name: parameter.dims for parameter in self.process.parameters}
        dims |= {
            name: (each.dim,) for name, each in (self.process.derived | self.counted).items() if each.dim
        }
        for predictor in self.predictors.values():
            dims |= predictor.dims
        return dims

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return self.form.dims | self._dims

    def labelled(self, values: Mapping[str, np.ndarray], coords: Mapping[str, Any]) -> xr.Dataset:
        """Draws as (chain, draw, ...), with the dimensions and labels that the model has."""
        dims = self.dims
        variables = {
            name: (("chain", "draw", *dims.get(name, ()))[: array.ndim], array)
            for name, array in values.items()
        }
        dataset, known = xr.Dataset(variables, coords), self.coords
        return dataset.assign_coords(
            {
                dim: known.get(str(dim), np.arange(1, size + 1))
                for dim, size in dataset.sizes.items()
                if dim not in coords
            }
        )

    def _constant(self, name: str, values: Values, axes: int) -> Array:
        return values[name][..., *[None] * axes, *[slice(None)] * len(self.parameters[name].dims)]

    def real_values(self, name: str, values: Values, cells: Cells | None, predicted: Array | None) -> Array:
        """A parameter as (draw, cell, *dims), from its linear predictor there. ``p`` is the groups' mean."""
        if name != "p":
            if cells is None:
                return self._constant(name, values, 1)
            return self.predictors[name].value(values, predicted, cells)
        parameters, shift = self._averages(values), None
        if cells is not None:
            one_step = np.s_[..., None, :] if self.parameters["p"].dims else np.s_[..., None]
            fixed = None if cells.fixed is None else cells.fixed[one_step]
            supplied, shift = self._acting_on_p(values, Shift(np.asarray(predicted)[one_step], fixed))
            parameters += supplied
        p, weights = self.form.cells(values, shift, parameters)
        p = self.process.detection(p, parameters)[:, :, 0]
        return np.einsum("dc...k,dck->dc...", p, np.broadcast_to(weights, (*p.shape[:2], p.shape[-1])))

    def dims_of(self, name: str) -> tuple[str, ...]:
        """What a parameter differs by, besides its covariates."""
        return self.process.detection_dims if name == "p" else self.parameters[name].dims

    def _averages(self, values: Values) -> list[Array]:
        return [self._constant(parameter.name, values, 2) for parameter in self.process.parameters]

    def groups_at_average(self, values: Values) -> tuple[Array, Array]:
        """Each group's detection at the average covariates, and its weight, on the last axis."""
        p, weights = self.form.cells(values, None, self._averages(values))
        return p[..., 0, 0, :], weights[..., 0, :]

    def _cells(self, name: str, rows: np.ndarray, index: np.ndarray | None = None) -> Cells:
        predictor = self.predictors[name]
        return predictor.cells(self.index_of(predictor.design.index if index is None else index, rows))

    def fixed_in(self, name: str, rows: np.ndarray) -> np.ndarray | None:
        """(row, step, *dims): what the formula fixes a parameter at, or FREE. None if it fixes nothing."""
        return self._cells(name, rows).fixed if name in self.predictors else None

    def shared(self, values: Values, rows: np.ndarray) -> list[Array]:
        """The shared parameters, each as (..., row, step, *dims)."""
        found = []
        for name in (parameter.name for parameter in self.process.parameters):
            if (predictor := self.predictors.get(name)) is None:
                found.append(self._constant(name, values, 2))
            else:
                cells = self._cells(name, rows)
                found.append(predictor.value(values, predictor.evaluate(values, cells), cells))
        return found

    def _acting_on_p(self, values: Values, shift: Shift) -> tuple[list[Array], Shift | None]:
        """A formula that names the states acts through the process, and any other on the groups."""
        if not self.parameters["p"].dims:
            return [], shift
        offset = values[self.process.detection_offset]
        zero = namespace(offset).zeros_like(offset[..., None, None, :1])
        fixed = (
            np.full((1, 1, *self.predictors["p"].design.entries.shape), FREE)
            if shift.fixed is None
            else shift.fixed
        )
        return [shift.log_odds + zero, fixed + zero], None

    def derived(self, values: Values) -> dict[str, Array]:
        return derived_values(self, values)

    def inputs(self, values: Values, rows: np.ndarray, own_p: Array = None) -> Inputs:
        """For these rows of the data. Draws stay on the first axis.

        With ``own_p`` as (..., row, group), each row has those groups in place of the form's.
        """
        parameters = self.shared(values, rows)
        shifts: list[Any] = [None]
        if predictor := self.predictors.get("p"):
            versions = [
                self._cells("p", rows, index)
                for index in predictor.design.index_by_trap or [predictor.design.index]
            ]
            first, *others = (Shift(predictor.evaluate(values, cells), cells.fixed) for cells in versions)
            supplied, shift = self._acting_on_p(values, first)
            parameters, shifts = parameters + supplied, [shift, *others]
        if own_p is None:
            (p, weights), *after_capture = (self.form.cells(values, shift, parameters) for shift in shifts)
        else:
            (p, weights), *after_capture = (
                (with_shift(own_p[..., None, :], shift), np.ones((1,) * own_p.ndim)) for shift in shifts
            )
        return Inputs(parameters, p, weights, *(cells[0] for cells in after_capture))

    def log_likelihood(self, inputs: Inputs, rows: np.ndarray) -> np.ndarray:
        """(draw, row, group), from inputs with draws. Mixed by the weights, it is each row's likelihood."""
        y, stacked = stack_draws(self.histories[rows], inputs)
        p = self.process.detection_given_history(y, stacked)
        matrix = self.process.log_likelihood(y, stacked.parameters, p).reshape(len(inputs.p), len(rows), -1)
        if not self.process.conditions_on_being_seen:
            return matrix
        return matrix - np.log((self.visibility(inputs, rows) * inputs.weights).sum(axis=2, keepdims=True))

    def visibility(self, inputs: Inputs, rows: np.ndarray) -> np.ndarray:
        """(draw, row or 1, group): the chance that a unit like each of these is ever seen."""
        surveys = self.surveys[rows]
        if (
            all(array.shape[1] == 1 for array in (inputs.p, *inputs.parameters))
            and (surveys == surveys[0]).all()
        ):
            surveys = surveys[:1]
        y, stacked = stack_draws(surveys, inputs._replace(weights=None, p_after_capture=None))
        seen = self.process.visibility(y, stacked.parameters, stacked.p)
        return seen.reshape(len(inputs.p), len(surveys), -1)


def stack_draws(y: np.ndarray, inputs: Inputs) -> tuple[np.ndarray, Inputs]:
    """Folds (draw, row) into one axis, so that one call of a kernel serves many draws."""
    draws = len(inputs.p)

    def stack(array: Array) -> Array:
        if array is None or draws == 1:
            return None if array is None else array[0]
        return np.broadcast_to(array, (draws, len(y), *array.shape[2:])).reshape(-1, *array.shape[2:])

    return np.tile(y, (draws, 1)), Inputs(
        [stack(array) for array in inputs.parameters], *map(stack, inputs[1:])
    )
