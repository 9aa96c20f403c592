"""Long tables: one row a visit or a capture."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from bnp_ecology.data.codes import canonical
from bnp_ecology.data.limits import check_size
from bnp_ecology.errors import DataError, Guess, option, plural
from bnp_ecology.io import cells, names
from bnp_ecology.io.covariates import read_covariate
from bnp_ecology.io.ids import joined_ids, note_similar_ids, units_of_rows
from bnp_ecology.io.occasions import (
    Times,
    capture_occasions,
    enclosing_periods,
    read_times,
    visit_numbers,
    years_of,
)
from bnp_ecology.io.options import ReadOptions
from bnp_ecology.io.parsed import Parsed
from bnp_ecology.io.robust import asks_for_seasons, grouping_column, robust_occasions
from bnp_ecology.io.table import Table

OCCASION_COLUMNS = {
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
        "doy",
        "dayofyear",
    ),
}
_FINER_TIMES = ("season", "month", "week", "night", "trip", "round", "secondary", "replicate", "rep")
_LONGEST_FIRST = {"year": 0, "season": 1, "month": 2}
RESULT_COLUMNS = (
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


class Layout(NamedTuple):
    """How the rows of a table of visits were placed."""

    sites: pd.Index
    site_of_row: np.ndarray
    row_of_cell: np.ndarray  # (site, occasion), with -1 for a visit that was not made
    time_columns: list[int]


def has_long_columns(table: Table, kind: str, with_result: bool = False) -> bool:
    needed = [names.ID_COLUMNS[kind], OCCASION_COLUMNS[kind], *[RESULT_COLUMNS] * with_result]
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
    result = table.role(options.result, "result", RESULT_COLUMNS, taken, "what was seen")
    if result is not None or (options.result is not None and kind == "captures"):
        return result
    for position in range(len(table.names)):
        if position in taken:
            continue
        codes = {canonical(cell) for cell in set(table.sample(position))} - {None}
        counted = (
            names.plain(table.names[position]) in ("count", "n", "captures", "detections") and "0" in codes
        )
        varies = (codes == {"0", "1"} or counted) and (
            _constant_by(unit, unit.max() + 1, pd.factorize(table.columns[position])[0]) is None
        )
        if varies:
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


def _differing(table: Table, rows: np.ndarray, others: np.ndarray, taken: list[Any]) -> list[str]:
    """The columns with no other use in which these rows differ from those."""
    return [
        table.name_of(position)
        for position, column in enumerate(table.columns)
        if position not in taken and not column.iloc[rows].array.equals(column.iloc[others].array)
    ]


def _refuse_repeated_visit(table: Table, row: int, other: int, taken: list[Any]) -> NoReturn:
    differing = _differing(table, np.array([row]), np.array([other]), taken)
    apart = (
        f" They differ in {', '.join(map(repr, differing[:5]))}: a column that tells sites, seasons or "
        f"visits apart belongs in {option('id')}, {option('season')} or {option('occasion')}."
    )
    raise DataError(
        f"{table.row_name(row)} and {table.row_name(other)} are about the same unit on the same occasion. "
        f"If each is a visit of its own, give {option('repeats', 'number')}; if one is a copy, remove it."
        + apart
        * bool(differing)
    )


def _check_recaptures(
    table: Table, other: np.ndarray, codes: np.ndarray, occasion: str, taken: list[Any], options: ReadOptions
) -> None:
    """An animal may be caught twice on one occasion, if the rows agree on what was seen."""
    rows = np.flatnonzero(other != np.arange(len(other)))
    if not rows.size:
        return
    differing = _differing(table, rows, other[rows], taken)
    finer = [name for name in differing if names.plain(name) in _FINER_TIMES]
    if finer and options.occasion is None and options.season is None:
        both = sorted([occasion, finer[0]], key=lambda name: _LONGEST_FIRST.get(names.plain(name), 3))
        columns = {name: table.columns[table.names.index(name)] for name in both}
        raise DataError(
            f"some animals have several rows in one {occasion!r}, which differ in {finer[0]!r}. For the "
            f"{len(pd.DataFrame(columns).drop_duplicates())} occasions of both, give "
            f"{option('occasion', list(columns))}; to pool them into {columns[occasion].nunique()}, give "
            f"{option('occasion', occasion)}."
        )
    if (clash := rows[codes[other[rows]] != codes[rows]]).size:
        raise DataError(
            f"{table.row_name(int(clash[0]))} and {table.row_name(int(other[clash[0]]))} are about the same "
            f"unit on the same occasion. Keep one of them, or name another column as {option('occasion')}."
        )
    note = (
        f"Counted once: {plural(len(rows), 'row')}, such as {table.row_name(int(rows[0]))}, of an animal "
        f"that has another in the same {occasion!r}."
    )
    if differing:
        note += f" They differ in {', '.join(map(repr, differing[:5]))}, and the last value given was kept."
    table.notes.append(Guess(note) if differing and options.occasion is None else note)


def _add_covariate(
    table: Table, position: int, grid: _Grid, parsed: Parsed, kind: str, options: ReadOptions
) -> None:
    name, values = table.name_of(position), pd.Series(read_covariate(table, position, options))
    codes = values.to_numpy() if values.dtype == float else pd.factorize(values)[0]
    if (rows := _constant_by(grid.unit, grid.units, codes)) is not None:
        parsed.covariates[name] = values.iloc[rows].reset_index(drop=True)
        return
    flat = codes if values.dtype == float else np.array([*pd.factorize(values)[1], None], object)[codes]
    missing = np.nan if values.dtype == float else None
    # What all captures of an occasion share, such as effort, holds for the animals that were missed too.
    if kind == "captures" and (rows := _constant_by(grid.occasion, grid.occasions, codes)) is not None:
        shared = flat[rows]
        shared[np.bincount(grid.occasion, minlength=grid.occasions) == 0] = missing
        parsed.visit_covariates[name] = shared
    else:
        known = values.notna().to_numpy() if kind == "captures" else slice(None)
        filled = grid._replace(unit=grid.unit[known], occasion=grid.occasion[known])
        parsed.visit_covariates[name] = filled.spread(flat[known], missing)


def several_columns(
    table: Table, name: str, usual: Sequence[str], taken: list[Any], options: ReadOptions
) -> list[int]:
    """The columns that an option names, or else the one that has a usual name."""
    given = getattr(options, name)
    if given not in (None, "none") and len(positions := table.select(given, name)) > 1:
        return positions
    position = table.role(given, name, usual, taken, f"the {name}")
    return [] if position is None else [position]


def _check_ids_repeat(table: Table, position: int, kind: str) -> None:
    """A database numbers its rows in a column called id, and each row would pass for a unit."""
    rows = len(table.columns[position])
    for other, name in enumerate(table.names):
        stem = re.sub(r"(no|nr|number|code|id|name)$", "", names.plain(name))
        named = stem in names.ID_COLUMNS[kind] or names.plain(name) in names.ID_COLUMNS[kind]
        if other != position and named and (units := table.columns[other].nunique()) < rows:
            raise DataError(
                f"column {table.names[position]!r} differs in every row, so it may only number the rows. "
                f"{option('id', table.names[position])} gives {plural(rows, 'unit')}, and "
                f"{option('id', name)} gives {units:,}. Say which."
            )
    if rows > 10:
        table.notes.append(
            Guess(
                f"Column {table.names[position]!r} differs in every row, so no unit has a second record. "
                f"If it only numbers the rows, name the units' column as {option('id')}."
            )
        )


def _periods(
    table: Table, kind: str, times: Times, unit: np.ndarray, taken: list[Any], options: ReadOptions
) -> list[Times]:
    """The years or seasons in which the occasions lie, the longest first."""
    if options.season == times.name and times.dates:
        return [years_of(times)]
    if options.repeats and options.season is None and names.plain(times.name) in ("season", "year"):
        return [times]
    usual = ("season", "year") if kind == "occupancy" else ()
    positions = several_columns(table, "season", usual, taken, options)
    periods = [read_times(table, position, options, "season") for position in positions]
    if options.season is None:
        outer = enclosing_periods(table, [*periods, times][0], unit, taken + positions)
        if kind == "captures" and options.seasons is not None:
            outer = outer or grouping_column(table, times, taken)
        periods = [read_times(table, position, options, "season") for position in outer] + periods
        positions += outer
    if kind == "occupancy":
        taken.extend(positions)
    return periods


def _time_columns(table: Table, kind: str, taken: list[Any], options: ReadOptions) -> list[int]:
    """Where seasons are asked for, the occasions are in a finer column than theirs, if there is one."""
    usual = OCCASION_COLUMNS[kind]
    if kind == "captures" and asks_for_seasons(options) and options.occasion is None:
        named = options.season not in (None, "none")
        coarse = [table.names[at] for at in table.select(options.season, "season")] if named else ["year"]
        finer = tuple(name for name in usual if name not in map(names.plain, coarse))
        usual = finer if set(finer) & set(map(names.plain, table.names)) else usual
    return several_columns(table, "occasion", usual, taken, options)


def read_long(
    table: Table, kind: str, options: ReadOptions, species: tuple[int, pd.Categorical] | None = None
) -> Parsed:
    """With the column of ``species`` and its labels, a unit is a species at a site."""
    if species is None:
        return _read(table, kind, options, [])[0]
    return _read(table, kind, options, [species[0]], species[1])[0]


def read_visits(table: Table, options: ReadOptions, aside: Sequence[int] = ()) -> tuple[Parsed, Layout]:
    """The sites, occasions and covariates of a table whose results are set ``aside``, or are elsewhere."""
    return _read(table, "occupancy", options, list(aside), has_result=False)


def _read(
    table: Table,
    kind: str,
    options: ReadOptions,
    aside: list[int],
    species: pd.Categorical | None = None,
    has_result: bool = True,
) -> tuple[Parsed, Layout]:
    id_columns = several_columns(table, "id", names.ID_COLUMNS[kind], aside, options)
    time_columns = _time_columns(table, kind, [*aside, *id_columns], options)
    if not id_columns or not time_columns:
        raise DataError(
            f"a long table needs a column of ids and one of occasions. "
            f"Give {option('id')} and {option('occasion')}."
        )
    if options.count not in (None, "none"):
        raise DataError(f"a long table has one unit for each id, so it takes no {option('count')}.")
    unit, ids = units_of_rows(labels := joined_ids(table, id_columns), table.notes)
    note_similar_ids(ids, table.notes)
    if options.id is None and len(ids) == len(unit):
        _check_ids_repeat(table, id_columns[0], kind)
    taken: list[Any] = [*aside, *id_columns, *time_columns]
    parsed = Parsed([], table.place, table.notes, ids=ids.rename(labels.name))
    times = read_times(table, time_columns[-1], options, "occasion")
    periods = [read_times(table, position, options, "season") for position in time_columns[:-1]]
    periods = periods or _periods(table, kind, times, unit, taken, options)
    if kind == "captures":
        lost = table.role(options.lost, "lost", names.LOST_COLUMNS, taken, "the losses on capture")
        if periods and asks_for_seasons(options):
            times = robust_occasions(times, periods, options, parsed)
        else:
            times = capture_occasions(times, periods, options, parsed)
        time, parsed.occasions = times.rank, times.labels
        parsed.lost = None if lost is None else np.bincount(unit, table.flags(lost)) > 0
        taken.append(lost)
    else:
        site = unit
        if species is not None:
            unit, pairs = pd.factorize(species.codes.astype(np.int64) * len(ids) + site, sort=True)
            parsed.species = pd.Categorical.from_codes(pairs // len(ids), dtype=species.dtype)
            ids = parsed.ids = ids[pairs % len(ids)].rename(labels.name)
        # Dates are numbered within a site, so that a visit is the same one for all its species.
        time = visit_numbers(unit if options.repeats else site, times, periods, options, parsed)
    result = _result_column(table, kind, taken, unit, options) if has_result else None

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
    other = row_of_cell[unit, time]
    if kind == "captures":
        _check_recaptures(table, other, codes, table.name_of(time_columns[-1]), [*taken, result], options)
    elif (repeated := other != np.arange(len(unit))).any():
        _refuse_repeated_visit(table, int(repeated.argmax()), int(other[repeated.argmax()]), [*taken, result])
    words, spellings = pd.factorize(
        pd.Series([*(canonical(word) or "" for word in seen), "0" if kind == "captures" else "", ""])
    )
    by_cell = np.append(words[codes], words[-2])[row_of_cell.T]
    by_cell[parsed.unsurveyed] = words[-1]
    parsed.columns = [pd.Categorical.from_codes(column, spellings, validate=False) for column in by_cell]

    def place(row: int, column: int | None) -> str:
        return (
            table.row_name(int(np.argmax(unit == row)))
            if column is None
            else table.place(row_of_cell[row, column], result)
        )

    parsed.place, parsed.is_listed = place, None if species is None else row_of_cell >= 0
    for position in sorted(set(range(len(table.names))) - {*taken, result}):
        _add_covariate(table, position, grid, parsed, kind, options)
    # Formulas have a time of their own, under these names.
    if (days := times.days) is not None and times.name not in ("time", "occasion", "visit", "season"):
        parsed.visit_covariates[times.name] = (
            days if kind == "captures" else grid.spread(days[times.rank], np.nan)
        )
    when = [position for position in taken if position not in (*aside, *id_columns)]
    return parsed, Layout(ids.rename(labels.name), unit, row_of_cell, when)
