"""``tests``: the m-array, the named tests and c-hat, which need no fit."""

import sys
import textwrap
from argparse import Namespace

import numpy as np

from bnp_ecology.catalogue import entries
from bnp_ecology.cli import printing
from bnp_ecology.cli.checking import read
from bnp_ecology.data import CaptureData
from bnp_ecology.data.codes import NO_SURVEY
from bnp_ecology.errors import DataError
from bnp_ecology.io.output import to_csv
from bnp_ecology.results.cjs_components import cjs_tests
from bnp_ecology.results.marray import m_array


def _by_season(data: CaptureData) -> CaptureData:
    y = np.maximum.reduceat(data.histories, np.cumsum([0, *data.seasons[:-1]]), axis=1)
    return CaptureData(
        np.where(y == NO_SURVEY, np.nan, y),
        counts=data.counts,
        occasions=data.season_labels,
        covariates=data.covariates.reset_index(drop=True),
        lost=data.lost,
        intervals=data.intervals[data.intervals > 0],
    )._for_abundance()


def tests(arguments: Namespace) -> int:
    if "phi" not in entries()[arguments.process].formulas:
        raise DataError(
            f"these tests are of a model of survival, which the {arguments.process} model does not have. "
            f"To check its fit, use bnp-ecology report {arguments.process}."
        )
    data = read(arguments)
    tested = data.without_recoveries() if isinstance(data, CaptureData) else data
    for note in tested.notes:
        print(f"note: {note}", file=sys.stderr)
    if isinstance(data, CaptureData) and 1 < len(data.seasons) < data.n_occasions:
        print("note: The occasions of each season are pooled: caught in it, or not.", file=sys.stderr)
        tested = _by_season(data)
    found, releases = cjs_tests(tested, arguments.within), m_array(tested, arguments.within)
    if arguments.json:
        tables = {"tests": found, "m_array": releases}
        rows = {name: printing.as_rows(table.reset_index()) for name, table in tables.items()}
        printing.print_json(data.describe() | rows)
    elif arguments.csv:
        print(to_csv(releases if arguments.m_array else found), end="")
    else:
        printing.print_table(releases, f"When released animals were next caught: {data.source}")
        if not arguments.m_array:
            printing.print_table(found.drop(columns="advice"), "\nTests of a model with phi and p by time")
            print()
            for label, advice in found["advice"].items():
                print(textwrap.fill(f"{printing.row_label(label)}: {advice}", 100, subsequent_indent="  "))
    return 0
