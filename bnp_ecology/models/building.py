"""Builds the pm.Model of a specification, and tells later whether it has been changed."""

import logging
import weakref
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors

from bnp_ecology.errors import DataError, DataWarning, IdentifiabilityWarning, warn
from bnp_ecology.likelihoods.distribution import chance_of_being_seen, histories_rv
from bnp_ecology.likelihoods.process import Inputs
from bnp_ecology.models.confounding import confounded
from bnp_ecology.models.graphs import same_graphs
from bnp_ecology.models.population import EXPECTED
from bnp_ecology.models.possibility import check_histories_can_happen
from bnp_ecology.models.reobserved import reobserved
from bnp_ecology.models.specification import Specification
from bnp_ecology.numerics.arrays import Array

_log = logging.getLogger("bnp_ecology")
# PyMC asks a step method about a variable without saying which model it is in.
_MODELS: weakref.WeakSet[pm.Model] = weakref.WeakSet()
_ADD_INSIDE = "Call the factory outside any model, and add to its own: with be.cjs_model(data) as model: ..."


class _Built(NamedTuple):
    """It is kept in the tag of ``y``, which a copy of the model, ``pm.do`` and ``pm.observe`` all keep."""

    specification: Specification
    variables: dict[str, Array]
    transforms: dict[str, Any]
    terms: list[str]
    observed: np.ndarray


def _terms(model: pm.Model) -> list[str]:
    """Everything that decides the model's log-probability, by its role."""
    roles = {"free": model.free_RVs, "observed": model.observed_RVs, "potential": model.potentials}
    return sorted(f"{role} {term.name}" for role, terms in roles.items() for term in terms)


def build(specification: Specification, for_user: bool = True) -> pm.Model:
    enclosing = pm.Model.get_context(error_if_none=False) if for_user else None
    if enclosing is not None:
        warn(
            [f"A factory makes a model of its own, which has no term of the enclosing one. {_ADD_INSIDE}"],
            DataWarning,
        )
    process, form, priors = specification.process, specification.form, specification.priors
    for remark in specification.data._remarks():
        _log.info(remark)
    process.check_can_be_fitted(specification.data)
    check_histories_can_happen(specification)
    warn(specification.doubts, DataWarning)
    warn(confounded(specification), IdentifiabilityWarning)
    if specification.is_tallied and form.labels:
        raise DataError(
            f"a label for each of {specification.n_units:,} {specification.data.unit_noun}s would not fit in "
            "memory. Use method='stick_breaking', which has the same posterior."
        )
    observed = specification.observed_data()["y"]
    coords = {str(dim): observed.indexes[dim] for dim in observed.dims} | specification.coords
    with pm.Model(coords=coords, model=None) as model:
        values: dict[str, Array] = {}
        for parameter in process.parameters:
            predictor = specification.predictors.get(parameter.name)
            if predictor is None or not predictor.is_centred:
                values[parameter.name] = priors[parameter.name].declare(parameter.name, parameter.dims)
        for predictor in specification.predictors.values():
            values |= predictor.declare(priors)
        for name, value in specification.derived(values).items():
            pm.Deterministic(name, value, dims=process.derived[name].dim if value.ndim else None)
        values |= form.declare(priors)
        for name in specification.fixed:
            dims = specification.parameters[name].dims if name in specification.parameters else ()
            pm.Deterministic(name, values[name], dims=dims or None)
        if not model.free_RVs:
            raise DataError("every parameter of this model is fixed, so there is nothing to estimate.")
        rows = specification.pool.inverse if specification.is_tallied else specification.unit_index
        if form.labels:
            inputs = _inputs_given_labels(specification, values, values[form.labels])
            rows = np.arange(len(rows))
        else:
            inputs = specification.inputs(values, specification.pool.examples)
        template = process.template(observed.values)
        if process.conditions_on_being_seen:
            template, designs = (
                specification.surveys[specification.pool.examples][rows],
                specification.designs,
            )
            surveys = pt.constant(specification.surveys[designs.examples])
            seen = chance_of_being_seen(process, surveys, specification.inputs(values, designs.examples))
            pm.Deterministic(EXPECTED, (designs.counts / seen).sum())
        y = histories_rv(process, template, rows, inputs)
        if specification.is_tallied:
            pm.Potential("y_repeats", (observed["count"].values - 1.0) @ pm.logp(y, observed.values))
        model.register_rv(y, "y", observed=observed.values, dims=observed.dims)
    transforms = {rv.name: model.rvs_to_transforms[rv] for rv in model.free_RVs}
    model["y"].tag.built = _Built(
        specification, dict(model.named_vars), transforms, _terms(model), observed.values
    )
    model._enclosing = enclosing
    _MODELS.add(model)
    return model


