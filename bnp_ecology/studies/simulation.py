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
from scipy import stats

from bnp_ecology import catalogue
from bnp_ecology.data import Histories
from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity import Form
from bnp_ecology.likelihoods.registry import known_processes, process_named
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


def is_count(parameter: str) -> bool:
    """The size of a population, whose estimates are too skewed to be averaged."""
    processes = known_processes().values()
    return any(each.conditions_on_being_seen and each.headline == parameter for each in processes)


@dataclass(frozen=True)
class Scenario:
    """A design and a truth.

    Parameters
    ----------
    process : str
        As on the command line, such as ``"cjs"``, ``"occupancy"``, ``"closed"`` or ``"jolly-seber"``.
    units : int
        Animals or sites. Where abundance is estimated this is the true ``N``, and only some are caught.
    truth : dict
        The simulator's other arguments, such as ``{"psi": 0.7}``.
    p, weights
        Each group's detection probability, and its share.
    p_logit_sd : float
        Spreads each unit's detection continuously around its group's.
    name : str
        By default made from the rest.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> be.studies.Scenario("occupancy", 100, 4, {"psi": 0.7}, p=[0.2, 0.8]).name
    '100 x 4, p 0.2/0.8'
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
        return self._drawn(random_seed)[0]

    def _drawn(self, random_seed: Any) -> tuple[Histories, dict[str, float]]:
        """The data, and any truths that were drawn with them."""
        rng, study = np.random.default_rng(random_seed), study_of(self.process)
        p, weights = self.p, self.weights
        if self.p_logit_sd:
            centres = rng.choice(np.atleast_1d(p), self.units, p=weights)
            p, weights = shifted(centres, rng.normal(0, self.p_logit_sd, self.units))[:, None], None
            # In a community they are groups, one of which each species joins at each site.
            p = p.ravel() if process_named(self.process).varies_by else p
        draw = study.with_truth or (lambda *design, **truth: (study.simulator(*design, **truth), {}))
        try:
            return draw(self.units, self.occasions, **self.truth, p=p, weights=weights, random_seed=rng)
        except TypeError as error:
            raise DataError(f"the truth of {self.name!r} does not suit its process: {error}.") from None


def _listed(numbers: Any) -> str:
    return "/".join(f"{number:.3g}" for number in np.atleast_1d(numbers))


def _specification(scenario: Scenario, form: Form, data: Histories) -> Specification:
    kind = process_named(scenario.process)
    # A parameter that exists only with a formula, as emigration does, is fitted if the truth has it.
    optional = set(catalogue.entries()[scenario.process].formulas) - {
        parameter.name for parameter in kind.of(data).parameters
    }
    formulas = {name: "~ 1" for name in sorted(optional) if scenario.truth.get(name) is not None}
    return Specification(kind, data, form, None, formulas)


def _replicate(scenario: Scenario, form: Form, seed: int, draws: int, parameter: str) -> Row:
    data, truths = scenario._drawn([seed, 0])
    specification = _specification(scenario, form, data)
    fit, row = timed_fit(specification, draws, seed)
    row |= {"truth": truths[parameter]} if parameter in truths else {}
    drawn = fit["posterior"][parameter].values
    estimate = np.quantile(drawn.reshape(*drawn.shape[:2], -1).mean(axis=2), [0.5, 0.025, 0.975])
    row |= dict(zip(_ESTIMATE, estimate.tolist(), strict=True))
    if specification.process.conditions_on_being_seen:
        row["seen"] = int(specification.n_units)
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

    A row has the estimate of ``phi``, ``psi`` or ``N``, and a ``status``: ok, unconverged or failed. For
    ``psi`` and ``N`` it also has the bounded estimate at 2 and at 5, in columns such as ``bounded_2_median``.
    In a community, a row's ``truth`` is the mean ``psi`` of the species that were drawn for it.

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

    Examples
    --------
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> import bnp_ecology as be
    >>> scenario = be.studies.Scenario("occupancy", 100, 4, {"psi": 0.7}, p=[0.5])
    >>> forms = {"one p": be.Homogeneous()}
    >>> with ThreadPoolExecutor(1) as pool:
    ...     results = be.studies.run([scenario], forms, 2, executor=pool, progressbar=False)
    >>> results["status"].tolist()
    ['ok', 'ok']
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
        truth = dict(scenario.truth)
        if process.conditions_on_being_seen:
            truth[process.headline] = scenario.units
        if followed not in truth:
            raise DataError(f"the truth of {scenario.name!r} has no {followed!r}. It has {', '.join(truth)}.")
        facts = [
            followed,
            int(scenario.units),
            int(scenario.occasions),
            float(np.min(scenario.p)),
            float(np.mean(truth[followed])),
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


def _median(name: str, values: pd.Series) -> dict[str, float]:
    """With Maritz and Jarrett's standard error, which assumes nothing of the tails."""
    error = stats.mstats.mjci(values.to_numpy(float), 0.5)[0] if len(values) > 2 else np.nan
    return {name: values.median(), f"{name}_se": float(error)}


