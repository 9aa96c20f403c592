"""The readers' options. The command line makes its flags from this one list."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from bnp_ecology.errors import DataError

# A column's name or its position from 1; a list of them; or text such as "2-5" or "a,b".
type Columns = str | int | Sequence[str | int] | None


def _option(description: str, only: str = "") -> Any:
    return field(default=None, metadata={"help": description, "only": only})


@dataclass(frozen=True)
class ReadOptions:
    format: str | None = _option("wide, long, inp, pao, ldld for live-dead pairs, or counts by times caught")
    encoding: str | None = _option("the text encoding, such as utf-8 or cp1250")
    separator: str | None = _option("what separates the columns: a character, 'tab' or 'space'")
    decimal: str | None = _option("the decimal mark: '.' or ','")
    header: bool | str | None = _option("whether the first row names the columns: yes or no")
    skip: int | str | None = _option("how many lines stand above the table")
    sheet: str | int | None = _option("the workbook's sheet, by name or by position from 1")
    history: Columns = _option("the history columns: their stem, their names, or positions such as 2-5")
    id: Columns = _option("the column or columns that name the units, or 'none'")
    count: Columns = _option("the column that says how many units share a row, or 'none'")
    lost: Columns = _option("the column that marks losses on capture, or 'none'", "captures")
    unit_covariates: Columns = _option("numbered columns, or their stems, that are not visit covariates")
    occasion: Columns = _option("in a long table, the column of occasions or dates")
    result: Columns = _option("in a long table, the column that says what was seen, or 'none'")
    season: Columns = _option("in a long table, the columns of seasons or years, or 'none'")
    repeats: str | None = _option("in a long table, 'number' makes each repeated row a visit", "occupancy")
    drop_missing: str | Sequence[str] | None = _option(
        "leave out the visits or units that lack these covariates"
    )
    date_format: str | None = _option("how dates are written, such as %d/%m/%Y")
    occasions: int | str | None = _option("the number of occasions, where a file does not show it")
    groups: int | str | Sequence[str] | None = _option("in a MARK file, the number of groups or their names")
    covariate_names: str | Sequence[str] | None = _option("in a MARK file, the names of the covariates")
    detected: Any = _option('the codes that mean a detection, such as 1,2; or ">0" for any count above 0')
    uncertain: Any = _option(
        "the codes of a detection that may be false, or of a capture in an unknown state"
    )
    dead: Any = _option("the codes of an animal found dead since the occasion before", "captures")
    ends_with_recoveries: bool | str | None = _option(
        "yes if nobody looked for the living on the last occasion", "captures"
    )
    recoveries: str | None = _option("'ignore' takes animals found dead as never seen again", "captures")
    species: Columns = _option(
        "the column that names the species, or those that are one each, such as Wren:Robin; or 'none'",
        "occupancy",
    )
    only_species: str | Sequence[str] | None = _option("the species to keep: one, or several", "occupancy")
    never_seen: str | None = _option("'keep' or 'drop' the species that were never seen", "occupancy")
    traits: Any = _option("a table with a row for each species, and its traits", "occupancy")
    visits: Any = _option("a table of all visits, where the file lists only detections", "occupancy")
    intervals: Any = _option("the time between occasions or seasons, such as 1,2,0.5", "captures")
    states: Any = _option("the number of states, their codes, or 'auto'")
    seasons: Any = _option("the number of equal seasons, or the occasions in each, such as 3,3,2")
    season_labels: Any = _option("the names of the seasons, such as 2019,2020,2022", "captures")

    @classmethod
    def described(cls, kind: str) -> dict[str, str]:
        """The options for "captures" or for "occupancy", with their help."""
        return {
            item.name: item.metadata["help"] for item in fields(cls) if item.metadata["only"] in ("", kind)
        }

    @classmethod
    def checked(cls, kind: str, given: dict[str, Any]) -> Self:
        known = cls.described(kind)
        for name in given:
            if name not in known:
                raise TypeError(f"read_{kind} has no option {name!r}. It has: {', '.join(known)}.")
        options = cls(**given)
        for name, choices in (
            ("format", ("wide", "long", "inp", "pao", *["ldld", "counts"] * (kind == "captures"))),
            ("decimal", (".", ",")),
            ("repeats", ("number",)),
            ("recoveries", ("ignore",)),
            ("never_seen", ("keep", "drop")),
        ):
            if getattr(options, name) not in (None, *choices):
                raise DataError(f"{name} must be {' or '.join(map(repr, choices))}, not {given[name]!r}.")
        return options

    def whole_number(self, name: str) -> int | None:
        value = getattr(self, name)
        if value is not None and not (str(value).isdecimal() and len(str(value)) < 10):
            raise DataError(f"{name} must be a whole number, not {value!r}.")
        return None if value is None else int(value)

    @property
    def listed_intervals(self) -> list[Any]:
        given = self.intervals
        return given.replace(",", " ").split() if isinstance(given, str) else np.ravel(given).tolist()

    def yes_or_no(self, name: str) -> bool | None:
        answers, given = (
            {"none": None, "true": True, "yes": True, "false": False, "no": False},
            getattr(self, name),
        )
        if str(given).lower() not in answers:
            raise DataError(f"{name} must be yes or no, not {given!r}.")
        return answers[str(given).lower()]

    @property
    def has_header(self) -> bool | None:
        return self.yes_or_no("header")


def as_list(value: Any) -> list[str]:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    return [str(part) for part in value] if np.iterable(value) else [str(value)]
