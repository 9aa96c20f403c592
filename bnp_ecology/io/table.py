"""A table of cells, from text, a workbook or a DataFrame, that knows where each cell came from."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.errors import CellError, DataError, option
from bnp_ecology.io import cells, lost_digits
from bnp_ecology.io.esurge import with_numbered_occasions
from bnp_ecology.io.names import plain
from bnp_ecology.io.options import Columns, as_list

SAMPLE_ROWS = 200
_SUMMARY = re.compile(r"(?i)(grand |sub-?)?totals?:?|sum:?|mean:?|average:?")


@dataclass
class Table:
    names: list[str]
    columns: list[pd.Series]
    row_name: Callable[[int], str]
    has_header: bool
    notes: list[str]
    decimal: str | None = None
    points_are_usual: bool = True
    # Raised only if this table is the one to be read, since a workbook's other sheets may hold anything.
    fault: str | None = None

    def __post_init__(self) -> None:
        if not self.columns or not len(self.columns[0]):
            raise DataError("there are no rows of data.")
        self.names = with_numbered_occasions(self.names)
        first_seen: dict[str, int] = {}
        for position, name in enumerate(self.names):
            if name and first_seen.setdefault(name, position) != position:
                raise DataError(
                    f"columns {first_seen[name] + 1} and {position + 1} are both named {name!r}. Rename one."
                )

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, decimal: str | None) -> "Table":
        labels = frame.index
        numbered = list(frame.columns) == list(range(frame.shape[1]))
        if any(name is not None for name in labels.names) or labels.dtype.kind not in "iu":
            frame = frame.reset_index(names=[name or "" for name in labels.names], allow_duplicates=True)
        names = [str(name).strip() for name in frame.columns]
        columns = [frame.iloc[:, position].reset_index(drop=True) for position in range(len(names))]
        return cls(
            [""] * len(names) if numbered else names,
            columns,
            lambda row: f"row {labels[row]!s} of the index",
            not numbered,
            [],
            decimal,
        )

    def check_intact(self) -> None:
        """Refuses cells whose meaning a spreadsheet has lost."""
        if self.fault:
            raise DataError(self.fault)
        self._check_for_totals()
        for position, (name, column) in enumerate(zip(self.names, self.columns, strict=True)):
            if lost_digits.holds_ids(name):
                what, row = "id", lost_digits.first_rounded_id(column)
            elif lost_digits.holds_histories(name, column):
                if plain(name) in ("ch", "history") and str(column.iloc[0]).strip() == "":
                    raise DataError(
                        f"{self.place(0, position)}: the history is missing. "
                        "Fill it in; or if this row gives units of measurement, remove it."
                    )
                what, row = "history", lost_digits.first_rounded_history(column)
            else:
                continue
            if row is not None:
                raise DataError(
                    f"{self.place(row, position)}: the {what} {str(column.iloc[row])[:40]!r} was stored as a "
                    f"number, and may have lost digits. {lost_digits.REMEDY}"
                )

    def _check_for_totals(self) -> None:
        """A last row of totals would pass for one more unit."""
        last = len(self.columns[0]) - 1
        for position, column in enumerate(self.columns[:3]):
            label = str(column.iloc[last]).strip()
            if last and _SUMMARY.fullmatch(label) and (column == column.iloc[last]).sum() == 1:
                # Further right, it is more likely a value, unless nothing stands before it.
                before = (str(other.iloc[last]).strip() for other in self.columns[:position])
                if all(map(cells.is_missing, before)):
                    raise DataError(
                        f"{self.place(last, position)}: {label!r} seems to start a row that sums up the "
                        "others. Remove the row, or rename it if it is a record."
                    )

    def name_of(self, position: int) -> str:
        return self.names[position] or f"column{position + 1}"

    def place(self, row: int, position: int | None) -> str:
        if position is None:
            return self.row_name(row)
        return (
            f"{self.row_name(row)}, "
            f"column {repr(self.names[position]) if self.names[position] else position + 1}"
        )

    @contextmanager
    def faults_in(self, position: int) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            raise DataError(f"{self.place(error.row, position)}: {error.problem}") from None

    def sample(self, position: int) -> list[str]:
        """Cells from the whole length of a column."""
        column = self.columns[position]
        return [
            "" if pd.isna(cell) else str(cell).strip()
            for cell in column.array[:: max(1, len(column) // SAMPLE_ROWS)].tolist()
        ]

    def select(self, wanted: Columns, name: str) -> list[int]:
        """The positions of the columns that an option names."""
        positions: list[int] = []
        for item in [wanted] if isinstance(wanted, str) and wanted in self.names else as_list(wanted):
            span = re.fullmatch(r"([0-9]{1,6})(?:-([0-9]{1,6}))?", item)
            if item in self.names:
                positions.append(self.names.index(item))
            elif span and 1 <= int(span[1]) <= int(span[2] or span[1]) <= len(self.names):
                positions.extend(range(int(span[1]) - 1, int(span[2] or span[1])))
            else:
                raise DataError(
                    f"{option(name)} names {item!r}, "
                    f"but the columns are {self.listed(range(len(self.names)), 20)}."
                )
        if not positions or len(set(positions)) < len(positions):
            raise DataError(f"{option(name)} must name each column once, but got {wanted!r}.")
        return positions

    def role(
        self, given: Columns, name: str, usual: Sequence[str], taken: Sequence[int | None], meaning: str
    ) -> int | None:
        """The one column that the option names, or else that has one of the usual names."""
        if given is not None:
            if given == "none" and "none" not in self.names:
                return None
            position, *others = self.select(given, name)
            if others or position in taken:
                raise DataError(f"{option(name)} takes one column that has no other use, but got {given!r}.")
            return position
        found = {
            plain(column): position
            for position, column in reversed(list(enumerate(self.names)))
            if position not in taken
        }
        guess = next((found[candidate] for candidate in usual if candidate in found), None)
        if guess is not None:
            self.notes.append(
                f"Column {self.names[guess]!r} was taken as {meaning}. To change that, give {option(name)}."
            )
        return guess

    def listed(self, positions: Sequence[int], most: int = 4) -> str:
        names = [self.name_of(position) for position in positions]
        return ", ".join(names if len(names) <= most else [*names[: most - 2], "...", names[-1]])

    def numbers(self, position: int) -> np.ndarray | None:
        with self.faults_in(position):
            return cells.as_numbers(self.columns[position], self.decimal, self.points_are_usual)

    def _first_word(self, position: int) -> tuple[int, str]:
        """The first cell that is neither a number nor missing."""
        text = cells.as_text(self.columns[position])
        word = next(cell for cell in text.dropna().unique() if not cells.is_number(cell))
        return int((text == word).argmax()), word

    def required_numbers(self, position: int) -> np.ndarray:
        if (numbers := self.numbers(position)) is None:
            row, word = self._first_word(position)
            raise DataError(f"{self.place(row, position)}: {word[:40]!r} is not a number. Correct the cell.")
        return numbers

    def flags(self, position: int) -> np.ndarray:
        """A column of yes and no, in which an empty cell is no."""
        index, words = pd.factorize(cells.as_text(self.columns[position]).fillna("0").str.lower())
        meanings = dict.fromkeys(("1", "1.0", "-1", "true", "yes", "y"), True) | dict.fromkeys(
            ("0", "0.0", "false", "no", "n"), False
        )
        for number, word in enumerate(words):
            if word not in meanings:
                raise DataError(
                    f"{self.place(int(np.argmax(index == number)), position)}: "
                    f"{word[:40]!r} is not 1 or 0. Correct the cell."
                )
        return np.array([meanings[word] for word in words])[index]

    def covariate(self, position: int) -> Any:
        """Numbers if every cell is one, and otherwise text."""
        column = self.columns[position]
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column
        if (numbers := self.numbers(position)) is not None:
            if column.dtype == "str" and (numbers < 0).any() and column.str.contains("(", regex=False).any():
                self.notes.append(
                    f"In column {self.name_of(position)!r}, numbers in brackets were read as negative."
                )
            return numbers
        sample = [cell for cell in self.sample(position) if not cells.is_missing(cell)]
        if sum(cells.is_number(cell) or cells.is_error(cell) for cell in sample) > len(sample) / 5:
            row, word = self._first_word(position)
            self.notes.append(
                f"Column {self.name_of(position)!r} was read as text, "
                f"because {self.row_name(row)} has {word[:40]!r}."
            )
        return cells.as_text(column)

    def ids(self, position: int) -> pd.Index:
        """Whole numbers where that changes no id, and otherwise text."""
        ids = cells.as_labels(self.columns[position])
        if ids.hasnans:
            raise DataError(
                f"{self.place(int(ids.isna().argmax()), position)}: the id is missing. "
                f"Fill it in, or name another column as {option('id')}."
                + (" If this row gives units of measurement, remove it." if pd.isna(ids[0]) else "")
            )
        return ids.rename(self.names[position])
