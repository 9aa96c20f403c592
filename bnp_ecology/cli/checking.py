"""``check``, which must not import PyMC."""

import json
from argparse import Namespace

from bnp_ecology.cli.parser import PROCESSES
from bnp_ecology.data import Histories
from bnp_ecology.errors import DataError
from bnp_ecology.io.options import ReadOptions
from bnp_ecology.io.reading import read_captures, read_occupancy


def read(arguments: Namespace) -> Histories:
    process = PROCESSES[arguments.process]
    options = {name: getattr(arguments, name) for name in ReadOptions.described(process.reads)}
    if process.several and process.reads == "captures":
        options["states"] = options["states"] or "auto"
    data = (read_captures if process.reads == "captures" else read_occupancy)(arguments.file, **options)
    try:
        data._require_design(process.several)
    except DataError as error:
        raise DataError(f"{arguments.file}: {error}") from None
    return data


def check(arguments: Namespace) -> int:
    data = read(arguments)
    print(json.dumps(data.describe(), indent=2) if arguments.json else data)
    return 0
