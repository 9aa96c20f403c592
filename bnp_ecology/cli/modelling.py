"""``fit``, and what the commands that fit models share."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Iterable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bnp_ecology.catalogue import entries
from bnp_ecology.cli import printing
from bnp_ecology.cli.cameras import camera_files
from bnp_ecology.cli.checking import read
from bnp_ecology.cli.estimating import estimates_for, print_estimates
from bnp_ecology.data import Histories
from bnp_ecology.errors import DataError, plural
from bnp_ecology.heterogeneity import Form
from bnp_ecology.heterogeneity.naming import form_named
from bnp_ecology.io.output import check_writable, to_csv
from bnp_ecology.likelihoods.registry import process_named
from bnp_ecology.models.building import build
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.specification import Specification
from bnp_ecology.priors import beta
from bnp_ecology.results import comparison
from bnp_ecology.results.bounded import bounded_table, with_bounds_in_words
from bnp_ecology.results.community.grid import RICHNESS, SITE
from bnp_ecology.results.community.tables import with_whole_richness
from bnp_ecology.results.criteria import waic_scores
from bnp_ecology.results.estimates import reported_estimates
from bnp_ecology.results.latent import latent_states
from bnp_ecology.results.storage import save
from bnp_ecology.results.summaries import summary
from bnp_ecology.sampling import fitting
from bnp_ecology.sampling.identifiability import needs_a_bound
from bnp_ecology.sampling.settings import whole_seed
from bnp_ecology.sampling.verdict import Verdict

NOT_CONVERGED = 3


def read_and_tell(arguments: Namespace) -> Histories:
    data = read(arguments)
    for note in data.notes:
        print(f"note: {note}", file=sys.stderr)
    return data


def model_options(process: str, arguments: Namespace) -> dict[str, Any]:
    floor, given = getattr(arguments, "p_floor", None), getattr(arguments, "fix", None) or ()
    fixed = dict(given)
    for name in (name for name, value in given if value is not fixed[name] and value != fixed[name]):
        raise DataError(f"--fix gives {name} twice. Give one value, or a list with one for each state.")
    if floor and "p" in fixed:
        raise DataError("a fixed p has no floor. Give --fix p or --p-floor, not both.")
    return {
        "formulas": {name: getattr(arguments, name, None) for name in entries()[process].formulas},
        "priors": {"p": beta(1, 1, floor or 0)} | fixed,
    }


def fit_forms(
    process: str, data: Histories, forms: Iterable[Form], arguments: Namespace
) -> dict[str, xr.DataTree]:
    """Fits each form, and prints its warnings under its name."""
    given = {name: getattr(arguments, name) for name in ("draws", "tune", "chains", "cores")}
    settings = {name: value for name, value in given.items() if value is not None}
    seed = whole_seed(arguments.seed)
    options = model_options(process, arguments)
    models = {
        form.title: build(Specification(process_named(process), data, form, **options)) for form in forms
    }
    fits = {}
    for title, model in models.items():
        print(f"fitting: {title}", file=sys.stderr)
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            fits[title] = fitting.fit(model, random_seed=seed, progressbar=sys.stderr.isatty(), **settings)
        if fits[title].attrs.get("interrupted"):
            break
    return fits


def exit_status(fits: Iterable[xr.DataTree]) -> int:
    return NOT_CONVERGED if any(Verdict.of(fit).problems for fit in fits) else 0


def _bounded(fit: xr.DataTree) -> pd.DataFrame | None:
    posterior = Posterior.of(fit)
    return bounded_table(posterior) if needs_a_bound(posterior) else None


def print_bounded(fits: dict[str, xr.DataTree]) -> None:
    """For those of the fits whose upper limit the prior decides."""
    tables = {name: table for name, fit in fits.items() if (table := _bounded(fit)) is not None}
    if not tables:
        return
    specification = Posterior.of(fits[next(iter(tables))]).specification
    name, noun = specification.process.headline, specification.data.unit_noun
    printing.print_table(
        printing.whole(
            pd.concat({title: with_bounds_in_words(table) for title, table in tables.items()}),
            name in specification.counted,
        ),
        f"\nThe prior decides the upper limit of {name}. "
        f"If each {noun} that was seen stands for only so many, {name} is:",
    )
    print(f"If some {noun}s are harder to see than that allows, these are lower bounds.")


def print_caught(specification: Specification) -> None:
    if (name := specification.process.headline) in specification.counted:
        caught = plural(specification.n_units, specification.data.unit_noun)
        print(f"{name} includes the {caught} caught. Report its median: it may have no mean.")


def print_csv(table: pd.DataFrame, fits: dict[str, xr.DataTree]) -> None:
    print(to_csv(table), end="")
    with redirect_stdout(sys.stderr):
        print_bounded(fits)


def _about(fit: xr.DataTree) -> dict[str, Any]:
    verdict, bounded = Verdict.of(fit), _bounded(fit)
    return {
        "sampler": fit.attrs["sampler"],
        "seed": int(fit.attrs["random_seed"]),
        "converged": not verdict.problems,
        "warnings": verdict.problems + verdict.cautions,
    } | ({} if bounded is None else {"bounded_estimate": printing.as_records(bounded)})


def check_output(arguments: Namespace) -> None:
    inputs = [arguments.file, *(file for file, _ in getattr(arguments, "joins", ()))]
    inputs += [file for name in ("traits", "visits") if (file := getattr(arguments, name, None))]
    taken = {Path(file).expanduser().resolve(): f"the data in {file}" for file in inputs}
    taken |= {Path(file).expanduser().resolve(): f"the data in {file}" for file in camera_files(arguments)}
    for flag in ("out", "estimates"):
        if (path := getattr(arguments, flag, None)) is not None:
            check_writable(path)
            if (target := Path(path).expanduser().resolve()) in taken:
                raise DataError(f"--{flag} would overwrite {taken[target]}. Give another name.")
            taken[target] = f"the file of --{flag}"


def fit_one(arguments: Namespace) -> tuple[Histories, str, xr.DataTree]:
    form = form_named(arguments.heterogeneity)
    check_output(arguments)
    data = read_and_tell(arguments)
    return data, form.title, fit_forms(arguments.process, data, [form], arguments)[form.title]


def _by_unit(result: xr.DataTree) -> pd.DataFrame:
    states = latent_states(result)
    state = Posterior.of(result).specification.process.latent[0]
    table = states[state].to_pandas()
    table = table.to_frame(state) if table.ndim == 1 else table.add_prefix(f"{state}_")
    return table.join(states[["p", "p_lower", "p_upper"]].to_dataframe())


def fit(arguments: Namespace) -> int:
    data, title, result = fit_one(arguments)
    if arguments.out is not None:
        save(result, arguments.out)
    table = summary(result).rename_axis("parameter")
    shown = _by_unit(result) if arguments.units else table
    posterior, is_summary = Posterior.of(result), not (arguments.units or arguments.richness)
    if arguments.richness:
        shown = reported_estimates(posterior, RICHNESS).set_index(SITE)
    leads = bool(posterior.specification.predictors) and is_summary and not arguments.csv
    real = estimates_for(posterior, leads, arguments.estimates)
    if arguments.csv:
        print_csv(shown, {title: result})
        return exit_status([result])
    scores = waic_scores(posterior)
    waic = {kind: score.deviance(posterior.specification.pool.counts) for kind, score in scores.items()}
    reliable = {kind: score.is_reliable for kind, score in scores.items()}
    if arguments.json:
        results: dict[str, Any] = {
            "model": title,
            "summary": printing.as_records(table),
            "waic": waic,
            "waic_reliable": reliable,
        }
        if real is not None:
            results["estimates"] = printing.as_rows(real)
        units = {"by_unit": printing.as_records(shown)} if arguments.units else {}
        if arguments.richness:
            results[RICHNESS] = printing.as_records(shown)
        printing.print_json(data.describe() | results | units | _about(result))
    else:
        counted = posterior.specification.counted
        heading = f"{title}: {data.source}, seed {result.attrs['random_seed']}"
        if leads and real is not None:
            print_estimates(real, heading, counted)
            heading = "\nThe model's own parameters and coefficients"
        if arguments.richness:
            shown, heading = with_whole_richness(shown), f"Richness by site. {heading}"
        if is_summary:
            shown = printing.whole(shown, shown.index.str.split("[").str[0].isin(counted))
        printing.print_table(shown, heading, left=["note"])
        print_caught(posterior.specification)
        each = (
            f"{value:.1f} {kind}{'' if reliable[kind] else ' (unreliable)'}" for kind, value in waic.items()
        )
        print(f"WAIC (deviance scale): {', '.join(each)}")
        print_bounded({title: result})
    return exit_status([result])


def comparison_records(fits: dict[str, xr.DataTree], table: pd.DataFrame | None = None) -> dict[str, Any]:
    table = comparison.compare(fits) if table is None else table
    models = {name: row | _about(fits[name]) for name, row in printing.as_records(table).items()}
    return {"parameter": table.attrs["parameter"], "models": models}
