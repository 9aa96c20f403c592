"""Wide tables: one row a unit, with the history in columns or in one string."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.data.codes import canonical
from bnp_ecology.data.seasons import visits_by_season
from bnp_ecology.errors import DataError, Guess, option, plural
from bnp_ecology.io import cells, live_dead_pairs, names
from bnp_ecology.io.covariates import read_covariate, read_stacked
from bnp_ecology.io.history_columns import in_time_order
from bnp_ecology.io.ids import joined_ids, note_similar_ids
from bnp_ecology.io.names import Family
from bnp_ecology.io.options import ReadOptions, as_list
from bnp_ecology.io.parsed import Parsed, split_histories
from bnp_ecology.io.seasons import (
    are_running_months,
    every_season,
    note_uneven_seasons,
    season_and_visit,
    seasons_asked,
    seasons_of_one_visit,
    skips_numbers,
)
from bnp_ecology.io.stray_header import check_for_stray_header
from bnp_ecology.io.table import Table

_ROWS_COMPARED = 5000
_PERHAPS_COUNTS = ("freq", "frequency", "nanimals", "nind", "nindividuals", "nsites", "num", "number")

# The numbers in an occasion's name, such as (2019, 1).
type _Key = tuple[int | str, ...]


def read_wide(table: Table, history: Family, kind: str, options: ReadOptions) -> Parsed:
    positions, in_strings = history.positions, not history.suffixes
    if not in_strings:
        check_for_stray_header(table, positions)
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
                in_strings=True,
            )
    if options.format == "ldld":
        parsed = live_dead_pairs.as_occasions(parsed)
    if in_strings or options.format == "ldld":
        history = history._replace(suffixes=[str(number + 1) for number in range(len(parsed.columns))])
    taken = _read_roles(table, parsed, list(positions), kind, options)
    _check_for_second_header(table, parsed)
    pairs = season_and_visit(history.suffixes, options)
    keys = _keys(history, options)
    if pairs and pairs == sorted(pairs) and pairs[0][0] != pairs[-1][0] and not are_running_months(pairs):
        keys = _read_seasons(parsed, history, pairs, kind, options)
    elif kind == "captures":
        if seasons_asked(options) != 1 and _hides_gaps(table, history):
            parsed.note_equal_spacing(f"The occasions {table.listed(positions, 8)}", options)
    elif singles := seasons_of_one_visit(history.suffixes, options):
        seasonal = _read_seasons(parsed, history, singles, kind, options)
        keys = seasonal if parsed.unsurveyed else keys
    elif options.seasons is not None:
        note_uneven_seasons(history.suffixes, options, parsed.notes)
    _read_covariates(table, parsed, history, keys, taken, kind, options)
    return parsed


def _hides_gaps(table: Table, history: Family) -> bool:
    """Whether the names show gaps in time from which no intervals are taken."""
    years = names.years_in([table.names[position] for position in history.positions]) or []
    gives_intervals = names.starting_years(history.suffixes) == sorted(years)
    spaced = len(set(years)) == len(years) > 1 and max(years) - min(years) >= len(years)
    dated = not names.starting_years(history.suffixes) and all(len(one) > 5 for one in history.suffixes)
    return skips_numbers(history.suffixes) or (spaced and not gives_intervals and not dated)


def _keys(family: Family, options: ReadOptions) -> list[_Key]:
    """The same for 2019_1 and 2019.01, so that columns are matched by what their names mean."""
    return list(season_and_visit(family.suffixes, options) or ()) or [
        tuple(int(part) if part.isdecimal() else part.lower() for part in re.findall(r"[^\W_]+", suffix))
        for suffix in family.suffixes
    ]


def _read_seasons(
    parsed: Parsed, history: Family, pairs: list[tuple[int, int]], kind: str, options: ReadOptions
) -> list[_Key]:
    """Returns each occasion's key. A season with no column gets one visit, which nobody made."""
    sizes = Counter(season for season, _ in pairs)
    if pairs[0][0] == 1 and history.positions != sorted(history.positions):
        parsed.notes.append(
            Guess(
                f"In the names of the columns, {history.suffixes[1]} was taken to follow "
                f"{history.suffixes[0]}. If the season is the other number, name the columns as in "
                "visit2_season1."
            )
        )
    if kind == "captures":
        if options.seasons is None:
            occasions = f"The {len(pairs)} occasions in {len(sizes)} seasons"
            parsed.note_equal_spacing(occasions, options, len(sizes))
        else:
            parsed.seasons, parsed.season_labels = list(sizes.values()), list(map(str, sizes))
        return list(pairs)
    asked = seasons_asked(options)
    seasons = list(sizes) if asked == 1 else every_season(list(sizes), options, parsed.notes)
    parsed.seasons, parsed.season_labels = [sizes[season] or 1 for season in seasons], list(map(str, seasons))
    if options.seasons is None:
        parsed.notes.append(
            f"The names of the columns give the seasons {seasons[0]} to {seasons[-1]}. "
            f"For one season, give {option('seasons', 1)}."
        )
    if len(seasons) == len(sizes):
        return list(pairs)
    keys = sorted([*pairs, *((season, 0) for season in seasons if season not in sizes)])
    source = [pairs.index(key) if key[0] in sizes else None for key in keys]
    columns, labels, place = parsed.columns, parsed.occasions or [], parsed.place
    parsed.columns = [np.full(len(columns[0]), np.nan) if i is None else columns[i] for i in source]
    parsed.occasions = [
        f"{key[0]}.1" if i is None else labels[i] for key, i in zip(keys, source, strict=True)
    ]
    parsed.place = lambda row, occasion: place(row, None if occasion is None else source[occasion])
    parsed.unsurveyed = [occasion for occasion, i in enumerate(source) if i is None]
    return list(keys)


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


