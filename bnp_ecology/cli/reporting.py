"""``report``."""

from argparse import Namespace

from bnp_ecology.cli.modelling import exit_status, fit_one
from bnp_ecology.reporting import page


def report(arguments: Namespace) -> int:
    *_, result = fit_one(arguments)
    if result.attrs.get("interrupted"):
        raise KeyboardInterrupt
    given = {name: getattr(arguments, name) for name in ("draws", "tune", "chains", "cores")}
    settings = {name: value for name, value in given.items() if value is not None}
    print(page.report(result, arguments.out, **settings))
    return exit_status([result])
