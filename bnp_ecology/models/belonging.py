"""Refuses a model that is not the one that a fit came from."""

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Constant

from bnp_ecology.errors import DataError
from bnp_ecology.models import record
from bnp_ecology.models.building import held_values, is_as_built
from bnp_ecology.models.specification import Specification


def check_belongs(
    fit: xr.DataTree, draws: xr.Dataset, model: pm.Model, specification: Specification | None
) -> None:
    difference = _in_variables(draws, model, specification) or _in_observations(fit, model)
    if specification and not difference:
        difference = _in_record(fit, model, specification)
    if difference:
        raise DataError(
            f"this fit did not come from the model given as model=: {difference}. "
            "Give the model that was sampled. A result of be.fit on a factory's model needs none."
        )


def is_resized(fit: xr.DataTree, model: pm.Model, given: Specification) -> bool:
    """Whether this is the model of a version-1 fit, built again with today's default number of sticks."""
    if fit.attrs.get(record.VERSION_ATTRIBUTE) != 1 or record.GROUP not in fit.children:
        return False
    fitted = record.from_dataset(fit[record.GROUP].to_dataset())
    unsized = [
        _facts(each) | {"forms": (each.form.for_refitting(), each.form.labels)} for each in (fitted, given)
    ]
    as_built = bool(fit.attrs.get("as_built")) and is_as_built(model)
    return as_built and fitted.form != given.form and unsized[0] == unsized[1]


def _in_variables(draws: xr.Dataset, model: pm.Model, specification: Specification | None) -> str:
    for rv in model.free_RVs:
        if rv.name not in draws:
            return f"it has no draws of {rv.name}"
        shape = draws[rv.name].transpose("chain", "draw", ...).shape[2:]
        if len(shape) != rv.ndim or any(
            size not in (None, found) for size, found in zip(rv.type.shape, shape, strict=True)
        ):
            return f"its {rv.name} has another shape"
    if specification is None:
        return ""
    for name in map(str, draws.data_vars):
        of_formula = name.partition("_")[0] in specification.parameters and name.endswith(
            ("_coef", "_effect")
        )
        if of_formula and name not in model.named_vars:
            return f"the model has no {name}"
    for name, value in held_values(model).items():
        if name in draws and not (draws[name].values == value).all():
            return f"the model holds {name} at another value"
    return ""


def _in_observations(fit: xr.DataTree, model: pm.Model) -> str:
    observed = fit.children.get("observed_data", {})
    for rv in model.observed_RVs:
        value = model.rvs_to_values[rv]
        if rv.name in observed and isinstance(value, Constant):
            found = observed[rv.name]
            # In any order, since a selection may have changed it. A record then holds the true one.
            sort = np.sort if record.GROUP in fit.children else np.asarray
            if not np.array_equal(sort(found.values.ravel()), sort(value.data.ravel()), equal_nan=True):
                return "their data differ"
    return ""


def _in_record(fit: xr.DataTree, model: pm.Model, given: Specification) -> str:
    if not fit.attrs.get("as_built", 1) and is_as_built(model):
        return "the model that was fitted had been changed or added to"
    if record.GROUP not in fit.children:
        return ""
    fitted = _facts(record.from_dataset(fit[record.GROUP].to_dataset()))
    facts = _facts(given)
    return next(
        (f"their {what} differ" for what in facts if what in fitted and facts[what] != fitted[what]), ""
    )


def _facts(specification: Specification) -> dict[str, object]:
    data = specification.data
    facts: dict[str, object] = {
        "processes": specification.process.name,
        "forms": specification.form,
        "formulas": {
            name: "".join(specification.formulas[name].split()) for name in specification.predictors
        },
        "priors": specification.priors,
        "data": (specification.histories.tobytes(), data.counts.tobytes(), data._design()),
    }
    for name, values in (*data.covariates.items(), *data.visit_covariates.items()):
        facts[f"values of {name}"] = np.asarray(values).astype(str).tobytes()
    return facts
