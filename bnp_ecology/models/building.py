"""Builds the pm.Model of a specification, and tells later whether it has been changed."""

import logging
import weakref
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from bnp_ecology.errors import DataWarning, IdentifiabilityWarning, warn
from bnp_ecology.likelihoods.distribution import histories_rv
from bnp_ecology.likelihoods.process import Inputs
from bnp_ecology.models.confounding import confounded
from bnp_ecology.models.specification import Specification
from bnp_ecology.numerics.arrays import Array

_log = logging.getLogger("bnp_ecology")
# PyMC asks a step method about a variable without saying which model it is in.
_MODELS: weakref.WeakSet[pm.Model] = weakref.WeakSet()


class _Built(NamedTuple):
    specification: Specification
    terms: list[Any]
    names: frozenset[str]


def _terms(model: pm.Model) -> list[Any]:
    """Everything that decides the model's log-probability."""
    details = (model.rvs_to_values, model.rvs_to_transforms)
    return [
        *model.potentials,
        *model.basic_RVs,
        *(table.get(rv) for rv in model.basic_RVs for table in details),
    ]


def build(specification: Specification) -> pm.Model:
    process, form, priors = specification.process, specification.form, specification.priors
    for remark in specification.data._remarks():
        _log.info(remark)
    warn(specification.doubts, DataWarning)
    warn(confounded(specification), IdentifiabilityWarning)
    coords = {"unit": specification.units, "occasion": specification.data.occasions} | specification.coords
    with pm.Model(coords=coords, model=None) as model:
        values: dict[str, Array] = {}
        for parameter in process.parameters:
            predictor = specification.predictors.get(parameter.name)
            if predictor is None or not predictor.has_intercept:
                values[parameter.name] = priors[parameter.name].declare(parameter.name, parameter.dims)
        for predictor in specification.predictors.values():
            values |= predictor.declare(priors)
        for name, value in specification.derived(values).items():
            pm.Deterministic(name, value, dims=process.derived[name].dim if value.ndim else None)
        values |= form.declare(priors)
        rows = specification.unit_index
        if form.labels:
            inputs = _inputs_given_labels(specification, values, values[form.labels])
            rows = np.arange(len(rows))
        else:
            inputs = specification.inputs(values, specification.pool.examples)
        observed = specification.observed
        y = histories_rv(process, process.template(observed), rows, inputs)
        model.register_rv(y, "y", observed=observed, dims=("unit", "occasion"))
    model._bnp_ecology = _Built(specification, _terms(model), frozenset(model.named_vars))
    _MODELS.add(model)
    return model


def _inputs_given_labels(specification: Specification, values: dict[str, Array], labels: Array) -> Inputs:
    rows = specification.pool.examples[specification.unit_index]
    return specification.inputs(values, rows, values["p"][labels][:, None])


def specification_of(model: pm.Model) -> Specification | None:
    """What a factory built, whatever has been added since."""
    built = getattr(model, "_bnp_ecology", None)
    return None if built is None else built.specification


def is_as_built(model: pm.Model) -> bool:
    """True for a factory's model to which no variable and no potential has been added."""
    built, terms = getattr(model, "_bnp_ecology", None), _terms(model)
    return built is not None and list(map(id, terms)) == list(map(id, built.terms))


def added_variables(model: pm.Model) -> list[Array]:
    """The free variables and deterministics that were added to a factory's model."""
    return [rv for rv in (*model.free_RVs, *model.deterministics) if rv.name not in model._bnp_ecology.names]


def model_of(variable: Array) -> pm.Model | None:
    return next((model for model in _MODELS if variable in model.rvs_to_values), None)
