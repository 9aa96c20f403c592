"""``check``, which must not import PyMC."""

import json
from argparse import Namespace

from bnp_ecology.cli.parser import PROCESSES
from bnp_ecology.data import Histories
from bnp_ecology.io.options import ReadOptions
from bnp_ecology.io.reading import read_captures, read_occupancy


def read(arguments: Namespace) -> Histories:
    kind = PROCESSES[arguments.process].reads
    options = {name: getattr(arguments, name) for name in ReadOptions.described(kind)}
    return (read_captures if kind == "captures" else read_occupancy)(arguments.file, **options)


def check(arguments: Namespace) -> int:
    data = read(arguments)
    print(json.dumps(data.describe(), indent=2) if arguments.json else data)
    return 0
