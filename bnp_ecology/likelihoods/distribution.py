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
from bnp_ecology.likelihoods import containers
from bnp_ecology.likelihoods.arrivals import Arrivals
from bnp_ecology.likelihoods.conditioning import depends_on_labels, warn_if_scoring
from bnp_ecology.likelihoods.drawing import DrawnRV
from bnp_ecology.likelihoods.parameters import Parameter
from bnp_ecology.likelihoods.process import Inputs, Process
from bnp_ecology.numerics.arrays import Array, is_symbolic

# Keeps the logarithm of a vanished weight, and its gradient, finite.
SMALLEST_WEIGHT = 1e-300
_SUM_TOLERANCE = 1e-6


@dataclass(frozen=True)
class _HistoryDraw:
    process: Process
    given_labels: bool

    def inputs(self, arrays: Sequence[Array], rows: Array) -> Inputs:
        weights, p, *rest = (array if _is_shared(array) else array[rows] for array in arrays)
        count = len(self.process.arguments)
        return Inputs(rest[:count], p, weights, *rest[count:])

    def __call__(self, rng: np.random.Generator, template: Array, rows: Array, *arrays: Array) -> np.ndarray:
        return self.process.simulate(rng, self.process.template(template), self.inputs(arrays, rows))


def _is_shared(array: Array, axis: int = 0) -> bool:
    return (array.shape if isinstance(array, np.ndarray) else array.type.shape)[axis] == 1


class HistoriesRV(DrawnRV):
    name = "histories"
    _print_name = ("Histories", "\\operatorname{Histories}")


def histories_rv(process: Process, template: Array, rows: Array, inputs: Inputs) -> Array:
    """An unnamed (unit, occasion) variable. ``rows`` gives each unit's row of the inputs."""
    trap = [] if inputs.p_after_capture is None else [inputs.p_after_capture]
    arrays = [
        pt.as_tensor(a).astype("float64") for a in (inputs.weights, inputs.p, *inputs.parameters, *trap)
    ]
    design = [array if is_symbolic(array) else pt.constant(array) for array in (template, rows)]
    return HistoriesRV.build(_HistoryDraw(process, depends_on_labels(arrays)), *design, *arrays)


@_support_point.register(HistoriesRV)
def _starting_histories(op: HistoriesRV, rv: Array, rng: Array, template: Array, *others: Array) -> Array:
    if not op.draw.process.conditions_on_being_seen:
        return template
    return pt.where(pt.eq(template, 0), 1, template).astype(template.dtype)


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
    if op.draw.given_labels:
        warn_if_scoring()
    unpool: Array = slice(None)
    is_known = isinstance(template, Constant) or not process.conditions_on_being_seen
    if isinstance(y, Constant) and isinstance(rows, Constant) and is_known:
        steady = all(_is_shared(array, 1) for array in arrays[1:])
        steady &= op.draw.inputs(arrays, rows).p_after_capture is None
        keys = [process.sufficient(y.data) if steady else y.data]
        keys += [template.data] if process.conditions_on_being_seen else []
        pool = pool_rows(*keys, *([] if all(map(_is_shared, arrays)) else [rows.data]))
        y, rows, unpool = pt.constant(y.data[pool.examples]), rows.data[pool.examples], pool.inverse
        template = pt.constant(template.data[pool.examples]) if process.conditions_on_being_seen else template
        if np.array_equal(rows, np.arange(len(rows))):
            rows = slice(len(rows))
    elif not isinstance(rows, Constant):
        y = pt.specify_shape(y, (rows.shape[0], template.type.shape[1]))
    inputs = op.draw.inputs(arrays, rows)
    by_group = process.log_likelihood(y, inputs.parameters, process.detection_given_history(y, inputs))
    mixed = pt.logsumexp(by_group + pt.log(pt.maximum(inputs.weights, SMALLEST_WEIGHT)), axis=1)
    if process.conditions_on_being_seen:
        seen = chance_of_being_seen(process, template, inputs)
        mixed = pt.where((y > 0).any(axis=1), mixed - pt.log(seen), -np.inf)
    probabilities = [inputs.weights, inputs.p] + [
        array
        for array, parameter in zip(inputs.parameters, process.arguments, strict=True)
        if parameter.prior.support != "real"
    ]
    probabilities += [] if inputs.p_after_capture is None else [inputs.p_after_capture]
    shares = [inputs.weights] + [
        array
        for array, parameter in zip(inputs.parameters, process.arguments, strict=True)
        if isinstance(parameter, Arrivals)
    ]
    return check_parameters(
        mixed[unpool],
        *(pt.all((array >= 0) & (array <= 1)) for array in probabilities),
        *(pt.all(pt.abs(array.sum(axis=-1) - 1) < _SUM_TOLERANCE) for array in shares),
        msg="probabilities lie between 0 and 1, and the weights add to 1",
    )


