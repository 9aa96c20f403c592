"""The HTML report."""

import base64
import io
import os
import platform
from collections.abc import Callable, Mapping
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd
import pymc as pm
import xarray as xr
from matplotlib.figure import Figure

from bnp_ecology import plots
from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity.naming import rival_forms
from bnp_ecology.io.output import atomically, check_writable
from bnp_ecology.models.confounding import confounded
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.specification import Specification
from bnp_ecology.plots import style, wording
from bnp_ecology.plots.intervals import height_for
from bnp_ecology.results.comparison import compare
from bnp_ecology.results.formatting import formatted, number
from bnp_ecology.results.goodness import goodness_of_fit
from bnp_ecology.results.refitting import sensitivity, variant, why_not_refittable
from bnp_ecology.results.summaries import summary
from bnp_ecology.sampling.verdict import Verdict

_ROWS_SHOWN, _OCCASIONS_SHOWN = 6, 40
_PACKAGES = ("bnp-ecology", "pymc", "pytensor", "arviz", "numba", "numpy")


class _Picture(NamedTuple):
    source: str
    caption: str


def _picture(draw: Callable[..., Any], caption: str, height: float = style.SIZE[1]) -> _Picture:
    figure, buffer = Figure((style.SIZE[0], height), layout="constrained"), io.BytesIO()
    draw(ax=figure.subplots())
    figure.savefig(buffer, format="svg", dpi=200, metadata={"Date": None})
    return _Picture("data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode(), caption)


def _first_rows(specification: Specification) -> pd.DataFrame:
    data = specification.data
    symbols = ["0", *(getattr(data, "states", ()) or ["1"]), "."]
    cut = " ..." * (data.n_occasions > _OCCASIONS_SHOWN)
    rows = data.histories[:_ROWS_SHOWN, :_OCCASIONS_SHOWN]
    shown = pd.DataFrame({"history": ["".join(symbols[code] for code in row) + cut for row in rows]})
    if data.counts.max() > 1:
        shown[f"{data.unit_noun}s"] = data.counts[:_ROWS_SHOWN].astype(str)
    covariates = data.covariates.iloc[:_ROWS_SHOWN, :5].astype(object)
    shown = pd.concat(
        [shown, covariates.map(lambda value: f"{value:g}" if isinstance(value, float) else str(value))],
        axis=1,
    )
    return shown.set_axis(range(1, len(rows) + 1) if data.ids is None else data.ids[:_ROWS_SHOWN])


def _detection_pictures(fit: xr.DataTree, posterior: Posterior, model: pm.Model | None) -> list[_Picture]:
    noun = posterior.specification.data.unit_noun
    captions = {
        plots.detection: f"How detection is spread over the {noun}s. "
        f"A single step would mean that all are alike.",
        plots.ridge: "Each point is one answer that the data allow. "
        "The harder detection is, the more must have been missed.",
    }
    if posterior.specification.form.group_count:
        captions[plots.n_groups] = (
            "How many groups the model uses to describe that spread. "
            "Small extra groups come cheaply, so this is "
            f"not a count of kinds of {noun}."
        )
    return [_picture(partial(draw, fit, model=model), caption) for draw, caption in captions.items()]


def _with_rivals(fit: xr.DataTree, specification: Specification, cores: int | None) -> dict[str, xr.DataTree]:
    fits = {form.title: form for form in rival_forms(type(specification.process))} | {
        specification.form.title: None
    }
    return {
        title: fit if form is None else variant(fit, specification, form, {}, cores)
        for title, form in fits.items()
    }


def report(
    fit: xr.DataTree | Mapping[str, xr.DataTree],
    path: str | os.PathLike[str],
    *,
    cores: int | None = None,
    model: pm.Model | None = None,
) -> Path:
    """Writes one self-contained HTML page on what to report and how far to trust it.

    Given one fit, it also fits the other forms of heterogeneity for comparison. Given fits by name, it
    compares those, and reports on the first. Either way it tries other priors, as ``sensitivity`` does.
    """
    check_writable(path)
    fits = None if isinstance(fit, xr.DataTree) else dict(fit)
    if fits == {}:
        raise DataError("report takes a fit, or fits by name.")
    main: xr.DataTree = next(iter(fits.values())) if fits else fit
    posterior = Posterior.of(main, model)
    specification = posterior.specification
    name, obstacle = (
        next(iter(fits or [specification.form.title])),
        why_not_refittable(main, specification, model),
    )
    fits = fits or ({name: main} if obstacle else _with_rivals(main, specification, cores))
    comparison = compare(fits, model={name: model} if model else None)
    priors = None if obstacle else sensitivity(main, cores=cores, model=model)
    checks, table = goodness_of_fit(main, model=model), summary(main, model=model)
    process, noun = specification.process, specification.data.unit_noun
    found = wording.findings(name, Verdict.of(main, posterior, model), comparison, checks, priors)
    found += [
        wording.Finding("Can the data separate the parameters?", False, text)
        for text in confounded(specification)
    ]
    effects = [
        _picture(
            partial(plots.effect, main, covariate, parameter, model=model),
            f"{style.meaning(parameter)} by {covariate}, "
            f"with its 95% interval and other covariates at typical values.",
        )
        for parameter, predictor in specification.predictors.items()
        for covariate in predictor.design.frame
    ]
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__), autoescape=True, undefined=jinja2.StrictUndefined
    )
    page = templates.get_template("report.html").render(
        source=specification.data.source,
        quantity=process.quantity,
        parameter=process.headline,
        is_mean=process.headline in specification.predictors
        or bool(specification.parameters[process.headline].dims),
        noun=noun,
        name=name,
        estimate={key: number(comparison.loc[name, key]) for key in ("median", "lower", "upper")},
        converged=bool(comparison.loc[name, "converged"]),
        in_plain_words=specification.form.plain_words.format(units=f"{noun}s"),
        heterogeneity=wording.on_heterogeneity(comparison, noun),
        findings=found,
        facts=specification.data._facts(),
        first_rows=_first_rows(specification),
        comparison=formatted(comparison.drop(columns=["waic_conditional", "ess", "r_hat"])),
        comparison_picture=_picture(
            partial(plots.estimates, comparison), "The estimate under each model.", height_for(comparison)
        ),
        summary=formatted(table),
        meanings=specification.meanings,
        effects=effects,
        detection=_detection_pictures(main, posterior, model),
        checks=formatted(checks[["p_value", "passed", "reading"]]),
        check_picture=_picture(
            partial(plots.predictive_check, main, model=model),
            "The observed numbers should mostly fall within the predicted ranges.",
        ),
        priors=None if priors is None else formatted(priors.drop(columns=["ess", "r_hat"])),
        priors_picture=None
        if priors is None
        else _picture(
            partial(plots.sensitivity, priors),
            "The shaded band is the interval as fitted.",
            height_for(priors),
        ),
        obstacle=obstacle,
        methods=wording.methods(main, specification, table),
        references=wording.REFERENCES,
        versions=", ".join(
            [
                f"Python {platform.python_version()}",
                *(f"{package} {version(package)}" for package in _PACKAGES),
            ]
        ),
        fitted_by=main.attrs.get("bnp_ecology_version"),
        seed=main.attrs.get("random_seed"),
    )
    with atomically(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return Path(path)
