"""Everything that a report says of a fit, before it is put into words."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity.naming import rival_forms
from bnp_ecology.models.confounding import confounded
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.specification import Specification
from bnp_ecology.reporting.conclusions import ESTIMATE, Heterogeneity, shifted
from bnp_ecology.reporting.presence import Presence, presence_of
from bnp_ecology.reporting.refits import (
    Change,
    QuickFit,
    for_simulating,
    has_one_detection,
    planned_changes,
    refit_all,
)
from bnp_ecology.results.bounded import USUAL_BOUNDS, bounded_table
from bnp_ecology.results.cjs_components import cjs_tests
from bnp_ecology.results.community.grid import is_community
from bnp_ecology.results.comparison import comparison_of
from bnp_ecology.results.estimates import NOT_IDENTIFIED, reported_estimates
from bnp_ecology.results.goodness import checks_by_species, checks_of, misfits
from bnp_ecology.results.marray import m_array
from bnp_ecology.results.opened import OpenedFit
from bnp_ecology.results.refitting import sensitivity_table, why_not_refittable
from bnp_ecology.sampling.diagnostics import summarise
from bnp_ecology.sampling.identifiability import needs_a_bound
from bnp_ecology.sampling.settings import Settings

HETEROGENEITY_CHECK = "heterogeneity"


class Subject(NamedTuple):
    """What a report is about, and the fits that it is to make."""

    main: OpenedFit
    name: str  # of the main fit, among the rows of the comparison
    given: dict[str, OpenedFit]  # empty if the report is to choose the models
    obstacle: str  # why the model cannot be fitted again, if it cannot
    changes: list[Change]

    @classmethod
    def of(cls, fit: xr.DataTree | Mapping[str, xr.DataTree], model: pm.Model | None) -> "Subject":
        if isinstance(fit, xr.DataTree):
            main, given = QuickFit(fit, model), {}
        elif isinstance(fit, Mapping) and fit:
            main = QuickFit(next(iter(fit.values())), model)
            given = {name: QuickFit(other) for name, other in fit.items()} | {next(iter(fit)): main}
        else:
            raise DataError("report takes a fit, or fits by name.")
        specification = main.posterior.specification
        obstacle = why_not_refittable(main.fit, specification, model)
        changes = [] if obstacle else planned_changes(main.posterior, with_forms=not given)
        return cls(main, next(iter(given), specification.form.title), dict(given), obstacle, changes)

    @property
    def steps(self) -> int:
        """How often ``gather`` says what it is doing."""
        return len(self.changes) + 2


@dataclass(frozen=True, eq=False)
class Findings:
    main: OpenedFit
    name: str
    models: dict[str, Specification]
    summary: pd.DataFrame
    estimates: pd.DataFrame
    presence: Presence | None
    comparison: pd.DataFrame
    contest: pd.DataFrame | None  # the comparison among the fits that converged, if the main one did
    heterogeneity: Heterogeneity
    checks: pd.DataFrame | None  # None where the model cannot simulate new data
    species_checks: pd.DataFrame | None  # of a community
    m_array: pd.DataFrame | None
    cjs_tests: pd.DataFrame | None
    sensitivity: pd.DataFrame | None
    obstacle: str
    left_out: dict[str, str]  # the fits that were not made, and why
    confounded: tuple[str, ...]
    bounded: pd.DataFrame | None  # None unless the prior decides the upper limit

    @property
    def specification(self) -> Specification:
        return self.main.posterior.specification

    @property
    def has_species(self) -> bool:
        return is_community(self.specification)

    @property
    def own(self) -> pd.Series:
        return self.comparison.loc[self.name]

    @property
    def detection_varies(self) -> bool:
        return not has_one_detection(self.main.posterior)

    @property
    def unidentified(self) -> set[str]:
        """The parameters with a value that the design leaves to the prior, and so with no mean to report."""
        marked = self.estimates["note"].str.startswith(NOT_IDENTIFIED)
        return set(self.estimates.loc[marked, "parameter"])

    @property
    def is_count(self) -> bool:
        """Whether the headline is a number of units."""
        return self.specification.process.headline in self.specification.counted

    @property
    def is_fixed(self) -> bool:
        """Whether the headline was given, by a prior, a formula or ``pm.do``."""
        draws = self.main.posterior.headline().values
        return not self.is_count and draws.size > 1 and np.ptp(draws) == 0

    @property
    def has_headline(self) -> bool:
        return not self.is_fixed and self.specification.process.headline not in self.unidentified


def gather(subject: Subject, settings: Settings, step: Callable[[str], None]) -> Findings:
    main, name = subject.main, subject.name
    specification = main.posterior.specification
    refits = refit_all(main, subject.changes, settings, step)
    step("Comparing the fits")
    fits = subject.given or _in_usual_order(refits.forms | {name: main}, specification)
    comparison = _rounded(comparison_of(fits.items()), specification)
    sensitivity = (
        _rounded(sensitivity_table(main, refits.priors.items()), specification) if refits.priors else None
    )
    step("Checking the model against the data")
    checks = None if specification.why_not_replicable else checks_of(for_simulating(main.posterior))
    overdispersed = checks is not None and HETEROGENEITY_CHECK in misfits(checks).index
    converged = {title: fit for title, fit in fits.items() if comparison.loc[title, "converged"]}
    by_species = checks is not None and is_community(specification)
    has_tests = specification.process.suits_cjs_tests
    return Findings(
        main=main,
        name=name,
        models={title: fit.posterior.specification for title, fit in fits.items()},
        summary=summarise(main.posterior.dataset, main.verdict.reported),
        estimates=reported_estimates(Posterior(specification, main.posterior.dataset)),
        presence=presence_of(main),
        comparison=comparison,
        contest=_among(comparison, converged) if name in converged else None,
        heterogeneity=_heterogeneity(comparison, converged, specification, overdispersed),
        checks=checks,
        species_checks=checks_by_species(for_simulating(main.posterior)) if by_species else None,
        m_array=m_array(specification.data) if has_tests else None,
        cjs_tests=cjs_tests(specification.data) if has_tests else None,
        sensitivity=sensitivity,
        obstacle=subject.obstacle,
        left_out=refits.left_out,
        confounded=tuple(confounded(specification)),
        bounded=_bounded(main, comparison.loc[name], sensitivity),
    )


def _rounded(table: pd.DataFrame, specification: Specification) -> pd.DataFrame:
    """A table of the headline. A quantile of a count can fall between two whole numbers."""
    if specification.process.headline not in specification.counted:
        return table
    table = table.round(dict.fromkeys(ESTIMATE, 0))
    if "most_moved" in table:
        is_count = table["most_moved"].astype(str).str.extract(r"^(\w+)")[0].isin(specification.counted)
        for column in ("moved_from", "moved_to"):
            table[column] = table[column].mask(is_count, table[column].round())
    return table


def formulas_of(specification: Specification) -> dict[str, str]:
    """Those that do something, by parameter, as in "phi ~ time"."""
    return {
        name: f"{name} ~ {' '.join(specification.formulas[name].split('~', 1)[-1].split())}"
        for name in specification.parameters
        if name in specification.predictors
    }


def _in_usual_order(fits: dict[str, OpenedFit], specification: Specification) -> dict[str, OpenedFit]:
    titles = [form.title for form in (*rival_forms(type(specification.process)), specification.form)]
    return {title: fits[title] for title in titles if title in fits}


def _among(comparison: pd.DataFrame, fits: Mapping[str, OpenedFit]) -> pd.DataFrame:
    """The error of a gap belongs to its pair, so without the best fit the gaps are found again."""
    if comparison["delta"].idxmin() in fits:
        return comparison.loc[list(fits)]
    return comparison_of(fits.items()).assign(**{name: comparison[name] for name in ESTIMATE})


def _heterogeneity(
    comparison: pd.DataFrame, fits: Mapping[str, OpenedFit], main: Specification, overdispersed: bool
) -> Heterogeneity:
    """Only fits with the same formulas can show it: another gap may be the formulas' doing."""
    alike = {
        name: fit
        for name, fit in fits.items()
        if formulas_of(fit.posterior.specification) == formulas_of(main)
    }
    plain = [name for name, fit in alike.items() if has_one_detection(fit.posterior)]
    if not plain or len(plain) == len(alike):
        return Heterogeneity.of(None, None, overdispersed)
    best = str(comparison.loc[plain, "delta"].idxmin())
    forms = {name: fit for name, fit in alike.items() if name == best or name not in plain}
    return Heterogeneity.of(_among(comparison, forms), best, overdispersed)


def _bounded(main: OpenedFit, own: pd.Series, sensitivity: pd.DataFrame | None) -> pd.DataFrame | None:
    if not main.posterior.specification.process.counts_the_unseen:
        return None
    moves = sensitivity is not None and "upper" in shifted(sensitivity[sensitivity["converged"]], own)
    if moves or needs_a_bound(main.posterior):
        return _rounded(bounded_table(main.posterior, [*USUAL_BOUNDS, np.inf]), main.posterior.specification)
    return None
