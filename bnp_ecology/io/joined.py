"""A table of covariates in a file of its own, joined to histories by id or by year."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bnp_ecology.data import Histories
from bnp_ecology.data.communities import LABELS
from bnp_ecology.data.dates import as_days
from bnp_ecology.data.joining import community_key, key_columns
from bnp_ecology.data.validation import first_repeat
from bnp_ecology.errors import DataError, option
from bnp_ecology.io import cells, names
from bnp_ecology.io.covariates import read_covariate
from bnp_ecology.io.delimited import read_delimited
from bnp_ecology.io.options import ReadOptions, as_list
from bnp_ecology.io.table import Table
from bnp_ecology.io.text import open_file, read_text
from bnp_ecology.io.workbook import read_sheets, sheet_table

OPTIONS = ("encoding", "separator", "decimal", "header", "skip", "sheet", "date_format")
# As ``option`` writes them. Those flags are for the file of histories, so here they would be no remedy.
_MENTIONED = re.compile(rf"\b({'|'.join(OPTIONS)})=[^(]*\(--[a-z-]+ ?([^)]*)\)")


def _for_this_file(message: str) -> str:
    return _MENTIONED.sub(lambda found: f"--join-option {found[1]}={found[2] or 'X'}", message)


def table_in(path: Path, options: ReadOptions, remedy_for_sheets: str = "") -> Table:
    with open_file(path) as file:
        if not file.peek(4).startswith(b"PK\x03\x04"):
            return read_delimited(read_text(file, options.encoding), options)
        sheets = read_sheets(file, options)
    if len(sheets) > 1:
        raise DataError(
            f"the covariates could be in the sheets {' or '.join(map(repr, sheets))}. "
            + (remedy_for_sheets or f"Say which, as in {option('sheet', next(iter(sheets)))}.")
        )
    return sheet_table(*sheets.popitem(), options)


def _likely_key(table: Table) -> str:
    """A column with a usual name for ids, or else the first after any that only numbers the rows."""
    usual = [name for kind in names.ID_COLUMNS.values() for name in kind]
    if found := [name for name in table.names if names.plain(name) in usual]:
        return found[0]
    first = cells.as_labels(table.columns[0])
    are_row_numbers = (
        not table.names[0] and first[0] in (0, 1) and first.equals(pd.RangeIndex(len(first)) + first[0])
    )
    return table.name_of(int(are_row_numbers and len(table.names) > 1))


def _keys(data: Histories, table: Table, by: str | None) -> dict[str, str | None]:
    """Each key's column, and what it stands for where that was said."""
    named = [name for name in table.names if name]
    frame = pd.DataFrame({name: table.columns[table.names.index(name)] for name in named})
    if found := community_key(data, frame, by):
        return found
    if by is None:
        return dict.fromkeys(key_columns(data, frame) or [_likely_key(table)])
    keys: dict[str, str | None] = {}
    for item in [by] if by in named else as_list(by):
        column, _, meaning = (item, "", "") if item in named else item.partition("=")
        alike = [name for name in named if names.plain(name) == names.plain(column)]
        for position in table.select(alike[0] if len(alike) == 1 else column, "by"):
            keys[table.name_of(position)] = meaning or None
    return keys


def _key(data: Histories, table: Table, position: int, options: ReadOptions) -> Any:
    labels = cells.as_labels(table.columns[position])
    if labels.hasnans:
        raise DataError(
            f"{table.place(int(labels.isna().argmax()), position)}: the key is missing. "
            "Fill it in; or if the row gives units of measurement or a remark, remove it."
        )
    is_label = data._is_community() and table.name_of(position) in LABELS
    if table.name_of(position) in data.covariates and not is_label:
        return read_covariate(table, position, options)
    if names.are_iso(data.occasions) and not labels.astype(str).isin(data.occasions).any():
        codes, distinct = pd.factorize(labels.astype(str))
        if dates := names.as_dates(
            list(distinct), None if names.are_iso(list(distinct)) else options.date_format
        ):
            days = dict(zip(as_days(list(data.occasions)), data.occasions, strict=True))
            return pd.Index([days.get(*pair) for pair in zip(as_days(dates), distinct, strict=True)])[codes]
    return labels


def _joined[Data: Histories](data: Data, path: Path, by: str | None, options: ReadOptions) -> Data:
    table = table_in(path, options)
    table.check_intact()
    if not table.has_header:
        raise DataError(
            "its first row does not seem to name the columns. Add a header, such as year,flood; "
            f"or if it has one, give {option('header', 'yes')}."
        )
    keys, columns = _keys(data, table, by), {}
    for position, name in enumerate(table.names):
        if table.name_of(position) in keys:
            columns[table.name_of(position)] = _key(data, table, position, options)
        elif name:
            columns[name] = read_covariate(table, position, options)
        else:
            table.notes.append(f"Column {position + 1} has no name, and was left out.")
    frame = pd.DataFrame(columns)
    if repeat := first_repeat(frame.set_index(list(keys)).index.to_flat_index()):
        key = " and ".join(f"{name} {str(frame[name].iloc[repeat[0]])!r}" for name in keys)
        raise DataError(
            f"{table.row_name(repeat[0])} and {table.row_name(repeat[1])} both have the {key}. "
            "The key must be an id or a year, each given once. Remove a row, add such a column, "
            "or name the right one with --by."
        )
    new = data.with_covariates(frame, by=keys)
    notes = [f"Joined on {' and '.join(map(repr, keys))}. {new._own_notes[-1]}", *table.notes]
    return new._changed(
        _own_notes=(*data._own_notes, *(f"{path.name}: {_for_this_file(note)}" for note in notes))
    )


def join_file[Data: Histories](data: Data, file: str, given: Mapping[str, str]) -> Data:
    """``given`` may have ``by``, and the options that say how a table is written."""
    options = dict(given)
    by = options.pop("by", None)
    try:
        if unknown := [name for name in options if name not in OPTIONS]:
            raise DataError(f"--join-option takes {', '.join(OPTIONS)}; not {unknown[0]!r}.")
        return _joined(data, Path(file).expanduser(), by, ReadOptions.checked("captures", options))
    except DataError as error:
        raise DataError(f"{file}: {_for_this_file(str(error))}") from None
