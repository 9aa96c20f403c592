"""Every species on every visit: from a column for each species, or from records and a table of visits."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bnp_ecology.data.codes import NO_SURVEY, Coding
from bnp_ecology.data.keys import positions_of
from bnp_ecology.data.labels import plain_text
from bnp_ecology.data.limits import check_size
from bnp_ecology.data.validation import first_repeat
from bnp_ecology.errors import CellError, DataError, Guess, option, plural
from bnp_ecology.io import cells, names
from bnp_ecology.io.ids import joined_ids, units_of_rows
from bnp_ecology.io.long import OCCASION_COLUMNS, Layout, read_visits, several_columns
from bnp_ecology.io.occasions import read_times
from bnp_ecology.io.options import ReadOptions
from bnp_ecology.io.parsed import Parsed
from bnp_ecology.io.table import Table


def _encoded(table: Table, positions: Sequence[int], options: ReadOptions) -> np.ndarray:
    try:
        return Coding.of_detections(options.detected).encode(
            [pd.Series(cells.as_codes(table.columns[at])) for at in positions]
        )
    except CellError as error:
        raise DataError(f"{table.place(error.row, positions[error.column or 0])}: {error.problem}") from None


def _for_each_species(visits: Parsed, layout: Layout, species: Sequence[str], seen: np.ndarray) -> Parsed:
    """``seen`` is (row of the table of visits, species)."""
    sites, width = layout.row_of_cell.shape
    check_size(sites * len(species), width)
    site = np.tile(np.arange(sites), len(species))
    # A visit with no row has the row -1, which picks the one added here.
    codes = np.vstack([seen, np.full(len(species), NO_SURVEY, np.int8)])
    return replace(
        visits,
        columns=[
            pd.Categorical.from_codes(codes[rows].T.ravel(), ["0", "1"]) for rows in layout.row_of_cell.T
        ],
        is_encoded=True,
        ids=layout.sites[site],
        species=pd.Categorical.from_codes(np.repeat(np.arange(len(species)), sites), pd.Index(species)),
        covariates={name: values.array[site] for name, values in visits.covariates.items()},
        visit_covariates={name: values[site] for name, values in visits.visit_covariates.items()},
    )


def read_species_columns(table: Table, positions: list[int], options: ReadOptions) -> Parsed:
    if options.result is not None:
        raise DataError(f"each species' own column says what was seen. Leave {option('result')} out.")
    seen = _encoded(table, positions, options)
    visits, layout = read_visits(table, options, positions)
    is_blank = seen == NO_SURVEY
    if is_blank.any() and not (seen == 0).any():
        row, column = np.argwhere(is_blank)[0]
        raise DataError(
            f"{table.place(row, positions[column])} is empty, and no species has a 0. An empty cell means "
            "that there was no survey. Write 0 where a species was looked for and not found."
        )
    if (partial := is_blank & ~is_blank.all(axis=1, keepdims=True)).any():
        row, column = np.argwhere(partial)[0]
        visits.notes.append(
            Guess(
                f"Taken as not surveyed, unlike other species: {plural(int(partial.sum()), 'cell')} with "
                f"no value, such as {table.place(row, positions[column])}. Write 0 for a species not found."
            )
        )
    return _for_each_species(visits, layout, [table.name_of(at) for at in positions], seen)


def _times(table: Table, position: int, options: ReadOptions) -> np.ndarray:
    times = read_times(table, position, options, "occasion")
    return plain_text(pd.Index(list(map(str, times.dates or times.labels)))).to_numpy()[times.rank]


def _column_like(table: Table, name: str) -> int | None:
    return next((at for at, own in enumerate(table.names) if names.plain(own) == names.plain(name)), None)


def _shared_occasion(records: Table, visits: Table) -> str:
    for usual in OCCASION_COLUMNS["occupancy"]:
        if _column_like(records, usual) is not None and (at := _column_like(visits, usual)) is not None:
            return visits.names[at]
    raise DataError(
        "the records and the visits need a column of the same name that says which visit each row is, "
        f"such as 'visit' or 'date'. Name it as {option('occasion')}."
    )


def _visit_of_records(
    records: Table, visits: Table, layout: Layout, options: ReadOptions
) -> tuple[np.ndarray, list[int]]:
    """Each record's row among the visits, and the columns that said so."""
    used = several_columns(records, "id", names.ID_COLUMNS["occupancy"], [], options)
    if not used:
        raise DataError(f"no column of the records names the sites. Give {option('id')}.")
    site, labels = units_of_rows(joined_ids(records, used), records.notes)
    ours, theirs = [positions_of(layout.sites, labels)[site]], [layout.site_of_row]
    for at in layout.time_columns:
        if (own := _column_like(records, visits.names[at])) is not None:
            ours.append(_times(records, own, options))
            theirs.append(_times(visits, at, options))
            used.append(own)
    for at, name in enumerate(records.names):
        is_period = options.season is None and at not in used and names.plain(name) in ("year", "season")
        if is_period and records.columns[at].nunique() > 1:
            raise DataError(
                f"the records differ in {name!r}, and the visits do not say which each is in. Add that "
                f"column to the visits; or if it does not tell them apart, give {option('season', 'none')}."
            )
    keys = pd.MultiIndex.from_arrays(theirs)
    if repeat := first_repeat(keys.to_flat_index()):
        first, second = map(visits.row_name, repeat)
        raise DataError(
            f"the records' columns {records.listed(used)} do not tell {first} of the visits from {second}. "
            f"Give both tables the columns {visits.listed(layout.time_columns)}, different on each visit."
        )
    rows = keys.get_indexer(pd.MultiIndex.from_arrays(ours))
    if (lost := np.flatnonzero(rows < 0)).size:
        key = ", ".join(f"{records.name_of(at)} {str(records.columns[at].iloc[lost[0]])!r}" for at in used)
        raise DataError(
            f"{records.row_name(int(lost[0]))}: the table of visits has no row for {key} "
            f"({plural(lost.size, 'such record')} in all). Add the visit, or correct the record."
        )
    return rows, used


