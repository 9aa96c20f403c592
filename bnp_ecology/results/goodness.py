"""Posterior predictive checks."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bnp_ecology.data.recoveries import after_death
from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.process import Process
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.results import discrepancies
from bnp_ecology.results.community.grid import SPECIES, Grid, is_community
from bnp_ecology.results.replicates import replicates as replicated

LEVEL = 0.05
# Frequencies say next to nothing once this share of what is counted occurs only once.
_MOSTLY_UNIQUE = 0.6
# Nor does a statistic that is the same for the data and for this share of the replicates.
_MOSTLY_TIED = 0.5
_TIED = (
    "This check cannot tell: with so few occasions or detections, simulated data mostly give the very same "
    "value. It is no evidence for or against the model."
)
_FEWEST_SITES_SEEN = 5
_TOO_FEW = "The checks cannot tell from so few replicates. They need at least 100, and as many draws."
_TOO_RARE = "The checks cannot tell, with so few detections of this species."


class _Check(NamedTuple):
    measure: Callable[[np.ndarray, Process], np.ndarray]
    passes: str
    fails: str
    needs_order: bool = False
    suits: Callable[[Process, int], bool] = lambda process, occasions: True
    # For a check of frequencies: the share of what it counts that is unique, and the reading if most is.
    uniqueness: Callable[[np.ndarray, Process], float] = lambda y, process: 0.0
    sparse: str = ""


def _has_three_sure_looks(process: Process, occasions: int) -> bool:
    """With fewer, the order of a unit's detections says nothing."""
    return process.known_present(np.ones((1, occasions), np.int8)).sum() >= 3


def _has_two_looks(process: Process, occasions: int) -> bool:
    return process.detection_cells(np.ones((1, occasions), np.int8)).sum() >= 2


def _has_releases(process: Process, occasions: int) -> bool:
    is_open = process.conditions_on_being_seen and len(process.visits_by_season(occasions)) > 1
    return process.conditions_on_first_capture or is_open


def _has_uncertain_records(process: Process, occasions: int) -> bool:
    return bool(process.uncertain_code)


def _has_recoveries(process: Process, occasions: int) -> bool:
    return bool(process.dead_code)


def _counts_with_a_season_of(visits: int) -> Callable[[Process, int], bool]:
    return lambda process, occasions: (
        process.conditions_on_being_seen and max(process.visits_by_season(occasions)) >= visits
    )


