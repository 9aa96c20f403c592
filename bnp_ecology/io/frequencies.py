"""Tables of frequencies: how many animals were caught once, twice, and so on."""

import numpy as np
import pandas as pd

from bnp_ecology.data.captures import ORDER_UNKNOWN
from bnp_ecology.data.limits import check_size
from bnp_ecology.errors import DataError, option
from bnp_ecology.io import names
from bnp_ecology.io.covariates import read_covariate
from bnp_ecology.io.options import ReadOptions
from bnp_ecology.io.parsed import Parsed
from bnp_ecology.io.table import Table

_TIMES = ("timescaught", "timescaptured", "timesseen", "timesdetected", "timestrapped")
_PERHAPS_TIMES = ("times", "captures", "ncaptures", "numberofcaptures", "caught", "j", "k", "frequency")
_ANIMALS = ("animals", "nanimals", "numberofanimals", "individuals", "number", "f", "fj", "fk")


def _columns(table: Table) -> tuple[int, int] | None:
    """Those of the times caught and of the animals, by their names."""
    plain = list(map(names.plain, table.names))
    times = next((plain.index(name) for name in (*_TIMES, *_PERHAPS_TIMES) if name in plain), None)
    if times is None:
        return None
    found = [plain.index(name) for name in (*_ANIMALS, *names.COUNT_COLUMNS) if name in plain]
    return next(((times, animals) for animals in found if animals != times), None)


def has_frequencies(table: Table) -> bool:
    if (found := _columns(table)) is None:
        return False
    # A column called captures may hold histories.
    return names.plain(table.names[found[0]]) in _TIMES or {"1", "2"} <= set(table.sample(found[0]))


def _whole_numbers(table: Table, position: int) -> np.ndarray:
    numbers = table.required_numbers(position)
    if (faults := ~((numbers >= 0) & (numbers < 1e15) & (numbers == numbers.round()))).any():
        raise DataError(
            f"{table.place(int(faults.argmax()), position)}: this must be a whole number, 0 or more. "
            "Correct the cell."
        )
    return numbers.astype(np.int64)


def _chosen_columns(table: Table, options: ReadOptions) -> tuple[int, int]:
    if len(table.names) < 2:
        raise DataError("a table of counts needs two columns: the times caught, and the number of animals.")
    times, animals = _columns(table) or (0, 1)
    if (named := table.role(options.count, "count", (), [], "")) is not None:
        times, animals = animals if named == times else times, named
    return times, animals


def read_frequencies(table: Table, options: ReadOptions) -> Parsed:
    positions = _chosen_columns(table, options)
    times, animals = (_whole_numbers(table, position) for position in positions)
    rows = np.flatnonzero(animals)
    if not rows.size:
        raise DataError("every count is 0, so there are no animals.")
    reading = (
        f"{table.name_of(positions[0])!r} as the times caught, "
        f"and {table.name_of(positions[1])!r} as the number of animals"
    )
    times, most, occasions = times[rows], rows[times[rows].argmax()], options.whole_number("occasions")
    if not times.all():
        raise DataError(
            f"{table.place(int(rows[times.argmin()]), positions[0])}: the number never caught is what the "
            "model estimates. Remove the row."
        )
    if occasions is None:
        raise DataError(
            f"this is a table of frequencies, with {reading}. It does not say how many occasions the study "
            f"had, which is at least {times.max()}. Give that number as {option('occasions')}."
        )
    if occasions < times.max():
        raise DataError(
            f"{table.place(int(most), positions[0])}: no animal can be caught {times.max()} times with "
            f"{option('occasions', occasions)}. Give the occasions of the whole study."
        )
    check_size(len(rows), occasions)
    others = [position for position in range(len(table.names)) if position not in positions]
    return Parsed(
        [(times > occasion).astype(np.int8) for occasion in range(occasions)],
        lambda row, _: table.row_name(int(rows[row])),
        [*table.notes, f"The table was read as frequencies, with {reading}.", ORDER_UNKNOWN],
        counts=animals[rows],
        covariates={
            table.name_of(p): pd.Series(read_covariate(table, p, options)).array[rows] for p in others
        },
    )