def chance_of_being_seen(process: Process, template: Array, inputs: Inputs) -> Array:
    """For each row of the template, or once for all."""
    arrays = (inputs.weights, inputs.p, *inputs.parameters)
    if not isinstance(template, Constant):
        template = pt.specify_shape(process.template(template), template.type.shape)
    elif (
        all(map(_is_shared, arrays)) and np.ptp(surveys := process.template(template.data), axis=0).max() == 0
    ):
        template = pt.constant(surveys[:1])
    else:
        template = pt.constant(process.template(template.data))
    return (process.visibility(template, inputs.parameters, inputs.p) * inputs.weights).sum(axis=1)


def chance_seen_of(y: Any) -> Array:
    """For each unit of a variable of histories."""
    op = getattr(getattr(y, "owner", None), "op", None)
    if not isinstance(op, HistoriesRV) or not op.draw.process.conditions_on_being_seen:
        raise DataError("chance_seen takes the variable that be.Closed or be.JollySeber returned.")
    _, template, rows, *arrays = y.owner.inputs
    seen = chance_of_being_seen(op.draw.process, template, op.draw.inputs(arrays, rows))
    return pt.broadcast_to(pt.minimum(seen, 1), rows.shape)


def _by_unit_and_step(value: Any, name: str, shape: tuple[int, int], step: str, extra: int = 0) -> Array:
    """A user's parameter as (unit, step, ...), by NumPy's rules of broadcasting."""
    array = pt.as_tensor(value).astype("float64")
    given = array.type.shape
    if array.ndim <= 2 + extra:
        array = pt.atleast_Nd(array, n=2 + extra)
        if all(size in (None, 1, full) for size, full in zip(array.type.shape, shape, strict=False)):
            # The kernels do not check bounds, so a length unknown here is checked when the graph runs.
            steps = 1 if _is_shared(array, 1) else shape[1]
            return pt.specify_shape(array, [None, steps, *[None] * extra])
    raise DataError(
        f"{name} has shape {given}, which does not broadcast to {shape[0]} units by {shape[1]} {step}"
        f"{' by groups' * extra}. For one value a unit, write {name}[:, None]."
    )


def _shares(value: Any, name: str, units: int, size: int, noun: str) -> Array:
    """A user's shares as (unit, 1, entry)."""
    array = pt.as_tensor(value).astype("float64")
    shape = array.type.shape
    if (
        array.ndim not in (1, 2)
        or shape[-1] not in (None, size)
        or shape[:-1] not in ((), (None,), (1,), (units,))
    ):
        raise DataError(
            f"{name} has shape {shape}. It takes a share for each of the {size} {noun}s, the first too, "
            "and may have one row a unit."
        )
    if not is_symbolic(value) and not np.allclose(np.sum(value, axis=-1), 1, rtol=0, atol=_SUM_TOLERANCE):
        raise DataError(f"the shares in {name} must add to 1 over the {noun}s.")
    return pt.specify_shape(pt.atleast_2d(array), (None, size))[:, None]


