"""Which column of the two tables plays which part."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import pandas as pd

from bnp_ecology.errors import DataError, option
from bnp_ecology.io import cells
from bnp_ecology.io.names import plain
from bnp_ecology.io.table import Table

USUAL_NAMES = {
    "station": ("station", "stationid", "locationid", "locationname", "site", "siteid"),
    "deployment": ("deploymentid",),
    "camera": ("camera", "cameraid"),
    "session": ("session",),
    "setup": ("setupdate", "deploymentstart", "setup", "start", "startdate"),
    "retrieval": ("retrievaldate", "deploymentend", "retrieval", "end", "enddate"),
    "species": ("species", "scientificname"),
    "time": ("datetimeoriginal", "eventstart", "datetime", "timestamp", "date"),
}


@contextmanager
def naming(name: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"{name}: {error}") from None


@dataclass
class CameraTable:
    name: str
    table: Table
    given: Mapping[str, str]  # the user's own names for the parts

    def __len__(self) -> int:
        return len(self.table.columns[0])

    def named(self, *candidates: str) -> int | None:
        names = [plain(name) for name in self.table.names]
        return next((names.index(name) for name in candidates if name in names), None)

    def find(self, part: str) -> int | None:
        if (own := self.given.get(part)) in self.table.names:
            return self.table.names.index(str(own))
        return None if own == "none" else self.named(*USUAL_NAMES[part])

    def require(self, part: str) -> int:
        if (position := self.find(part)) is None:
            raise DataError(
                f"{self.name}: none of the columns {self.table.listed(range(len(self.table.names)), 12)} is "
                f"known to give the {part}. Name it, as in {column_option(part, 'NAME')}."
            )
        return position

    def text(self, position: int) -> pd.Series:
        column = self.table.columns[position]
        if column.dtype.kind == "f" and (column.dropna() % 1 == 0).all():
            column = column.astype("Int64")  # pandas makes floats of ids beside a missing one
        return cells.as_text(column)

    def words(self, name: str) -> pd.Series:
        """A column of fixed terms, in lower case. Empty where the cell or the column is missing."""
        if (position := self.named(name)) is None:
            return pd.Series("", range(len(self)), dtype="str")
        return self.text(position).str.lower().fillna("")

    def filled(self, position: int) -> pd.Series:
        text = self.text(position)
        if text.hasnans:
            raise self.fault(int(text.isna().argmax()), position, "the cell is empty. Fill it in.")
        return text

    def fault(self, row: int, position: int | None, problem: str) -> DataError:
        return DataError(f"{self.name}: {self.table.place(row, position)}: {problem}")

    @property
    def holds_deployments(self) -> bool:
        return None not in (self.find("setup"), self.find("retrieval")) and not self.holds_records

    @property
    def holds_records(self) -> bool:
        return None not in (self.find("species"), self.find("time"))


def column_option(part: str, name: str) -> str:
    return f"columns={{{part!r}: {name!r}}} (--columns {part}={name})"


def checked_parts(columns: Mapping[str, str] | str | None) -> dict[str, str]:
    if isinstance(columns, str):
        pairs = (item.partition("=") for item in columns.split(","))
        columns = {part.strip(): name.strip() for part, _, name in pairs}
    if columns is None:
        return {}
    if not isinstance(columns, Mapping) or not set(columns) <= set(USUAL_NAMES):
        raise DataError(
            f"{option('columns')} names the column for any of {', '.join(USUAL_NAMES)}, "
            f"as in {column_option('station', 'Trap')}, but got {columns!r}."
        )
    return dict(columns)
