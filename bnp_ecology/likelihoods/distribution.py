"""The PyMC random variable that every process shares."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.graph.basic import Constant

from bnp_ecology.data.codes import NO_SURVEY
from bnp_ecology.data.pooling import pool_rows
from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.drawing import DrawnRV
from bnp_ecology.likelihoods.process import Inputs, Process, detection_given_history
from bnp_ecology.numerics.arrays import Array

# Keeps the logarithm of a vanished weight, and its gradient, finite.
SMALLEST_WEIGHT = 1e-300


@dataclass(frozen=True)
class _HistoryDraw:
    process: Process

    def inputs(self, arrays: Sequence[Array], rows: Array) -> Inputs:
        weights, p, *rest = (array if _is_shared(array) else array[rows] for array in arrays)
        count = len(self.process.parameters)
        return Inputs(rest[:count], p, weights, *rest[count:])

    def __call__(self, rng: np.random.Generator, template: Array, rows: Array, *arrays: Array) -> np.ndarray:
        return self.process.simulate(rng, template, self.inputs(arrays, rows))


def _is_shared(array: Array, axis: int = 0) -> bool:
    return (array.shape if isinstance(array, np.ndarray) else array.type.shape)[axis] == 1


class HistoriesRV(DrawnRV):
    name = "histories"
    _print_name = ("Histories", "\\operatorname{Histories}")


def histories_rv(process: Process, template: np.ndarray, rows: np.ndarray, inputs: Inputs) -> Array:
    """An unnamed (unit, occasion) variable. ``rows`` gives each unit's row of the inputs."""
    trap = [] if inputs.p_after_capture is None else [inputs.p_after_capture]
    arrays = [
        pt.as_tensor(a).astype("float64") for a in (inputs.weights, inputs.p, *inputs.parameters, *trap)
    ]
    return HistoriesRV.build(_HistoryDraw(process), pt.constant(template), pt.constant(rows), *arrays)


@_support_point.register(HistoriesRV)
def _starting_histories(op: HistoriesRV, rv: Array, rng: Array, template: Array, *others: Array) -> Array:
    return template


@_logprob.register(HistoriesRV)
def _log_probability(
    op: HistoriesRV,
    values: Sequence[Array],
    rng: Array,
    template: Array,
    rows: Array,
    *arrays: Array,
    **_: Any,
) -> Array:
    (y,) = values
    process = op.draw.process
    unpool: Array = slice(None)
    if isinstance(y, Constant) and isinstance(rows, Constant):
        steady = all(_is_shared(array, 1) for array in arrays[1:])
        steady &= op.draw.inputs(arrays, rows).p_after_capture is None
        keys = [process.sufficient(y.data) if steady else y.data]
        pool = pool_rows(*keys, *([] if all(map(_is_shared, arrays)) else [rows.data]))
        y, rows, unpool = pt.constant(y.data[pool.examples]), rows.data[pool.examples], pool.inverse
        if np.array_equal(rows, np.arange(len(rows))):
            rows = slice(len(rows))
    inputs = op.draw.inputs(arrays, rows)
    by_group = process.log_likelihood(y, inputs.parameters, detection_given_history(y, inputs))
    mixed = pt.logsumexp(by_group + pt.log(pt.maximum(inputs.weights, SMALLEST_WEIGHT)), axis=1)
    probabilities = [inputs.weights, inputs.p] + [
        array
        for array, parameter in zip(inputs.parameters, process.parameters, strict=True)
        if parameter.prior.support != "real"
    ]
    return check_parameters(
        mixed[unpool],
        *(pt.all((array >= 0) & (array <= 1)) for array in probabilities),
        pt.all(pt.abs(inputs.weights.sum(axis=1) - 1) < 1e-6),
        msg="probabilities lie between 0 and 1, and the weights add to 1",
    )


def _by_unit_and_step(value: Any, name: str, shape: tuple[int, int], step: str, extra: int = 0) -> Array:
    """A user's parameter as (unit, step, ...), by NumPy's rules of broadcasting."""
    array = pt.as_tensor(value).astype("float64")
    given = array.type.shape
    if array.ndim <= 2 + extra:
        array = pt.atleast_Nd(array, n=2 + extra)
        if all(size in (None, 1, full) for size, full in zip(array.type.shape, shape, strict=False)):
            # The kernels do not check bounds, so a length unknown here is checked when the graph runs.
            known = [1 if size == 1 else full for size, full in zip(array.type.shape, shape, strict=False)]
            return pt.specify_shape(array, [*known, *[None] * extra])
    raise DataError(
        f"{name} has shape {given}, which does not broadcast to {shape[0]} units by {shape[1]} {step}"
        f"{' by groups' * extra}. For one value a unit, write {name}[:, None]."
    )


def users_rv(process: Process, template: np.ndarray, parameter: Any, p: Any, weights: Any) -> Array:
    """The variable behind ``CJS`` and ``Occupancy``, from parameters shaped as users write them."""
    units, occasions = template.shape
    (shared,) = process.parameters
    if not shared.steps and pt.as_tensor(parameter).ndim == 1:
        parameter = pt.as_tensor(parameter)[:, None]
    steps, noun = (len(shared.steps), "intervals") if shared.steps else (1, "value")
    parameter = _by_unit_and_step(parameter, shared.name, (units, steps), noun)
    if weights is None:
        p, weights = _by_unit_and_step(p, "p", (units, occasions), "occasions")[..., None], np.ones((1, 1))
    else:
        p = _by_unit_and_step(p, "p", (units, occasions), "occasions", extra=1)
        weights = pt.atleast_2d(pt.as_tensor(weights))
        groups = {p.type.shape[-1], weights.type.shape[-1]} - {None}
        if weights.ndim > 2 or len(groups) > 1 or weights.type.shape[0] not in (None, 1, units):
            raise DataError(
                f"weights has shape {weights.type.shape} and p has shape {p.type.shape}. "
                "Both need the groups on their last axis, and weights may have one row a unit."
            )
        weights = pt.specify_shape(weights, (1 if _is_shared(weights) else units, p.shape[-1]))
    return histories_rv(process, template, np.arange(units), Inputs([parameter], p, weights))


def blank_histories(shape: Any, surveyed: Any) -> np.ndarray:
    if np.shape(shape) != (2,):
        raise DataError("give observed=, or shape=(units, occasions).")
    mask = np.broadcast_to(True if surveyed is None else np.asarray(surveyed, bool), shape)
    return np.where(mask, 0, NO_SURVEY).astype(np.int8)


def register(rv: Array, name: str, observed: np.ndarray | None, dims: Any) -> Array:
    return pm.modelcontext(None).register_rv(rv, name, observed=observed, dims=dims)
