"""What every reader returns, and the step from there to validated data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bnp_ecology.data import CaptureData, OccupancyData
from bnp_ecology.data.codes import canonical, listed_codes
from bnp_ecology.data.communities import RepeatedPair
from bnp_ecology.data.intervals import season_sizes
from bnp_ecology.data.limits import check_size
from bnp_ecology.data.seasons import visits_by_season
from bnp_ecology.data.validation import first_repeat
from bnp_ecology.errors import CellError, DataError, Guess, option
from bnp_ecology.io.cells import characters_of
from bnp_ecology.io.names import intervals_between, starting_years
from bnp_ecology.io.options import ReadOptions, as_list


@dataclass
class Parsed:
    columns: Sequence[Any]  # the cells of each occasion, as they were written
    # The place of a row, or of its cell on an occasion, as the user sees it.
    place: Callable[[int, int | None], str]
    notes: list[str]
    occasions: list[str] | None = None
    times: list[str] | None = None  # what may be the year or the date of each occasion
    dates: list[datetime] | None = None  # of the occasions, where they are already known
    ids: pd.Index | None = None
    counts: np.ndarray | None = None  # negative for a loss on capture
    lost: np.ndarray | None = None
    covariates: dict[str, Any] = field(default_factory=dict)
    visit_covariates: dict[str, np.ndarray] = field(default_factory=dict)
    seasons: list[int] | None = None
    letters_are_states: bool = False
    intervals: list[float] | None = None  # as the file states them
    season_labels: list[str] | None = None
    unsurveyed: list[int] = field(default_factory=list)  # occasions that only keep a gap in time
    species: pd.Categorical | None = None  # of each row of a community, whose ids are then its sites
    is_listed: np.ndarray | None = None  # the cells that had a row in a long table of species
    is_encoded: bool = False  # whether the option ``detected`` has been applied
    in_strings: bool = False  # whether each history was written as one word
    half_known: np.ndarray | None = None  # of live-dead pairs: the cells made of a dot and a 0

    def note_equal_spacing(self, occasions: str, options: ReadOptions, seasons: int = 0) -> None:
        if options.intervals is None:
            robust = f" For a robust design, give {option('seasons', seasons)}." if seasons > 1 else ""
            self.notes.append(
                Guess(
                    f"{occasions} were taken as equally far apart, and phi is survival from one to the next. "
                    f"If they are not, give {option('intervals')}.{robust}"
                )
            )

    def as_captures(self, options: ReadOptions) -> CaptureData:
        counts, lost, states = self.counts, self.lost, options.states
        if counts is not None:
            counts, lost = np.abs(counts), (counts < 0) | (False if lost is None else lost)
        timing = self._timing(options)
        lettered = (
            self.letters_are_states
            and states is None
            and options.detected is None
            and options.dead is None
            and self._has_letters_only()
        )
        if lettered or (isinstance(states, str) and states == "auto"):
            states = self._states(options, "cjs")
        data = self._validated(
            CaptureData,
            drop_missing=_listed(options.drop_missing),
            counts=counts,
            lost=lost,
            states=states,
            detected=options.detected,
            uncertain=options.uncertain,
            dead=options.dead,
            ends_with_recoveries=bool(options.yes_or_no("ends_with_recoveries")),
            **timing,
        )
        return data.without_recoveries() if options.recoveries else data

    def _timing(self, options: ReadOptions) -> dict[str, Any]:
        """The seasons and intervals of captures. An option wins over the file."""
        occasions, intervals = len(self.columns), options.intervals
        if isinstance(options.seasons, list | tuple) and list(options.seasons) == [occasions]:
            options = replace(options, seasons=1)
        seasons, labels = self._seasons(options)
        if options.season_labels is not None:
            labels = as_list(options.season_labels)
        if intervals is not None:
            # Every gap, with its zeros or without any, is the whole design.
            if options.seasons is None and len(options.listed_intervals) == occasions - 1:
                seasons, labels = None, labels if options.season_labels is not None else None
            return {"seasons": seasons, "season_labels": labels, "intervals": intervals}
        if seasons is None:
            sizes = visits_by_season(len(labels) if labels and not self.intervals else occasions, occasions)
        else:
            sizes = (occasions,) if seasons == [occasions] else visits_by_season(seasons, occasions)
        stated = self.intervals
        if stated is not None and (season_sizes(stated) == sizes or options.seasons is None):
            return {"seasons": seasons, "season_labels": labels, "intervals": stated}
        if stated is not None and len(sizes) > 1:
            self.note_equal_spacing("The file's intervals do not fit the seasons given, which", options)
            return {"seasons": seasons, "season_labels": labels}
        return {"seasons": seasons, "season_labels": labels, "intervals": self._gaps(sizes, labels, options)}

    def _gaps(self, sizes: Sequence[int], labels: list[str] | None, options: ReadOptions) -> Any:
        """Between seasons, from their years, or else from the times of their first occasions."""
        times, form = (list(map(str, self.dates)), None) if self.dates else (self.times, options.date_format)
        starts = [times[at] for at in np.cumsum([0, *sizes[:-1]])] if times else None
        if labels and starting_years(labels):
            starts = labels
        if starts and len(starts) == len(sizes) and (found := intervals_between(starts, form)):
            self.notes.append(found[1])
            return found[0]
        if labels and len(labels) > 2 and not (self.dates or starting_years(labels)):
            numbers = [int(label) for label in labels if label.isdecimal()]
            if options.season_labels is None and (len(numbers) < len(labels) or np.diff(numbers, 2).any()):
                self.note_equal_spacing(f"The seasons {', '.join(labels[:12])}", options)
        return None

    def _seasons(self, options: ReadOptions) -> tuple[Any, list[str] | None]:
        seasons, labels = self.seasons, self.season_labels
        if options.seasons is not None and not (labels and as_list(options.seasons) == [str(len(labels))]):
            seasons = options.seasons
            given = visits_by_season(seasons, len(self.columns))
            if labels and list(given) != self.seasons:
                edges, named = set(np.cumsum(given)), set(np.cumsum(self.seasons or []))
                if not (edges <= named or edges >= named):
                    raise DataError(
                        f"{option('seasons', options.seasons)} cuts across the table's own seasons, "
                        f"{', '.join(labels)}, which have {self.seasons} visits. Leave the option out."
                    )
                labels = None
        return seasons, labels

    def as_occupancy(self, options: ReadOptions) -> OccupancyData:
        seasons, labels = self._seasons(options)
        states = options.states
        if self.is_encoded and (states is not None or options.uncertain is not None):
            raise DataError(
                f"a table of several species takes {option('detected')}, and neither {option('uncertain')} "
                f"nor {option('states')}. Give one species a table of its own."
            )
        if isinstance(states, str) and states == "auto":
            states = self._states(options, "occupancy")
        return self._validated(
            OccupancyData,
            counts=self.counts,
            seasons=seasons,
            season_labels=labels,
            species=self.species,
            detected=None if self.is_encoded else options.detected,
            uncertain=options.uncertain,
            states=states,
            drop_missing=_listed(options.drop_missing),
        )

    def _codes(self, rows: int | None = None) -> list[str]:
        found = {canonical(cell) or "0" for column in self.columns for cell in pd.unique(column[:rows])}
        return sorted(found - {"0"}, key=lambda code: (len(code), code))

    def _has_letters_only(self) -> bool:
        return (
            all(map(str.isalpha, self._codes(10)))
            and len(codes := self._codes()) > 1
            and all(map(str.isalpha, codes))
        )

    def _states(self, options: ReadOptions, plain_model: str) -> list[str]:
        uncertain = [] if options.uncertain is None else listed_codes(options.uncertain, "uncertain")
        states = [code for code in self._codes() if code not in uncertain]
        if len(states) < 2 and uncertain:
            raise DataError(f"fewer than two states occur. List them all with {option('states')}.")
        if len(states) < 2:
            raise DataError(
                f"every capture has the same code, so these are single-state data: "
                f"fit them with {plain_model}."
            )
        self.notes.append(
            f"The states were taken to be {', '.join(states)}. To change that, give {option('states')}."
        )
        return states

    def _validated(self, data_class: Any, **options: Any) -> Any:
        try:
            data = data_class(
                pd.DataFrame(dict(enumerate(self.columns)), copy=False),
                ids=self.ids,
                occasions=self.occasions,
                covariates=self.covariates,
                visit_covariates=self.visit_covariates,
                **options,
            )
        except CellError as error:
            raise DataError(f"{self.place(error.row, error.column)}: {error.problem}") from None
        except RepeatedPair as error:
            first, second = (self.place(row, None) for row in error.rows)
            raise DataError(
                f"{first} and {second} are both {error.pair}. Give each species one row at a site, "
                f"or name other columns as {option('id')}."
            ) from None
        except DataError:
            if self.species is None and self.ids is not None and (repeat := first_repeat(self.ids)):
                first, second = (self.place(row, None) for row in repeat)
                raise DataError(
                    f"{first} and {second} both have the id {str(self.ids[repeat[0]])!r}. "
                    f"Give each unit one row, "
                    f"or name another column, or 'none', as {option('id')}."
                ) from None
            raise
        data._store(_reading_notes=tuple(self.notes))
        return data


def _listed(value: Any) -> list[str] | None:
    return None if value is None else as_list(value)


def split_histories(strings: pd.Series, occasions: int | None) -> list[pd.Categorical]:
    """History strings as one column an occasion. Given their length, stripped zeros are put back."""
    if strings.dtype.kind == "f":
        strings = strings.map(lambda number: f"{number:.0f}" if 0 <= number < 1e15 else "")
    first = str(strings.iloc[0])
    if occasions is None and strings.dtype == "str" and first.replace(".", "").isalnum():
        check_size(len(strings), len(first))
        if columns := characters_of(pa.array(strings), len(first)):
            return columns
    text = pc.utf8_trim(pa.chunked_array(pa.array(strings.astype("str").fillna(""))), " \t\xa0'\"=").cast(
        pa.large_string()
    )
    lengths = pc.utf8_length(text).to_numpy()
    width = occasions or int(lengths.max())
    check_size(len(lengths), width)
    faults = (lengths > width) | (lengths == 0) if occasions else (lengths != width) | (lengths == 0)
    if faults.any():
        usual = occasions or int(np.bincount(lengths).argmax())
        row = int(np.argmax(faults if occasions or not usual else lengths != usual))
        raise CellError(
            f"the history {text[row].as_py()[:40]!r} has {lengths[row]} occasions, "
            f"but others have {usual}. If a "
            f"spreadsheet stripped the leading zeros, give the true number as {option('occasions')}.",
            row,
        )
    if lengths.min() < width:
        text = pc.utf8_lpad(text, width, "0")
    if (columns := characters_of(text, width)) is None:
        row = int(pc.match_substring_regex(text, "[^ -}]").to_numpy(zero_copy_only=False).argmax())
        raise CellError(f"the history {text[row].as_py()[:40]!r} holds a character that is not a code.", row)
    return columns
