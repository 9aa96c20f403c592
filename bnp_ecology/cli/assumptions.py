"""``tests``: the m-array, the named tests and c-hat, which need no fit."""

import sys
import textwrap
from argparse import Namespace

from bnp_ecology.cli import printing
from bnp_ecology.cli.checking import read
from bnp_ecology.io.output import to_csv
from bnp_ecology.results.cjs_components import cjs_tests
from bnp_ecology.results.marray import m_array


def tests(arguments: Namespace) -> int:
    data = read(arguments)
    for note in data.notes:
        print(f"note: {note}", file=sys.stderr)
    found, releases = cjs_tests(data, arguments.within), m_array(data, arguments.within)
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
