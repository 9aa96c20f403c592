"""What a user can observe of the package, as JSON. The same code records a release and checks it later."""

import contextlib
import hashlib
import inspect
import io
import json
import re
import warnings

import arviz as az
import numpy as np
from release_cases import NEW_ROWS, RECORDS

import bnp_ecology as be
from bnp_ecology.cli import main

DATA_ATTRIBUTES = [
    "y",
    "units",
    "n_units",
    "n_occasions",
    "n_detections",
    "histories",
    "counts",
    "ids",
    "occasions",
    "covariates",
    "visit_covariates",
]
_PARAMETERS = ("phi", "psi", "colonisation", "extinction", "movement")
# The sampler may come to choose these.
_FREE_DEFAULTS = ("tune", "draws")


def recorded(name):
    return json.loads((RECORDS / f"{name}.json").read_text())


def public_names():
    modules = {"": be, "datasets.": be.datasets, "plots.": be.plots, "studies.": be.studies}
    names = [prefix + name for prefix, module in modules.items() for name in module.__all__]
    return [*names, "OccupancyData.from_counts", "CJS.dist", "Occupancy.dist", "CRP.dist"]


def _default(argument):
    if argument.default is argument.empty:
        return "required"
    if argument.name in _FREE_DEFAULTS:
        return "optional"
    plain = isinstance(argument.default, str | int | float | tuple | None)
    return repr(argument.default) if plain else type(argument.default).__name__


def arguments(thing):
    """For each argument in order, its kind and its default."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return {}
    return {
        name: [argument.kind.name, _default(argument)]
        for name, argument in inspect.signature(thing).parameters.items()
    }


def data_attributes(data):
    own = ("lost", "intervals", "states") if isinstance(data, be.CaptureData) else ("seasons",)
    shapes = {
        name: list(np.shape(getattr(data, name)))
        for name in (*DATA_ATTRIBUTES, *own)
        if name != "visit_covariates"
    }
    shapes["visit_covariates"] = {name: list(values.shape) for name, values in data.visit_covariates.items()}
    described = {key: value for key, value in data.describe().items() if key != "notes"}
    return {"shapes": shapes, "described": described, "notes": len(data.notes)}


def checksum(data):
    return hashlib.sha256(json.dumps(data.y.astype(int).tolist()).encode()).hexdigest()


def printed(words):
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.suppress(SystemExit):
        main(words)
    return output.getvalue()


def flags(command):
    """For each flag in the command's help, whether it takes a value."""
    found = re.findall(r"^  (?:-\w, )?(--[\w-]+)( \S)?", printed([*command.split(), "--help"]), re.MULTILINE)
    return {flag: bool(value) for flag, value in found}


def _keys(content, prefix=""):
    if isinstance(content, list):
        return {key for item in content for key in _keys(item, f"{prefix}[]/")}
    if not isinstance(content, dict):
        return set()
    if prefix == "by_unit/":
        content = dict(list(content.items())[:1])
    return {
        key for name, item in content.items() for key in (prefix + name, *_keys(item, f"{prefix}{name}/"))
    }


def json_keys(command, folder):
    words = [word.format(folder=folder) for word in command.split()]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return sorted(_keys(json.loads(printed([*words, "--json"]))))


def _dims(dataset):
    return {name: list(values.dims) for name, values in dataset.data_vars.items()}


def layout(fit):
    return {
        "attrs": dict.fromkeys(sorted(fit.attrs), True),
        "groups": dict.fromkeys(sorted(fit.children), True),
        "posterior": _dims(fit["posterior"]),
        "summary": list(be.summary(fit).index),
    }


def result_columns(fit):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        tables = {
            "summary": be.summary(fit),
            "predict": be.predict(fit),
            "compare": be.compare({"one": fit}),
            "goodness_of_fit": be.goodness_of_fit(fit, replicates=20, random_seed=1),
            "n_groups": be.n_groups(fit).reset_index(),
        }
        # This one fits again, and its columns do not depend on the process.
        if "labels" in fit["posterior"]:
            tables["sensitivity"] = be.sensitivity(fit, {"fixed": {"alpha": 0.5}}, cores=1)
    return {name: dict.fromkeys(table.columns, True) for name, table in tables.items()} | {
        "latent_states": _dims(be.latent_states(fit)),
        "detection_distribution": _dims(be.detection_distribution(fit)),
    }


def _numbers(values, most=12):
    """The shape, some entries spread over the array, and a sum that every entry and its place affect."""
    values = np.asarray(values, float)
    flat = np.nan_to_num(values.ravel(), nan=-1)
    some = flat[np.unique(np.linspace(0, len(flat) - 1, most).astype(int))]
    return [*values.shape, *(float(f"{x:.10g}") for x in (*some, flat @ np.linspace(1, 2, len(flat))))]


def answers(fit):
    """The results that the draws determine. Those that draw further random numbers are left out."""
    with warnings.catch_warnings():
        # Forty draws are too few for the diagnostics of these criteria.
        warnings.simplefilter("ignore", UserWarning)
        criteria = {kind: be.waic(fit, kind) for kind in ("marginal", "conditional")} | {"loo": be.loo(fit)}
    found = {f"elpd {name}": [value.elpd, value.p, value.se] for name, value in criteria.items()}
    for name, row in be.summary(fit).iterrows():
        found[f"summary {name}"] = row[["median", "lower", "upper", "ess", "r_hat"]]
    columns = ["mean", "median", "lower", "upper"]
    new_rows = NEW_ROWS | {
        "time": ["2", "3"],
        "season": ["1", "2"],
        "trap": [0, 1],
        "time_since_first": [0, 2],
    }
    states = be.latent_states(fit)
    # In the Royle-Nichols model psi is derived, and has no formula.
    parameters = [
        name for name in _PARAMETERS if name in fit["posterior"] and "abundance" not in fit["posterior"]
    ]
    for name in (*parameters, "p"):
        found[f"predict {name}"] = be.predict(fit, name)[columns]
        found[f"predict {name} for new rows"] = be.predict(fit, name, new_rows)[columns]
    found |= {f"latent {name}": states[name] for name in ("occupied", "alive", "p") if name in states}
    spread = be.detection_distribution(fit)
    found |= {f"detection {name}": values for name, values in spread.data_vars.items()}
    return {name: _numbers(values) for name, values in found.items()}


def posterior_means(fit):
    """The mean and its Monte Carlo error, for the process's parameters, coefficients and random effects."""
    draws = fit["posterior"].to_dataset()
    names = [
        name for name in draws if name in _PARAMETERS or name.endswith(("_coef", "_effect", "_sd", "_offset"))
    ]
    means, errors = draws[names].mean(("chain", "draw")), az.mcse(draws[names])
    return {
        name: {"mean": means[name].values.ravel().tolist(), "error": errors[name].values.ravel().tolist()}
        for name in names
    }


def lost(released, current, path=""):
    """The recorded entries that are missing or different now. New keys and last summary rows are allowed."""
    if path.endswith("/summary") and isinstance(released, list):
        current = current[: len(released)]
    if not isinstance(released, dict):
        return [] if released == current else [f"{path} was {released}, and is {current}"]
    return [
        change
        for key, value in released.items()
        for change in (
            lost(value, current[key], f"{path}/{key}") if key in current else [f"{path}/{key} is gone"]
        )
    ]
