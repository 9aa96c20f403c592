"""Wide tables: one row a unit, with the history in columns or in one string."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from bnp_ecology.data.codes import canonical
from bnp_ecology.data.occupancy import visits_by_season
from bnp_ecology.errors import DataError, option
from bnp_ecology.io import cells, names
from bnp_ecology.io.history_columns import in_time_order
from bnp_ecology.io.names import Family
from bnp_ecology.io.options import ReadOptions, as_list
from bnp_ecology.io.parsed import Parsed, split_histories
from bnp_ecology.io.table import Table


def read_wide(table: Table, history: Family, kind: str, options: ReadOptions) -> Parsed:
    positions, in_strings = history.positions, not history.suffixes
    if options.history is None:
        order = "" if positions == sorted(positions) else ", in that order"
        table.notes.append(
            f"The histories were taken from {table.listed(positions)}{order}. "
            f"To change that, give {option('history')}."
        )

    def place(row: int, occasion: int | None) -> str:
        if occasion is None or not in_strings:
            return table.place(row, None if occasion is None else positions[occasion])
        return f"{table.place(row, positions[0])}, occasion {occasion + 1}"

    if not in_strings:
        parsed = Parsed(
            [cells.as_codes(table.columns[position]) for position in positions],
            place,
            table.notes,
            times=history.suffixes,
        )
        parsed.occasions = [table.name_of(position) for position in positions] if table.has_header else None
    else:
        with table.faults_in(positions[0]):
            parsed = Parsed(
                split_histories(table.columns[positions[0]], options.whole_number("occasions")),
                place,
                table.notes,
            )
        history = history._replace(suffixes=[str(number + 1) for number in range(len(parsed.columns))])
    taken = _read_roles(table, parsed, list(positions), kind, options)
    _read_covariates(table, parsed, history, taken, options)
    _check_for_second_header(table, parsed)
    return parsed


def _check_for_second_header(table: Table, parsed: Parsed) -> None:
    """A row of units under the header would pass for a site that was never surveyed."""
    if all(canonical(column[0]) is None for column in parsed.columns):
        for position in range(len(table.names)):
            first, *rest = table.sample(position)
            if (
                not (cells.is_missing(first) or cells.is_number(first))
                and rest
                and all(map(cells.is_number, rest))
            ):
                raise DataError(
                    f"{table.place(0, position)}: "
                    f"{first[:40]!r} stands above numbers, in a row with no history. "
                    "If this row gives units of measurement, remove it."
                )


def _read_roles(table: Table, parsed: Parsed, taken: list[Any], kind: str, options: ReadOptions) -> set[Any]:
    """Reads the ids, counts and losses, and returns every column that now has a use."""
    count = table.role(options.count, "count", names.COUNT_COLUMNS, taken, "the number of units in each row")
    unit = table.role(options.id, "id", names.ID_COLUMNS[kind], [*taken, count], "the id")
    if (
        count is not None
        and unit is not None
        and options.count is None
        and names.plain(table.names[count]) not in ("s", "freq", "frequency")
    ):
        raise DataError(
            f"column {table.names[count]!r} could be the number of units in each row or, "
            f"since each row has an id, "
            f"a covariate. Give {option('count', table.names[count])} or {option('count', 'none')}."
        )
    if unit is None and options.id is None and not table.names[0] and 0 not in (*taken, count):
        unit = 0
        table.notes.append(f"The first column was taken as the id. To change that, give {option('id')}.")
    lost = None
    if kind == "captures":
        lost = table.role(
            options.lost, "lost", names.LOST_COLUMNS, [*taken, count, unit], "the losses on capture"
        )
    used = {*taken, count, unit, lost}
    if (
        not table.has_header
        and options.history is None
        and options.count is None
        and options.unit_covariates is None
    ):
        for position in sorted(set(range(len(table.names))) - used)[:1]:
            raise DataError(
                f"column {position + 1} has no name, and could hold counts or a covariate. "
                f"Give {option('count', position + 1)} or {option('count', 'none')}."
            )
    parsed.counts = None if count is None else table.required_numbers(count)
    parsed.ids = None if unit is None else table.ids(unit)
    parsed.lost = None if lost is None else table.flags(lost)
    return used


def _read_covariates(
    table: Table, parsed: Parsed, history: Family, taken: set[int], options: ReadOptions
) -> None:
    free = ["" if position in taken else name for position, name in enumerate(table.names)]
    by_unit = [] if options.unit_covariates is None else as_list(options.unit_covariates)
    for family in names.families(free):
        if family.stem and family.stem not in by_unit and free[family.positions[0]] not in by_unit:
            positions = _by_occasion(table, family, history, options)
            if positions:
                parsed.visit_covariates[family.stem] = _stacked(table, positions)
                taken = taken | set(positions)
                table.notes.append(
                    f"Columns {table.listed(family.positions)} were taken as the visit "
                    f"covariate {family.stem!r}. "
                    f"To change that, give {option('unit_covariates')}."
                )
    for position in range(len(table.names)):
        if position not in taken:
            parsed.covariates[re.sub(r"(?i)^\$?COV:", "", table.name_of(position))] = table.covariate(
                position
            )


def _by_occasion(table: Table, family: Family, history: Family, options: ReadOptions) -> list[int] | None:
    """The family's column for each occasion, or None if it is not numbered like the history."""
    occasions = len(history.suffixes)
    column_of = {
        suffix.lstrip("0"): position
        for suffix, position in zip(family.suffixes, family.positions, strict=True)
    }
    size = len(column_of)
    numberings = [[suffix.lstrip("0") for suffix in history.suffixes], [str(n + 1) for n in range(occasions)]]
    if size < min(2, occasions):
        return None
    for numbering in numberings:
        if set(numbering) == set(column_of):
            return [column_of[suffix] for suffix in numbering]
    if options.seasons is not None and len(seasons := visits_by_season(options.seasons, occasions)) == size:
        return np.repeat(in_time_order(family, options).positions, seasons).tolist()
    if any(set(column_of) < set(numbering) or set(column_of) > set(numbering) for numbering in numberings):
        raise DataError(
            f"{family.stem!r} has {size} columns ({table.listed(family.positions)}), but the histories have "
            f"{occasions}. A visit covariate needs one for each occasion; if these are separate covariates, "
            f"give {option('unit_covariates', family.stem)}."
        )
    return None


def _stacked(table: Table, positions: Sequence[int]) -> np.ndarray:
    columns = [table.covariate(position) for position in positions]
    if not all(isinstance(column, np.ndarray) for column in columns):
        columns = [
            cells.as_text(table.columns[position]).to_numpy(object, na_value=None) for position in positions
        ]
    return np.column_stack(columns)
