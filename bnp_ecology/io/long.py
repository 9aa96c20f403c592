"""Long tables: one row a visit or a capture."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bnp_ecology.data.codes import canonical
from bnp_ecology.data.limits import check_size
from bnp_ecology.errors import DataError, option
from bnp_ecology.io import cells, names
from bnp_ecology.io.occasions import ranks_in_time, visit_numbers, with_empty_occasions
from bnp_ecology.io.options import ReadOptions
from bnp_ecology.io.parsed import Parsed
from bnp_ecology.io.table import Table

_OCCASION_COLUMNS = {
    "captures": (
        "occasion",
        "occ",
        "session",
        "period",
        "visit",
        "survey",
        "year",
        "date",
        "capturedate",
        "time",
    ),
    "occupancy": (
        "occasion",
        "occ",
        "visit",
        "survey",
        "replicate",
        "rep",
        "session",
        "date",
        "surveydate",
        "year",
    ),
}
_RESULT_COLUMNS = (
    "detected",
    "detection",
    "det",
    "result",
    "y",
    "present",
    "presence",
    "seen",
    "observed",
    "captured",
    "caught",
    "capture",
    "state",
)
# More cells than this for each row of the file means that the occasions are not shared, or are mistyped.
_MOST_CELLS_A_ROW, _FEW_CELLS = 2000, 10_000_000


class _Grid(NamedTuple):
    """Where each row of the file belongs."""

    unit: np.ndarray
    occasion: np.ndarray
    units: int
    occasions: int

    def spread(self, values: np.ndarray, missing: Any) -> np.ndarray:
        grid = np.full((self.units, self.occasions), missing, values.dtype)
        grid[self.unit, self.occasion] = values
        return grid


def has_long_columns(table: Table, kind: str, with_result: bool = False) -> bool:
    needed = [names.ID_COLUMNS[kind], _OCCASION_COLUMNS[kind], *[_RESULT_COLUMNS] * with_result]
    return all(set(map(names.plain, table.names)) & set(usual) for usual in needed)


def _constant_by(groups: np.ndarray, size: int, codes: np.ndarray) -> np.ndarray | None:
    """For each group a row that has its value, or None if a group has two. NaN or -1 is no value."""
    if len(codes) > 1000 and _constant_by(pd.factorize(groups[:1000])[0], 1000, codes[:1000]) is None:
        return None
    absent = np.isnan(codes) if codes.dtype == float else codes < 0
    known = np.flatnonzero(~absent)
    owners = groups[known]
    example = np.full(size, absent.argmax())
    example[owners] = known
    return example if np.array_equal(codes[example][owners], codes[known]) else None


def _result_column(
    table: Table, kind: str, taken: list[Any], unit: np.ndarray, options: ReadOptions
) -> int | None:
    result = table.role(options.result, "result", _RESULT_COLUMNS, taken, "what was seen")
    if result is not None or (options.result is not None and kind == "captures"):
        return result
    for position in range(len(table.names)):
        binary = position not in taken and {canonical(cell) for cell in set(table.sample(position))} - {
            None
        } == {"0", "1"}
        if binary and _constant_by(unit, unit.max() + 1, pd.factorize(table.columns[position])[0]) is None:
            name = table.name_of(position)
            otherwise = f"; if every row is a capture, give {option('result', 'none')}" * (kind == "captures")
            raise DataError(
                f"column {name!r} could say what was seen. "
                f"If it does, give {option('result', name)}{otherwise}."
            )
    if kind == "occupancy":
        raise DataError(
            f"no column says whether the species was detected on each visit. Name it as {option('result')}."
        )
    return None


def _check_repeats(table: Table, grid: _Grid, row_of_cell: np.ndarray, codes: np.ndarray | None) -> None:
    """An animal may be caught twice on one occasion, if the rows agree."""
    other = row_of_cell[grid.unit, grid.occasion]
    clash = other != np.arange(len(other)) if codes is None else codes[other] != codes
    if clash.any():
        row = int(clash.argmax())
        raise DataError(
            f"{table.row_name(row)} and {table.row_name(int(other[row]))} are about the same "
            f"unit on the same "
            f"occasion. Keep one of them, or name another column as {option('occasion')}."
        )


def _add_covariate(table: Table, position: int, grid: _Grid, parsed: Parsed, kind: str) -> None:
    name, values = table.name_of(position), pd.Series(table.covariate(position))
    codes = values.to_numpy() if values.dtype == float else pd.factorize(values)[0]
    if (rows := _constant_by(grid.unit, grid.units, codes)) is not None:
        parsed.covariates[name] = values.iloc[rows]
        return
    flat = codes if values.dtype == float else np.array([*pd.factorize(values)[1], None], object)[codes]
    missing = np.nan if values.dtype == float else None
    # What all captures of an occasion share, such as effort, holds for the animals that were missed too.
    if kind == "captures" and (rows := _constant_by(grid.occasion, grid.occasions, codes)) is not None:
        shared = flat[rows]
        shared[np.bincount(grid.occasion, minlength=grid.occasions) == 0] = missing
        parsed.visit_covariates[name] = shared
    else:
        parsed.visit_covariates[name] = grid.spread(flat, missing)


def read_long(table: Table, kind: str, options: ReadOptions) -> Parsed:
    unit_column = table.role(options.id, "id", names.ID_COLUMNS[kind], [], "the id")
    occasion = table.role(
        options.occasion, "occasion", _OCCASION_COLUMNS[kind], [unit_column], "the occasion"
    )
    if unit_column is None or occasion is None:
        raise DataError(
            f"a long table needs a column of ids and one of occasions. "
            f"Give {option('id')} and {option('occasion')}."
        )
    if options.count not in (None, "none"):
        raise DataError(f"a long table has one unit for each id, so it takes no {option('count')}.")
    unit, ids = pd.factorize(table.ids(unit_column))
    taken: list[Any] = [unit_column, occasion]
    parsed = Parsed([], table.place, table.notes, ids=ids)
    if kind == "captures":
        lost = table.role(options.lost, "lost", names.LOST_COLUMNS, taken, "the losses on capture")
        rank, labels, _ = ranks_in_time(table, occasion, options, "occasion")
        time, parsed.occasions = with_empty_occasions(table, rank, labels, options)
        parsed.times, parsed.lost = (
            parsed.occasions,
            None if lost is None else np.bincount(unit, table.flags(lost)) > 0,
        )
        taken.append(lost)
    else:
        season = table.role(options.season, "season", ("season", "year"), taken, "the season")
        time = visit_numbers(table, unit, occasion, season, options, parsed)
        taken.append(season)
    result = _result_column(table, kind, taken, unit, options)

    grid = _Grid(unit, time, len(ids), len(parsed.occasions or ()))
    check_size(grid.units, grid.occasions)
    if grid.units * grid.occasions > max(_FEW_CELLS, _MOST_CELLS_A_ROW * len(unit)):
        raise DataError(
            f"{len(unit):,} rows name {grid.units:,} units and {grid.occasions:,} occasions. "
            f"Check {option('occasion')}."
        )
    row_of_cell = grid.spread(np.arange(len(unit), dtype=np.int32), -1)
    codes, seen = (
        (np.zeros(len(unit), int), ["1"])
        if result is None
        else pd.factorize(cells.as_codes(table.columns[result]), use_na_sentinel=False)
    )
    _check_repeats(table, grid, row_of_cell, codes if kind == "captures" else None)
    words, spellings = pd.factorize(
        pd.Series([*(canonical(word) or "" for word in seen), "0" if kind == "captures" else ""])
    )
    by_cell = np.append(words[codes], words[-1])[row_of_cell.T]
    parsed.columns = [pd.Categorical.from_codes(column, spellings, validate=False) for column in by_cell]

    def place(row: int, column: int | None) -> str:
        return (
            table.row_name(int(np.argmax(unit == row)))
            if column is None
            else table.place(row_of_cell[row, column], result)
        )

    parsed.place = place
    for position in sorted(set(range(len(table.names))) - {*taken, result}):
        _add_covariate(table, position, grid, parsed, kind)
    if kind == "occupancy" and names.plain(table.names[occasion]).endswith("date"):
        parsed.visit_covariates[table.name_of(occasion)] = grid.spread(
            cells.as_text(table.columns[occasion]).to_numpy(object), None
        )
    return parsed
