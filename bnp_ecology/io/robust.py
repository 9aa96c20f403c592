"""The robust design in a long table: which season each capture is in, and which occasion of it."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from bnp_ecology.data.limits import check_size
from bnp_ecology.errors import DataError, Guess, option
from bnp_ecology.io import names
from bnp_ecology.io.occasions import PERIOD_COLUMNS, Times
from bnp_ecology.io.options import ReadOptions, as_list
from bnp_ecology.io.parsed import Parsed
from bnp_ecology.io.table import Table


def asks_for_seasons(options: ReadOptions) -> bool:
    return options.season not in (None, "none") or options.seasons is not None


def grouping_column(table: Table, times: Times, taken: Sequence[int]) -> list[int]:
    """A column such as the year that groups the occasions, where their numbers or dates run on."""
    plain = list(map(names.plain, table.names))
    for position in (plain.index(name) for name in PERIOD_COLUMNS if name in plain):
        values = pd.Series(pd.factorize(table.columns[position])[0])
        groups = 1 < values.nunique() < len(times.labels)
        if position not in taken and groups and (values.groupby(times.rank).nunique() == 1).all():
            table.notes.append(
                f"Column {table.names[position]!r} was taken as the season. "
                f"To change that, give {option('season')}."
            )
            return [position]
    return []


def _all_numbers(seen: list[list[int]], options: ReadOptions, notes: list[str]) -> list[range]:
    """Each season's occasions, with those on which nothing was caught."""
    runs_on = all(earlier[-1] < later[0] for earlier, later in pairwise(seen))
    if runs_on and len(seen) > 1:
        if skipped := [earlier[-1] + 1 for earlier, later in pairwise(seen) if earlier[-1] + 1 < later[0]]:
            notes.append(
                Guess(
                    f"The occasion {skipped[0]} has no row and lies between two seasons, so it was left "
                    "out. If nothing was caught on it, number each season's occasions from 1, "
                    f"and give {option('seasons')}."
                )
            )
        return [range(numbers[0], numbers[-1] + 1) for numbers in seen]
    first = min(1, *(numbers[0] for numbers in seen))
    sizes = [numbers[-1] - first + 1 for numbers in seen]
    asked = [] if options.seasons is None else as_list(options.seasons)
    if len(asked) == len(seen) > 1 and all(map(str.isdecimal, asked)):
        sizes = [max(size, int(given)) for size, given in zip(sizes, asked, strict=True)]
    return [range(first, first + size) for size in sizes]


def robust_occasions(times: Times, periods: Sequence[Times], options: ReadOptions, parsed: Parsed) -> Times:
    """A season with no row has no occasions, and lengthens an interval."""
    if options.occasions is not None:
        raise DataError(
            f"{option('occasions')} does not say which season each is in. "
            f"Give the occasions in each season instead, as in {option('seasons', [3, 3, 2])}."
        )
    keys, season = np.unique(np.column_stack([each.rank for each in periods]), axis=0, return_inverse=True)
    labels = [".".join(each.labels[at] for each, at in zip(periods, key, strict=True)) for key in keys]
    pairs, rank = np.unique(season.ravel() * len(times.labels) + times.rank, return_inverse=True)
    outer, inner = np.divmod(pairs, len(times.labels))
    parsed.season_labels, parsed.seasons = labels, np.bincount(outer).tolist()
    if times.dates:
        if (back := np.flatnonzero(np.diff(inner) <= 0)).size:
            raise DataError(
                f"the seasons {labels[outer[back[0]]]} and {labels[outer[back[0] + 1]]} overlap in "
                f"{times.name!r}. Correct the table, or give {option('season')} all the columns that tell "
                "seasons apart, the longest period first."
            )
        parsed.dates = times.dates
        return times
    occasions = [f"{labels[one]}.{times.labels[other]}" for one, other in zip(outer, inner, strict=True)]
    numbers = [times.numbers[at] for at in inner] if times.numbers else None
    is_month = names.plain(times.name) == "month" or names.as_months(times.labels)
    if numbers is None or times.days is not None or is_month:
        return Times(times.name, rank, occasions, numbers)
    seen = list(zip(outer.tolist(), numbers, strict=True))
    spans = _all_numbers(
        [[n for one, n in seen if one == at] for at in range(len(labels))], options, parsed.notes
    )
    total = sum(map(len, spans))
    if total > 2 * len(seen) and options.seasons is None:
        parsed.notes.append(
            Guess(
                f"The numbers in {times.name!r} have long gaps, so only the {len(seen)} with a row were "
                f"taken as occasions. If nothing was caught on others, give the occasions in each season as "
                f"{option('seasons')}."
            )
        )
        return Times(times.name, rank, occasions)
    check_size(1, total)
    every = {key: at for at, key in enumerate((one, n) for one, span in enumerate(spans) for n in span)}
    label_of = dict(zip(seen, occasions, strict=True))
    empty = {key: f"{labels[key[0]]}.{key[1]}" for key in every if key not in label_of}
    parsed.seasons = list(map(len, spans))
    if empty:
        note = (
            f"{len(empty)} of the occasions, such as {next(iter(empty.values()))}, have no row, and were "
            "taken as surveys with no capture."
        )
        is_stated = options.seasons is not None and as_list(options.seasons) == as_list(parsed.seasons)
        remedy = f" If so, give {option('seasons', parsed.seasons)}; if not, number the surveys without gaps."
        parsed.notes.append(note if is_stated else Guess(note + remedy))
    label_of |= empty
    return Times(times.name, np.array([every[key] for key in seen])[rank], [label_of[key] for key in every])
