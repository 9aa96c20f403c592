"""The commands and their flags."""

import json
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from importlib.metadata import version
from typing import Any, NoReturn

from bnp_ecology.catalogue import entries
from bnp_ecology.cli.cameras import add_cameras
from bnp_ecology.cli.joining import add_joining
from bnp_ecology.io.options import ReadOptions

FORMULAS = tuple(dict.fromkeys(name for entry in entries().values() for name in entry.formulas))


def _flags(parameter: str) -> list[str]:
    """With hyphens, as the other flags are, and as the parameter is spelt."""
    return list(dict.fromkeys([f"--{parameter.replace('_', '-')}", f"--{parameter}"]))


class _Parser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See {self.prog} --help.\n")


def _at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise ArgumentTypeError(f"expected a whole number of at least {least}, not {text!r}")
        return int(text)

    return whole_number


def _probability(text: str) -> float:
    try:
        if 0 <= float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise ArgumentTypeError(f"expected a number from 0 to below 1, not {text!r}")


def _list_of(kind: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    return lambda text: [kind(part) for part in text.split(",")]


def _named_value(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    try:
        return name, json.loads(value)
    except ValueError:
        raise ArgumentTypeError(
            f"expected a name and a number or a list, such as psi=0.6, not {text!r}"
        ) from None


def _add_formats(parser: ArgumentParser, tables: bool = True) -> None:
    formats = parser.add_mutually_exclusive_group()
    formats.add_argument("--json", action="store_true", help="print the results as JSON")
    if tables:
        formats.add_argument("--csv", action="store_true", help="print the table as CSV")


def _add_reading(parser: ArgumentParser, process: str, one_file: bool = True) -> None:
    if one_file:
        parser.add_argument("file", metavar="FILE", help="a table, a workbook, or a MARK or PRESENCE file")
    group = parser.add_argument_group("reading the file (an ordinary one needs none of these)")
    for name, description in ReadOptions.described(entries()[process].reads).items():
        group.add_argument("--" + name.replace("_", "-"), metavar="X", help=description.replace("%", "%%"))
    if entries()[process].reads == "occupancy":
        add_cameras(parser)
    add_joining(parser)


def _add_sampling(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("sampling")
    group.add_argument("--seed", type=_at_least(0), metavar="N", help="makes the run repeatable")
    group.add_argument(
        "--draws",
        type=_at_least(1),
        metavar="N",
        help="draws kept in each chain (4000, or as few as 1000 if they are costly)",
    )
    group.add_argument(
        "--tune", type=_at_least(0), metavar="N", help="warm-up steps in each chain (400 or 1000)"
    )
    group.add_argument("--chains", type=_at_least(1), metavar="N", help="number of chains (4)")
    group.add_argument("--cores", type=_at_least(1), metavar="N", help="cores to use (all)")


def _add_model(parser: ArgumentParser, process: str, one_form: bool = True, one_file: bool = True) -> None:
    group = parser.add_argument_group("the model")
    if one_form:
        forms = (
            "dp (the default), homogeneous, finite:K, finite:K:estimated, beta, logit-normal or royle-nichols"
        )
        group.add_argument("--heterogeneity", default="dp", metavar="FORM", help=forms)
    else:
        forms = "such as homogeneous,dp, in place of the paper's forms"
        group.add_argument(
            "--heterogeneity", action="extend", type=_list_of(str), metavar="FORMS", help=forms
        )
    for name in entries()[process].formulas:
        about = f"a formula for {name}, such as '~ x + z'" + ("" if one_form else "; repeat it for more")
        group.add_argument(
            *_flags(name), action="store" if one_form else "append", metavar="FORMULA", help=about
        )
    group.add_argument("--p-floor", type=_probability, metavar="P", help="the lowest possible p (0)")
    group.add_argument(
        "--fix", type=_named_value, action="append", metavar="NAME=X", help="fix a parameter, as in phi=1"
    )
    if one_file:
        _add_sampling(parser)
    _add_reading(parser, process, one_file)


def _for_each_process(
    commands: Any, name: str, command: str, description: str, others: dict[str, str] | None = None
) -> dict[str, ArgumentParser]:
    parent = commands.add_parser(name, help=description, description=description)
    parent.set_defaults(command=command)
    processes = parent.add_subparsers(dest="process", required=True)
    choices = {process: entry.help for process, entry in entries().items()} | (others or {})
    return {process: processes.add_parser(process, help=text) for process, text in choices.items()}


def build_parser() -> ArgumentParser:
    parser = _Parser(
        prog="bnp-ecology",
        description="Survival, occupancy and abundance when detection differs between animals or sites.",
        epilog="Exit status: "
        "0, 2 for bad input, 3 when results were printed but the chains did not converge.",
    )
    parser.add_argument("--version", action="version", version=version("bnp-ecology"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    demo = commands.add_parser("demo", help="fit the wolf sites and a simulated capture study")
    demo.set_defaults(command="demo:demo")
    _add_formats(demo, tables=False)
    _add_sampling(demo)

    for process, check in _for_each_process(
        commands, "check", "checking:check", "show what a file holds"
    ).items():
        _add_formats(check, tables=False)
        _add_reading(check, process)

    for process, fit in _for_each_process(commands, "fit", "modelling:fit", "fit one model").items():
        fit.add_argument("--out", metavar="FIT.nc", help="save the fit")
        fit.add_argument(
            "--estimates", metavar="TABLE.csv", help="write the estimates by year, sex and so on"
        )
        instead, has_species = fit.add_mutually_exclusive_group(), entries()[process].has_species
        each = "each species' presence and detection at each site" if has_species else ""
        instead.add_argument(
            "--units",
            action="store_true",
            help=f"print {each or "each unit's hidden state and detection"}, not the summary",
        )
        fit.set_defaults(richness=False)
        if has_species:
            instead.add_argument(
                "--richness",
                action="store_true",
                help="print the number of species at each site, not the summary",
            )
        _add_formats(fit)
        _add_model(fit, process)

    for process, compare in _for_each_process(
        commands, "compare", "comparing:compare", "fit a set of models, rank them and average them"
    ).items():
        compare.add_argument(
            "--max-groups", type=_at_least(1), default=10, metavar="K", help="the largest finite mixture (10)"
        )
        compare.add_argument("--estimates", metavar="TABLE.csv", help="write the model-averaged estimates")
        _add_formats(compare)
        _add_model(compare, process, one_form=False)

    for process, report in _for_each_process(
        commands, "report", "reporting:report", "write an HTML report"
    ).items():
        report.add_argument("--out", required=True, metavar="REPORT.html", help="the page to write")
        _add_model(report, process)
    _add_tests(commands)
    _add_studies(commands)
    return parser


def _add_tests(commands: Any) -> None:
    about = "test captures for transience and trap dependence, with the m-array and c-hat"
    parent = commands.add_parser("tests", help=about, description=about)
    parent.set_defaults(command="assumptions:tests")
    processes = parent.add_subparsers(dest="process", required=True)
    for process, entry in entries().items():
        if entry.reads == "captures":
            tests = processes.add_parser(process, help=entry.help)
            tests.add_argument(
                "--within", type=_list_of(str), metavar="NAMES", help="covariates whose groups to test apart"
            )
            tests.add_argument("--m-array", action="store_true", help="print only the m-array")
            _add_formats(tests)
            _add_reading(tests, process)


def _add_running(parser: ArgumentParser, replicates: int | None, tables: bool = True) -> None:
    group = parser.add_argument_group("running")
    group.add_argument(
        "--out",
        default="study-results",
        metavar="FOLDER",
        help="for the results; a run resumes from it (study-results)",
    )
    if replicates:
        group.add_argument(
            "--replicates",
            type=_at_least(1),
            default=replicates,
            metavar="N",
            help=f"for each setting ({replicates})",
        )
    group.add_argument("--seed", type=_at_least(0), default=0, metavar="N", help="(0)")
    where = group.add_mutually_exclusive_group()
    where.add_argument("--workers", type=_at_least(1), metavar="N", help="local processes (one a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler")
    if tables:
        _add_formats(parser)


def _add_studies(commands: Any) -> None:
    about = "run the paper's simulation study, or one of your own design"
    studies = _for_each_process(
        commands,
        "study",
        "studying:study",
        about,
        {"three-groups": "why three equal groups overestimate occupancy"},
    )
    for process, study in studies.items():
        study.add_argument(
            "--heterogeneity", metavar="FORMS", help="such as homogeneous,dp (the paper's four)"
        )
        study.add_argument("--parameter", metavar="NAME", help="the one to follow (phi, psi or N)")
        if process in entries():
            group = study.add_argument_group("a design of your own")
            group.add_argument(
                "--units", type=_list_of(_at_least(1)), metavar="N,N", help="numbers of animals or sites"
            )
            group.add_argument(
                "--occasions", type=_list_of(_at_least(1)), metavar="N,N", help="numbers of occasions"
            )
            group.add_argument(
                "--truth",
                type=_named_value,
                action="append",
                metavar="NAME=X",
                help="such as psi=0.6; repeat for more",
            )
            group.add_argument(
                "--detection", type=_list_of(_probability), metavar="P,P", help="each group's p"
            )
            group.add_argument(
                "--weights", type=_list_of(_probability), metavar="W,W", help="the groups' shares (equal)"
            )
        _add_running(study, 50)

    for process, batch in _for_each_process(
        commands, "batch", "studying:batch", "fit one model to many files"
    ).items():
        batch.add_argument("files", metavar="FILE", nargs="+")
        _add_model(batch, process, one_file=False)
        _add_running(batch, None)

    calibrate = commands.add_parser(
        "calibrate", help="simulation-based calibration of every process and form"
    )
    calibrate.set_defaults(command="studying:calibrate")
    calibrate.add_argument("process", nargs="?", choices=list(entries()), help="(all)")
    for name in FORMULAS:
        on_design = f"a formula for {name} in x (by unit), w (by occasion too) and the factors g and h"
        calibrate.add_argument(*_flags(name), metavar="FORMULA", help=on_design)
    _add_running(calibrate, 500)

    paper = commands.add_parser("paper", help="make every table and figure of the paper")
    paper.set_defaults(command="studying:paper")
    _add_running(paper, 50, tables=False)
