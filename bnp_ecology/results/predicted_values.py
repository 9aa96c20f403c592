"""What one model predicts for some rows, with its random effects as fitted, left out or averaged over."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from bnp_ecology.heterogeneity.form import Values
from bnp_ecology.models.formulas.design import Design
from bnp_ecology.models.formulas.grouping import Grouping
from bnp_ecology.models.formulas.predictor import Cells
from bnp_ecology.models.specification import Specification
from bnp_ecology.numerics.arrays import Array
from bnp_ecology.results.real_draws import predicted_at, real_at

type RandomEffects = Literal["fitted", "omit", "average"]

_REACH_IN_SDS, _LEAST_NODES_AN_SD, _MOST_NODES_AN_SD = 5.6, 2.5, 100
_PAIRS_OF_LEVELS = 50


class Course(NamedTuple):
    """A parameter's cells, and which of them each (row, step) has."""

    cells: Cells
    places: np.ndarray


def _without_levels(cells: Cells) -> Cells:
    return cells._replace(codes=[np.full_like(codes, -1) for codes in cells.codes])


def _loadings(grouping: Grouping, values: Values, covariates: np.ndarray) -> list[Array]:
    """(draw, cell, *entries): what each of a level's independent standard normal variables adds."""
    terms, draws = len(grouping.terms), len(values[grouping.terms[0]])
    units = np.broadcast_to(np.eye(terms)[:, :, None, None], (terms, terms, draws, 1))
    columns = covariates.reshape(-1, terms).T
    flat = [
        sum(effect * column for effect, column in zip(grouping._effects(values, unit), columns, strict=True))
        for unit in units
    ]
    return [np.reshape(each, (draws, *covariates.shape[:-1])) for each in flat]


def _moves_differ(design: Design) -> bool:
    """Whether chances that add to 1 get unlike random effects, so that each depends on several."""
    varying = [term for block in design.varying for term in block.model_spec.term_slices]
    named = {*design.syntax.groupings, *(name for term in varying for name in design.variables_of(term))}
    parameter = design.parameter
    return parameter.adds_to_one and parameter.dims[-1] in named.intersection(design.entries.variables)


def _levels_of_entries(design: Design, grouping: Grouping) -> np.ndarray:
    """With the entries' shape. Entries that the grouping tells apart get unlike numbers."""
    entries = design.entries.cross(pd.DataFrame(index=[0]))
    factors = [factor for factor in grouping.factors if factor in entries]
    levels = entries.groupby(factors, observed=True).ngroup() if factors else np.zeros(len(entries), int)
    return np.asarray(levels).reshape(design.entries.shape)


def _normal_rule(sd: float) -> tuple[np.ndarray, np.ndarray]:
    """The trapezoid rule, with nodes at most a logit apart. Gauss-Hermite fails for a large SD."""
    each_side = math.ceil(_REACH_IN_SDS * np.clip(sd, _LEAST_NODES_AN_SD, _MOST_NODES_AN_SD))
    nodes = np.linspace(-_REACH_IN_SDS, _REACH_IN_SDS, 2 * each_side + 1)
    return nodes, softmax(-(nodes**2) / 2)


def _added(predicted: np.ndarray, shift: np.ndarray) -> np.ndarray:
    return predicted + shift.reshape(*shift.shape, *[1] * (predicted.ndim - shift.ndim))


def parameter_values(
    specification: Specification,
    name: str,
    cells: Cells | None,
    effects: RandomEffects,
    rng: np.random.Generator,
    values: Values,
) -> Array:
    """(draw, cell, *dims)."""
    if cells is None or not cells.codes:
        return real_at(specification, name, values, cells)
    predictor = specification.predictors[name]
    if effects == "fitted" and not predictor.design.entries.shape:
        return real_at(specification, name, values, cells, rng)
    cells = cells if effects == "fitted" else _without_levels(cells)
    predicted = predictor.evaluate(values, cells)
    if effects == "omit":
        return specification.real_values(name, values, cells, predicted)
    course = Course(cells, np.arange(len(cells.offset))[:, None])
    new_levels = partial(_new_effects, specification, name, course, values, rng)
    if effects == "fitted":
        return specification.real_values(name, values, cells, predicted + new_levels())
    if _moves_differ(predictor.design):
        shifts = (new_levels() for _ in range(_PAIRS_OF_LEVELS))
        total = sum(
            specification.real_values(name, values, cells, predicted + sign * shift)
            for shift in shifts
            for sign in (1, -1)
        )
        return total / (2 * _PAIRS_OF_LEVELS)
    groupings = zip(predictor.groupings, cells.values, strict=True)
    sd = np.sqrt(sum(each**2 for grouping, at in groupings for each in _loadings(grouping, values, at)))
    return sum(
        weight * specification.real_values(name, values, cells, _added(predicted, node * sd))
        for node, weight in zip(*_normal_rule(np.nanmax(np.asarray(sd), initial=0)), strict=True)
    )


def derived_values(
    specification: Specification,
    name: str,
    courses: Mapping[str, Course],
    effects: RandomEffects,
    rng: np.random.Generator,
    values: Values,
) -> np.ndarray:
    """(draw, row, ...): what the process derives from the parameters of each row, through all the steps."""
    process = specification.process
    if effects != "fitted":
        courses = {key: Course(_without_levels(cells), index) for key, (cells, index) in courses.items()}
    predicted = {
        key: predicted_at(specification, key, values, course.cells) for key, course in courses.items()
    }

    def expectations(shifts: Mapping[str, np.ndarray], sign: int) -> np.ndarray:
        parameters = []
        for key in (parameter.name for parameter in process.parameters):
            cells, index = courses.get(key, (None, np.zeros((1, 1), int)))
            linear = predicted.get(key)
            if linear is not None and key in shifts:
                linear = _added(linear, sign * shifts[key])
            parameters.append(specification.real_values(key, values, cells, linear)[:, index])
        return process.expectations(parameters)

    def new_levels() -> dict[str, np.ndarray]:
        return {
            key: _new_effects(specification, key, course, values, rng)
            for key, course in courses.items()
            if effects != "omit" and course.cells.codes
        }

    if effects != "average" or not any(course.cells.codes for course in courses.values()):
        return process.derive(expectations(new_levels(), 1))[name]
    # Effects on several parameters and steps are too many dimensions for a quadrature.
    pairs = (new_levels() for _ in range(_PAIRS_OF_LEVELS))
    total = sum(expectations(shifts, sign) for shifts in pairs for sign in (1, -1))
    return process.derive(total / (2 * _PAIRS_OF_LEVELS))[name]


def _new_effects(
    specification: Specification, name: str, course: Course, values: Values, rng: np.random.Generator
) -> np.ndarray:
    """(draw, cell, *entries) for unknown levels. A site keeps its effect in time; each year has its own."""
    predictor, (cells, index) = specification.predictors[name], course
    step_of_cell = np.zeros(len(cells.offset), int)
    step_of_cell[index] = np.arange(index.shape[1])
    design, total = predictor.design, np.zeros(1)
    for grouping, codes, covariates in zip(predictor.groupings, cells.codes, cells.values, strict=True):
        fitted = grouping.codes[design.entries.index(design.index, len(design.frame))]
        changes = ((fitted != fitted.max(axis=1, keepdims=True)) & (fitted >= 0)).any()
        levels = _levels_of_entries(design, grouping)
        for loading in _loadings(grouping, values, covariates):
            normal = rng.standard_normal((len(loading), index.shape[1], levels.max() + 1))[..., levels]
            total = total + loading * normal[:, step_of_cell * changes] * (codes < 0)
    return total
