"""PRESENCE's .pao files: sizes, histories, site covariates, survey covariates, seasons, a title and names."""

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bnp_ecology.data.limits import check_size
from bnp_ecology.errors import DataError, plural
from bnp_ecology.io.cells import as_labels, is_missing, is_number
from bnp_ecology.io.covariates import read_stacked
from bnp_ecology.io.delimited import single_spaced, split_columns
from bnp_ecology.io.options import ReadOptions
from bnp_ecology.io.parsed import Parsed
from bnp_ecology.io.table import Table
from bnp_ecology.io.text import Text

_NUMBER = r"[0-9]{1,15}"


class _Lines:
    """The lines that are not blank, taken in order."""

    def __init__(self, text: Text, options: ReadOptions) -> None:
        self.content, self.options = single_spaced(text.content.replace(b'"', b"")) + b"\n", options
        self.text, self.notes = text, list(text.notes)
        ends = np.flatnonzero(np.frombuffer(self.content, np.uint8) == ord("\n"))
        starts = np.r_[0, ends[:-1] + 1]
        self.numbers = np.flatnonzero(ends > starts)
        self.starts, self.ends, self.taken = starts[self.numbers], ends[self.numbers], 0

    @property
    def left(self) -> int:
        return len(self.numbers) - self.taken

    @property
    def place(self) -> str:
        return f"row {self.numbers[self.taken - 1] + 1}"

    def take(self, count: int, what: str) -> bytes:
        if count > self.left:
            raise DataError(
                f"the file ends before {what}: {plural(count, 'line')} should follow, but {self.left} do."
            )
        self.taken += count
        return self.content[self.starts[self.taken - count] : self.ends[self.taken - 1]]

    def matching(self, pattern: str, what: str) -> re.Match[str]:
        line = self.take(1, what).decode()
        if found := re.fullmatch(pattern, line):
            return found
        raise DataError(
            f"{self.place}: expected {what}, but found {line[:40]!r}. "
            "Check the numbers of sites and surveys on the first line."
        )

    @property
    def next_width(self) -> int:
        return (
            self.content.count(b" ", self.starts[self.taken], self.ends[self.taken]) + 1 if self.left else 0
        )

    def _phrases(self, numbers: np.ndarray, width: int) -> list[pd.Series] | None:
        """The columns, if these lines split at tabs alone. R does not quote a label such as 'old forest'."""
        lines = self.text.content.replace(b'"', b"").split(b"\n")
        rows = [lines[number - 1].decode().strip().split("\t") for number in numbers]
        spaced = {cell for row in rows for cell in row if " " in cell.strip()}
        if any(len(row) != width for row in rows) or any(
            all(is_number(word) or is_missing(word) for word in cell.split()) for cell in spaced
        ):
            return None
        return [pd.Series(column, dtype="str") for column in zip(*rows, strict=True)]

    def block(self, rows: int, width: int, what: str) -> Table:
        numbers, body = self.numbers[self.taken : self.taken + rows] + 1, self.take(rows, what)
        columns: list[pd.Series] | None
        try:
            columns = [column.to_pandas() for column in split_columns(body, " ", width)]
        except pa.ArrowInvalid:
            columns = self._phrases(numbers, width)
        if columns is None:
            sizes = (line.count(b" ") + 1 for line in body.split(b"\n") if line)
            row, size = next(((row, size) for row, size in enumerate(sizes) if size != width), (0, 0))
            raise DataError(
                f"row {numbers[row]}: it has {plural(size, 'value')}, but {what} should have {width}. "
                "Write - for a missing value, and check the numbers on the first line."
            )
        if len(columns[0]) != rows:
            raise DataError(f"row {numbers[0]}: {what} should have {rows} rows, but some are blank.")
        return Table(
            [""] * width, columns, lambda row: f"row {numbers[row]}", False, [], self.options.decimal
        )

    def covariates(self, rows: int, width: int, kind: str) -> dict[str, Any]:
        found = {}
        for _ in range(
            int(self.matching(_NUMBER, f"the number of {kind} covariates")[0]) if self.left else 0
        ):
            name = self.take(1, f"the name of a {kind} covariate").decode()
            if name in found:
                raise DataError(f"{self.place}: a second covariate is named {name[:40]!r}. Rename it.")
            block = self.block(rows, width, f"the covariate {name[:40]!r}")
            found[name] = read_stacked(block, range(width), self.options)
            self.notes += [f"In the covariate {name[:40]!r}: {note}" for note in block.notes[:1]]
        return found


