"""Refuses parts of a model that do not go together."""

from typing import TYPE_CHECKING, Any

from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity.form import Form
from bnp_ecology.likelihoods.process import Process

if TYPE_CHECKING:
    from bnp_ecology.models.specification import Specification


def check_types(process: type[Process], data: Any, form: Any) -> None:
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


def check_fixed(specification: "Specification", form: Form) -> None:
    for name in specification.fixed:
        if name in specification.predictors:
            raise DataError(
                f"{name} has both a formula and a number that fixes it. Give one of them. To fix some "
                "cells only, add a term such as fixed(1, time == 7) to the formula."
            )
        if name in form.dims:
            raise DataError(
                f"a fixed {name} is the same for all {specification.data.unit_noun}s, so it does not go "
                f"with the form {form.title}. Use be.Homogeneous() (--heterogeneity homogeneous)."
            )


def check_whole_population(specification: "Specification", form: Form) -> None:
    if form.labels:
        raise DataError(
            f"the {specification.process.title} model needs the groups' shares of the whole population, and "
            "method='crp' sums them out. Use be.DirichletProcess() (--heterogeneity dp), "
            "which is the same model."
        )
    for name, predictor in specification.predictors.items():
        for grouping in predictor.groupings:
            if len(predictor.design.index) > 1 and len(grouping.levels) >= specification.n_units > 1:
                raise DataError(
                    f"the formula for {name} has a random effect of each {specification.data.unit_noun}, "
                    "which would describe only those that were caught, and bias N. For detection that "
                    "differs between them, use be.LogitNormal() or be.DirichletProcess()."
                )
