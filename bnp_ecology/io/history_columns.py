"""Finds the columns of a wide table that hold the histories."""

import re
from collections.abc import Sequence
from itertools import pairwise

from bnp_ecology.data.codes import canonical
from bnp_ecology.errors import DataError, Guess, option
from bnp_ecology.io import cells, names
from bnp_ecology.io.names import Family
from bnp_ecology.io.options import ReadOptions
from bnp_ecology.io.seasons import season_and_visit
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


def _is_binary(table: Table, positions: Sequence[int]) -> bool:
    return {"0", "1"} >= set(_codes(table, positions)) != set()


def _binary_columns(table: Table, besides: Sequence[int]) -> list[int]:
    """Columns of 0 and 1 that are not numbered, as are those of visits named may, june and july."""
    numbered = {
        p for family in names.families(table.names) if len(family.positions) > 1 for p in family.positions
    }
    return [
        p
        for p in range(len(table.names))
        if p not in numbered and p not in besides and _is_binary(table, [p])
    ]


def _either(table: Table, one: Sequence[int], other: Sequence[int]) -> str:
    def choice(positions: Sequence[int]) -> str:
        return option("history", [table.names[position] or position + 1 for position in positions])

    return (
        f"histories could be in {table.listed(one)} or in {table.listed(other)}. "
        f"Give {choice(one)} or {choice(other)}, with the columns in the order of time."
    )


def _are_strings_chosen(table: Table, strings: int, numbered: Family | None, options: ReadOptions) -> bool:
    """A radius of 100, a height h of 110 and a plot 001 all look like histories."""
    name, sample = table.names[strings], table.sample(strings)
    named = names.plain(name) in names.STRING_COLUMNS
    padded = any(re.match(r"0[0-9]|[.\-]", cell) for cell in sample)
    certain = name.upper() == "H:" or (named and (padded or names.plain(name) != "h"))
    if numbered is not None:
        if not named or max(map(len, sample)) < 2:
            return False
        usual = names.plain(numbered.stem) in names.HISTORY_STEMS - {"", "x", "v"}
        if not _is_binary(table, numbered.positions) or (certain and not usual):
            return True
        if not all(re.fullmatch(r"[01.\-]+", cell) for cell in sample):
            return not usual and not all(map(cells.is_number, sample))
        rows = zip(*map(table.sample, in_time_order(numbered, options).positions), strict=True)
        joined = ["".join(canonical(cell) or "." for cell in row) for row in rows]
        written = [cell.replace("-", ".").zfill(len(numbered.positions)) for cell in sample]
        if joined == written or (padded and len(sample[0]) != len(numbered.positions)):
            return True
        raise DataError(f"the {_either(table, numbered.positions, [strings])}")
    if certain or len(table.names) == 1 or re.search("hist|enc|capt|det", name.lower()):
        return True
    rivals = _binary_columns(table, [strings])
    if len(rivals) > 1 and (table.has_header or not padded):
        if not padded or len(sample[0]) < 4 or names.as_months([table.names[p] for p in rivals[:2]]):
            raise DataError(f"the {_either(table, rivals, [strings])}")
        table.notes.append(Guess(f"{name!r} was read, but the {_either(table, [strings], rivals)}"))
    elif table.has_header and not padded:
        if len(set(sample)) == 1:
            return False
        table.notes.append(
            Guess(
                f"Column {name!r} was taken as histories, but may be numbers. "
                f"Settle it with {option('history')}."
            )
        )
    return True


def _check_numbered(table: Table, numbered: Family) -> None:
    """Numbered columns of 0 and 1, such as rain1 to rain3, may be covariates of visits with other names."""
    stem = names.plain(numbered.stem)
    # One column named 2020 may come from a title that was taken for the header.
    if stem in names.HISTORY_STEMS - {"x"} and (stem or len(numbered.positions) > 1):
        return
    rivals = _binary_columns(table, numbered.positions)
    months = [position for position in rivals if names.as_months([table.names[position]])]
    if len(months) > 1:
        raise DataError(f"the {_either(table, months, numbered.positions)}")
    if len(rivals) >= max(2, len(numbered.positions)):
        table.notes.append(
            Guess(
                f"{table.listed(numbered.positions)} were read, but the "
                f"{_either(table, numbered.positions, rivals)}"
            )
        )


def _string_column(table: Table) -> int | None:
    found = [
        position for position, name in enumerate(table.names) if names.plain(name) in names.STRING_COLUMNS
    ]
    other_uses = {*names.ID_COLUMNS["captures"], *names.ID_COLUMNS["occupancy"], *names.COUNT_COLUMNS}
    if len(found) > 1:
        found = [position for position in found if table.names[position].lower() != "h"]
    for position in () if found else range(len(table.names)):
        if names.plain(table.names[position]) in other_uses:
            continue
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


