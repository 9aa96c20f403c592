"""Simulation studies: how well does each form recover a known truth?"""

import json
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology import catalogue
from bnp_ecology.data import Histories
from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity import Form
from bnp_ecology.likelihoods.registry import process_named
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.specification import Specification
from bnp_ecology.numerics.arrays import shifted
from bnp_ecology.processes.simulating import Study
from bnp_ecology.results.bounded import USUAL_BOUNDS, bounded_table
from bnp_ecology.sampling.settings import Settings
from bnp_ecology.studies.estimation import by_name, seed_for, timed_fit
from bnp_ecology.studies.execution import Task, execute
from bnp_ecology.studies.journal import Journal, Row

_LABELS = ["scenario", "model", "parameter", "units", "occasions", "lowest_p", "truth"]
_ESTIMATE = ["median", "lower", "upper"]


def study_of(process: str) -> Study:
    if process not in (known := catalogue.entries()):
        raise DataError(f"the process must be one of {', '.join(known)}, not {process!r}.")
    return catalogue.module_of(process, "simulator").STUDY


@dataclass(frozen=True)
class Scenario:
    """A design and a truth.

    Parameters
    ----------
    process : str
        As on the command line: ``"cjs"``, ``"occupancy"``, ``"dynamic"`` or ``"multistate"``.
    truth : dict
        The simulator's other arguments, such as ``{"psi": 0.7}``.
    p, weights
        Each group's detection probability, and its share.
    p_logit_sd : float
        Spreads each unit's detection continuously around its group's.
    name : str
        By default made from the rest.
    """

    process: str
    units: int
    occasions: int
    truth: Mapping[str, Any]
    p: float | Sequence[float]
    weights: Sequence[float] | None = None
    p_logit_sd: float = 0.0
    name: str = field(default="", kw_only=True)

    def __post_init__(self) -> None:
        study_of(self.process)
        if not self.name:
            shares = "" if self.weights is None else f" in shares {_listed(self.weights)}"
            spread = f", logit SD {self.p_logit_sd:g}" if self.p_logit_sd else ""
            object.__setattr__(
                self, "name", f"{self.units} x {self.occasions}, p {_listed(self.p)}{shares}{spread}"
            )

    def simulate(self, random_seed: Any = None) -> Histories:
        rng = np.random.default_rng(random_seed)
        p, weights = self.p, self.weights
        if self.p_logit_sd:
            centres = rng.choice(np.atleast_1d(p), self.units, p=weights)
            p, weights = shifted(centres, rng.normal(0, self.p_logit_sd, self.units))[:, None], None
        try:
            return study_of(self.process).simulator(
                self.units, self.occasions, **self.truth, p=p, weights=weights, random_seed=rng
            )
        except TypeError as error:
            raise DataError(f"the truth of {self.name!r} does not suit its process: {error}.") from None


def _listed(numbers: Any) -> str:
    return "/".join(f"{number:.3g}" for number in np.atleast_1d(numbers))


def _replicate(scenario: Scenario, form: Form, seed: int, draws: int, parameter: str) -> Row:
    specification = Specification(process_named(scenario.process), scenario.simulate([seed, 0]), form)
    fit, row = timed_fit(specification, draws, seed)
    drawn = fit["posterior"][parameter].values
    estimate = np.quantile(drawn.reshape(*drawn.shape[:2], -1).mean(axis=2), [0.5, 0.025, 0.975])
    row |= dict(zip(_ESTIMATE, estimate.tolist(), strict=True))
    if specification.process.counts_the_unseen and parameter == specification.process.headline:
        for bound, limits in bounded_table(Posterior.of(fit)).iterrows():
            row |= limits.add_prefix(f"bounded_{bound}_").to_dict()
    return row