_CHECKS = {
    "history frequencies": _Check(
        discrepancies.history_frequencies,
        "No sign of misfit in how often each history occurs.",
        "Some histories are more or less common than the model predicts. Look for effects of time or of "
        "covariates, or for a response to being detected.",
        needs_order=True,
        uniqueness=discrepancies.share_of_unique_histories,
        sparse="This check cannot tell: most histories occur only once, so their frequencies are no "
        "evidence for or against the model. Go by the other checks.",
    ),
    "detection counts": _Check(
        discrepancies.detection_counts,
        "No sign of misfit in how many were detected once, twice and so on.",
        "The numbers detected once, twice and so on are not what the model predicts. "
        "Unequal detection is the usual cause.",
    ),
    "m-array": _Check(
        discrepancies.m_array,
        "No sign of misfit in when released animals are next caught.",
        "Released animals are not next caught when the model predicts. Try effects of time, of time since "
        "first capture, or of trap response.",
        suits=_has_releases,
        uniqueness=discrepancies.share_of_unique_recaptures,
        sparse="This check cannot tell: most recaptures are alone in their cell of the m-array, so it is no "
        "evidence for or against the model. Go by the other checks.",
    ),
    "heterogeneity": _Check(
        discrepancies.overdispersion,
        "No sign that detection differs more than the model allows.",
        "Detection differs between {units} more than the model allows, so the estimate is probably too low. "
        "Fit a model with heterogeneity, or add covariates of detection.",
    ),
    "detections by occasion": _Check(
        discrepancies.detections_by_occasion,
        "No sign of misfit in how the detections are spread over the occasions.",
        "Some occasions have more or fewer detections than the model predicts. Try an effect of time, or a "
        "covariate such as effort or weather.",
        needs_order=True,
        suits=_has_two_looks,
    ),
    "serial dependence": _Check(
        discrepancies.serial_dependence,
        "No sign that a detection bears on the next occasion more than the model allows.",
        "Detections follow one another more or less often than the model predicts. Look for a response to "
        "being detected, spells of absence, or an effect of time.",
        needs_order=True,
        suits=_has_three_sure_looks,
    ),
    "uncertain records by unit": _Check(
        discrepancies.uncertain_by_unit,
        "No sign of misfit in which histories hold the uncertain records.",
        "The uncertain records do not fall in the histories that the model predicts, as when some {units} "
        "give them more than others. Try covariates in the formula for {of_visits}.",
        suits=_has_uncertain_records,
    ),
    "uncertain records by occasion": _Check(
        discrepancies.uncertain_by_occasion,
        "No sign of misfit in the share of each occasion's records that are uncertain.",
        "On some occasions more or fewer of the records are uncertain than the model predicts. Try time in "
        "the formula for {of_visits}.",
        needs_order=True,
        suits=_has_uncertain_records,
    ),
    "recoveries by occasion": _Check(
        discrepancies.recoveries_by_occasion,
        "No sign of misfit in how many are found dead in each interval.",
        "Some intervals have more or fewer recoveries than the model predicts. Try time or a trend in the "
        "formula for recovery or phi.",
        suits=_has_recoveries,
    ),
    "recoveries since marking": _Check(
        discrepancies.recoveries_since_marking,
        "No sign of misfit in how long after marking animals are found dead.",
        "Animals are found dead sooner or later after marking than the model predicts. Try age or "
        "time_since_first in the formula for phi, or let survivors leave with a formula for fidelity.",
        suits=_has_recoveries,
    ),
    "new animals by occasion": _Check(
        discrepancies.new_by_occasion,
        "No sign of misfit in how many animals are first caught on each occasion.",
        "Unmarked animals do not turn up when the model predicts, and N rests on that. Look for an effect of "
        "time, a response to capture, or arrivals that the model does not allow.",
        needs_order=True,
        suits=_counts_with_a_season_of(1),
    ),
    "behavioural response": _Check(
        discrepancies.behavioural_response,
        "No sign that a first capture changes later detection more than the model allows.",
        "Animals are caught more, or less, after their first capture than the model predicts, which biases "
        "N. Try caught_before in the formula for p. A trend in time looks much the same.",
        needs_order=True,
        suits=_counts_with_a_season_of(2),
    ),
    "closure": _Check(
        discrepancies.closure,
        "No sign that animals come or go while the population is taken to be closed.",
        "Each animal's captures lie closer together than the model predicts, as when animals come or go "
        "while the population is taken to be closed. Try an open model, or shorter seasons. A response to "
        "capture can look the same.",
        needs_order=True,
        suits=_counts_with_a_season_of(3),
    ),
}


def goodness_of_fit(
    fit: xr.DataTree,
    *,
    by: str | None = None,
    replicates: int = 400,
    random_seed: Any = 0,
    model: pm.Model | None = None,
) -> pd.DataFrame:
    """Compares the data with about ``replicates`` data sets that the fitted model simulates.

    There is a row for each check: the mean discrepancy of the data and of the replicates, the share of
    replicates that fit at least as badly (``p_value``), and a reading in plain words. A share below 0.05
    fails. A check that cannot tell with these data has neither passed nor failed: ``passed`` and
    ``conclusive`` are both false. Such checks are conservative, and passing them does not show that the
    estimate is right. For a model of abundance, each data set has as many animals as were caught.

    With ``by="species"`` a community has a row for each species, with the ``check`` that it does worst in.
    Its ``p_value`` allows for the number of checks. The reading of a failure, and ``attrs["by_chance"]``,
    say how many species chance alone would fail.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> fit = be.fit(be.occupancy_homogeneous(sites), random_seed=1, progressbar=False)
    >>> list(be.goodness_of_fit(fit))
    ['observed', 'replicated', 'p_value', 'passed', 'reading', 'conclusive']
    """
    if not isinstance(replicates, int | np.integer) or replicates < 20:
        raise DataError(f"replicates must be a whole number of at least 20, not {replicates!r}.")
    posterior = Posterior.of(fit, model)
    if by is None:
        return checks_of(posterior, replicates, random_seed)
    if not (isinstance(by, str) and by == SPECIES and is_community(posterior.specification)):
        raise DataError("by= takes only 'species', and only for a fit of be.community_model.")
    return checks_by_species(posterior, replicates, random_seed)


def checks_of(posterior: Posterior, replicates: int = 400, random_seed: Any = 0) -> pd.DataFrame:
    return _checks_of_parts(posterior, [slice(None)], replicates, random_seed)[0]


