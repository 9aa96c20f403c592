"""The same data and formulas under another form or other priors."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import pymc as pm
import xarray as xr

from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity import Form
from bnp_ecology.models.building import is_as_built
from bnp_ecology.models.specification import Specification
from bnp_ecology.priors import Prior
from bnp_ecology.results.opened import OpenedFit
from bnp_ecology.results.shifts import largest_shift, real_estimates
from bnp_ecology.results.summaries import headline_estimate
from bnp_ecology.sampling.fitting import refit
from bnp_ecology.sampling.settings import Settings

_WIDTHS = {"half as wide": 0.5, "3 times as wide": 3.0}
_LENGTHS = {"half as long": 0.5, "3 times as long": 3.0}


def why_not_refittable(fit: xr.DataTree, specification: Specification, model: pm.Model | None) -> str:
    if not (is_as_built(model) if model else fit.attrs.get("as_built")):
        return "a term was added to this model, and it cannot be built again from the fit"
    if any(prior.family == "custom" and prior.custom is None for prior in specification.priors.values()):
        return "one of its priors is not kept with a fit, so it needs the model as model="
    return ""


def variant(specification: Specification, form: Form, priors: Mapping[str, Any]) -> Specification:
    """Keeps those of its priors that mean the same under this form."""
    same_form = form.title == specification.form.title
    kept = {
        name: prior
        for name, prior in specification.priors.items()
        if same_form or name == "p" or name not in specification.form.priors
    }
    form = form.for_refitting()
    return Specification(
        type(specification.process), specification.data, form, kept | dict(priors), specification.formulas
    )


def seed_of(fit: xr.DataTree) -> int:
    return int(fit.attrs.get("random_seed", 0))


def whole_refit(specification: Specification, settings: Settings) -> xr.DataTree:
    """Part of a run is of no use in a table, so Ctrl-C ends the work."""
    result = refit(specification, settings)
    if result.attrs.get("interrupted"):
        raise KeyboardInterrupt
    return result


def sensitivity(
    fit: xr.DataTree,
    priors: Mapping[str, Mapping[str, Any]] | None = None,
    *,
    cores: int | None = None,
    model: pm.Model | None = None,
) -> pd.DataFrame:
    """Fits the model again under other priors, and tabulates ``phi``, ``psi`` or ``N`` under each.

    By default it changes, one at a time, the prior on ``alpha`` or on the spread of detection, the prior
    on ``p`` (the base measure), a floor on ``p``, the priors on coefficients, those on the spreads of
    random effects and ``gp()`` terms, and those on the latter's ranges.
    ``priors`` gives your own changes by name, as in
    ``{"floor": {"p": pm.Uniform.dist(0.02, 1)}}``. The first row is the fit itself.

    ``most_moved`` names the probability or number of animals, among all that the fit reports, that moves most
    for its uncertainty: from ``moved_from`` to ``moved_to``. ``stable`` is False if that move is material.

    Examples
    --------
    >>> import bnp_ecology as be, pymc as pm
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> fit = be.fit(be.occupancy_homogeneous(sites), random_seed=1, progressbar=False)
    >>> list(be.sensitivity(fit, {"floor": {"p": pm.Uniform.dist(0.1, 1)}}).index)
    ['as fitted', 'floor']
    """
    opened = OpenedFit(fit, model)
    specification = opened.posterior.specification
    if reason := why_not_refittable(fit, specification, model):
        raise DataError(f"sensitivity has to fit the model again, but {reason}.")
    if priors is None:
        priors = usual_changes(specification)
    elif not all(isinstance(change, Mapping) for change in priors.values()):
        raise DataError('priors takes changes by name, as in {"floor": {"p": pm.Uniform.dist(0.02, 1)}}.')
    settings = Settings.checked(cores=cores, random_seed=seed_of(fit))
    others = (
        (label, OpenedFit(whole_refit(variant(specification, specification.form, change), settings)))
        for label, change in priors.items()
    )
    return sensitivity_table(opened, others)


def usual_changes(specification: Specification) -> dict[str, dict[str, Prior]]:
    changes = specification.form.other_priors(specification.priors)
    return (
        {
            _label(change): change
            for change in changes
            if any(specification.priors[name] != change[name] for name in change)
        }
        | _other_widths(specification)
        | _other_ranges(specification)
    )


def sensitivity_table(opened: OpenedFit, others: Iterable[tuple[str, OpenedFit]]) -> pd.DataFrame:
    fitted = real_estimates(opened.posterior)
    rows = {"as fitted": _row(opened) | largest_shift(fitted, fitted)}
    for label, other in others:
        rows[label] = _row(other) | largest_shift(fitted, real_estimates(other.posterior))
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("prior")
    table.attrs["parameter"] = opened.posterior.specification.process.headline
    return table


def _other_widths(specification: Specification) -> dict[str, dict[str, Prior]]:
    """All coefficients change together, and all spreads, so that the refits do not grow with the formulas."""
    priors, predictors = specification.priors, specification.predictors.values()
    # An intercept alone has the parameter's own prior, unless the user gave one for the coefficient.
    slopes = [
        name
        for each in predictors
        if (name := f"{each.name}_coef") in priors and (each.basis.size or priors[name].numbers)
    ]
    offsets = [each.name for each in specification.process.parameters if each.prior.support == "real"]
    spreads = [f"{term}_sd" for each in predictors for grouping in each.groupings for term in grouping.terms]
    spreads += [smooth.sd for each in predictors for smooth in each.smooths]
    return {
        f"{kind} {words}": {name: priors[name].widened(factor) for name in names}
        for kind, names in (("coefficients", slopes + offsets), ("spreads", spreads))
        for words, factor in _WIDTHS.items()
        if any(priors[name].widened(factor) != priors[name] for name in names)
    }


def _other_ranges(specification: Specification) -> dict[str, dict[str, Prior]]:
    names = [smooth.range for each in specification.predictors.values() for smooth in each.smooths]
    priors = {name: specification.priors[name] for name in names}
    return {
        f"ranges {words}": {name: _stretched(prior, factor) for name, prior in priors.items()}
        for words, factor in _LENGTHS.items()
        if any(_stretched(prior, factor) != prior for prior in priors.values())
    }


def _stretched(prior: Prior, factor: float) -> Prior:
    """The prior of a positive variable times this factor."""
    if prior.family != "lognormal":
        return prior.widened(factor)
    return Prior("lognormal", (prior.numbers[0] + math.log(factor), prior.numbers[1]))


def _row(opened: OpenedFit) -> dict[str, Any]:
    return {**headline_estimate(opened.posterior), "converged": not opened.verdict.problems}


def is_floor(change: Mapping[str, Prior]) -> bool:
    return "p" in change and change["p"].bounds[0] > 0


def _label(change: Mapping[str, Any]) -> str:
    ((name, prior),) = change.items()
    return f"p at least {prior.bounds[0]:g}" if is_floor(change) else f"{name} ~ {prior}"
