"""Finds the columns of a wide table that hold the histories."""

import re
from collections.abc import Sequence

from bnp_ecology.data.codes import canonical
from bnp_ecology.errors import DataError, option
from bnp_ecology.io import names
from bnp_ecology.io.names import Family
from bnp_ecology.io.options import ReadOptions
from bnp_ecology.io.table import Table


def _codes(table: Table, positions: Sequence[int]) -> list[str]:
    """A sample of the cells that are not missing."""
    some = positions[:: max(1, len(positions) // 20)]
    sample = [cell for position in some for cell in table.sample(position)]
    meanings = {cell: canonical(cell) for cell in set(sample)}
    return [code for cell in sample if (code := meanings[cell]) is not None]


def _could_be_history(table: Table, positions: Sequence[int]) -> bool:
    codes = _codes(table, positions)
    return sum(len(code) == 1 for code in codes) > 0.6 * len(codes) or not codes


def _string_column(table: Table) -> int | None:
    found = [
        position for position, name in enumerate(table.names) if names.plain(name) in names.STRING_COLUMNS
    ]
    for position in () if found else range(len(table.names)):
        sample = table.sample(position)
        written = all(re.fullmatch(r"(?=.{2})[0-9A-Za-z.\-]+", cell) for cell in sample)
        binary = (
            all(re.fullmatch(r"[01]+[01.\-]*|[.\-][01.\-]+", cell) for cell in sample)
            and len(set(map(len, sample))) == 1
        )
        if (len(table.names) == 1 and (written or max(map(len, sample)) > 1)) or (
            written and binary and not set(sample) <= {"0.0", "1.0"}
        ):
            found.append(position)
    return found[0] if len(found) == 1 else None


def _numbered_history(table: Table) -> Family | None:
    candidates = [
        family
        for family in names.families(table.names)
        if (len(family.positions) > 1 or names.plain(family.stem) in names.HISTORY_STEMS - {"x", "v"})
        and (names.plain(family.stem) in ("y", "det") or _could_be_history(table, family.positions))
    ]
    # Observer numbers and visit numbers have no zeros, and a history almost always has.
    for narrower in (
        lambda family: len(family.positions) > 1,
        lambda family: "0" in _codes(table, family.positions) or names.plain(family.stem) in ("y", "det"),
        lambda family: names.plain(family.stem) in names.HISTORY_STEMS,
        lambda family: names.plain(family.stem) not in ("x", "v"),
    ):
        if len(candidates) > 1:
            candidates = list(filter(narrower, candidates)) or candidates
    if len(candidates) > 1:
        stems = [family.stem or table.listed(family.positions) for family in candidates]
        raise DataError(
            f"the histories could be in the columns {' or '.join(map(repr, stems))}. "
            f"Say which, as in {option('history', stems[0])}."
        )
    return candidates[0] if candidates else None


def _plain_history(table: Table, options: ReadOptions) -> list[int]:
    """Without a header: every column but the ones that options name, and a first column of ids."""
    named = [
        position
        for name in ("id", "count", "lost", "unit_covariates")
        if getattr(options, name) not in (None, "none")
        for position in table.select(getattr(options, name), name)
    ]
    positions = [position for position in range(len(table.names)) if position not in named]
    first = table.sample(0)
    if options.id is None and 0 in positions[:1] and len(set(first)) == len(first) and _looks_like_ids(first):
        positions = positions[1:]
    return positions if all(_could_be_history(table, [position]) for position in positions) else []


def _looks_like_ids(sample: list[str]) -> bool:
    codes = [canonical(cell) for cell in sample]
    return (
        None not in codes
        and "0" not in codes
        and (len(sample) > 3 or any(len(str(code)) > 1 for code in codes))
    )


def find_history(table: Table, options: ReadOptions) -> Family | None:
    """The history columns in the order of time. One position with no suffix is a column of strings."""
    if options.history is not None:
        for family in names.families(table.names):
            if family.stem == options.history and options.history not in table.names:
                return in_time_order(family, options)
        positions = table.select(options.history, "history")
        chosen = names.families([table.names[position] for position in positions])
        if len(chosen) == 1 and len(chosen[0].positions) == len(positions):
            return Family(chosen[0].stem, positions, chosen[0].suffixes)
        return Family(
            "", positions, [] if len(positions) == 1 else [str(n + 1) for n in range(len(positions))]
        )
    numbered = _numbered_history(table)
    strings = _string_column(table)
    named_strings = strings is not None and names.plain(table.names[strings]) in names.STRING_COLUMNS
    if strings is not None and (
        numbered is None or (named_strings and not _could_be_history(table, [strings]))
    ):
        return Family("", [strings], [])
    if numbered:
        return in_time_order(numbered, options)
    positions = [] if table.has_header else _plain_history(table, options)
    return Family("", positions, [str(n + 1) for n in range(len(positions))]) if positions else None


def in_time_order(family: Family, options: ReadOptions) -> Family:
    order = names.time_order(family.suffixes, options.date_format)
    return Family(family.stem, [family.positions[i] for i in order], [family.suffixes[i] for i in order])
