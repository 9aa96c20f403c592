"""Simulation-based calibration: a truth from the prior should rank uniformly among its posterior's draws."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

from bnp_ecology.data import Histories
from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity import Form
from bnp_ecology.likelihoods.process import CAUGHT_BEFORE, TRAP, Process
from bnp_ecology.likelihoods.registry import process_named
from bnp_ecology.models.building import build
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.specification import Specification
from bnp_ecology.sampling.diagnostics import scalars
from bnp_ecology.studies.estimation import by_name, seed_for, timed_fit
from bnp_ecology.studies.execution import Task, execute
from bnp_ecology.studies.journal import Journal, Row

UNITS, OCCASIONS = 80, 6
_RANKS, _BINS, _THINNING = 100, 10, 5
_REPLICATES_CHECKED = 3


def _covariates() -> dict[str, Any]:
    """The same for every replicate. No covariate is centred, so that a fault in centring shows."""
    rng = np.random.default_rng(0)
    factors = {
        name: [f"{name}{level + 1}" for level in rng.permutation(UNITS) % levels]
        for name, levels in (("g", 8), ("h", 5))
    }
    x, w = rng.normal(0.5, 1, UNITS), rng.normal(-0.3, 0.7, (UNITS, OCCASIONS))
    return {"covariates": {"x": x, "z": rng.uniform(1, 4, UNITS)} | factors, "visit_covariates": {"w": w}}


def _data(process: type[Process], y: np.ndarray | None = None) -> Histories:
    """These histories on the process's design for calibration, or else what it conditions on."""
    y = process.calibration_template(*np.ogrid[:UNITS, :OCCASIONS]) if y is None else y
    data_class: Any = process.data_class
    return data_class(np.where(y < 0, np.nan, y), **process.calibration_design, **_covariates())


def _monitored(posterior: Posterior) -> dict[str, np.ndarray]:
    """The reported variables, a few random effects and places, mean detection, and the log-likelihood."""
    specification = posterior.specification
    names = [name for name in specification.reported if name in posterior.dataset]
    found = {name: chains.ravel() for name, chains in scalars(posterior.dataset, names).items()}
    for grouping in (g for predictor in specification.predictors.values() for g in predictor.groupings):
        ends = posterior.dataset[grouping.terms].isel({f"{grouping.name}_level": [0, -1]})
        found |= {name: chains.ravel() for name, chains in scalars(ends, grouping.terms).items()}
    for smooth in (s for predictor in specification.predictors.values() for s in predictor.smooths):
        at_ends = smooth.places.functions[[0, -1]] @ posterior.values[smooth.weights].T
        found |= {f"{smooth.name}[{end}]": row for end, row in zip(("first", "last"), at_ends, strict=True)}
    total = np.zeros(posterior.size)
    for piece in posterior.pieces(specification.pool.examples):
        total[piece.draws] = piece.log_mixed @ specification.pool.counts
    p, weights = posterior.groups_at_average()
    return found | {"mean p": (p * weights).sum(axis=1), "log-likelihood": total}


def _replicate(
    process: type[Process], form: Form, options: Mapping[str, Any], truth: Mapping[str, np.ndarray], seed: int
) -> Row:
    specification = Specification(process, _data(process, truth["y"]), form, **options)
    rng = np.random.default_rng(seed)
    fit, row = timed_fit(specification, _RANKS * _THINNING, seed, chains=1)
    drawn = _monitored(Posterior(specification, fit["posterior"].to_dataset()).thinned(_RANKS))
    values = {name: np.asarray(value)[None, None] for name, value in truth.items() if name != "y"}
    actual = Posterior(specification, specification.labelled(values, {"chain": [0], "draw": [0]})).completed(
        rng
    )
    ranks = {
        name: int((drawn[name][1:] < value).sum() + rng.integers(1 + (drawn[name][1:] == value).sum()))
        for name, value in _monitored(actual).items()
    }
    # Chains this short do not pass the usual checks, and need not: poor mixing shows in the ranks.
    return row | {"status": "ok", "ranks": ranks}


def _departures(specification: Specification, given: Iterable[str]) -> list[str]:
    """The formulas and the given priors as text, so that a journal never takes one model for another."""
    found = [f"{name}={text}" for name, text in sorted(specification.formulas.items())]
    for name in sorted(given):
        prior = specification.priors[name]
        # A distribution of the user's own is known only by its draws.
        draws = () if prior.custom is None else pm.draw(prior.custom, 2, random_seed=0, mode="FAST_COMPILE")
        found.append(f"{name}={prior.family}{prior.numbers or np.ravel(draws).tolist()}")
    return found


