"""The commands and their flags."""

from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from importlib.metadata import version
from typing import Any, NamedTuple, NoReturn

from bnp_ecology.io.options import ReadOptions


class ProcessFlags(NamedTuple):
    """What the parser needs to know of a process without importing PyMC."""

    help: str
    reads: str
    formulas: tuple[str, ...]


PROCESSES = {
    "cjs": ProcessFlags("survival from capture histories (Cormack-Jolly-Seber)", "captures", ("phi", "p")),
    "occupancy": ProcessFlags("occupancy in one season", "occupancy", ("psi", "p")),
}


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


def _add_formats(parser: ArgumentParser, tables: bool = True) -> None:
    formats = parser.add_mutually_exclusive_group()
    formats.add_argument("--json", action="store_true", help="print the results as JSON")
    if tables:
        formats.add_argument("--csv", action="store_true", help="print the table as CSV")


def _add_reading(parser: ArgumentParser, process: str) -> None:
    parser.add_argument("file", metavar="FILE", help="a table, a workbook, or a MARK or PRESENCE file")
    group = parser.add_argument_group("reading the file (an ordinary one needs none of these)")
    for name, description in ReadOptions.described(PROCESSES[process].reads).items():
        group.add_argument("--" + name.replace("_", "-"), metavar="X", help=description.replace("%", "%%"))


def _add_sampling(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("sampling")
    group.add_argument("--seed", type=_at_least(0), metavar="N", help="makes the run repeatable")
    group.add_argument(
        "--draws",
        type=_at_least(1),
        metavar="N",
        help="draws kept in each chain (4000, or 1000 if they are costly)",
    )
    group.add_argument("--tune", type=_at_least(0), metavar="N", help="warm-up steps in each chain (1000)")
    group.add_argument("--chains", type=_at_least(1), metavar="N", help="number of chains (4)")
    group.add_argument("--cores", type=_at_least(1), metavar="N", help="cores to use (all)")


def _add_model(parser: ArgumentParser, process: str, one_form: bool = True) -> None:
    group = parser.add_argument_group("the model")
    if one_form:
        forms = (
            "dp (the default), homogeneous, finite:K, finite:K:estimated, beta, logit-normal or royle-nichols"
        )
        group.add_argument("--heterogeneity", default="dp", metavar="FORM", help=forms)
    for name in PROCESSES[process].formulas:
        group.add_argument(f"--{name}", metavar="FORMULA", help=f"a formula for {name}, such as '~ x + z'")
    group.add_argument("--p-floor", type=_probability, metavar="P", help="the lowest possible p (0)")
    _add_sampling(parser)
    _add_reading(parser, process)


def _for_each_process(commands: Any, name: str, command: str, description: str) -> dict[str, ArgumentParser]:
    parent = commands.add_parser(name, help=description, description=description)
    parent.set_defaults(command=command)
    processes = parent.add_subparsers(dest="process", required=True)
    return {process: processes.add_parser(process, help=flags.help) for process, flags in PROCESSES.items()}


def build_parser() -> ArgumentParser:
    parser = _Parser(
        prog="bnp-ecology",
        description="Survival and occupancy when detection differs between animals or sites.",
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
            "--units",
            action="store_true",
            help="print each unit's hidden state and detection, not the summary",
        )
        _add_formats(fit)
        _add_model(fit, process)

    for process, compare in _for_each_process(
        commands, "compare", "modelling:compare", "fit the paper's table of models"
    ).items():
        compare.add_argument(
            "--max-groups", type=_at_least(1), default=10, metavar="K", help="the largest finite mixture (10)"
        )
        _add_formats(compare)
        _add_model(compare, process, one_form=False)

    for process, report in _for_each_process(
        commands, "report", "modelling:report", "write an HTML report"
    ).items():
        report.add_argument("--out", required=True, metavar="REPORT.html", help="the page to write")
        _add_model(report, process)
    return parser