def _is_measured(sample: list[str]) -> bool:
    decimals = {cell for cell in sample if re.fullmatch(r"-?[0-9]+[.,][0-9]+", cell)}
    # 1.0 is a code, and 10.1 may be a history with a missed survey.
    decimals = {cell for cell in decimals if max(cell) > "1"}
    return len(decimals) > max(1, len(sample) / 2)


def _check_count(table: Table, count: int, has_ids: bool) -> None:
    """A column named n or count may be a covariate, and a frequency may be a radio's."""
    name, counts = table.names[count], table.numbers(count)
    if name.upper() == "S:" or counts is None or (np.abs(counts) == 1).all():
        return
    usual = names.plain(name) in ("freq", "frequency")
    if usual and not has_ids:
        return
    whole = bool((counts == np.round(counts)).all())
    total = plural(int(np.abs(counts).sum()), "unit") if whole else "no whole number"
    readings = (
        f"{name!r} could be the number of units in each row, or a covariate. "
        f"{option('count', name)} gives {total}, "
        f"and {option('count', 'none')} gives {len(counts):,}."
    )
    rest = {p: column[:_ROWS_COMPARED] for p, column in enumerate(table.columns)}
    # Rows that were pooled into counts would all differ, and would hold no unit's own measurements.
    unpooled = pd.DataFrame(rest | {count: counts[:_ROWS_COMPARED] < 0}).duplicated().any() or any(
        _is_measured(table.sample(position)) for position in range(len(table.names))
    )
    if not whole or (np.abs(counts).min() > 100 if usual else has_ids or unpooled):
        raise DataError(f"column {readings} Say which.")
    table.notes.append(Guess(f"Column {readings} It was taken as the number."))


def _note_unused_counts(table: Table, taken: list[Any]) -> None:
    for position, name in enumerate(table.names):
        if position not in taken and names.plain(name) in _PERHAPS_COUNTS:
            table.notes.append(
                Guess(
                    f"Column {name!r} was taken as a covariate. If it says how many units share a row, "
                    f"give {option('count', name)}; if no column does, {option('count', 'none')}."
                )
            )


def _read_roles(table: Table, parsed: Parsed, taken: list[Any], kind: str, options: ReadOptions) -> set[Any]:
    """Reads the ids, counts and losses, and returns every column that now has a use."""
    count = table.role(options.count, "count", names.COUNT_COLUMNS, taken, "the number of units in each row")
    id_columns = [] if options.id in (None, "none") else table.select(options.id, "id")
    unit = table.role(
        table.name_of(id_columns[0]) if len(id_columns) > 1 else options.id,
        "id",
        names.ID_COLUMNS[kind],
        [*taken, count],
        "the id",
    )
    if count is not None and options.count is None:
        _check_count(table, count, unit is not None)
    if options.count is None and unit is None:
        _note_unused_counts(table, [*taken, count])
    if unit is None and options.id is None and not table.names[0] and 0 not in (*taken, count):
        unit = 0
        table.notes.append(f"The first column was taken as the id. To change that, give {option('id')}.")
    lost = None
    if kind == "captures":
        lost = table.role(
            options.lost, "lost", names.LOST_COLUMNS, [*taken, count, unit], "the losses on capture"
        )
    used = {*taken, *id_columns, count, unit, lost}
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
    if unit is not None:
        parsed.ids = joined_ids(table, id_columns or [unit])
        note_similar_ids(parsed.ids, table.notes)
    parsed.lost = None if lost is None else table.flags(lost)
    return used