def run(
    scenarios: Sequence[Scenario],
    forms: Sequence[Form] | Mapping[str, Form],
    replicates: int = 50,
    *,
    parameter: str | None = None,
    random_seed: int = 0,
    draws: int = 1000,
    path: str | os.PathLike[str] | None = None,
    executor: Executor | int | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Fits every form to the same simulated data sets of every scenario, and gives a row for each fit.

    A row has the estimate of ``phi`` or ``psi``, and a ``status``: ok, unconverged or failed. For ``psi`` it
    also has the bounded estimate at 2 and at 5, in columns such as ``bounded_2_median``.

    Parameters
    ----------
    parameter : str, optional
        Another parameter to follow, such as ``"extinction"``. One with a value for each state is averaged.
    draws : int
        For each of two chains.
    path : path, optional
        Results are written there as they come. A later call resumes, and may ask for more.
    executor : Executor or int, optional
        Or the number of local processes, by default one a core. For Dask, give ``client.get_executor()``.
    """
    seed, tasks = Settings.checked(draws, random_seed=random_seed).seed, {}
    if len({scenario.name for scenario in scenarios}) < len(scenarios) or not scenarios or replicates < 1:
        raise DataError(
            "a study needs at least one replicate, and scenarios that each have a name of their own."
        )
    for scenario in scenarios:
        process = process_named(scenario.process).of(scenario.simulate(0))
        design = json.dumps(asdict(scenario), default=lambda array: array.tolist(), sort_keys=True)
        followed = parameter or process.headline
        if followed not in scenario.truth:
            raise DataError(
                f"the truth of {scenario.name!r} has no {followed!r}. It has {', '.join(scenario.truth)}."
            )
        facts = [
            followed,
            int(scenario.units),
            int(scenario.occasions),
            float(np.min(scenario.p)),
            float(np.mean(scenario.truth[followed])),
        ]
        for replicate in range(replicates):
            own_seed = seed_for(seed, design, replicate)
            for name, form in by_name(forms).items():
                labels = dict(zip(_LABELS, [scenario.name, name, *facts], strict=True)) | {
                    "replicate": replicate
                }
                key = f"{scenario.name} {replicate} {own_seed} {name} {form}" + f" {parameter}" * bool(
                    parameter
                )
                tasks[key] = Task(labels, partial(_replicate, scenario, form, own_seed, draws, followed))
    return execute(
        tasks,
        Journal(path, {"study": "simulation", "random_seed": seed, "draws": draws}),
        executor,
        progressbar,
    )


def _accuracy(fitted: pd.DataFrame) -> dict[str, float]:
    errors, widths = fitted["median"] - fitted["truth"], fitted["upper"] - fitted["lower"]
    covered = fitted["truth"].between(fitted["lower"], fitted["upper"]).astype(float)
    rmse = np.sqrt((errors**2).mean())
    # Agresti and Coull's adjustment, so that a coverage of 0 or 1 does not claim to have no error.
    adjusted = (covered.sum() + 2) / (len(covered) + 4)
    return {
        "bias": errors.mean(),
        "bias_se": errors.sem(),
        "rmse": rmse,
        "rmse_se": (errors**2).sem() / (2 * rmse),
        "coverage": covered.mean(),
        "coverage_se": np.sqrt(adjusted * (1 - adjusted) / (len(covered) + 4)),
        "width": widths.mean(),
        "width_se": widths.sem(),
    }


def _bounded_accuracy(fitted: pd.DataFrame, prefix: str) -> dict[str, float]:
    """Over the fits that have a bounded estimate, which those of a resumed study may lack."""
    own = fitted.assign(**{name: fitted[prefix + name] for name in _ESTIMATE}).dropna(subset=_ESTIMATE)
    figures = _accuracy(own) | {"holds": (own["lower"] <= own["truth"]).astype(float).mean()}
    names = ("bias", "bias_se", "coverage", "coverage_se", "width", "holds")
    return {prefix + name: figures[name] if len(own) else np.nan for name in names}


def _performance(rows: pd.DataFrame) -> pd.Series:
    fitted = rows[rows["status"] != "failed"]
    statuses = {status: (rows["status"] == status).sum() for status in ("unconverged", "failed")}
    figures = {"replicates": len(rows)} | statuses | _accuracy(fitted)
    for prefix in (f"bounded_{bound}_" for bound in USUAL_BOUNDS):
        if f"{prefix}median" in rows:
            figures |= _bounded_accuracy(fitted, prefix)
    return pd.Series(figures)


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    """Bias and RMSE of the median, coverage and width of the 95% interval, and their Monte Carlo errors.

    Unconverged fits are counted and included. Failed ones are counted. Columns such as
    ``bounded_2_coverage`` judge the bounded estimate against the same truth, and ``bounded_2_holds`` is how
    often its lower limit is at or below the truth.
    """
    complete = results.reindex(columns=results.columns.union(_ESTIMATE))
    table = complete.groupby(
        ["scenario", "model", *["parameter"] * (results["parameter"].nunique() > 1)], sort=False
    ).apply(_performance, include_groups=False)
    return table.astype(dict.fromkeys(("replicates", "unconverged", "failed"), int))
