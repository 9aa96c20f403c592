"""What capture histories and detection histories have in common."""

import copy
import html
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bnp_ecology.data import joining, subsetting, validation
from bnp_ecology.data.alignment import Alignment
from bnp_ecology.data.codes import NO_SURVEY, Coding
from bnp_ecology.data.extents import Extent
from bnp_ecology.data.seasons import Seasons
from bnp_ecology.data.validation import read_only
from bnp_ecology.errors import DataError


class Histories:
    """One row a history, each standing for ``counts`` units. Nothing can be changed afterwards."""

    unit_noun: ClassVar[str]
    _row_flags: ClassVar[tuple[str, ...]] = ()  # its own arguments that are true or false for each row
    histories: np.ndarray
    counts: np.ndarray
    ids: pd.Index | None
    occasions: tuple[str, ...]
    source: str
    _id_name: str  # of the column that the ids came from, for formulas
    _site_name: str = "site"  # in a community, of the column that the sites came from
    _covariates: pd.DataFrame
    _visit_covariates: dict[str, np.ndarray]
    _reading_notes: tuple[str, ...]
    _own_notes: tuple[str, ...] = ()  # what the constructor did
    states: tuple[str, ...] = ()
    _extra_code: str = ""  # "uncertain", "dead", or for sites "states": what only some processes take
    _given_codes: tuple[str, ...] = ()  # as the user wrote them, for remedies. Extra codes come last.

    def __init__(
        self,
        y: Any,
        coding: Coding,
        counts: Any,
        alignment: Alignment,
        covariates: Any,
        visit_covariates: Any,
    ) -> None:
        histories = coding.encode(validation.history_columns(y))
        rows, width = histories.shape
        ids, occasions = alignment.ids, alignment.occasions
        counts = alignment.rows.arranged(counts, "counts")
        covariates = alignment.covariates(covariates)
        visit_covariates = alignment.visit_covariates(visit_covariates)
        names = range(1, width + 1) if occasions is None else occasions
        self._store(
            histories=read_only(histories),
            counts=read_only(validation.checked_counts(counts, rows)),
            ids=None if ids is None else validation.checked_labels(ids, rows, "ids", "rows"),
            occasions=tuple(map(str, validation.checked_labels(names, width, "occasions", "columns"))),
            source="",
            _id_name=str(getattr(ids, "name", None) or ""),
            _covariates=validation.checked_covariates(covariates, rows),
            _visit_covariates=validation.checked_visit_covariates(visit_covariates, histories.shape),
            _reading_notes=(),
            states=coding.states,
            _extra_code=coding.extra,
            _given_codes=coding.codes,
        )
        if shared := sorted(set(self._covariates) & set(self._visit_covariates)):
            raise DataError(f"{shared[0]!r} is both a unit covariate and a visit covariate. Rename one.")

    def _store(self, **fields: Any) -> None:
        self.__dict__.update(fields)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} cannot be changed. Make a new one.")

    @property
    def n_units(self) -> int:
        return int(self.counts.sum())

    @property
    def n_occasions(self) -> int:
        return len(self.occasions)

    @property
    def n_detections(self) -> int:
        """Uncertain records count, and animals found dead do not."""
        return self._number_of(self.histories == 1 if self._extra_code == "dead" else self.histories > 0)

    def _number_of(self, cells: np.ndarray) -> int:
        return int(cells.sum(axis=1) @ self.counts)

    def _records_by_state(self) -> list[int]:
        return [self._number_of(self.histories == state + 1) for state in range(len(self.states))]

    @property
    def y(self) -> np.ndarray:
        """One row a unit, with NaN where there was no survey."""
        return np.where(self.histories == NO_SURVEY, np.nan, self.histories)[self._row_of_unit()]

    @property
    def units(self) -> pd.Index:
        """A label for each unit: its id, or else its number from 1."""
        if self.ids is None:
            return pd.RangeIndex(1, self.n_units + 1, name="unit")
        labels = self.ids[self._row_of_unit()]
        if self.counts.max() > 1:
            number = np.arange(self.n_units) - np.repeat(self.counts.cumsum() - self.counts, self.counts)
            labels = labels.astype(str) + "#" + pd.Index(number + 1).astype(str)
        return labels.rename("unit")

    @property
    def covariates(self) -> pd.DataFrame:
        """One row for each row of ``histories``."""
        return self._covariates.copy(deep=False)

    @property
    def visit_covariates(self) -> Mapping[str, np.ndarray]:
        return MappingProxyType(self._visit_covariates)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reader guessed, and which units add nothing to the likelihood."""
        return self._reading_notes + self._own_notes + tuple(self._remarks())

    def with_covariates(self, table: Any = None, *, by: Any = None, **columns: Any) -> Self:
        """New data with these covariates added. ``notes`` says what each was taken to go with.

        Parameters
        ----------
        table : DataFrame, optional
            Its columns are joined by its key: ``by``, its index, or a column such as ``id`` or ``year``.
        by : str, list or dict, optional
            ``"unit"``, ``"occasion"``, ``"interval"`` or ``"season"``, where the values could be for more
            than one. For a table, its column of ids or years, both as a list, a column that the data
            have too, or a column with its meaning: ``{"year": "interval"}``.
        **columns
            A list or array, paired by position; a Series or dict, paired by id or by year; a table of
            units by occasions, intervals or seasons; one value for all; or None, to remove a covariate.
            An interval has the label of the occasion or season that it starts from.

        Examples
        --------
        >>> import bnp_ecology as be
        >>> birds = be.CaptureData(["1010", "0111"], occasions=range(1981, 1985))
        >>> birds.with_covariates(flood={1981: 0, 1982: 1, 1983: 1}).visit_covariates["flood"].tolist()
        [[0.0, 1.0, 1.0, nan]]
        """
        return self._changed(**joining.joined(self, table, by, columns))

    def subset(self, which: Any = None, *, ids: Any = None, **conditions: Any) -> Self:
        """New data with the units that meet all that is asked, in their old order and with their old labels.

        Parameters
        ----------
        which : mask, list of ids or function, optional
            True or False for each row or each unit. A function is given ``covariates``, and returns a mask.
        ids : list, optional
            Without ids of their own, units are numbered from 1.
        **conditions
            For a unit covariate: a value, a list of values, or a function of the column.

        Examples
        --------
        >>> import bnp_ecology as be
        >>> birds = be.CaptureData(["101", "011"], counts=[5, 3], covariates={"sex": ["F", "M"]})
        >>> birds.subset(sex="F").n_units
        5
        """
        return self._changed(**subsetting.chosen(self, which, ids, conditions))._after_subset()

    def _after_subset(self) -> Self:
        return self

    def _covariates_of(self, kept: np.ndarray) -> pd.DataFrame:
        return self.covariates[kept].reset_index(drop=True)

    def _is_community(self) -> bool:
        """Whether the rows are species at sites, labelled by the covariates ``species`` and ``site``."""
        return False

    def _changed(self, **fields: Any) -> Self:
        new = copy.copy(self)
        new._store(**fields)
        return new

    def _put_in_order(self, seasons: Seasons) -> None:
        """A step of a constructor, where the names of the columns mix the seasons."""
        order = seasons.order
        if order is None or np.array_equal(order, np.arange(self.n_occasions)):
            return

        def arranged(cells: np.ndarray, missing: Any) -> np.ndarray:
            return read_only(np.ascontiguousarray(np.where(order < 0, missing, cells[:, order])))

        labels = np.repeat(seasons.labels, seasons.sizes)
        self._store(
            histories=arranged(self.histories, np.int8(NO_SURVEY)),
            occasions=tuple(
                f"{label} (not surveyed)" if visit < 0 else self.occasions[visit]
                for visit, label in zip(order, labels, strict=True)
            ),
            _visit_covariates={
                name: arranged(cells, np.nan if cells.dtype == float else None)
                for name, cells in self._visit_covariates.items()
            },
        )

    def _row_labels(self) -> pd.Index:
        """Without ids, the rows' numbers from 1."""
        return pd.Index(np.arange(1, len(self.counts) + 1)) if self.ids is None else self.ids

    def _extents(self) -> list[Extent]:
        """What a covariate can have a value for. The units come first."""
        return [
            Extent("unit", self._row_labels(), np.arange(len(self.counts)), is_time=False),
            Extent("occasion", pd.Index(self.occasions), np.arange(self.n_occasions)),
        ]

    def _from_year(self, year: int) -> Self:
        """With the seasons, or else the occasions, labelled as years."""
        raise NotImplementedError

    def _row_of_unit(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def _informative_rows(self) -> np.ndarray:
        """The rows whose likelihood is not 1 whatever the parameters."""
        raise NotImplementedError

    def _has_several(self) -> bool:
        """Whether there are several states or seasons."""
        raise NotImplementedError

    def _require_design(self, several: bool, *, extra_code: str = "") -> None:
        """Raises unless the data have several states or seasons, or else just one; and just one species.

        They must also have been read with the option ``extra_code``, and with no other of its kind.
        """
        raise NotImplementedError

    def _remarks(self) -> list[str]:
        raise NotImplementedError

    def _losses(self) -> np.ndarray:
        """The rows that left the study at their last detection."""
        return np.zeros(len(self.counts), bool)

    def _trials(self) -> np.ndarray:
        """The cells in which a detection, or the lack of one, tells of ``p``."""
        return self.histories != NO_SURVEY

    def _removals(self) -> np.ndarray:
        """The cells at which a unit left the study."""
        return np.zeros(self.histories.shape, bool)

    def _knows_order(self) -> bool:
        """Whether each detection is on the occasion on which it was made."""
        return True

    def _design(self) -> dict[str, Any]:
        """The arguments that make the same design again, as JSON can hold them."""
        return {"occasions": self.occasions}

    @classmethod
    def _code_labels(cls, design: Mapping[str, Any]) -> list[str]:
        """What the constructor takes for each code of ``histories``, from 0."""
        return ["0", "1"]

    def describe(self) -> dict[str, Any]:
        """The facts that ``bnp-ecology check --json`` prints."""
        return {
            "units": self.n_units,
            "occasions": self.n_occasions,
            "detections": self.n_detections,
            "units_in_likelihood": int(self.counts[self._informative_rows()].sum()),
            "not_surveyed": self._number_of(self.histories == NO_SURVEY),
            "covariates": list(self._covariates),
            "visit_covariates": list(self._visit_covariates),
            "notes": list(self.notes),
        }

    def _facts(self) -> list[tuple[str, str]]:
        """The description as (heading, text) lines, without the ones that are empty."""
        lines = []
        for key, value in self.describe().items():
            if key == "notes" or (key == "units_in_likelihood" and value == self.n_units):
                continue
            if value or (value == 0 and key.endswith(("detections", "found_dead", "unknown_state"))):
                text = ", ".join(map(str, value)) if isinstance(value, list) else f"{value:,}"
                cell = "species-visits" if self._is_community() else f"{self.unit_noun}-occasions"
                heading = f"{cell} {key}" if key == "not_surveyed" else key
                lines.append((heading.replace("units", f"{self.unit_noun}s").replace("_", " "), text))
        return lines + [("note", note) for note in self.notes]

    def _title(self) -> str:
        return type(self).__name__ + (f" from {self.source}" if self.source else "")

    def __repr__(self) -> str:
        facts = self._facts()
        width = max(len(heading) for heading, _ in facts)
        return "\n".join([self._title(), *(f"  {heading:{width}}  {text}" for heading, text in facts)])

    def _repr_html_(self) -> str:
        cell = '<td style="text-align:left">{}</td>'
        rows = "".join(
            "<tr>" + "".join(cell.format(html.escape(text)) for text in fact) + "</tr>"
            for fact in self._facts()
        )
        return f"<p><b>{html.escape(self._title())}</b></p><table>{rows}</table>"
