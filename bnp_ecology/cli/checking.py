"""``check``, which must not import PyMC."""

import json
from argparse import Namespace

from bnp_ecology.catalogue import entries
from bnp_ecology.data import CaptureData, Histories
from bnp_ecology.errors import DataError
from bnp_ecology.io.joined import join_file
from bnp_ecology.io.options import ReadOptions
from bnp_ecology.io.reading import READERS


def read(arguments: Namespace) -> Histories:
    entry = entries()[arguments.process]
    options = {name: getattr(arguments, name) for name in ReadOptions.described(entry.reads)}
    options |= {name: options[name] or usual for name, usual in entry.read_options.items()}
    data = READERS[entry.reads](arguments.file, **options)
    try:
        if entry.counts_abundance and isinstance(data, CaptureData):
            data._require_design(entry.several, seasons=True, ordered=False)
            data = data._for_abundance()
        else:
            data._require_design(entry.several)
        if arguments.first_year is not None:
            data = data._from_year(arguments.first_year)
    except DataError as error:
        raise DataError(f"{arguments.file}: {error}") from None
    for file, given in arguments.joins:
        data = join_file(data, file, given)
    return data


def check(arguments: Namespace) -> int:
    data = read(arguments)
    print(json.dumps(data.describe(), indent=2) if arguments.json else data)
    return 0