def _shared_parameter(process: Process, parameter: Parameter, value: Any, units: int) -> Array:
    if parameter.adds_to_one:
        (dim,) = parameter.dims
        return _shares(value, parameter.name, units, len(process.coords[dim]), dim)
    if not parameter.steps and pt.as_tensor(value).ndim == 1:
        value = pt.as_tensor(value)[:, None]
    steps, noun = (len(parameter.steps), "intervals") if parameter.steps else (1, "value")
    return _by_unit_and_step(value, parameter.name, (units, steps), noun)


def _by_group(p: Any, name: str, weights: Array | None, shape: tuple[int, int]) -> Array:
    """A user's detection as (unit, occasion, group)."""
    if weights is None:
        return _by_unit_and_step(p, name, shape, "occasions")[..., None]
    p = _by_unit_and_step(p, name, shape, "occasions", extra=1)
    groups = {p.type.shape[-1], weights.type.shape[-1]} - {None}
    if weights.ndim > 2 or len(groups) > 1 or weights.type.shape[0] not in (None, 1, shape[0]):
        raise DataError(
            f"weights has shape {weights.type.shape} and {name} has shape {p.type.shape}. "
            "Both need the groups on their last axis, and weights may have one row a unit."
        )
    return p


def users_rv(
    process: Process,
    template: np.ndarray,
    parameters: Sequence[Any],
    p: Any,
    weights: Any,
    observed: Any = None,
    given_shape: Any = None,
    recapture: Any = None,
) -> Array:
    """The variable behind a public distribution, from its arguments as users write them."""
    units, occasions = template.shape
    shared = [
        _shared_parameter(process, parameter, value, units)
        for parameter, value in zip(process.parameters, parameters, strict=True)
    ]
    weights = None if weights is None else pt.atleast_2d(pt.as_tensor(weights))
    p = _by_group(p, "p", weights, (units, occasions))
    if recapture is not None:
        recapture = _by_group(recapture, "recapture", weights, (units, occasions))
    weights = np.ones((1, 1)) if weights is None else pt.specify_shape(weights, (None, p.shape[-1]))
    arrays = [pt.as_tensor(array) for array in (*shared, p, weights, recapture) if array is not None]
    count = containers.units_in(given_shape)
    if count is None and observed is not None:
        count = containers.units_following(arrays)
    # The type of PyMC's discrete variables, without which pm.observe refuses ordinary integers.
    design = pt.constant(template.astype("int64"))
    if is_symbolic(observed):
        design = pt.specify_shape(observed, (None, occasions)).astype("int64")
        arrays[0] = containers.checked(arrays[0], process, observed)
    if count is None:
        count = observed.shape[0] if is_symbolic(observed) else units
    else:
        design = containers.resized(design, count, process)
    arrays = [
        array if _is_shared(array) else pt.specify_shape(array, (count, *[None] * (array.ndim - 1)))
        for array in arrays
    ]
    rows = pt.arange(count) if is_symbolic(count) else np.arange(units)
    return histories_rv(process, design, rows, Inputs(arrays[: len(shared)], *arrays[len(shared) :]))


def blank_histories(shape: Any, surveyed: Any) -> np.ndarray:
    shape = containers.present_shape(shape)
    if np.shape(shape) != (2,):
        raise DataError("give observed=, or shape=(units, occasions).")
    mask = np.broadcast_to(True if surveyed is None else np.asarray(surveyed, bool), shape)
    return np.where(mask, 0, NO_SURVEY).astype(np.int8)


def shape_beside(y: np.ndarray, shape: Any) -> Any:
    """PyMC's users give a ``shape`` beside the observations so that it can follow their ``pm.Data``."""
    if shape is not None and (present := containers.present_shape(shape)) != y.shape:
        raise DataError(f"shape= is {present}, but the histories have shape {y.shape}. Leave it out.")
    return shape


def register(rv: Array, name: str, observed: Array | None, dims: Any) -> Array:
    return pm.modelcontext(None).register_rv(rv, name, observed=observed, dims=dims)