def _frequencies(histories: Table, notes: list[str]) -> np.ndarray | None:
    """RPresence adds a last column that says how many sites share each row."""
    surveys = len(histories.columns) - 1
    counts = histories.required_numbers(surveys)
    if np.isnan(counts).any() or (counts.max() <= 1 and counts.min() == 0):
        raise DataError(
            f"{histories.row_name(0)}: it has {surveys + 1} values, but the first line says {surveys}, "
            "and the last column does not look like frequencies. Correct the first line, or that column."
        )
    notes.append(
        f"The column after the {plural(surveys, 'survey')} was taken as the number of sites in each row."
    )
    return None if (counts == 1).all() else counts


def _seasons(lines: _Lines, surveys: int) -> list[int] | None:
    found = lines.matching(
        rf"({_NUMBER}(?:[, ]+{_NUMBER})*)(?: ?; ?({_NUMBER}))?", "the surveys in each season"
    )
    if int(found[2] or 1) > 1:
        raise DataError(
            f"{lines.place}: this seems to be a multi-method study, which these models cannot fit."
        )
    sizes = [int(size) for size in re.findall(_NUMBER, found[1])]
    if len(sizes) == 1 and sizes[0] and surveys % sizes[0] == 0:
        sizes *= surveys // sizes[0]
    if sum(sizes) != surveys or 0 in sizes:
        raise DataError(
            f"{lines.place}: the seasons have {sum(sizes)} surveys, but the first line says {surveys}."
        )
    return sizes if len(sizes) > 1 else None


def _site_names(lines: _Lines, sites: int) -> pd.Index | None:
    gaps = np.diff(lines.numbers[lines.taken - 2 : lines.taken + 1])
    # An empty title is a blank line, in a file that does not have one after every line.
    if lines.left and not gaps[0] < gaps[1]:
        lines.take(1, "the title")
    if lines.left < sites:
        return None
    return as_labels(
        pd.Series([name.decode() for name in lines.take(sites, "names").split(b"\n") if name], dtype="str")
    )


def read_presence(text: Text, kind: str, options: ReadOptions) -> Parsed:
    if kind != "occupancy":
        raise DataError(
            "this seems to be a PRESENCE file of sites, not of marked animals. Read it as occupancy data."
        )
    lines = _Lines(text, options)
    sizes = lines.matching(
        r"([1-9][0-9]{0,14})[ ,]+([1-9][0-9]{0,14})", "the numbers of sites and of surveys"
    )
    sites, surveys = int(sizes[1]), int(sizes[2])
    check_size(sites, surveys)
    has_frequencies = lines.next_width == surveys + 1
    histories = lines.block(sites, surveys + has_frequencies, "the histories")
    parsed = Parsed(histories.columns[:surveys], histories.place, lines.notes)
    parsed.counts = _frequencies(histories, lines.notes) if has_frequencies else None
    parsed.covariates = {name: values[:, 0] for name, values in lines.covariates(sites, 1, "site").items()}
    parsed.visit_covariates = lines.covariates(sites, surveys, "survey")
    if lines.left:
        parsed.seasons = _seasons(lines, surveys)
        names = _site_names(lines, sites)
        if names is None or (names.is_unique and not names.hasnans):
            parsed.ids = names
        else:
            parsed.covariates.setdefault("site_name", names.astype(str))
            parsed.notes.append(
                "Some sites share a name, so the names are kept as the covariate 'site_name'."
            )
    return parsed
