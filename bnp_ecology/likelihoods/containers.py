"""Histories and covariates in ``pm.Data``, whose number of units ``pm.set_data`` may change."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.raise_op import CheckAndRaise

from bnp_ecology.data.codes import NO_SURVEY
from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.process import Process
from bnp_ecology.numerics.arrays import Array, is_symbolic


def _now(value: Any) -> Any:
    return value.eval(mode="FAST_COMPILE") if is_symbolic(value) else value


def as_given(observed: Any) -> Any:
    """What a data class takes: a container's present values, with NaN where there was no survey."""
    if not is_symbolic(observed):
        return observed
    values = _now(observed)
    return np.where(values == NO_SURVEY, np.nan, values)


def present_shape(shape: Any) -> Any:
    if is_symbolic(shape) or isinstance(shape, tuple | list):
        return tuple(int(_now(size)) for size in shape)
    return shape


def units_in(shape: Any) -> Array | None:
    """The number of units in a ``shape``, if it can change."""
    return shape[0] if shape is not None and is_symbolic(shape[0]) else None


def units_following(arrays: Sequence[Array]) -> Array | None:
    """The length of the first (unit, ...) array whose rows come from a container."""
    model = pm.Model.get_context(error_if_none=False)
    containers = set(model.data_vars) if model else set()
    for array in arrays:
        if array.type.shape[0] is None and containers.intersection(ancestors([array])):
            return array.shape[0]
    return None


def checked(value: Array, process: Process, observed: Array) -> Array:
    """``value``, once the histories have been checked each time that the graph runs."""
    codes = pt.eq(observed, 0) | pt.eq(observed, 1) | pt.eq(observed, NO_SURVEY)
    message = (
        "histories in pm.Data hold 1 for a detection, 0 for none and -1 for no survey, and nothing else."
    )
    value = CheckAndRaise(DataError, message)(value, codes.all())
    if process.conditions_on_first_capture:
        message = "every history in pm.Data needs a capture. For a new animal, put a 1 at its release."
        value = CheckAndRaise(DataError, message)(value, (observed > 0).any(axis=1).all())
    if process.conditions_on_being_seen:
        message = (
            "every history in pm.Data needs a capture. The model counts those never caught: leave them out."
        )
        value = CheckAndRaise(DataError, message)(value, (observed > 0).any(axis=1).all())
    return value


def resized(template: Array, units: Array, process: Process) -> Array:
    """With another number of sites than the histories have, every visit takes place."""
    fits = pt.eq(template.shape[0], units)
    rows = pt.minimum(pt.arange(units), template.shape[0] - 1)
    if process.conditions_on_first_capture:
        message = (
            "the number of animals has changed, and their first captures are not known. Put the histories "
            "in pm.Data too, give it as observed=, and set it along with the covariates."
        )
        return CheckAndRaise(DataError, message)(template[rows], fits)
    return template[rows] * fits