def _families(table: Table) -> list[Family]:
    """Columns such as May2019 and Jun2019, or May1 and Jun1, belong together though their stems differ."""
    found = names.families(table.names)
    monthly = [
        one
        for one in found
        if names.as_months([one.stem])
        and all(map(str.isdecimal, one.suffixes))
        and _is_binary(table, one.positions)
    ]
    if len(monthly) < 2:
        return found
    months = names.as_months([one.stem for one in monthly]) or []
    suffix_at = {
        position: f"{suffix}_{month}" if names.as_years([suffix]) else f"{month:02}{suffix:0>2}"
        for one, month in zip(monthly, months, strict=True)
        for position, suffix in zip(one.positions, one.suffixes, strict=True)
    }
    joined = Family("", sorted(suffix_at), [suffix_at[position] for position in sorted(suffix_at)])
    return [*(one for one in found if one not in monthly), joined]


def _numbered_history(table: Table) -> Family | None:
    candidates = [
        family
        for family in _families(table)
        if (len(family.positions) > 1 or names.plain(family.stem) in names.HISTORY_STEMS - {"x", "v"})
        and (names.plain(family.stem) in ("y", "det") or _could_be_history(table, family.positions))
    ]
    # Dummy variables are often x1 and x2, and so are a data frame's unnamed columns.
    binary = [family for family in candidates if len(candidates) > 1 and _is_binary(table, family.positions)]
    longest = max((len(family.positions) for family in binary), default=0)
    usual = names.HISTORY_STEMS - {"x", "v"}
    # Observer numbers and visit numbers have no zeros, and a history almost always has.
    for narrower in (
        lambda family: len(family.positions) > 1,
        lambda family: (
            "0" in _codes(table, family.positions)
            or names.plain(family.stem) in ("y", "det")
            or (names.plain(family.stem) in usual and family in binary)
        ),
        lambda family: (
            names.plain(family.stem) in usual
            or (names.plain(family.stem) in ("x", "v") and len(family.positions) >= longest)
        ),
        lambda family: names.plain(family.stem) not in ("x", "v"),
    ):
        if len(candidates) > 1:
            candidates = list(filter(narrower, candidates)) or candidates
    if len(candidates) > 1:
        stems = [family.stem or table.listed(family.positions) for family in candidates]
        first = candidates[0].stem or [table.names[position] for position in candidates[0].positions]
        raise DataError(
            f"the histories could be in the columns {' or '.join(map(repr, stems))}. "
            f"Say which, as in {option('history', first)}."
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


def has_history_names(table: Table) -> bool:
    """Whether a column named ch, or several numbered ones, could hold histories."""
    return any(
        names.plain(name) in names.STRING_COLUMNS and name.lower() != "h" for name in table.names
    ) or any(
        len(family.positions) > 1 and _could_be_history(table, family.positions)
        for family in names.families(table.names)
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
            family = Family(chosen[0].stem, positions, chosen[0].suffixes)
            # A list gives an order, and a span such as 2-5 does not. Years in the names win over both.
            pairs = season_and_visit(family.suffixes, options)
            spanned = re.fullmatch(r"[0-9]+-[0-9]+", str(options.history))
            if (pairs and pairs[0][0] > 1000) or (
                spanned and (pairs or all(map(str.isdecimal, family.suffixes)))
            ):
                return in_time_order(family, options)
            return family
        return Family(
            "", positions, [] if len(positions) == 1 else [str(n + 1) for n in range(len(positions))]
        )
    strings = _string_column(table)
    try:
        numbered = _numbered_history(table)
    except DataError:
        # Beside a column named ch, several sets of numbered columns are all covariates.
        if strings is None or names.plain(table.names[strings]) not in set(names.STRING_COLUMNS) - {"h"}:
            raise
        numbered = None
    if strings is not None and _are_strings_chosen(table, strings, numbered, options):
        return Family("", [strings], [])
    if numbered:
        _check_numbered(table, numbered)
        return _noting_order(table, in_time_order(numbered, options))
    positions = [] if table.has_header else _plain_history(table, options)
    return Family("", positions, [str(n + 1) for n in range(len(positions))]) if positions else None


def _noting_order(table: Table, family: Family) -> Family:
    """Numbers that start again once, as 993 and 001 do, are in order. Others may not be."""
    if all(map(str.isdecimal, family.suffixes)):
        numbers = list(map(int, family.suffixes))
        falls = sum(later < earlier for earlier, later in pairwise([*numbers, numbers[0]]))
        wraps = (
            len(set(map(len, family.suffixes))) == 1
            and max(numbers) >= 0.6 * 10 ** len(family.suffixes[0]) > 6
        )
        if numbers != sorted(numbers) and (falls > 1 or not wraps):
            table.notes.append(
                Guess(
                    f"The numbers of {table.listed(family.positions, 8)} are not 1 to {len(numbers)}, so the "
                    f"columns were left in the file's order. For another, list them as {option('history')}."
                )
            )
    return family


def in_time_order(family: Family, options: ReadOptions) -> Family:
    if pairs := season_and_visit(family.suffixes, options):
        order = sorted(range(len(pairs)), key=pairs.__getitem__)
    else:
        order = names.time_order(family.suffixes, options.date_format)
    return Family(family.stem, [family.positions[i] for i in order], [family.suffixes[i] for i in order])
