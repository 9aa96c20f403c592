"""``study``, ``batch``, ``calibrate`` and ``paper``."""

import itertools
import json
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from bnp_ecology import datasets, plots, studies
from bnp_ecology.catalogue import entries
from bnp_ecology.cli import modelling, parser, printing
from bnp_ecology.cli.checking import read
from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity import DirichletProcess, FiniteMixture, Form
from bnp_ecology.heterogeneity.naming import form_named, paper_forms, rival_forms
from bnp_ecology.io.output import atomically, check_writable, to_csv
from bnp_ecology.likelihoods.registry import process_named
from bnp_ecology.plots import style
from bnp_ecology.results.comparison import compare
from bnp_ecology.studies import paper as designs
from bnp_ecology.studies.simulation import study_of

_CALIBRATION_LEVEL = 0.01


@contextmanager
def _running(arguments: Namespace) -> Iterator[dict[str, Any]]:
    """The arguments that every kind of study takes."""
    shared = {"random_seed": arguments.seed, "executor": arguments.workers}
    if arguments.scheduler is None:
        yield shared
        return
    try:
        from distributed import Client
    except ImportError:
        raise DataError("--scheduler needs Dask. In a clone, run: pip install '.[dask]'") from None
    try:
        client = Client(arguments.scheduler, timeout=10)
    except (OSError, ValueError):
        raise DataError(f"no Dask scheduler answers at {arguments.scheduler}. Check the address.") from None
    try:
        with client:
            yield shared | {"executor": client.get_executor(pure=False)}
    except BrokenExecutor:
        raise DataError(
            f"the Dask scheduler at {arguments.scheduler} went away. The results so far are kept in "
            f"{arguments.out}: run the same command again to resume, with or without --scheduler."
        ) from None


def _folder(arguments: Namespace, *files: str) -> Path:
    """Checks now that these files, which are written last, can be."""
    try:
        Path(arguments.out).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(f"the folder {arguments.out} cannot be made: {error.strerror}.") from None
    for file in files:
        check_writable(Path(arguments.out, file))
    return Path(arguments.out)


def _write_table(table: pd.DataFrame, path: Path) -> None:
    with atomically(path) as temporary:
        temporary.write_text(to_csv(table), encoding="utf-8")


def _write_figure(draw: Callable[..., Any], path: Path) -> None:
    figure = Figure(style.SIZE, layout="constrained")
    draw(ax=figure.subplots())
    with atomically(path) as temporary:
        figure.savefig(temporary, format="png", dpi=200)


def _show(table: pd.DataFrame, title: str, arguments: Namespace) -> None:
    if arguments.json:
        printing.print_json(json.loads(table.reset_index().to_json(orient="records")))
    elif arguments.csv:
        print(to_csv(table), end="")
    else:
        # Apart, since one table with both would be too wide for a terminal.
        bounded = table.filter(regex="^bounded_")
        printing.print_table(table.drop(columns=bounded.columns), title)
        if len(bounded.columns):
            printing.print_table(
                bounded.rename(columns=lambda name: name.removeprefix("bounded_")),
                "\nThe bounded estimate at 2 and at 5. It holds if its lower limit is not above the truth",
            )


def _status(results: pd.DataFrame) -> int:
    for error in results.get("error", pd.Series()).dropna().unique():
        print(f"failed: {error}", file=sys.stderr)
    return 0 if (results["status"] == "ok").all() else modelling.NOT_CONVERGED


def _parts(arguments: Namespace) -> list[tuple[list[studies.Scenario], list[Form]]]:
    design = [getattr(arguments, name, None) for name in ("units", "occasions", "truth", "detection")]
    forms = (
        [form_named(name) for name in arguments.heterogeneity.split(",")] if arguments.heterogeneity else None
    )
    if not any(design):
        return [(scenarios, forms or usual) for scenarios, usual in designs.named_study(arguments.process)]
    needed = {"--units": arguments.units, "--occasions": arguments.occasions}
    # A closed population has no truth but its size and its detection.
    needed |= {"--truth": arguments.truth} if study_of(arguments.process).truth else {}
    if not (all(needed.values()) and arguments.detection):
        raise DataError(f"a design of your own needs all of {', '.join(needed)} and --detection.")
    truth = dict(arguments.truth or ())
    sizes = itertools.product(arguments.units, arguments.occasions)
    scenarios = [
        studies.Scenario(arguments.process, *size, truth, arguments.detection, arguments.weights)
        for size in sizes
    ]
    return [(scenarios, forms or designs.FORMS)]


