"""A fit's draws beside its specification, evaluated in pieces of bounded size."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pymc as pm
import xarray as xr

from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.process import Inputs
from bnp_ecology.models import record
from bnp_ecology.models.belonging import check_belongs, is_resized
from bnp_ecology.models.building import held_values, specification_of
from bnp_ecology.models.draws import draws_of, in_model_order
from bnp_ecology.models.population import counted_values
from bnp_ecology.models.specification import Specification

# Small enough to stay in the processor's cache.
_CELLS_A_PIECE = 200_000
_ROWS_A_PIECE = 1000
# Past this many (draw, row, group) cells the draws are thinned, though never below _FEWEST_DRAWS.
_CELLS_IN_ALL = 50_000_000
_FEWEST_DRAWS = 1000
# Sticks that together are expected to hold fewer units than this are skipped.
_NEGLIGIBLE_UNITS = 1e-3


class Piece(NamedTuple):
    """Some draws for some rows."""

    draws: np.ndarray  # their positions among all the draws
    inputs: Inputs
    log_likelihood: np.ndarray  # (draw, row, group): of the history, given its group
    log_mixed: np.ndarray  # (draw, row), with the groups summed out
    membership: np.ndarray  # (draw, row, group): the probability of the group, given the history


class Posterior:
    def __init__(self, specification: Specification, draws: xr.Dataset) -> None:
        self.specification, self.dataset = specification, draws

    @classmethod
    def find(cls, fit: xr.DataTree, model: pm.Model | None = None) -> "Posterior | None":
        """None for a model that no factory built."""
        draws = draws_of(fit)
        if model is not None and not isinstance(model, pm.Model):
            raise DataError(f"model= takes the PyMC model that was sampled, not {type(model).__name__}.")
        specification = None if model is None else specification_of(model)
        if specification is not None and is_resized(fit, model, specification):
            model = None
        if model is not None:
            check_belongs(fit, draws, model, specification)
        if model is not None and specification is not None:
            posterior = cls._by_label(specification, draws).holding(held_values(model))
            return posterior.completed(np.random.default_rng(0))
        if (recorded := fit.children.get(record.GROUP)) is None:
            return None
        if model is not None:
            raise DataError("this fit did not come from the model given as model=. Leave model= out.")
        return cls._by_label(record.from_dataset(recorded.to_dataset()), draws)

    @classmethod
    def _by_label(cls, specification: Specification, draws: xr.Dataset) -> "Posterior":
        coords = specification.coords | specification.form.coords
        if specification.form.labels:
            coords["unit"] = specification.units
        for name, predictor in specification.predictors.items():
            # With many rows, one machine's rounding could add an idle direction. The slopes are stored too.
            if predictor.design.as_released and f"{name}_coef" in draws:
                coords.pop(f"{name}_direction", None)
        return cls(specification, in_model_order(draws, coords))

    @classmethod
    def of(cls, fit: xr.DataTree, model: pm.Model | None = None) -> "Posterior":
        if (posterior := cls.find(fit, model)) is None:
            raise DataError(
                "this needs a model from one of the factories, such as be.cjs_model. "
                "For a result of pm.sample or az.thin, pass that model as model=. "
                "To thin a whole fit, use fit.isel(draw=slice(None, None, 5))."
            )
        return posterior

    def holding(self, held: dict[str, np.ndarray]) -> "Posterior":
        """With the same value in every draw for variables that the model holds fixed."""
        if not held:
            return self
        coords = {dim: self.dataset[dim].values for dim in ("chain", "draw")}
        shape = tuple(map(len, coords.values()))
        values = {name: np.broadcast_to(value, shape + value.shape).copy() for name, value in held.items()}
        return Posterior(self.specification, self.dataset.assign(self.specification.labelled(values, coords)))

    @property
    def size(self) -> int:
        return self.dataset.sizes["chain"] * self.dataset.sizes["draw"]

    @cached_property
    def values(self) -> dict[str, np.ndarray]:
        """Each variable with its chains end to end."""
        values = {}
        for name, variable in self.dataset.data_vars.variables.items():
            if variable.dims[:2] != ("chain", "draw"):
                variable = variable.transpose("chain", "draw", ...)
            values[str(name)] = variable.values.reshape(self.size, *variable.shape[2:])
        return values

    def headline(self) -> xr.DataArray:
        """``phi``, ``psi`` or ``N`` as one number a draw: the mean over states, where it has them."""
        variable = self.dataset[self.specification.process.headline]
        states = [dim for dim in variable.dims if dim not in ("chain", "draw")]
        return variable.mean(states) if states else variable

    def groups_at_average(self) -> tuple[np.ndarray, np.ndarray]:
        """Each group's detection at the average covariates, and its weight, as (draw, group)."""
        return self.specification.groups_at_average(self.values)

    def with_variable(self, name: str, values: np.ndarray) -> "Posterior":
        """With one of the form's variables added or replaced, from its chains end to end."""
        shape = (self.dataset.sizes["chain"], self.dataset.sizes["draw"], *values.shape[1:])
        variable = (("chain", "draw", *self.specification.form.dims.get(name, ())), values.reshape(shape))
        return Posterior(self.specification, self.dataset.assign({name: variable}))

    def completed(self, rng: np.random.Generator) -> "Posterior":
        """With what the sampler did not give: some of the form's variables, and the numbers of units."""
        form, posterior = self.specification.form, self
        for name, values in form.missing_values(self.values, self.specification.priors, rng).items():
            posterior = posterior.with_variable(name, values)
        if form.group_count and form.group_count not in self.values:
            posterior = posterior.with_variable(form.group_count, posterior._draw_group_counts(rng))
        if not set(self.specification.counted) <= set(self.values):
            posterior = posterior._with_counts(rng)
        return posterior

    def _with_counts(self, rng: np.random.Generator) -> "Posterior":
        coords = {dim: self.dataset[dim].values for dim in ("chain", "draw")}
        counted = {
            name: values.reshape(*map(len, coords.values()), *values.shape[1:])
            for name, values in counted_values(self.specification, self.batches, self.size, rng).items()
            if name not in self.values
        }
        return Posterior(
            self.specification, self.dataset.assign(self.specification.labelled(counted, coords))
        )

    def heaviest_first(self) -> "Posterior":
        """With the groups in the order that pieces have them."""
        posterior = self
        for name in self._by_slot:
            posterior = posterior.with_variable(name, self._heaviest_first[0][name])
        return posterior

    @property
    def _by_slot(self) -> list[str]:
        """The variables with an entry for each group, if groups may be reordered and the light ones cut."""
        form = self.specification.form
        return [name for name, dims in form.dims.items() if form.group_count and dims == ("group",)]

    def _draw_group_counts(self, rng: np.random.Generator) -> np.ndarray:
        pool = self.specification.pool
        occupied = np.zeros((self.size, self._heaviest_first[1].max()), bool)
        for part in row_parts(len(pool.examples)):
            for piece in self.pieces(pool.examples[part]):
                dealt = rng.multinomial(pool.counts[part], piece.membership)
                occupied[piece.draws, : dealt.shape[2]] |= dealt.any(axis=1)
        return occupied.sum(axis=1)

    @cached_property
    def _heaviest_first(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The values with the sticks sorted by weight, and how many groups matter in each draw."""
        form = self.specification.form
        values = {name: array for name, array in self.values.items() if name != form.labels}
        if not self._by_slot:
            first = {name: array[:1] for name, array in values.items()}
            groups = self.specification.inputs(first, self.specification.rows[:1]).p.shape[-1]
            return values, np.full(self.size, groups)
        order = np.argsort(-form.groups(values)[1], axis=1, kind="stable")
        values |= {name: np.take_along_axis(values[name], order, axis=1) for name in self._by_slot}
        p, weights = form.groups(values)
        negligible = _NEGLIGIBLE_UNITS / self.specification.n_units
        if self.specification.process.conditions_on_being_seen:
            # The weights are of the whole population, of which about this share at least was seen.
            negligible *= np.einsum("dk,dk->d", p, weights)[:, None]
        return values, (weights[:, ::-1].cumsum(axis=1) > negligible).sum(axis=1)

    def thinned(self, draws: int) -> "Posterior":
        """With about this many draws, evenly spaced along every chain."""
        step = max(1, self.size // draws)
        return (
            self
            if step == 1
            else Posterior(self.specification, self.dataset.isel(draw=slice(None, None, step)))
        )

    def affordable(self, rows: int | None = None) -> "Posterior":
        """Thinned where evaluating every draw for this many rows, or for all, would take long."""
        return self.thinned(max(_FEWEST_DRAWS, int(_CELLS_IN_ALL / self.cells_a_draw(rows))))

    def cells_a_draw(self, rows: int | None = None) -> float:
        rows = (rows or len(self.specification.pool.examples)) * self.specification.process.relative_cost
        return rows * self._heaviest_first[1].mean()

    def batches(self, cells: int) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
        """Every draw once, in batches with about the same number of groups, sized for this many cells."""
        values, groups = self._heaviest_first
        order = np.argsort(-groups, kind="stable")
        trimmed, start = self._by_slot, 0
        while start < self.size:
            width = groups[order[start]]
            draws = order[start : start + max(1, _CELLS_A_PIECE // (cells * width))]
            yield (
                draws,
                {
                    name: array[draws, :width] if name in trimmed else array[draws]
                    for name, array in values.items()
                },
            )
            start += len(draws)

    def pieces(self, rows: np.ndarray, cells_a_row: int = 1) -> Iterator[Piece]:
        predictor = self.specification.predictors.get("p")
        cells_a_row = max(
            cells_a_row,
            predictor.design.index.shape[1] if predictor else 1,
            self.specification.process.relative_cost,
        )
        for draws, values in self.batches(len(rows) * cells_a_row):
            inputs = self.specification.inputs(values, rows)
            log_likelihood = self.specification.log_likelihood(inputs, rows)
            with np.errstate(divide="ignore"):
                joint = log_likelihood + np.log(inputs.weights)
            peak = joint.max(axis=2, keepdims=True)
            membership = np.exp(joint - peak)
            total = membership.sum(axis=2, keepdims=True)
            if self.specification.process.conditions_on_being_seen:
                seen = self.specification.visibility(inputs, rows)
                log_likelihood += np.log((seen * inputs.weights).sum(axis=2, keepdims=True) / seen)
            yield Piece(draws, inputs, log_likelihood, (peak + np.log(total))[..., 0], membership / total)


def row_parts(rows: int) -> Iterator[slice]:
    return (slice(start, start + _ROWS_A_PIECE) for start in range(0, rows, _ROWS_A_PIECE))
