"""Everything that a report says of a fit, before it is put into words."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity.naming import rival_forms
from bnp_ecology.models.confounding import confounded
from bnp_ecology.models.specification import Specification
from bnp_ecology.results.bounded import USUAL_BOUNDS, bounded_table
from bnp_ecology.results.comparison import comparison_of
from bnp_ecology.results.goodness import checks_of
from bnp_ecology.results.opened import OpenedFit
from bnp_ecology.results.refitting import sensitivity_of, variant, why_not_refittable
from bnp_ecology.sampling.diagnostics import summarise
from bnp_ecology.sampling.identifiability import needs_a_bound

# A median or a limit that moves by more than this share of the interval's width depends on the assumption.
NOTABLE_SHIFT = 0.25


@dataclass(frozen=True, eq=False)
class Findings:
    main: OpenedFit
    name: str  # of the main fit, among the rows of the comparison
    summary: pd.DataFrame
    comparison: pd.DataFrame
    checks: pd.DataFrame | None  # None where the model cannot simulate new data
    sensitivity: pd.DataFrame | None
    obstacle: str  # why the model could not be fitted again, if it could not
    confounded: tuple[str, ...]
    bounded: pd.DataFrame | None = None  # None unless the prior decides the upper limit

    @property
    def specification(self) -> Specification:
        return self.main.posterior.specification


def gather(
    fit: xr.DataTree | Mapping[str, xr.DataTree], model: pm.Model | None, cores: int | None
) -> Findings:
    named = {} if isinstance(fit, xr.DataTree) else dict(fit)
    if not (named or isinstance(fit, xr.DataTree)):
        raise DataError("report takes a fit, or fits by name.")
    main = OpenedFit(next(iter(named.values()), fit), model)
    specification = main.posterior.specification
    name = next(iter(named), specification.form.title)
    obstacle = why_not_refittable(main.fit, specification, model)
    if named or obstacle:
        compared = {title: OpenedFit(other) for title, other in named.items()} | {name: main}
    else:
        compared = _with_rivals(main, cores)
    # Each rival is let go once it is scored, since its sorted draws take as much memory again.
    comparison = comparison_of((title, compared.pop(title)) for title in list(compared))
    sensitivity = None if obstacle else sensitivity_of(main, None, cores)
    return Findings(
        main=main,
        name=name,
        summary=summarise(main.posterior.dataset, main.verdict.reported),
        comparison=comparison,
        checks=None if specification.why_not_replicable else checks_of(main.posterior),
        sensitivity=sensitivity,
        obstacle=obstacle,
        confounded=tuple(confounded(specification)),
        bounded=_bounded(main, comparison.loc[name], sensitivity),
    )


def _bounded(main: OpenedFit, own: pd.Series, sensitivity: pd.DataFrame | None) -> pd.DataFrame | None:
    if not main.posterior.specification.process.counts_the_unseen:
        return None
    uppers = [] if sensitivity is None else sensitivity.loc[sensitivity["converged"], "upper"]
    moves = any(abs(upper - own["upper"]) > NOTABLE_SHIFT * (own["upper"] - own["lower"]) for upper in uppers)
    if moves or needs_a_bound(main.posterior):
        return bounded_table(main.posterior, [*USUAL_BOUNDS, np.inf])
    return None


def _with_rivals(main: OpenedFit, cores: int | None) -> dict[str, OpenedFit]:
    specification = main.posterior.specification
    own = specification.form.title
    return {
        form.title: main
        if form.title == own
        else OpenedFit(variant(main.fit, specification, form, {}, cores))
        for form in (*rival_forms(type(specification.process)), specification.form)
    }