def _require_same_priors(drawn_from: Specification, y: np.ndarray, options: Mapping[str, Any]) -> None:
    """A formula is centred and scaled over the cells that count, and the records may say which do."""
    kind = type(drawn_from.process)
    fitted = Specification(kind, _data(kind, y), drawn_from.form, **options)
    for name, predictor in drawn_from.predictors.items():
        pairs = (
            (predictor.mean, fitted.predictors[name].mean),
            (predictor.basis, fitted.predictors[name].basis),
        )
        if not all(one.shape == other.shape and np.allclose(one, other) for one, other in pairs):
            raise DataError(
                f"the formula for {name} cannot be calibrated for {kind.name}. The records decide over which "
                "occasions it is centred, so the prior that gave a truth would not be the prior of its fit."
            )


def calibrate(
    process: str,
    forms: Sequence[Form] | Mapping[str, Form],
    replicates: int = 500,
    *,
    formulas: Mapping[str, str | None] | None = None,
    priors: Mapping[str, Any] | None = None,
    random_seed: int = 0,
    path: str | os.PathLike[str] | None = None,
    executor: Executor | int | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Draws truths and data from each PyMC model's prior, fits them, and ranks each truth among 99 draws.

    ``formulas`` gives a formula by parameter, as in ``{"psi": "~ x + (1 + x | g)", "p": "~ w"}``. The
    design has the covariates ``x`` and ``z`` by unit, ``w`` by unit and occasion, and the crossed factors
    ``g`` and ``h``, with 8 and 5 levels. ``priors`` is as for a factory.

    The other arguments are those of :func:`run`. Give the result to :func:`summarise_calibration`.

    Examples
    --------
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> import bnp_ecology as be
    >>> forms = {"one p": be.Homogeneous()}
    >>> with ThreadPoolExecutor(1) as pool:
    ...     ranks = be.studies.calibrate("occupancy", forms, 5, executor=pool, progressbar=False)
    >>> len(ranks)
    5
    """
    kind = process_named(process)
    response = re.search(rf"\b({TRAP}|{CAUGHT_BEFORE})\b", (formulas or {}).get("p") or "")
    if response:
        raise DataError(
            f"a formula with {response[0]} cannot be calibrated. That term is centred and scaled by the "
            "detections, so the prior that gave a truth would not be the prior of its fit."
        )
    tasks, options = {}, {"formulas": formulas, "priors": priors}
    for name, form in by_name(forms).items():
        specification = Specification(kind, _data(kind), form, **options)
        model, departures = build(specification), _departures(specification, priors or ())
        seed = partial(seed_for, random_seed, process, form, *departures)
        variables = [*model.basic_RVs, *model.deterministics]
        truths = pm.draw(variables, replicates + 1, random_seed=seed(), mode="FAST_COMPILE")
        for replicate in range(replicates):
            truth = {
                variable.name: values[replicate] for variable, values in zip(variables, truths, strict=True)
            }
            if specification.predictors and replicate < _REPLICATES_CHECKED:
                _require_same_priors(specification, truth["y"], options)
            work = partial(_replicate, kind, form, options, truth, seed(replicate))
            tasks[" ".join([process, name, str(form), *departures, str(replicate)])] = Task(
                {"process": process, "model": name, "replicate": replicate}, work
            )
    return execute(
        tasks, Journal(path, {"study": "calibration", "random_seed": random_seed}), executor, progressbar
    )


def _uniformity(rows: pd.DataFrame) -> pd.Series:
    ranks = pd.DataFrame(rows.loc[rows["status"] != "failed"].get("ranks", pd.Series()).tolist())
    counts: dict[str, Any] = {
        "replicates": len(rows),
        "failed": len(rows) - len(ranks),
        "quantities": ranks.shape[1],
    }
    if ranks.empty:
        return pd.Series(counts | {"worst": "", "p_value": np.nan})
    tests = ranks.apply(
        lambda column: stats.chisquare(np.bincount(column * _BINS // _RANKS, minlength=_BINS)).pvalue
    )
    return pd.Series(counts | {"worst": tests.idxmin(), "p_value": min(1.0, tests.min() * len(tests))})


def summarise_calibration(results: pd.DataFrame) -> pd.DataFrame:
    """For each model, the quantity with the least uniform ranks, and its Bonferroni-adjusted p value.

    Examples
    --------
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> import bnp_ecology as be
    >>> forms = {"one p": be.Homogeneous()}
    >>> with ThreadPoolExecutor(1) as pool:
    ...     ranks = be.studies.calibrate("occupancy", forms, 5, executor=pool, progressbar=False)
    >>> list(be.studies.summarise_calibration(ranks))
    ['replicates', 'failed', 'quantities', 'worst', 'p_value']
    """
    return results.groupby(["process", "model"], sort=False).apply(_uniformity, include_groups=False)
