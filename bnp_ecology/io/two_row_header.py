"""A header of two rows, in which a name in the upper row stands over several in the lower."""

import re
from collections.abc import Sequence

from bnp_ecology.io.cells import is_error, is_missing, is_number
from bnp_ecology.io.names import are_serials, as_years, families

type Row = Sequence[str]


def are_labels(cells: Row) -> bool:
    """Words, dates, years, or numbers that count upwards, as a row of data would not."""
    if len(set(cells)) < len(cells) or any(is_missing(cell) or is_error(cell) for cell in cells):
        return False
    if all(cell.isdecimal() and len(cell) < 5 for cell in cells):
        first = int(cells[0])
        return bool(as_years(cells)) or (
            first > 0 and [*map(int, cells)] == [*range(first, first + len(cells))]
        )
    return are_serials(cells) or not any(map(is_number, cells))


def _span(upper: Row, lower: Row, start: int) -> range:
    """The columns under one name. A merged cell has its text in the first of them."""
    end = start + 1
    while (
        end < len(upper)
        and upper[end] in ("", upper[start])
        and lower[end]
        and (lower[end][-1].isdecimal(), is_number(lower[end]))
        == (lower[start][-1].isdecimal(), is_number(lower[start]))
    ):
        end += 1
    return range(start, end)


def _joined(upper: str, lower: str) -> str:
    """One name whose numbers come last, where the readers look for them."""
    over, under = families([upper]), families([lower])
    if over and under and under[0].stem:
        return f"{under[0].stem}_{over[0].suffixes[0]}_{under[0].suffixes[0]}"
    if over and not under:
        return f"{lower}_{over[0].suffixes[0]}"
    return f"{upper}_{lower}"


def joined_names(upper: Row, lower: Row) -> list[str] | None:
    """None unless the two rows are one header, and the lower would not do alone."""
    if len(upper) != len(lower):
        return None
    names = [under or over for over, under in zip(upper, lower, strict=True)]
    filled = [cell for cell in lower if cell]
    if names == list(lower) and len(set(filled)) == len(filled):
        return None
    start, spans, unmatched = 0, 0, 0
    while start < len(upper):
        span = _span(upper, lower, start) if upper[start] and lower[start] else range(start, start + 1)
        if len(span) > 1:
            if not are_labels(lower[span.start : span.stop]):
                return None
            spans += 1
        elif upper[start] and lower[start]:
            # Such as a season of one visit, or a unit of measurement.
            unmatched += 1
        if upper[start] and lower[start] and upper[start] != lower[start]:
            names[span.start : span.stop] = [_joined(upper[start], lower[position]) for position in span]
        start = span.stop
    alone = [name for name, under in zip(upper, lower, strict=True) if name and not under]
    return (
        names if spans >= max(1, unmatched) and all(re.search(r"[^\W\d]", name) for name in alone) else None
    )
