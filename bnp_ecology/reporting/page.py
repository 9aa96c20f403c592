"""Lays a report's findings out as one HTML page."""

import os
import platform
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

import jinja2
import pymc as pm
import xarray as xr

from bnp_ecology.io.output import atomically, check_writable
from bnp_ecology.reporting import conclusions, methods, pictures, tables, wording
from bnp_ecology.reporting.findings import Findings, Subject, gather
from bnp_ecology.results.bounded import with_bounds_in_words
from bnp_ecology.results.refitting import seed_of
from bnp_ecology.sampling.progress import steps
from bnp_ecology.sampling.settings import Settings

_PACKAGES = ("bnp-ecology", "pymc", "pytensor", "arviz", "numba", "numpy")


def report(
    fit: xr.DataTree | Mapping[str, xr.DataTree],
    path: str | os.PathLike[str],
    *,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    progressbar: bool = True,
    model: pm.Model | None = None,
) -> Path:
    """Writes one self-contained HTML page on what to report and how far to trust it.

    Given one fit, it also fits the other forms of heterogeneity for comparison. Given fits by name, it
    compares those, and reports on the first. Either way it tries other priors, as ``sensitivity`` does.

    Parameters
    ----------
    draws : int, optional
        For each chain of every fit that the report makes. By default these fits are short, and any that
        would take long beside the main fit is left out, and named on the page.
    tune, chains, cores, progressbar
        As in ``fit``.

    Examples
    --------
    >>> import os, bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> fit = be.fit(be.occupancy_homogeneous(sites), random_seed=1, progressbar=False)
    >>> _ = be.report({"one p": fit}, "report.html", progressbar=False)
    >>> os.path.exists("report.html")
    True
    """
    check_writable(path)
    subject = Subject.of(fit, model)
    settings = Settings.checked(draws, tune, chains, cores, seed_of(subject.main.fit))
    with steps(progressbar, subject.steps + 1) as step:
        findings = gather(subject, settings, step)
        step("Drawing the figures")
        page = render(findings)
    with atomically(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return Path(path)


def render(findings: Findings) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__), autoescape=True, undefined=jinja2.StrictUndefined
    )
    specification, attributes = findings.specification, findings.main.fit.attrs
    return templates.get_template("report.html").render(
        findings=findings,
        specification=specification,
        noun=specification.data.unit_noun,
        facts=specification.data._facts(),
        conclusions=conclusions,
        wording=wording,
        tables=tables,
        pictures=pictures,
        methods=methods,
        with_bounds_in_words=with_bounds_in_words,
        versions=_versions(),
        fitted_by=attributes.get("bnp_ecology_version"),
        seed=attributes.get("random_seed"),
    )


def _versions() -> str:
    packages = (f"{package} {version(package)}" for package in _PACKAGES)
    return ", ".join([f"Python {platform.python_version()}", *packages])
