"""What follows from the variables of several parameters, or from the course of the process."""

from typing import TYPE_CHECKING

import numpy as np

from bnp_ecology.data.pooling import pool_rows
from bnp_ecology.heterogeneity.form import Values
from bnp_ecology.numerics.arrays import Array, is_symbolic

if TYPE_CHECKING:
    from bnp_ecology.models.specification import Specification

_ROWS_AT_ONCE = 20


def derived_values(specification: "Specification", values: Values) -> dict[str, Array]:
    partial = [name for name, predictor in specification.predictors.items() if predictor.among]
    means = {name: _mean_at_risk(specification, name, values) for name in partial}
    return means | _derived_by_process(specification, values)


def _at_risk(specification: "Specification", name: str) -> tuple[np.ndarray, np.ndarray]:
    """For a parameter that acts on some units only: distinct rows, and their units in each step."""
    rows = specification.rows
    cells = specification.uses(name)[rows] > 0
    covariates = [
        predictor.design.index[rows]
        for other, predictor in specification.predictors.items()
        if other != "p" and len(predictor.design.index) > 1
    ]
    pool = pool_rows(*covariates, cells.astype(np.int8), counts=specification.data.counts[rows])
    return rows[pool.examples], cells[pool.examples] * pool.counts[:, None].astype(float)


def _mean_at_risk(specification: "Specification", name: str, values: Values) -> Array:
    """Each unit and step counts by the chance that the parameter acts on it, as in a constant model."""
    process, (rows, units) = specification.process, _at_risk(specification, name)
    position = [parameter.name for parameter in process.parameters].index(name)
    events, exposed = 0.0, 0.0
    for part in _parts(len(rows), values):
        parameters = specification.shared(values, rows[part])
        weights = process.at_risk(name, parameters, units[part] > 0) * units[part]
        events += (weights * parameters[position]).sum(axis=(-2, -1))
        exposed += weights.sum(axis=(-2, -1))
    return events / exposed


def _derived_by_process(specification: "Specification", values: Values) -> dict[str, Array]:
    """As means over the units in the likelihood."""
    process, pool = specification.process, specification.pool
    if not process.derived:
        return {}
    rows, shares = pool.examples, pool.counts / specification.n_units
    if not any(predictor.by_row for name, predictor in specification.predictors.items() if name != "p"):
        rows, shares = rows[:1], np.ones(1)
    terms = (
        process.expectations(specification.shared(values, rows[part])) * shares[part, None]
        for part in _parts(len(rows), values)
    )
    return process.derive(sum(term.sum(axis=-2) for term in terms))


def _parts(rows: int, values: Values) -> list[slice]:
    size = rows if is_symbolic(*values.values()) else _ROWS_AT_ONCE
    return [slice(start, start + size) for start in range(0, rows, size)]
