"""The largest data sets that are accepted."""

from bnp_ecology.errors import DataError

MAX_UNITS = 100_000_000
MAX_OCCASIONS = 10_000
MAX_STATES = 35
# Rows times occasions. A row with a count is held once, however many units it stands for.
MAX_CELLS = 10_000_000_000


def check_size(rows: int, occasions: int) -> None:
    for size, limit, what in (
        (rows, MAX_UNITS, "units"),
        (occasions, MAX_OCCASIONS, "occasions"),
        (rows * occasions, MAX_CELLS, "cells (rows times occasions)"),
    ):
        if size > limit:
            raise DataError(f"there are {size:,} {what}, and the limit is {limit:,}. Split the data set.")
