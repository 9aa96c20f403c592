"""``fit`` and ``compare``."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

import xarray as xr

from bnp_ecology.cli import parser, printing
from bnp_ecology.cli.checking import read
from bnp_ecology.data import Histories
from bnp_ecology.heterogeneity import Form
from bnp_ecology.heterogeneity.naming import form_named, paper_forms
from bnp_ecology.likelihoods.process import PROCESSES
from bnp_ecology.models.building import build
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.specification import Specification
from bnp_ecology.results import comparison
from bnp_ecology.results.criteria import waic_deviances
from bnp_ecology.results.summaries import summary
from bnp_ecology.sampling import fitting
from bnp_ecology.sampling.settings import whole_seed
from bnp_ecology.sampling.verdict import Verdict

NOT_CONVERGED = 3


def _read_and_tell(arguments: Namespace) -> Histories:
    data = read(arguments)
    for note in data.notes:
        print(f"note: {note}", file=sys.stderr)
    return data


def fit_forms(
    process: str, data: Histories, forms: Iterable[Form], arguments: Namespace
) -> dict[str, xr.DataTree]:
    """Fits each form, and prints its warnings under its name."""
    given = {name: getattr(arguments, name) for name in ("draws", "tune", "chains", "cores")}
    settings = {name: value for name, value in given.items() if value is not None}
    seed = whole_seed(arguments.seed)
    formulas = {name: getattr(arguments, name, None) for name in parser.PROCESSES[process].formulas}
    models = {
        form.title: build(Specification(PROCESSES[process], data, form, None, formulas)) for form in forms
    }
    fits = {}
    for title, model in models.items():
        print(f"fitting: {title}", file=sys.stderr)
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            fits[title] = fitting.fit(model, random_seed=seed, progressbar=sys.stderr.isatty(), **settings)
    return fits


def exit_status(fits: Iterable[xr.DataTree]) -> int:
    return NOT_CONVERGED if any(Verdict.of(fit).problems for fit in fits) else 0


def _about(fit: xr.DataTree) -> dict[str, Any]:
    verdict = Verdict.of(fit)
    return {
        "sampler": fit.attrs["sampler"],
        "seed": int(fit.attrs["random_seed"]),
        "converged": not verdict.problems,
        "warnings": verdict.problems + verdict.cautions,
    }


def fit(arguments: Namespace) -> int:
    form = form_named(arguments.heterogeneity)
    data = _read_and_tell(arguments)
    (result,) = fit_forms(arguments.process, data, [form], arguments).values()
    table, waic = summary(result), waic_deviances(Posterior.of(result))
    if arguments.json:
        results = {"model": form.title, "summary": printing.as_records(table), "waic": waic}
        printing.print_json(data.describe() | results | _about(result))
    else:
        printing.print_table(table, f"{form.title}: {data.source}, seed {result.attrs['random_seed']}")
        print(
            f"WAIC (deviance scale): {waic['marginal']:.1f} marginal, {waic['conditional']:.1f} conditional"
        )
    return exit_status([result])


def comparison_records(fits: dict[str, xr.DataTree]) -> dict[str, Any]:
    table = comparison.compare(fits)
    models = {name: row | _about(fits[name]) for name, row in printing.as_records(table).items()}
    return {"parameter": table.attrs["parameter"], "models": models}


def compare(arguments: Namespace) -> int:
    forms = paper_forms(arguments.max_groups)
    data = _read_and_tell(arguments)
    fits = fit_forms(arguments.process, data, forms, arguments)
    if arguments.json:
        printing.print_json(data.describe() | comparison_records(fits))
    else:
        table = comparison.compare(fits)
        seed = next(iter(fits.values())).attrs["random_seed"]
        printing.print_table(
            table, f"{table.attrs['parameter']} under each model: {data.source}, seed {seed}"
        )
        print(printing.WAIC_LEGEND)
    return exit_status(fits.values())