def _read_covariates(
    table: Table,
    parsed: Parsed,
    history: Family,
    keys: list[_Key],
    taken: set[int],
    kind: str,
    options: ReadOptions,
) -> None:
    free = ["" if p in taken else re.sub(r"(?i)^\$?COV:", "", name) for p, name in enumerate(table.names)]
    by_unit = [] if options.unit_covariates is None else as_list(options.unit_covariates)
    for family in names.families(free):
        if family.stem and not {family.stem, table.names[family.positions[0]]} & set(by_unit):
            positions = _by_occasion(table, parsed, family, history, keys, kind, options)
            if positions:
                parsed.visit_covariates[family.stem] = read_stacked(table, positions, options)
                taken = taken | set(family.positions)
                by_interval = kind == "captures" and positions[-1] is None
                table.notes.append(
                    f"Columns {table.listed(family.positions)} were taken as the visit covariate "
                    f"{family.stem!r}{', with a value for each interval' * by_interval}. "
                    f"To change that, give {option('unit_covariates')}."
                )
    for position in range(len(table.names)):
        if position not in taken:
            parsed.covariates[free[position] or table.name_of(position)] = read_covariate(
                table, position, options
            )


def _by_season(
    parsed: Parsed, family: Family, keys: list[_Key], kind: str, options: ReadOptions
) -> list[int | None] | None:
    """The family's column for each occasion, if it has one for each season or each step between seasons."""
    column_of = dict(zip(_keys(family, options), family.positions, strict=True))
    if {len(key) for key in keys} == {2}:
        seasons = list(dict.fromkeys(key[:1] for key in keys))
        surveyed = {key[:1] for occasion, key in enumerate(keys) if occasion not in parsed.unsurveyed}
        if surveyed - {seasons[-1]} <= set(column_of) or surveyed - {seasons[0]} <= set(column_of):
            return [column_of.get(key[:1]) for key in keys] if set(column_of) <= set(seasons) else None
        if names.as_years(family.suffixes) and names.as_years([str(season[0]) for season in seasons]):
            return None
    sizes = parsed.seasons if options.seasons is None else None
    if options.seasons is not None:
        named = parsed.seasons and as_list(options.seasons) == [str(len(parsed.seasons))]
        sizes = parsed.seasons if named else list(visits_by_season(options.seasons, len(keys)))
    positions: list[Any] = list(in_time_order(family, options).positions)
    if kind == "captures" and sizes and len(sizes) == len(positions) + 1:
        positions.append(None)
    if not sizes or len(sizes) != len(positions):
        return None
    return np.repeat(positions, sizes).tolist()


def _by_occasion(
    table: Table,
    parsed: Parsed,
    family: Family,
    history: Family,
    keys: list[_Key],
    kind: str,
    options: ReadOptions,
) -> list[int | None] | None:
    """The family's column for each occasion, or None if it is not numbered like the history."""
    column_of: dict[_Key, int] = dict(zip(_keys(family, options), family.positions, strict=True))
    surveyed = [key for occasion, key in enumerate(keys) if occasion not in parsed.unsurveyed]
    size, occasions = len(column_of), len(surveyed)
    if size < min(2, occasions):
        return None
    counted: list[_Key] = [(n + 1,) for n in range(occasions)]
    for numbering in (surveyed, counted):
        # Survival needs no value after the last occasion, and recapture none on the first.
        whole = [numbering, numbering[:-1], numbering[1:]] if kind == "captures" else [numbering]
        if set(column_of) not in map(set, whole):
            continue
        if numbering is not surveyed and parsed.seasons and history.positions != sorted(history.positions):
            raise DataError(
                f"{table.listed(family.positions)} could follow the order of the history columns or the "
                "order of time, which differ. Name them like the histories, as in "
                f"{family.stem}{history.suffixes[0]}."
            )
        found = dict(zip(surveyed, map(column_of.get, numbering), strict=True))
        return [found.get(key) for key in keys]
    if by_season := _by_season(parsed, family, keys, kind, options):
        return by_season
    if any(
        set(column_of) < set(numbering) or set(column_of) > set(numbering)
        for numbering in (surveyed, counted)
    ):
        raise DataError(
            f"{family.stem!r} has {size} columns ({table.listed(family.positions)}), but the histories have "
            f"{occasions}. A visit covariate needs one for each occasion; if these are separate covariates, "
            f"give {option('unit_covariates', family.stem)}."
        )
    return None