def read_records(
    records: Table,
    species: pd.Categorical,
    columns: tuple[int, int | None],
    visits: Table,
    in_visits: Callable[[str], str],
    options: ReadOptions,
) -> Parsed:
    """``columns`` are those of the species and of what was seen. ``in_visits`` names that table in a text."""
    options = replace(options, occasion=options.occasion or _shared_occasion(records, visits))
    try:
        parsed, layout = read_visits(visits, options)
    except DataError as error:
        raise DataError(in_visits(str(error))) from None
    rows, used = _visit_of_records(records, visits, layout, options)
    result = columns[1]
    found = np.ones(len(rows), np.int8) if result is None else _encoded(records, [result], options)[:, 0]
    check_size(len(layout.site_of_row), len(species.categories))
    seen = np.zeros((len(layout.site_of_row), len(species.categories)), np.int8)
    listed = np.zeros(seen.shape, bool)
    # Of several records of one visit, a detection wins.
    for code in (NO_SURVEY, 0, 1):
        cell = rows[found == code], species.codes[found == code]
        seen[cell], listed[cell] = code, True
    notes = [*records.notes, *(type(note)(in_visits(note)) for note in visits.notes)]
    notes.append(
        f"A species with no record on one of the {len(seen):,} visits was taken as not detected: "
        f"{plural(int((~listed).sum()), 'zero')} filled in."
    )
    if repeats := len(rows) - int(listed.sum()):
        notes.append(f"Counted once: {plural(repeats, 'further record')} of a species on the same visit.")
    if spare := [at for at in range(len(records.names)) if at not in (*used, *columns)]:
        notes.append(
            f"Left out of the records: {records.listed(spare, 8)}. Covariates come from the visits and the "
            "traits, which have them where nothing was seen too."
        )
    return _for_each_species(replace(parsed, notes=notes), layout, list(species.categories), seen)
