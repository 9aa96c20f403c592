"""Lays a report's findings out as one HTML page."""

import os
import platform
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

import jinja2
import pandas as pd
import pymc as pm
import xarray as xr

from bnp_ecology.io.output import atomically, check_writable
from bnp_ecology.models.specification import Specification
from bnp_ecology.reporting import pictures, wording
from bnp_ecology.reporting.findings import Findings, gather
from bnp_ecology.results.bounded import with_bounds_in_words
from bnp_ecology.results.formatting import formatted, number

_ROWS_SHOWN, _OCCASIONS_SHOWN = 6, 40
_PACKAGES = ("bnp-ecology", "pymc", "pytensor", "arviz", "numba", "numpy")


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
    page = render(gather(fit, model, cores))
    with atomically(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return Path(path)


def render(findings: Findings) -> str:
    specification, comparison, priors = findings.specification, findings.comparison, findings.sensitivity
    process, noun, own = specification.process, specification.data.unit_noun, comparison.loc[findings.name]
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__), autoescape=True, undefined=jinja2.StrictUndefined
    )
    return templates.get_template("report.html").render(
        source=specification.data.source,
        quantity=process.quantity,
        parameter=process.headline,
        is_mean=process.headline in specification.predictors
        or bool(specification.parameters[process.headline].dims),
        noun=noun,
        name=findings.name,
        estimate={key: number(own[key]) for key in ("median", "lower", "upper")},
        converged=bool(own["converged"]),
        in_plain_words=specification.form.plain_words.format(units=f"{noun}s"),
        heterogeneity=wording.on_heterogeneity(findings),
        on_the_bound=wording.on_the_bound(findings),
        bounded=None if findings.bounded is None else formatted(with_bounds_in_words(findings.bounded)),
        bounded_picture=None if findings.bounded is None else pictures.of_bounds(findings),
        judgements=wording.judgements(findings),
        facts=specification.data._facts(),
        first_rows=_first_rows(specification),
        comparison=formatted(
            comparison.drop(columns=["waic_conditional", "reliable_conditional", "ess", "r_hat"])
        ),
        comparison_picture=pictures.of_comparison(findings),
        summary=formatted(findings.summary),
        meanings=specification.meanings,
        effects=pictures.of_effects(findings),
        detection=pictures.of_detection(findings),
        checks=None if findings.checks is None else _checks_table(findings.checks),
        check_picture=None if findings.checks is None else pictures.of_checks(findings),
        priors=None if priors is None else formatted(priors.drop(columns=["ess", "r_hat"])),
        priors_picture=pictures.of_sensitivity(findings),
        obstacle=findings.obstacle,
        methods=wording.methods(findings),
        references=wording.REFERENCES,
        versions=_versions(),
        fitted_by=findings.main.fit.attrs.get("bnp_ecology_version"),
        seed=findings.main.fit.attrs.get("random_seed"),
    )


def _versions() -> str:
    packages = (f"{package} {version(package)}" for package in _PACKAGES)
    return ", ".join([f"Python {platform.python_version()}", *packages])


def _checks_table(checks: pd.DataFrame) -> pd.DataFrame:
    table = formatted(checks[["p_value", "passed", "reading"]])
    return table.assign(passed=table["passed"].where(checks["conclusive"], "cannot tell"))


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
