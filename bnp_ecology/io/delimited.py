"""Text tables: settles the separator, and splits the file into columns."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from bnp_ecology.data.limits import MAX_OCCASIONS
from bnp_ecology.errors import DataError, option
from bnp_ecology.io.cells import decimal_mark_shown
from bnp_ecology.io.heading import Heading, find_heading
from bnp_ecology.io.options import ReadOptions
from bnp_ecology.io.table import Table
from bnp_ecology.io.text import MAX_LINE_BYTES, Text

MAX_COLUMNS = 10 * MAX_OCCASIONS
_SAMPLE_LINES = 200
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def _records(content: bytes, separator: str, strict: bool = False) -> Iterator[tuple[int, int, list[str]]]:
    """The first and last line of each row that is not an empty line, and its cells."""
    reader = csv.reader(
        io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="\n"), delimiter=separator, strict=strict
    )
    line = 0
    try:
        for cells in reader:
            if cells:
                yield line + 1, reader.line_num, cells
            line = reader.line_num
    except csv.Error:
        raise DataError(
            f'row {line + 1}: a quotation mark (") opens here and does not close. Close or remove it.'
        ) from None


def _guess_separator(lines: Sequence[str]) -> str:
    lines = [re.sub(r'"[^"]*"', "q", line) for line in lines if line.strip()]
    body = lines[min(len(lines) // 2, 10) :]

    def agreement(separator: str, sample: Sequence[str]) -> tuple[int, int]:
        counts = Counter(line.count(separator) for line in sample if separator in line)
        return max(counts.values(), default=0), counts.total()

    candidates = [
        mark
        for mark in "\t;|,"
        if agreement(mark, body)[1] > len(body) / 2 - 0.1 and agreement(mark, body)[1]
    ]
    if not candidates:
        return " "
    best = max(candidates, key=lambda mark: agreement(mark, lines))
    spaced = {len(line.split()) for line in lines}
    if best == "," and min(len(line.split()) for line in body) > 2:
        tokens = [token for line in body for token in line.split() if "," in token]
        if all(re.fullmatch(r"-?\d+,\d+", token) for token in tokens):
            return " "
    # Spaces and tabs mixed, as when a header is typed above pasted rows.
    if best == "\t" and len(spaced) == 1 and agreement("\t", lines)[0] < len(lines):
        return " "
    return best


def single_spaced(content: bytes) -> bytes:
    """One space between the cells of a line, and none around them."""
    if not content.strip(b" \t"):
        return b""
    characters = np.frombuffer(content.replace(b"\t", b" "), np.uint8)
    spaces = characters == ord(" ")
    spare = spaces & np.r_[(spaces | (characters == ord("\n")))[1:], True]
    characters = characters[~spare] if spare.any() else characters
    spare = (characters == ord(" ")) & np.r_[True, characters[:-1] == ord("\n")]
    return (characters[~spare] if spare.any() else characters).tobytes()


def _after_lines(content: bytes, lines: int) -> int:
    offset = 0
    for _ in range(lines):
        offset = content.find(b"\n", offset) + 1
        if offset == 0:
            return len(content)
    return offset


def read_delimited(text: Text, options: ReadOptions) -> Table:
    skipped, separator = options.whole_number("skip") or 0, options.separator
    if not skipped and (declared := re.match(rb'"?sep=(.)"?\n', text.content)):
        skipped, separator = 1, separator or declared[1].decode()
    content = text.content[_after_lines(text.content, skipped) :]
    separator = _SEPARATOR_NAMES.get(separator or "", separator) or _guess_separator(
        Text(content).first_lines(_SAMPLE_LINES)
    )
    if len(separator) != 1 or not separator.isascii() or separator in '"\n\r\0':
        raise DataError(f"{option('separator')} takes one character, 'tab' or 'space', not {separator!r}.")
    if separator == " ":
        content = single_spaced(content)
    elif f'{separator} "'.encode() in content[:MAX_LINE_BYTES]:
        content = content.replace(f'{separator} "'.encode(), f'{separator}"'.encode())
    if b'"' in content and content.count(b'"') % 2:
        # Otherwise an open quotation would silently swallow the rows after it.
        for _ in _records(b"\n" * skipped + content, separator, strict=True):
            pass

    filled = (record for record in _records(content, separator) if any(cell.strip() for cell in record[2]))
    sample = list(islice(filled, _SAMPLE_LINES))
    if (widest := max((len(cells) for *_, cells in sample), default=0)) > MAX_COLUMNS:
        raise DataError(f"there are {widest:,} columns, and the limit is {MAX_COLUMNS:,}.")
    rows = [[cell.strip() for cell in cells] for *_, cells in sample[: max(60, 1000 // max(1, widest))]]
    heading = find_heading(rows, options)
    above = sample[heading.first_data_row - 1][1] if heading.first_data_row else 0
    body = content[_after_lines(content, above) :]
    width = len(heading.names)

    def row_name(row: int) -> str:
        whole_rows = (first for first, _, cells in _records(body, separator) if len(cells) == width)
        return f"row {skipped + above + next(islice(whole_rows, row, None))}"

    try:
        columns = split_columns(body, separator, width)
    except pa.ArrowInvalid:
        raise _unequal_rows(body, separator, heading, skipped + above) from None
    shown = decimal_mark_shown({cell for row in rows[heading.first_data_row :] for cell in row})
    notes = list(text.notes)
    if shown == "," and not options.decimal:
        notes.append(f"The decimal mark was taken to be a comma. To change that, give {option('decimal')}.")
    return tidy_table(heading, columns, row_name, notes, options.decimal or shown, separator != ";")


def _is_blank(line: str, separator: str) -> bool:
    return not line.replace(separator, "").replace('""', "").strip()


def split_columns(body: bytes, separator: str, width: int) -> list[pa.ChunkedArray]:
    if not body or body.isspace():
        raise DataError("there are no rows of data.")
    names = [str(position) for position in range(width)]
    # Arrow's threads outlive a read that fails. One that lets go of a Python object while Python exits aborts
    # the process, so they get a copy of the bytes, and the handler is used only without them.
    content = pa.allocate_buffer(len(body) + (not body.endswith(b"\n")))
    characters = np.frombuffer(content, np.uint8)
    characters[: len(body)], characters[-1] = np.frombuffer(body, np.uint8), ord("\n")

    def read(handler: Callable[[arrow_csv.InvalidRow], str] | None) -> list[pa.ChunkedArray]:
        block = max(2 * MAX_LINE_BYTES, 20_000 * width)
        return arrow_csv.read_csv(
            pa.BufferReader(content),
            arrow_csv.ReadOptions(column_names=names, block_size=block, use_threads=handler is None),
            arrow_csv.ParseOptions(
                delimiter=separator, newlines_in_values=b'"' in body, invalid_row_handler=handler
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False),
        ).columns

    try:
        return read(None)
    except pa.ArrowInvalid:
        return read(lambda row: "skip" if _is_blank(row.text, separator) else "error")


def _unequal_rows(body: bytes, separator: str, heading: Heading, above: int) -> DataError:
    width = len(heading.names)
    for first, _, cells in _records(body, separator):
        if len(cells) != width and any(cell.strip() for cell in cells):
            others = "the header has" if heading.has_header else "other rows have"
            return DataError(
                f"row {above + first}: it has {len(cells)} columns, but {others} {width}. "
                f"Write NA for a missing "
                f"value; or if the columns were split wrongly, give {option('separator')}."
            )
    return DataError(
        f"the rows cannot be split into columns. Check the quotation marks, or give {option('separator')}."
    )


def _empty(column: pa.ChunkedArray) -> np.ndarray:
    return pc.equal(pc.utf8_trim_whitespace(column), "").to_numpy(zero_copy_only=False)


def tidy_table(
    heading: Heading,
    columns: Sequence[pa.ChunkedArray],
    row_name: Callable[[int], str],
    notes: list[str],
    decimal: str | None,
    points_are_usual: bool = True,
) -> Table:
    """Drops the blank rows, and the blank columns that spreadsheets leave around a table."""
    blank = np.flatnonzero(_empty(columns[0]))
    for column in columns[1:]:
        blank = blank[_empty(column.take(blank))] if blank.size else blank
    kept = np.delete(np.arange(len(columns[0])), blank) if blank.size else range(len(columns[0]))
    if blank.size:
        columns = [column.take(kept) for column in columns]
    unused = [
        not name and bool(_empty(column[:50]).all() and _empty(column).all())
        for name, column in zip(heading.names, columns, strict=True)
    ]
    used = [position for position, is_unused in enumerate(unused) if not is_unused]
    if used and not heading.has_header:
        # Without a header, an empty column between others is an occasion that was not surveyed.
        used = list(range(used[0], used[-1] + 1))
    series: list[pd.Series] = [columns[position].to_pandas() for position in used]
    names = [heading.names[position] for position in used]
    return Table(
        names,
        series,
        lambda row: row_name(kept[row]),
        heading.has_header,
        notes + heading.notes,
        decimal,
        points_are_usual,
    )
