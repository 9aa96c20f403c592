"""``check``, which must not import PyMC."""

import json
from argparse import Namespace

from bnp_ecology.catalogue import entries
from bnp_ecology.cli.cameras import are_cameras, read_cameras
from bnp_ecology.data import CaptureData, Histories, OccupancyData
from bnp_ecology.data.dropping import leave_out_missing
from bnp_ecology.errors import DataError
from bnp_ecology.io.joined import join_file
from bnp_ecology.io.options import ReadOptions, as_list
from bnp_ecology.io.reading import READERS


def _without_missing(data: Histories, names: str | None) -> tuple[Histories, list[str]]:
    """Drops by the data's own columns, so that no table need list those units. Returns the other names."""
    if names is None:
        return data, []
    known = [*data.covariates, *data.visit_covariates]
    listed, data = [names] if names in known else as_list(names), data._changed()
    leave_out_missing(data, [name for name in listed if name in known])
    return data, [name for name in listed if name not in known]


def read(arguments: Namespace) -> Histories:
    entry = entries()[arguments.process]
    options = {name: getattr(arguments, name) for name in ReadOptions.described(entry.reads)}
    options |= {name: options[name] or usual for name, usual in entry.read_options.items()}
    # Columns that a join brings can be dropped only after it.
    cameras = are_cameras(arguments)
    dropped = options.pop("drop_missing") if arguments.joins or cameras else None
    data = read_cameras(arguments, options) if cameras else READERS[entry.reads](arguments.file, **options)
    try:
        data, later = _without_missing(data, dropped)
        if entry.counts_abundance and isinstance(data, CaptureData):
            data._require_design(entry.several, seasons=True, ordered=False, extra_code=entry.extra_code)
            data = data._for_abundance()
        elif entry.has_species and isinstance(data, OccupancyData):
            data._require_design(entry.several, species=True, extra_code=entry.extra_code)
        else:
            data._require_design(entry.several, extra_code=entry.extra_code)
        if arguments.first_year is not None:
            data = data._from_year(arguments.first_year)
    except DataError as error:
        raise DataError(f"{arguments.file}: {error}") from None
    for file, given in arguments.joins:
        data = join_file(data, file, given)
    if later:
        data = data._changed()
        leave_out_missing(data, later)
    return data


def check(arguments: Namespace) -> int:
    data = read(arguments)
    print(json.dumps(data.describe(), indent=2) if arguments.json else data)
    return 0
