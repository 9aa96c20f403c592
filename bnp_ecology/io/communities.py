"""Tables of several species: finds the layout, and guards against rows that were never written."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.data import OccupancyData
from bnp_ecology.data.codes import NO_SURVEY, canonical
from bnp_ecology.data.communities import column_of_labels, never_seen
from bnp_ecology.data.dropping import leave_out_missing
from bnp_ecology.data.keys import positions_of, some
from bnp_ecology.data.subsetting import chosen, of_rows
from bnp_ecology.errors import DataError, Guess, option, plural
from bnp_ecology.io import cells, names, species_columns
from bnp_ecology.io.covariates import read_covariate
from bnp_ecology.io.history_columns import has_history_names
from bnp_ecology.io.joined import table_in
from bnp_ecology.io.long import RESULT_COLUMNS, has_long_columns, read_long
from bnp_ecology.io.options import ReadOptions, as_list
from bnp_ecology.io.parsed import Parsed
from bnp_ecology.io.species_by_visit import read_records, read_species_columns
from bnp_ecology.io.table import Table

OPTIONS = ("species", "only_species", "traits", "visits", "never_seen")
_COUNT_COLUMNS = ("count", "counts", "n", "number", "abundance", "individuals", "individualcount")
_NEEDS_VISITS = (
    "A species with no row on a visit would be taken as not surveyed. To fill in the zeros, give a table "
    f"with a row for every visit that was made, as {option('visits')}."
)

# Reads a wide or a long table, given the reader of long ones.
type ReadRows = Callable[..., Parsed]


def asked_for(options: ReadOptions) -> list[str]:
    """The options given that only a table of several species takes."""
    given = [name for name in OPTIONS if getattr(options, name) is not None]
    return [name for name in given if name != "species" or not _declines(options)]


def _declines(options: ReadOptions) -> bool:
    return isinstance(options.species, str) and options.species == "none"


def read_sites(table: Table, options: ReadOptions, read_rows: ReadRows) -> OccupancyData:
    """A table that can be read as one species is, unless an option says otherwise."""
    if _declines(options) and (asked := asked_for(options)):
        raise DataError(f"{option(asked[0])} is for several species. Leave it or species='none' out.")
    if asked_for(options):
        return _read_community(table, options, read_rows)
    column = None if _declines(options) else species_columns.usual_column(table)
    site = None if column is None else species_columns.shared_site_column(table, column, options.id)
    try:
        parsed = read_rows(replace(table, notes=list(table.notes)), options)
        if column is not None and site is not None:
            _note_pooled_species(table, column, site, parsed)
        return parsed.as_occupancy(options)
    except DataError as error:
        if site is None:
            raise DataError(f"{error}{_other_layout(table, options)}") from None
    return _read_community(table, options, read_rows)


def _other_layout(table: Table, options: ReadOptions) -> str:
    has_result = options.result or set(map(names.plain, table.names)) & (set(RESULT_COLUMNS) - {"y"})
    is_by_visit = options.occasion is not None or has_long_columns(table, "occupancy")
    is_open = is_by_visit and not (has_result or options.history or _declines(options))
    return species_columns.likely_span(table) if is_open else ""


def _note_pooled_species(table: Table, column: int, site: int, parsed: Parsed) -> None:
    name = table.names[column]
    once = not pd.DataFrame({at: table.columns[at] for at in (column, site)}).duplicated().any()
    if once or name in parsed.visit_covariates:
        parsed.notes.append(
            Guess(
                f"Column {name!r} was taken as a covariate, and all rows as about one species. For a "
                f"community, give {option('species', name)} and {option('id', table.name_of(site))}; "
                f"otherwise {option('species', 'none')}."
            )
        )


def _side_table(options: ReadOptions, name: str) -> tuple[Table, Callable[[str], str]]:
    """The table of traits or of visits, and a function that names it in a message."""
    source = getattr(options, name)
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise DataError(f"{option(name)} takes a path or a DataFrame, not {type(source).__name__}.")
    title = f"The {name}" + ("" if isinstance(source, pd.DataFrame) else f" in {Path(source).name}")
    written = ReadOptions(encoding=options.encoding, decimal=options.decimal)
    try:
        if isinstance(source, pd.DataFrame):
            table = Table.from_frame(source, options.decimal)
        else:
            table = table_in(Path(source).expanduser(), written, "Save the right one as a file of its own.")
        table.check_intact()
        if not table.has_header:
            raise DataError("its first row does not seem to name the columns. Add a header.")
    except DataError as error:
        raise DataError(f"{title}: {error}") from None
    return table, lambda text: f"{title}: {text}"


def _result_column(table: Table, species: int, options: ReadOptions) -> int | None:
    # Beside x, y is a coordinate.
    has_x = "x" in map(names.plain, table.names)
    usual = [name for name in (*RESULT_COLUMNS, *_COUNT_COLUMNS) if name != "y" or not has_x]
    return table.role(options.result, "result", usual, [species], "what was seen")


def _read_long(table: Table, kind: str, options: ReadOptions, column: int, species: pd.Categorical) -> Parsed:
    if (result := _result_column(table, column, options)) is None:
        raise DataError(
            f"no column says what was seen, so the table seems to list only detections. {_NEEDS_VISITS} "
            f"If a column does say, name it as {option('result')}."
        )
    codes = set(map(canonical, table.columns[result].unique()))
    if "0" not in codes:
        raise DataError(
            f"column {table.name_of(result)!r} has no 0, so the table lists only detections. {_NEEDS_VISITS}"
        )
    return read_long(
        table, kind, replace(options, result=table.names[result] or result + 1), (column, species)
    )


def _by_rows(
    table: Table, column: int, traits: Table | None, options: ReadOptions, read_rows: ReadRows
) -> Parsed:
    species = species_columns.species_of_rows(table, column)
    if options.visits is not None:
        if options.history is not None or has_history_names(table):
            raise DataError(
                f"{option('visits')} fills in a long table, with a row for each detection, but this one has "
                "histories. Give each species a row of zeros where it was not found, or make the table long."
            )
        if traits is not None:
            species = _with_unrecorded(species, traits, table.notes, options)
        columns = column, _result_column(table, column, options)
        return read_records(table, species, columns, *_side_table(options, "visits"), options)
    parsed = read_rows(table, options, partial(_read_long, column=column, species=species))
    if parsed.species is None:
        if parsed.ids is None:
            raise DataError(f"no column says which site each row is about. Name it as {option('id')}.")
        del parsed.covariates[table.name_of(column)]
        parsed.species = species
    return parsed


def _trait_key(traits: Table, species: pd.Index) -> pd.Series:
    """The column that names the species, in their own spelling."""
    columns = {traits.name_of(at): cells.as_text(each) for at, each in enumerate(traits.columns)}
    labels = pd.DataFrame({name: species_columns.spelt_as(species, each) for name, each in columns.items()})
    if (key := column_of_labels(labels, species)) is None:
        raise DataError(f"no column of the traits has the species, which are {some(species)}. Add one.")
    return labels[key]


def _with_unrecorded(
    species: pd.Categorical, traits: Table, notes: list[str], options: ReadOptions
) -> pd.Categorical:
    """A list of traits may cover a whole continent, so its other species join only when asked."""
    listed = pd.Index(_trait_key(traits, species.categories).dropna().unique())
    others = listed[positions_of(species.categories, listed) < 0]
    if options.never_seen == "keep":
        return species.add_categories(others)
    if len(others) and options.never_seen is None:
        notes.append(
            f"Left out: {len(others):,} species that have traits and no record, {some(others)}. "
            f"If they were looked for, give {option('never_seen', 'keep')}."
        )
    return species


def _check_absent_rows(data: OccupancyData, parsed: Parsed) -> list[str]:
    """What is absent from a table of species is more often a zero than a survey that was not made."""
    site, sites = data.covariates["site"].cat.codes.to_numpy(), len(data.sites)
    is_listed = data.histories != NO_SURVEY if parsed.is_listed is None else parsed.is_listed
    made = np.zeros((sites, data.n_occasions), bool)
    np.logical_or.at(made, site, is_listed)
    pairs = len(data.species) * sites - len(site)
    visits = 0 if parsed.is_listed is None else int((made[site] & ~is_listed).sum())
    remedy = (
        "Give each species a row at each site: of zeros, or of NA if it was not looked for."
        if parsed.is_listed is None
        else f"If they are zeros, give a table of the visits that were made, as {option('visits')}; "
        "if not, rows with NA say so."
    )
    if pairs and (data.histories > 0).any(axis=1).all():
        raise DataError(
            f"the table lists a species only at the sites where it was detected, and lacks "
            f"{plural(pairs, data.unit_noun)}. Occupancy would seem to be 1. {remedy}"
        )
    lacking = [plural(pairs, data.unit_noun)] * bool(pairs)
    lacking += [f"a species on {plural(visits, 'visit')} that others have"] * bool(visits)
    return [Guess(f"Taken as not surveyed, for want of a row: {', and '.join(lacking)}. {remedy}")] * bool(
        lacking
    )


def _with_traits(
    data: OccupancyData, traits: Table, in_traits: Callable[[str], str], options: ReadOptions
) -> OccupancyData:
    try:
        key = _trait_key(traits, pd.Index(data.species))
        columns: dict[str, Any] = {
            name: read_covariate(traits, at, options)
            for at, name in enumerate(traits.names)
            if name and name != key.name
        }
        name = str(key.name)
        frame = pd.DataFrame({name: key} | columns)
        if not columns:
            return data
        new = data.with_covariates(frame, by={name: "species"})
    except DataError as error:
        raise DataError(in_traits(str(error))) from None
    notes = [f"Joined on {name!r}. {new._own_notes[-1]}", *traits.notes]
    return new._changed(_own_notes=(*data._own_notes, *map(in_traits, notes)))


def _chosen_species(data: OccupancyData, options: ReadOptions) -> OccupancyData:
    if (only := options.only_species) is not None:
        wanted = [only] if isinstance(only, str) and only in data.species else as_list(only)
        data = data._changed(**chosen(data, None, None, {"species": wanted}))
    if not (unseen := pd.Index(never_seen(data))).size:
        return data
    about = f"{len(unseen):,} species never seen, {some(unseen)}"
    if options.never_seen != "drop":
        remedy = f"To leave them out, give {option('never_seen', 'drop')}."
        return data._changed(_own_notes=(*data._own_notes, f"Kept: {about}. {remedy}"))
    if len(unseen) == len(data.species):
        raise DataError(f"no species was ever seen, so {option('never_seen', 'drop')} leaves nothing.")
    kept = ~data.covariates["species"].isin(unseen).to_numpy()
    return data._changed(**of_rows(data, kept), _own_notes=(*data._own_notes, f"Left out: {about}."))


def _species_positions(table: Table, traits: Table | None, options: ReadOptions) -> list[int]:
    if options.species is not None:
        return species_columns.named_columns(table, options.species)
    if (
        column := table.role(None, "species", species_columns.SPECIES_COLUMNS, [], "the species")
    ) is not None:
        return [column]
    if traits is not None and options.visits is None:
        return species_columns.columns_in_traits(table, traits)
    raise DataError(
        f"no column is named 'species'. Give the column that names them, or the columns that are one each, "
        f"as {option('species')}.{species_columns.likely_span(table)}"
    )


def _read_community(table: Table, options: ReadOptions, read_rows: ReadRows) -> OccupancyData:
    table.check_intact()
    traits = None if options.traits is None else _side_table(options, "traits")
    listed = traits[0] if traits else None
    positions = _species_positions(table, listed, options)
    if len(positions) == 1:
        species_columns.check_holds_names(table, positions[0])
        parsed = _by_rows(table, positions[0], listed, options, read_rows)
    elif options.visits is not None:
        raise DataError(
            f"with a column for each species, the rows are the visits. Leave {option('visits')} out."
        )
    else:
        parsed = read_species_columns(table, positions, options)
    data = parsed.as_occupancy(replace(options, drop_missing=None))
    data._store(_reading_notes=(*data._reading_notes, *_check_absent_rows(data, parsed)))
    data = _chosen_species(data, options)
    if traits:
        data = _with_traits(data, *traits, options)
    leave_out_missing(data, options.drop_missing)
    return data._after_subset()
