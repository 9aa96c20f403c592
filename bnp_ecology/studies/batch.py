"""One model fitted to many data sets, such as one for each species."""

import hashlib
import os
from collections.abc import Mapping
from concurrent.futures import Executor
from functools import partial

import pandas as pd

from bnp_ecology.data import Histories
from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity import DEFAULT_FORM, Form
from bnp_ecology.likelihoods.registry import process_for, process_named
from bnp_ecology.models import record
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.specification import Specification
from bnp_ecology.results.criteria import waic_scores
from bnp_ecology.results.summaries import headline_estimate
from bnp_ecology.sampling.settings import Settings
from bnp_ecology.sampling.verdict import Verdict
from bnp_ecology.studies.estimation import seed_for, timed_fit
from bnp_ecology.studies.execution import Task, execute
from bnp_ecology.studies.journal import Journal, Row


def _fit_one(specification: Specification, draws: int | None, seed: int) -> Row:
    fit, row = timed_fit(specification, draws, seed, chains=4, tune=1000)
    posterior, verdict = Posterior.of(fit), Verdict.of(fit)
    score = waic_scores(posterior)["marginal"]
    row |= headline_estimate(posterior) | {"waic_marginal": score.deviance(specification.pool.counts)}
    return row | {"warnings": " ".join(verdict.problems + verdict.cautions), "reliable": score.is_reliable}


def _refuse(error: DataError) -> Row:
    raise error


def _fingerprint(specification: Specification) -> str:
    """So that a data set or a model that has changed is fitted again."""
    stored = record.to_dataset(specification)
    digest = hashlib.sha256(stored.attrs["json"].encode())
    for array in stored.drop_vars("ids", errors="ignore").values():
        digest.update(array.values.tobytes())
    return digest.hexdigest()[:16]


def fit_batch(
    datasets: Mapping[str, Histories],
    form: Form = DEFAULT_FORM,
    *,
    process: str | None = None,
    formulas: Mapping[str, str | None] | None = None,
    priors: Mapping[str, object] | None = None,
    random_seed: int = 0,
    draws: int | None = None,
    path: str | os.PathLike[str] | None = None,
    executor: Executor | int | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """A row for each data set, with ``phi``, ``psi`` or ``N``, the WAIC, a ``status`` and any warnings.

    The process follows from the data unless it is named, as ``"closed"`` and ``"jolly-seber"`` must be.
    ``formulas`` is as in ``{"psi": "~ elevation"}``, and the other arguments are those of :func:`run`.
    A data set that cannot be fitted gets a row that says why.

    Examples
    --------
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> import bnp_ecology as be
    >>> surveys = {year: be.simulate_occupancy(80, 4, psi=0.6, p=0.5, random_seed=year) for year in (1, 2)}
    >>> with ThreadPoolExecutor(1) as pool:
    ...     table = be.studies.fit_batch(surveys, be.Homogeneous(), executor=pool, progressbar=False)
    >>> table["status"].tolist()
    ['ok', 'ok']
    """
    if not datasets or not all(isinstance(data, Histories) for data in datasets.values()):
        raise DataError("fit_batch takes data by name, as in {'fox': be.read_occupancy('fox.csv')}.")
    if len(set(map(str, datasets))) < len(datasets):
        raise DataError("two data sets have names that read the same, as 1 and '1' do. Rename one.")
    seed, tasks = Settings.checked(draws, random_seed=random_seed).seed, {}
    for name, data in datasets.items():
        kind = process_for(data) if process is None else process_named(process)
        labels: Row = {"dataset": str(name)}
        try:
            labels["parameter"] = kind.of(data).headline
            specification = Specification(kind, data, form, priors, formulas)
        except DataError as error:
            tasks[f"{name} {error}"] = Task(labels, partial(_refuse, error))
        else:
            tasks[f"{name} {_fingerprint(specification)}"] = Task(
                labels, partial(_fit_one, specification, draws, seed_for(seed, name))
            )
    journal = Journal(path, {"study": "batch", "random_seed": seed, "draws": draws})
    return execute(tasks, journal, executor, progressbar).set_index("dataset")
