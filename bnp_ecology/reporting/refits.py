"""The other fits that a report makes, and how much work it spends on them.

Work is counted as the sampler counts it, and never timed, so that a seed gives the same page anywhere.
"""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity import DirichletProcess, FiniteMixture, Form, Homogeneous
from bnp_ecology.heterogeneity.naming import rival_forms
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.specification import Specification
from bnp_ecology.results.opened import OpenedFit
from bnp_ecology.results.refitting import is_floor, usual_changes, variant, whole_refit
from bnp_ecology.sampling.collapsed.budget import SECOND, typical_atoms
from bnp_ecology.sampling.collapsed.problem import Unsuitable, pose
from bnp_ecology.sampling.collapsed.runner import Runner, default_tuning
from bnp_ecology.sampling.settings import Settings

# With four chains, enough to aim at 1,200 effective draws and to be extended.
_DRAWS = 600
_TIMES_THE_MAIN_FIT, _LEAST_ALLOWANCE = 10, 22 * SECOND
_SHARE_FOR_ONE_FIT = 1 / 2
# Results are computed from as many draws as make this many (draw, row, group) cells.
_CELLS_A_RESULT, _FEWEST_DRAWS_A_RESULT, _WORK_A_CELL = 4_000_000, 400, 3e-7 * SECOND
_CELLS_SIMULATED, _SIMULATIONS = 14_000_000, (200, 400)
# These say most about whether detection differs, so they come before the other priors.
_FIRST_FORMS = (Homogeneous(), DirichletProcess(), FiniteMixture(2))
TO_SAVE_TIME = "it would take long; give draws= (--draws) to fit everything"


class _Sampled(Posterior):
    def affordable(self, rows: int | None = None) -> Posterior:
        return self.thinned(max(_FEWEST_DRAWS_A_RESULT, int(_CELLS_A_RESULT / self.cells_a_draw(rows))))


class QuickFit(OpenedFit):
    """Its costly results come from fewer draws than the verbs take."""

    @cached_property
    def posterior(self) -> Posterior:
        whole = Posterior.of(self.fit, self.model)
        return _Sampled(whole.specification, whole.dataset)


class Change(NamedTuple):
    label: str
    form: Form
    priors: Mapping[str, Any]  # empty for another form


class Refits(NamedTuple):
    forms: dict[str, OpenedFit]
    priors: dict[str, OpenedFit]
    left_out: dict[Any, str]  # why, by label


def for_simulating(posterior: Posterior) -> Posterior:
    """With a draw for each data set that the checks of fit simulate."""
    specification = posterior.specification
    cells = specification.n_units * specification.data.n_occasions * specification.process.relative_cost
    return posterior.thinned(int(np.clip(_CELLS_SIMULATED / cells, *_SIMULATIONS)))


def has_one_detection(posterior: Posterior) -> bool:
    return posterior.thinned(1).groups_at_average()[0].shape[1] == 1


def planned_changes(posterior: Posterior, with_forms: bool) -> list[Change]:
    """The most telling first, since the last may not be reached."""
    specification = posterior.specification
    forms = rival_forms(type(specification.process)) if with_forms else []
    forms = [form for form in forms if form.title != specification.form.title]
    first = [form for form in _FIRST_FORMS if form in forms]
    # A floor is about units that are harder to detect than the rest.
    no_floors = has_one_detection(posterior)
    return [
        *(Change(form.title, form, {}) for form in first),
        *(
            Change(label, specification.form, priors)
            for label, priors in usual_changes(specification).items()
            if not (no_floors and is_floor(priors))
        ),
        *(Change(form.title, form, {}) for form in forms if form not in first),
    ]


class _Costs(NamedTuple):
    """Of a model that the collapsed sampler takes."""

    sweep: float
    tune: int
    scoring: float

    @classmethod
    def of(cls, specification: Specification) -> "_Costs | None":
        try:
            problem = pose(specification)
        except Unsuitable:
            return None
        cells = (
            len(specification.pool.examples) * specification.process.relative_cost * typical_atoms(problem)
        )
        scoring = _WORK_A_CELL * max(cells * _FEWEST_DRAWS_A_RESULT, min(cells * 4 * _DRAWS, _CELLS_A_RESULT))
        sweep = Runner(problem, [np.random.default_rng(0)]).work.total
        return cls(sweep, default_tuning(problem), scoring)

    def spent_on(self, fit: xr.DataTree) -> float:
        sizes = fit["posterior"].sizes
        sweeps = fit.attrs.get("tune", self.tune) + sizes["draw"] * fit.attrs.get("sweeps_a_draw", 1)
        return self.sweep * sizes["chain"] * sweeps


def _allowance(main: OpenedFit, settings: Settings) -> float:
    """Without limit if the user chose the length, or if the main fit took a slow sampler itself."""
    costs = _Costs.of(main.posterior.specification)
    if settings.draws is not None or costs is None:
        return math.inf
    return max(_LEAST_ALLOWANCE, _TIMES_THE_MAIN_FIT * costs.spent_on(main.fit))


def refit_all(
    main: OpenedFit, changes: list[Change], settings: Settings, step: Callable[[str], None]
) -> Refits:
    made, left = Refits({}, {}, {}), _allowance(main, settings) if changes else 0.0
    draws = settings.draws or _DRAWS
    for label, form, priors in changes:
        step(f"Fitting again: {label}")
        try:
            specification = variant(main.posterior.specification, form, priors)
        except DataError as refusal:
            made.left_out[label] = str(refusal).rstrip(".")
            continue
        costs = _Costs.of(specification)
        scoring = costs.scoring if costs and not priors else 0.0
        least = costs.sweep * settings.chains * (costs.tune + draws) if costs else math.inf
        if least + scoring > left:
            made.left_out[label] = TO_SAVE_TIME
            continue
        most_work = _SHARE_FOR_ONE_FIT * left / settings.chains
        fit = whole_refit(specification, settings._replace(draws=draws, most_work=most_work))
        (made.priors if priors else made.forms)[label] = QuickFit(fit)
        left -= scoring + (costs.spent_on(fit) if costs else 0.0)
    return made