def _simulate(name: str, parts: list[Any], arguments: Namespace) -> tuple[pd.DataFrame, pd.DataFrame]:
    folder = _folder(arguments, f"simulation-{name}.csv", f"simulation-{name}.png")
    with _running(arguments) as running:
        results = pd.concat(
            [
                studies.run(
                    scenarios,
                    forms,
                    arguments.replicates,
                    parameter=getattr(arguments, "parameter", None),
                    path=folder / "replicates.jsonl",
                    **running,
                )
                for scenarios, forms in parts
            ],
            ignore_index=True,
        )
    table = studies.summarise(results)
    _write_table(table, folder / f"simulation-{name}.csv")
    fitted = results[results["status"] != "failed"]
    if len(two_groups := fitted[fitted["scenario"].str.startswith("p ")]):
        _write_figure(partial(studies.plot_estimates, two_groups), folder / f"simulation-{name}.png")
    for size in ("units", "occasions"):
        if 1 < fitted[size].nunique() == fitted["scenario"].nunique():
            _write_figure(partial(studies.plot_estimates, fitted, size), folder / f"simulation-{name}.png")
    return results, table


def study(arguments: Namespace) -> int:
    name = "own-" * bool(getattr(arguments, "units", None)) + "-".join(
        filter(None, [arguments.process, arguments.parameter])
    )
    results, table = _simulate(name, _parts(arguments), arguments)
    _show(table, f"{results['parameter'].iloc[0]} in simulations, with Monte Carlo errors (se)", arguments)
    return _status(results)


def batch(arguments: Namespace) -> int:
    form, folder = form_named(arguments.heterogeneity), _folder(arguments, "batch.csv")
    data = {file: read(Namespace(**vars(arguments) | {"file": file})) for file in arguments.files}
    for file, each in data.items():
        for note in each.notes:
            print(f"note: {file}: {note}", file=sys.stderr)
    with _running(arguments) as running:
        results = studies.fit_batch(
            data,
            form,
            process=arguments.process,
            **modelling.model_options(arguments.process, arguments),
            path=folder / "batch.jsonl",
            **running,
        )
    _write_table(results, folder / "batch.csv")
    for file, warning in results.get("warnings", pd.Series()).dropna().items():
        if warning:
            print(f"warning: {file}: {warning}", file=sys.stderr)
    in_a_terminal = results.drop(columns=["warnings", "error", "seconds"], errors="ignore")
    _show(results if arguments.json or arguments.csv else in_a_terminal, form.title, arguments)
    return _status(results)


def _formulas_to_calibrate(arguments: Namespace) -> dict[str, dict[str, str]]:
    """By process. If none is named, each takes the formulas for its own parameters, or else is left out."""
    given = {name: text for name in parser.FORMULAS if (text := getattr(arguments, name)) is not None}
    if arguments.process:
        return {arguments.process: given}
    own = {
        process: {name: text for name, text in given.items() if name in entry.formulas}
        for process, entry in entries().items()
    }
    return {process: formulas for process, formulas in own.items() if formulas or not given}


def calibrate(arguments: Namespace) -> int:
    folder, parts = _folder(arguments, "calibration.csv"), []
    with _running(arguments) as running:
        for process, formulas in _formulas_to_calibrate(arguments).items():
            forms = {
                form.title: form
                for form in (*rival_forms(process_named(process)), FiniteMixture(2, "estimated"))
            }
            if not process_named(process).conditions_on_being_seen:
                forms["Dirichlet process, CRP"] = DirichletProcess("crp")
            parts.append(
                studies.calibrate(
                    process,
                    forms,
                    arguments.replicates,
                    formulas=formulas,
                    path=folder / "calibration.jsonl",
                    **running,
                )
            )
    results = pd.concat(parts, ignore_index=True)
    table = studies.summarise_calibration(results)
    _write_table(table, folder / "calibration.csv")
    _show(table, "Simulation-based calibration", arguments)
    calibrated = (table["p_value"] * len(table) > _CALIBRATION_LEVEL).all()
    return _status(results) or (0 if calibrated else modelling.NOT_CONVERGED)


def paper(arguments: Namespace) -> int:
    wolves = {"cjs": datasets.wolf_capture_recapture(), "occupancy": datasets.wolf_occupancy()}
    files = ("wolves-{}.csv", "wolves-{}-groups.png", "simulation-{}.csv", "simulation-{}.png")
    folder, status = _folder(arguments, *(file.format(process) for process in wolves for file in files)), 0
    _write_figure(studies.plot_crp_prior, folder / "crp-prior.png")
    for process, data in wolves.items():
        settings = Namespace(seed=arguments.seed, cores=arguments.workers, draws=None, tune=None, chains=None)
        fits = modelling.fit_forms(process, data, paper_forms(10), settings)
        _write_table(compare(fits), folder / f"wolves-{process}.csv")
        _write_figure(
            partial(plots.n_groups, fits[DirichletProcess().title]), folder / f"wolves-{process}-groups.png"
        )
        results, _ = _simulate(process, designs.named_study(process), arguments)
        status = max(status, modelling.exit_status(fits.values()), _status(results))
    print(*sorted(folder.iterdir()), sep="\n")
    return status
