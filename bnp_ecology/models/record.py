"""Writes a specification into a fit as arrays and JSON, and reads it back. Nothing in it is code."""

import json
import zlib
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bnp_ecology import catalogue
from bnp_ecology.data import Histories
from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity.naming import known_forms
from bnp_ecology.likelihoods.registry import known_processes
from bnp_ecology.models.formulas.released import is_released, restored_formulas
from bnp_ecology.models.specification import Specification
from bnp_ecology.priors import Prior

GROUP = "specification"
# Raise it, and add a migration to from_dataset, whenever what is recorded changes its meaning.
# Version 2 adds random slopes, offsets and more priors. Version 1 keeps its rules for formulas and floors.
FORMAT_VERSION, VERSION_ATTRIBUTE = 2, "bnp_ecology_format"


def to_dataset(specification: Specification) -> xr.Dataset:
    data = specification.data
    arrays: dict[str, Any] = {
        "histories": (("row", "column"), data.histories),
        "counts": ("row", data.counts),
    }
    if data.ids is not None:
        arrays["ids"] = ("row", data.ids.to_numpy())
    arrays |= {name: ("row", getattr(data, name).astype(np.int8)) for name in data._row_flags}
    covariates = []
    # Users' names go in the JSON, since netCDF does not allow every name.
    for number, (name, values) in enumerate([*data.covariates.items(), *data.visit_covariates.items()]):
        stored, details = _stored_covariate(values)
        dims = ("row",) if stored.ndim == 1 else ("row" if len(stored) > 1 else "all_rows", "column")
        arrays[f"covariate_{number}"] = (dims, stored)
        covariates.append({"name": name} | details)
    description = {
        "process": specification.process.name,
        "form": {"name": specification.form.name, "options": asdict(specification.form)},
        "priors": {
            name: {"family": prior.family, "numbers": prior.numbers, "text": prior.text}
            for name, prior in specification.priors.items()
        },
        "formulas": specification.formulas,
        "released_formulas": [name for name, text in specification.formulas.items() if is_released(text)],
        "design": data._design(),
        "covariates": covariates,
        "source": data.source,
        "id_name": data._id_name,
        "notes": data._reading_notes + data._own_notes,
    }
    if recipe := specification.process.recipe_text:
        description["recipe"] = recipe
    text = json.dumps(description)
    return xr.Dataset(arrays, attrs={"json": text, "crc32": str(zlib.crc32(text.encode()))})


def _stored_covariate(values: Any) -> tuple[np.ndarray, dict[str, Any]]:
    if values.dtype == float:
        return np.asarray(values), {}
    categorical = isinstance(values.dtype, pd.CategoricalDtype)
    levels = pd.Categorical(values if categorical else np.ravel(values))
    details = {"levels": levels.categories.tolist(), "categorical": categorical}
    return levels.codes.astype(np.int32).reshape(values.shape), details


def _restored_covariate(stored: np.ndarray, details: dict[str, Any]) -> Any:
    if "levels" not in details:
        return stored
    if details["categorical"]:
        return pd.Categorical.from_codes(stored, details["levels"])
    return np.array([*details["levels"], None], dtype=object)[stored]


def _data_from(dataset: xr.Dataset, description: dict[str, Any], data_class: Any) -> Histories:
    options = description["design"] | {
        name: dataset[name].values for name in ("counts", "ids", *data_class._row_flags) if name in dataset
    }
    options["covariates"], options["visit_covariates"] = {}, {}
    for number, details in enumerate(description["covariates"]):
        stored = dataset[f"covariate_{number}"].values
        kind = "covariates" if stored.ndim == 1 else "visit_covariates"
        options[kind][details["name"]] = _restored_covariate(stored, details)
    codes = dataset["histories"].values
    labels = data_class._code_labels(description["design"])
    columns = {position: pd.Categorical.from_codes(column, labels) for position, column in enumerate(codes.T)}
    # The seasons are those that were fitted, whatever the names of the occasions suggest.
    occasions = tuple(options.pop("occasions"))
    is_community = options.pop("is_community", False)
    data = data_class(pd.DataFrame(columns), **options)
    if is_community:
        data._mark_as_community()
    data._store(occasions=occasions, source=description["source"], _reading_notes=tuple(description["notes"]))
    return data


def _restored_prior(family: str, numbers: list[Any], text: str) -> Prior:
    return Prior(family, tuple(tuple(each) if isinstance(each, list) else each for each in numbers), text)


def from_dataset(dataset: xr.Dataset) -> Specification:
    if str(zlib.crc32(dataset.attrs["json"].encode())) != dataset.attrs["crc32"]:
        raise DataError("the description of its model has been altered.")
    description = json.loads(dataset.attrs["json"])
    processes, forms = known_processes(), known_forms()
    if "recipe" in description:
        processes[description["process"]] = catalogue.process_of_recipe(description["recipe"])
    for name, known in ((description["process"], processes), (description["form"]["name"], forms)):
        if name not in known:
            raise DataError(
                f"it needs {name!r}, which this version does not have. Upgrade bnp_ecology, "
                "or first import the module that defines it."
            )
    process = processes[description["process"]]
    kind = forms[description["form"]["name"]]
    # An option that is newer than the fit says what held before it.
    earlier = {
        each.name: each.metadata["unrecorded"] for each in fields(kind) if "unrecorded" in each.metadata
    }
    form = kind(**earlier | description["form"]["options"])
    priors = {name: _restored_prior(**prior) for name, prior in description["priors"].items()}
    data = _data_from(dataset, description, process.data_class)
    data._store(_id_name=description.get("id_name", ""))
    return Specification(process, data, form, priors, restored_formulas(description))