def _checks_of_parts(
    posterior: Posterior, parts: Sequence[slice | np.ndarray], replicates: int, random_seed: Any
) -> list[pd.DataFrame]:
    """A table for each part of the units in the likelihood, all from the same replicates."""
    posterior = posterior.thinned(replicates)
    specification, process = posterior.specification, posterior.specification.process
    ordered = specification.data._knows_order()
    checks = {
        name: check
        for name, check in _CHECKS.items()
        if (ordered or not check.needs_order) and check.suits(process, specification.data.n_occasions)
    }
    observed, rng = specification.observed, np.random.default_rng(random_seed)
    found = []
    for copies in replicated(posterior, rng, 1 + discrepancies.COPIES_FOR_EXPECTED):
        if not ordered:
            observed = rng.permuted(observed, axis=1)
        y = np.concatenate([observed[None], copies])
        if process.dead_code:
            # Files differ in whether they have blanks or zeros after a death.
            y[after_death(y.reshape(-1, y.shape[2])).reshape(y.shape)] = 0
        pieces = (y[:, part] for part in parts)
        found.append([[check.measure(piece, process) for check in checks.values()] for piece in pieces])
    words = {
        "units": "a species' sites" if is_community(specification) else "units",
        "of_visits": " or ".join(each.name for each in process.parameters if each.on_visits),
    }
    tables = []
    for part, of_part in zip(parts, np.transpose(found, (1, 2, 3, 0)), strict=True):
        rows = [
            _row(check, values, check.uniqueness(observed[part], process) > _MOSTLY_UNIQUE, words)
            for check, values in zip(checks.values(), of_part, strict=True)
        ]
        tables.append(pd.DataFrame(rows, pd.Index(list(checks), name="check")))
    return tables


def checks_by_species(posterior: Posterior, replicates: int = 400, random_seed: Any = 0) -> pd.DataFrame:
    grid = Grid(posterior.specification)
    species = grid.species_of_row[posterior.specification.rows]
    surveyed = np.unique(species)
    parts = [np.flatnonzero(species == number) for number in surveyed]
    tables = _checks_of_parts(posterior, parts, replicates, random_seed)
    made, sites_seen = posterior.thinned(replicates).size, grid.seen.sum(axis=0)[surveyed]
    rows = [_worst(each, seen, made) for each, seen in zip(tables, sites_seen, strict=True)]
    table = pd.DataFrame(rows, grid.species[surveyed])
    failed, checked = misfits(table).index, int(table["conclusive"].sum())
    table.attrs["by_chance"] = LEVEL * checked
    table.loc[failed, "reading"] += f" {on_chance(table)}"
    return table


def on_chance(by_species: pd.DataFrame) -> str:
    failed, checked = len(misfits(by_species)), int(by_species["conclusive"].sum())
    return (
        f"Of {checked} species that could be checked, {failed} failed; "
        f"chance alone would fail up to {LEVEL * checked:.1f} on average."
    )


def _worst(checks: pd.DataFrame, sites_seen: int, replicates: int) -> dict[str, Any]:
    """Bonferroni's bound gives each species one chance of a false alarm, and not one for each check."""
    name = checks["p_value"].idxmin()
    worst = checks.loc[name]
    # The data count as one more replicate, or a share of 0 would escape the bound.
    p_value = min(1.0, len(checks) * (worst["p_value"] * replicates + 1) / (replicates + 1))
    too_few = len(checks) / (replicates + 1) >= LEVEL
    misfit, weak = (
        p_value < LEVEL,
        too_few or sites_seen < _FEWEST_SITES_SEEN or not checks["conclusive"].any(),
    )
    no_misfit = _TOO_FEW if too_few else _TOO_RARE if weak else "No sign of misfit."
    return {
        "sites_seen": sites_seen,
        "check": name,
        "observed": worst["observed"],
        "replicated": worst["replicated"],
        "p_value": p_value,
        "passed": not (misfit or weak),
        "reading": worst["reading"] if misfit else no_misfit,
        "conclusive": bool(misfit or not weak),
    }


def _row(check: _Check, values: np.ndarray, too_sparse: bool, words: dict[str, str]) -> dict[str, Any]:
    of_data, of_replicates = values
    p_value = (of_replicates >= of_data - 1e-9).mean()
    tied = (abs(of_replicates - of_data) <= 1e-9).mean() > _MOSTLY_TIED
    # A weak check raises no more false alarms than a strong one, so a misfit that it finds stands.
    misfit, weak = p_value < LEVEL, too_sparse or tied
    no_misfit = check.sparse if too_sparse else _TIED if tied else check.passes
    return {
        "observed": of_data.mean(),
        "replicated": of_replicates.mean(),
        "p_value": p_value,
        "passed": not (misfit or weak),
        "reading": check.fails.format(**words) if misfit else no_misfit,
        "conclusive": bool(misfit or not weak),
    }


def misfits(checks: pd.DataFrame) -> pd.DataFrame:
    """The checks that failed, without those that could not tell."""
    return checks[checks["conclusive"] & ~checks["passed"]]
