"""``read_captures`` and ``read_occupancy``: pick the reader, and name the file in every error."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bnp_ecology.data import CaptureData, OccupancyData
from bnp_ecology.errors import DataError, DataWarning, Guess, option, warn
from bnp_ecology.io import communities, live_dead_pairs
from bnp_ecology.io.delimited import read_delimited
from bnp_ecology.io.esurge import as_plain_table
from bnp_ecology.io.frequencies import has_frequencies, read_frequencies
from bnp_ecology.io.history_columns import find_history, has_history_names
from bnp_ecology.io.long import has_long_columns, read_long
from bnp_ecology.io.mark import looks_like_mark, read_mark
from bnp_ecology.io.names import HISTORY_STEMS, ID_COLUMNS, plain
from bnp_ecology.io.options import ReadOptions
from bnp_ecology.io.parsed import Parsed
from bnp_ecology.io.presence import read_presence
from bnp_ecology.io.table import Table
from bnp_ecology.io.text import open_file, read_text
from bnp_ecology.io.wide import read_wide
from bnp_ecology.io.workbook import Sheet, read_sheets, sheet_table

type Source = str | os.PathLike[str] | pd.DataFrame


def read_captures(source: Source, **options: Any) -> CaptureData:
    """Reads capture histories from a file or a DataFrame.

    An ordinary file needs no options, and the result's ``notes`` say what was guessed. Where two readings
    are possible, a ``DataError`` names the option that settles it. docs/input.md lists them all.

    Examples
    --------
    >>> import bnp_ecology as be, pandas as pd
    >>> pd.DataFrame({"ch": ["110", "011"], "sex": ["F", "M"]}).to_csv("birds.csv", index=False)
    >>> birds = be.read_captures("birds.csv")
    >>> birds.n_occasions, list(birds.covariates)
    (3, ['sex'])
    """
    return _read(source, "captures", options)


def read_occupancy(source: Source, **options: Any) -> OccupancyData:
    """Reads detection histories from a file or a DataFrame, as :func:`read_captures` does.

    A table of several species gives a community: see ``species``, ``traits`` and ``visits`` in docs/input.md.

    Examples
    --------
    >>> import bnp_ecology as be, pandas as pd
    >>> table = pd.DataFrame({"site": ["a", "b"], "y1": [0, 1], "y2": [0, 1], "height": [120, 340]})
    >>> sites = be.read_occupancy(table)
    >>> sites.histories.tolist(), list(sites.covariates)
    ([[0, 0], [1, 1]], ['height'])
    """
    return _read(source, "occupancy", options)


READERS = {"captures": read_captures, "occupancy": read_occupancy}


def _read(source: Source, kind: str, given: dict[str, Any]) -> Any:
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise DataError(
            f"read_{kind} takes a path or a DataFrame, not {type(source).__name__}. "
            "An array goes to CaptureData or OccupancyData."
        )
    options = ReadOptions.checked(kind, given)
    name = "the DataFrame" if isinstance(source, pd.DataFrame) else os.fspath(source)
    try:
        if options.format == "ldld":
            live_dead_pairs.check_options(options)
        data = _as_data(_opened(source, kind, options), kind, options)
    except DataError as error:
        raise DataError(f"{name}: {error}") from None
    except MemoryError:
        raise DataError(
            f"{name}: there is not enough memory to read it. Split it, or pool equal rows with counts."
        ) from None
    data._store(source=Path(name).name)
    warn((f"{name}: {note}" for note in data.notes if isinstance(note, Guess)), DataWarning)
    return data


def _as_captures(parsed: Parsed, options: ReadOptions) -> CaptureData:
    if options.format == "ldld":
        live_dead_pairs.check_dots(parsed)
        return parsed.as_captures(replace(options, dead=[2], ends_with_recoveries=True))
    data = parsed.as_captures(options)
    if parsed.in_strings and options.dead is None:
        data._store(_reading_notes=(*data._reading_notes, *live_dead_pairs.suspicion(data)))
    return data


def _as_data(content: Table | Parsed, kind: str, options: ReadOptions) -> CaptureData | OccupancyData:
    if kind == "captures":
        parsed = _read_table(kind, content, options) if isinstance(content, Table) else content
        return _as_captures(parsed, options)
    if isinstance(content, Table):
        return communities.read_sites(content, options, partial(_read_table, kind))
    if asked := communities.asked_for(options):
        raise DataError(f"a MARK or PRESENCE file holds one species. Leave {option(asked[0])} out.")
    return content.as_occupancy(options)


def _opened(source: Source, kind: str, options: ReadOptions) -> Table | Parsed:
    if isinstance(source, pd.DataFrame):
        return Table.from_frame(source, options.decimal)
    path = Path(source).expanduser()
    with open_file(path) as file:
        if file.peek(4).startswith(b"PK\x03\x04"):
            return _chosen_sheet(read_sheets(file, options), kind, options)
        text = read_text(file, options.encoding)
    # Pairs may come in any kind of file.
    stated = None if options.format == "ldld" else options.format
    named = stated or path.suffix.lower().removeprefix(".")
    if stated in (None, "wide") and (headed := as_plain_table(text)):
        return read_delimited(headed, options)
    if named == "pao":
        return read_presence(text, kind, options)
    if named == "inp" or (stated is None and looks_like_mark(text)):
        return read_mark(text, kind, options)
    return read_delimited(text, options)


def _chosen_sheet(sheets: dict[str, Sheet], kind: str, options: ReadOptions) -> Table:
    if len(sheets) == 1:
        return sheet_table(*sheets.popitem(), options)
    candidates: dict[str, Table] = {}
    for name, rows in sheets.items():
        try:
            table = sheet_table(name, rows, options)
        except DataError:
            continue
        is_counts = kind == "captures" and options.format == "counts" and has_frequencies(table)
        if is_counts or has_long_columns(table, kind) or find_history(table, options):
            candidates[name] = table
    if len(candidates) != 1:
        listed = list(candidates or sheets)
        raise DataError(
            f"the histories could be in the sheets {' or '.join(map(repr, listed))}. "
            f"Say which, as in {option('sheet', listed[0])}."
        )
    name, table = candidates.popitem()
    table.notes.append(
        f"Sheet {name!r} was read, as the only one with histories. To change that, give {option('sheet')}."
    )
    return table


def _has_repeated_ids(table: Table, kind: str) -> bool:
    return any(
        plain(name) in ID_COLUMNS[kind] and not (column[:1000].is_unique and column.is_unique)
        for name, column in zip(table.names, table.columns, strict=True)
    )


def _read_table(
    kind: str,
    table: Table,
    options: ReadOptions,
    as_long: Callable[[Table, str, ReadOptions], Parsed] = read_long,
) -> Parsed:
    table.check_intact()
    is_open = options.format is None and options.history is None and options.occasion is None
    may_be_counts = kind == "captures" and is_open and has_frequencies(table)
    # Beside histories, the times caught are a covariate.
    if options.format == "counts" or (may_be_counts and len(table.names) == 2):
        return read_frequencies(table, options)
    if options.format == "long" or options.occasion is not None:
        return as_long(table, kind, options)
    is_long = options.format is None and options.history is None and has_long_columns(table, kind)
    # In a table of records, a column that only looks like histories is a covariate.
    if is_long and not has_history_names(table) and _has_repeated_ids(table, kind):
        history = None
    else:
        history = find_history(table, options)
    # Numbered covariates, such as x1 and x2, do not make a long table wide.
    doubtful = history is None or (
        options.history is None and plain(history.stem) not in HISTORY_STEMS - {"x", "v"}
    )
    if options.format is None and doubtful and has_long_columns(table, kind, with_result=history is not None):
        table.notes.append(
            f"The table was read as long, with one row a record. To change that, give {option('format')}."
        )
        return as_long(table, kind, options)
    if history:
        return read_wide(table, history, kind, options)
    if may_be_counts:
        return read_frequencies(table, options)
    raise DataError(
        f"no histories were found in the columns {table.listed(range(len(table.names)), 12)}. "
        f"Name their columns, "
        f"as in {option('history', '2-5')}; or for a long table give {option('id')} and {option('occasion')}."
        + f" For numbers of animals by times caught, give {option('format', 'counts')}."
        * (kind == "captures")
    )