def _accuracy(fitted: pd.DataFrame, of_count: bool) -> dict[str, float]:
    errors, widths = fitted["median"] - fitted["truth"], fitted["upper"] - fitted["lower"]
    covered = fitted["truth"].between(fitted["lower"], fitted["upper"]).astype(float)
    # Agresti and Coull's adjustment, so that a coverage of 0 or 1 does not claim to have no error.
    adjusted = (covered.sum() + 2) / (len(covered) + 4)
    coverage = {
        "coverage": covered.mean(),
        "coverage_se": np.sqrt(adjusted * (1 - adjusted) / (len(covered) + 4)),
    }
    if of_count:
        relative = errors / fitted["truth"]
        typical = _median("relative_bias", relative) | _median("relative_error", relative.abs())
        return typical | coverage | _median("width", widths)
    rmse = np.sqrt((errors**2).mean())
    return {
        "bias": errors.mean(),
        "bias_se": errors.sem(),
        "rmse": rmse,
        "rmse_se": (errors**2).sem() / (2 * rmse),
        **coverage,
        "width": widths.mean(),
        "width_se": widths.sem(),
    }


def _bounded_accuracy(fitted: pd.DataFrame, prefix: str, of_count: bool) -> dict[str, float]:
    """Over the fits that have a bounded estimate, which those of a resumed study may lack."""
    own = fitted.assign(**{name: fitted[prefix + name] for name in _ESTIMATE}).dropna(subset=_ESTIMATE)
    figures = _accuracy(own, of_count) | {"holds": (own["lower"] <= own["truth"]).astype(float).mean()}
    bias = "relative_bias" if of_count else "bias"
    names = (bias, f"{bias}_se", "coverage", "coverage_se", "width", "holds")
    return {prefix + name: figures[name] if len(own) else np.nan for name in names}


def _performance(rows: pd.DataFrame) -> dict[str, float]:
    fitted, of_count = rows[rows["status"] != "failed"], is_count(rows["parameter"].iloc[0])
    statuses = {status: (rows["status"] == status).sum() for status in ("unconverged", "failed")}
    figures = {"replicates": len(rows)} | statuses | _accuracy(fitted, of_count)
    for prefix in (f"bounded_{bound}_" for bound in USUAL_BOUNDS):
        if f"{prefix}median" in rows:
            figures |= _bounded_accuracy(fitted, prefix, of_count)
    return figures


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    """Bias and RMSE of the median, coverage and width of the 95% interval, and their Monte Carlo errors.

    For ``N`` the figures are medians over the replicates, since one estimate can be huge: ``relative_bias``
    and ``relative_error`` are those of the error and of its size, as shares of the truth.

    Unconverged fits are counted and included. Failed ones are counted. Columns such as
    ``bounded_2_coverage`` judge the bounded estimate against the same truth, and ``bounded_2_holds`` is how
    often its lower limit is at or below the truth.

    Examples
    --------
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> import bnp_ecology as be
    >>> scenario = be.studies.Scenario("occupancy", 100, 4, {"psi": 0.7}, p=[0.5])
    >>> forms = {"one p": be.Homogeneous()}
    >>> with ThreadPoolExecutor(1) as pool:
    ...     results = be.studies.run([scenario], forms, 2, executor=pool, progressbar=False)
    >>> be.studies.summarise(results)["coverage"].tolist()
    [1.0]
    """
    complete = results.reindex(columns=results.columns.union(_ESTIMATE))
    keys = ["scenario", "model", *["parameter"] * (results["parameter"].nunique() > 1)]
    figures = {key: _performance(rows) for key, rows in complete.groupby(keys, sort=False)}
    table = pd.DataFrame(list(figures.values()), pd.MultiIndex.from_tuples(list(figures), names=keys))
    return table.astype(dict.fromkeys(("replicates", "unconverged", "failed"), int))