def _inputs_given_labels(specification: Specification, values: dict[str, Array], labels: Array) -> Inputs:
    rows = specification.pool.examples[specification.unit_index]
    return specification.inputs(values, rows, values["p"][labels][:, None])


def _built(model: pm.Model) -> _Built | None:
    y = model.named_vars.get("y")
    if y is None or y not in model.observed_RVs or not hasattr(y.tag, "built"):
        return None
    _MODELS.add(model)
    return y.tag.built


def _value(variable: Array) -> np.ndarray:
    return np.asarray(variable.data if isinstance(variable, Constant) else variable.eval(mode="FAST_COMPILE"))


def _observed(model: pm.Model) -> np.ndarray:
    return _value(model.rvs_to_values[model["y"]])


def specification_of(model: pm.Model) -> Specification | None:
    """What a factory built, whatever has been added or held fixed since, with the histories it now has."""
    if (built := _built(model)) is None:
        return None
    if np.array_equal(observed := _observed(model), built.observed):
        return built.specification
    return reobserved(built.specification, observed)


def is_as_built(model: pm.Model) -> bool:
    """True for a factory's model, or a copy, in which nothing but new deterministics differs."""
    built = _built(model)
    if built is None or _terms(model) != built.terms or not built.variables.keys() <= model.named_vars.keys():
        return False
    return (
        all(model.rvs_to_transforms[rv] is built.transforms[rv.name] for rv in model.free_RVs)
        and np.array_equal(_observed(model), built.observed)
        and same_graphs(
            [model[name] for name in built.variables],
            list(built.variables.values()),
            {rv: built.variables[rv.name] for rv in model.basic_RVs},
        )
    )


def factory_names(model: pm.Model) -> list[str]:
    """The names of all that a factory put in the model."""
    return list(built.variables) if (built := _built(model)) else []


def added_variables(model: pm.Model) -> list[Array]:
    """The free variables and deterministics that were added to a factory's model."""
    names = factory_names(model)
    return [rv for rv in (*model.free_RVs, *model.deterministics) if rv.name not in names]


def held_values(model: pm.Model) -> dict[str, np.ndarray]:
    """A factory's variables that ``pm.do`` or ``pm.observe`` has given a value, and that are not sampled."""
    held = {variable.name: variable for variable in model.data_vars}
    held |= {rv.name: model.rvs_to_values[rv] for rv in model.observed_RVs}
    return {name: _value(held[name]) for name in factory_names(model) if name in held and name != "y"}


def check_terms_are_in(model: pm.Model) -> None:
    """Refuses a term on a factory's variables that went to the model around the factory's."""
    for inner in list(_MODELS):
        outer = getattr(inner, "_enclosing", None)
        if outer is None or (model is not inner and model.root is not outer.root):
            continue
        for name, variable in outer.root.named_vars.items():
            if not set(inner.basic_RVs).isdisjoint(ancestors([variable])):
                raise DataError(
                    f"{name!r} uses a factory's variables, but was added to the model around the factory's, "
                    f"so neither model is whole. {_ADD_INSIDE}"
                )


def model_of(variable: Array) -> pm.Model | None:
    candidates = (pm.Model.get_context(error_if_none=False), *_MODELS)
    return next(
        (model for model in candidates if model is not None and variable in model.rvs_to_values), None
    )
