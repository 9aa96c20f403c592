"""A model as data: a process, a heterogeneity form, histories and priors."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bnp_ecology.arrays import Array
from bnp_ecology.data import Histories
from bnp_ecology.data.pooling import Pool, pool_rows
from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity.form import Form, Values
from bnp_ecology.likelihoods.process import Inputs, Process, detection_given_history
from bnp_ecology.priors import Prior, as_prior


class Specification:
    """Turns a model's variables into the inputs of its likelihood, for PyMC and for draws alike."""

    def __init__(
        self,
        process: type[Process],
        data: Histories,
        form: Form,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        _check_types(process, data, form)
        self.data = data
        self.process = process.of(data)
        self.histories = self.process.histories(data)
        self.rows = np.flatnonzero(data._informative_rows())
        if not self.rows.size:
            raise DataError(
                f"no {data.unit_noun} says anything about the parameters. {' '.join(data._remarks())}"
            )
        self.n_units = int(data.counts[self.rows].sum())
        defaults = {parameter.name: parameter.prior for parameter in self.process.parameters} | form.priors
        self.priors = _with_replacements(defaults, priors or {})
        self.form = form.sized_for(self.process, self.n_units, data.n_occasions, self.priors)

    @cached_property
    def pool(self) -> Pool:
        """The distinct rows among those in the likelihood. Its examples are rows of the data."""
        pool = pool_rows(
            self.process.sufficient(self.histories[self.rows]), counts=self.data.counts[self.rows]
        )
        return pool._replace(examples=self.rows[pool.examples])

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
        names = [*(parameter.name for parameter in self.process.parameters), *self.form.reported]
        return [name for name in names if name not in self.priors or self.priors[name].family != "fixed"]

    def labelled(self, values: Mapping[str, np.ndarray], coords: Mapping[str, Any]) -> xr.Dataset:
        """Draws as (chain, draw, ...), with the dimensions and labels that the model has."""
        dims: dict[str, tuple[str, ...]] = {
            "p": ("group",),
            "weights": ("group",),
            "weights_uniform": ("weights_break",),
        }
        dims |= {parameter.name: parameter.dims for parameter in self.process.parameters}
        dataset = xr.Dataset(
            {
                name: (("chain", "draw", *dims.get(name, ()))[: array.ndim], array)
                for name, array in values.items()
            },
            coords,
        )
        numbered = {dim: np.arange(1, size + 1) for dim, size in dataset.sizes.items() if dim not in coords}
        return dataset.assign_coords(
            numbered | {dim: list(labels) for dim, labels in self.process.coords.items() if dim in numbered}
        )

    def _parameters(self, values: Values, rows: np.ndarray) -> list[Array]:
        return [
            values[parameter.name][..., None, None, *[slice(None)] * len(parameter.dims)]
            for parameter in self.process.parameters
        ]

    def inputs(self, values: Values, rows: np.ndarray) -> Inputs:
        """For these rows of the data. Draws stay on the first axis."""
        parameters = self._parameters(values, rows)
        return Inputs(parameters, *self.form.cells(values, None, parameters))

    def inputs_of_own_groups(self, values: Values, rows: np.ndarray, p: Array) -> Inputs:
        """The same where each row has groups of its own, with ``p`` as (..., row, group)."""
        weights = np.ones((1,) * p.ndim)
        return Inputs(self._parameters(values, rows), p[..., None, :], weights)

    def log_likelihood(self, inputs: Inputs, rows: np.ndarray) -> np.ndarray:
        """(draw, row, group), from inputs with draws."""
        draws = len(inputs.p)
        y, stacked = np.tile(self.histories[rows], (draws, 1)), stack_draws(inputs, len(rows))
        matrix = self.process.log_likelihood(y, stacked.parameters, detection_given_history(y, stacked))
        return matrix.reshape(draws, len(rows), -1)


def stack_draws(inputs: Inputs, rows: int) -> Inputs:
    """Folds (draw, row) into one axis, so that one call of a kernel serves many draws."""

    def stack(array: Array) -> Array:
        if array is None:
            return None
        if len(array) == len(inputs.p) == 1:
            return array[0]
        return np.broadcast_to(array, (len(inputs.p), rows, *array.shape[2:])).reshape(-1, *array.shape[2:])

    return Inputs([stack(array) for array in inputs.parameters], *map(stack, inputs[1:]))


def _check_types(process: type[Process], data: Any, form: Any) -> None:
    if not isinstance(data, process.data_class):
        raise DataError(
            f"the {process.title} model takes {process.data_class.__name__}, not {type(data).__name__}. "
            f"Use be.{process.data_class.__name__}(y) for an array, or one of the readers for a file."
        )
    if not isinstance(form, Form):
        raise DataError(
            f"the heterogeneity must be a form such as be.DirichletProcess() or be.Homogeneous(), "
            f"not {form!r}."
        )


def _with_replacements(defaults: dict[str, Prior], given: Mapping[str, Any]) -> dict[str, Prior]:
    for name in given:
        if name not in defaults:
            raise DataError(f"this model has no prior named {name!r}. It has {', '.join(defaults)}.")
    return defaults | {name: as_prior(prior, name, defaults[name].support) for name, prior in given.items()}
