"""Capture histories of marked animals."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from bnp_ecology.data.alignment import Alignment
from bnp_ecology.data.codes import NO_SURVEY, Coding
from bnp_ecology.data.dates import holds_durations
from bnp_ecology.data.dropping import leave_out_missing
from bnp_ecology.data.extents import Extent
from bnp_ecology.data.histories import Histories
from bnp_ecology.data.labels import Intervals
from bnp_ecology.data.times import disagree_with_gaps, new_labels
from bnp_ecology.data.validation import one_for_each, read_only
from bnp_ecology.errors import CellError, DataError, DataWarning, option, plural, warn


def first_captures(histories: np.ndarray) -> np.ndarray:
    return (histories > 0).argmax(axis=1)


def last_captures(histories: np.ndarray) -> np.ndarray:
    return histories.shape[1] - 1 - (histories[:, ::-1] > 0).argmax(axis=1)


class CaptureData(Histories):
    """Capture histories: one row an animal, one column an occasion.

    Labelled arguments (pandas or xarray) are paired with ``y``, ``ids`` and ``occasions`` by label, and
    refused if the labels differ or repeat. Lists, arrays and a default index are paired by position.
    Dates become days since 1970-01-01, and durations days. docs/api.md has the rules in full.

    Parameters
    ----------
    y : array, DataFrame or list of strings
        1 for a capture, 0 for none, NaN for an occasion that was not surveyed.
    counts : array, optional
        How many animals share each row.
    ids, occasions : sequence, optional
        Names of the rows and of the columns.
    covariates : DataFrame or dict, optional
        One value a row.
    visit_covariates : dict, optional
        For each name, one value a cell of ``y``, or one an occasion.
    lost : array of bool, optional
        The animals that were not released after their last capture.
    intervals : sequence of float, optional
        The time between occasions. ``phi`` is survival over an interval of length 1.
    detected : list, optional
        The codes that mean a capture, if not just 1.
    states : int or list, optional
        For the multi-state model: the number of states, coded from 1, or their codes.
    drop_missing : list of str, optional
        Covariates that may lack values. A visit without one is taken as not surveyed, and a row without
        one is left out; ``notes`` counts them. Refused if what is missing depends on what was seen.
    """

    unit_noun = "animal"
    _row_flags = ("lost",)
    lost: np.ndarray
    intervals: np.ndarray
    states: tuple[str, ...]

    def __init__(
        self,
        y: Any,
        *,
        counts: Any = None,
        ids: Any = None,
        occasions: Sequence[Any] | None = None,
        covariates: Any = None,
        visit_covariates: Any = None,
        lost: Any = None,
        intervals: Any = None,
        detected: Any = None,
        states: int | str | Sequence[Any] | None = None,
        drop_missing: str | Sequence[str] | None = None,
    ) -> None:
        if states is None:
            coding = Coding.of_detections(
                detected,
                other_reading="if the codes are states, these seem to be multi-state data, for "
                f"multistate_model (bnp-ecology ... multistate) with {option('states')}",
            )
        elif detected is None:
            coding = Coding.of_states(states)
        else:
            raise DataError(f"give {option('detected')} or {option('states')}, not both.")
        alignment = Alignment(y, ids, occasions)
        super().__init__(y, coding, counts, alignment, covariates, visit_covariates)
        if self.n_occasions < 2:
            raise DataError("there is 1 occasion, and survival needs at least 2: nothing can be recaptured.")
        never_caught = np.flatnonzero(~(self.histories > 0).any(axis=1))
        if never_caught.size:
            raise CellError(
                "this animal was never captured, so it cannot be in the study. Remove the row; "
                "if the rows are sites, read them as occupancy data.",
                int(never_caught[0]),
            )
        lost = alignment.rows.arranged(lost, "lost")
        intervals = alignment.intervals.arranged(intervals, "intervals")
        self._store(
            lost=read_only(_checked_losses(lost, len(self.counts))),
            intervals=read_only(checked_intervals(intervals, self.n_occasions)),
            states=coding.states,
        )
        leave_out_missing(self, drop_missing)

    def relabelled(self, occasions: Any = None, *, intervals: Any = None) -> Self:
        """New data whose occasions have these labels, such as their years.

        Parameters
        ----------
        occasions : list, int or dict
            A label for each, the year of the first, or new labels by old.
        intervals : sequence of float, optional
            The time between occasions. Labels alone leave it as it is, with a warning if they disagree.

        Examples
        --------
        >>> import bnp_ecology as be
        >>> be.CaptureData(["101", "011"], intervals=[1, 2]).relabelled(occasions=1981).occasions
        ('1981', '1982', '1984')
        """
        given = (
            self.intervals
            if intervals is None
            else Intervals(pd.Index(self.occasions)).arranged(intervals, "intervals")
        )
        gaps = read_only(checked_intervals(given, self.n_occasions))
        if occasions is None and intervals is not None:
            return self._changed(intervals=gaps)
        labels, notes = new_labels(self.occasions, occasions, "occasions", gaps), []
        if intervals is None and disagree_with_gaps(labels, gaps):
            notes.append(
                f"The years {', '.join(labels)} are not spaced as the intervals are, which stay "
                f"{', '.join(f'{gap:g}' for gap in gaps)}. To change them, give relabelled() intervals= too."
            )
        warn(notes, DataWarning)
        return self._changed(occasions=labels, intervals=gaps, _own_notes=(*self._own_notes, *notes))

    def _from_year(self, year: int) -> Self:
        return self.relabelled(year)

    def _extents(self) -> list[Extent]:
        (units, occasions), last = super()._extents(), self.n_occasions - 1
        starts = Extent("interval", occasions.labels[:-1], np.r_[:last, -1], is_found_by_keys=False)
        return [units, occasions._replace(spare=(0, last)), starts]

    def _followed(self) -> np.ndarray:
        """The histories with no survey after a loss on capture, which has the same likelihood."""
        followed = self.histories.copy()
        removed = followed[self.lost]
        removed[np.arange(self.n_occasions) > last_captures(removed)[:, None]] = NO_SURVEY
        followed[self.lost] = removed
        return followed

    def _trials(self) -> np.ndarray:
        after_first = np.arange(self.n_occasions) > first_captures(self.histories)[:, None]
        return after_first & (self._followed() != NO_SURVEY)

    def _removals(self) -> np.ndarray:
        return self.lost[:, None] & (np.arange(self.n_occasions) == last_captures(self.histories)[:, None])

    def _informative_rows(self) -> np.ndarray:
        return self._trials().any(axis=1) & (self.counts > 0)

    def _has_several(self) -> bool:
        return bool(self.states)

    def _require_design(self, several: bool) -> None:
        if self.states and not several:
            raise DataError(
                f"these seem to be multi-state data, with the states {', '.join(self.states)}. Fit them with "
                f"multistate_model (bnp-ecology ... "
                f"multistate), or ignore the states with {option('detected', list(self.states))} "
                "in place of states."
            )
        if several and not self.states:
            raise DataError(
                f"the multi-state model needs states, and these data have none. "
                f"If the codes are states, read them with their number, as in {option('states', 3)}; "
                "if there is only 0 and 1, use cjs_model (bnp-ecology ... cjs)."
            )

    def _remarks(self) -> list[str]:
        late = int(self.counts[first_captures(self.histories) == self.n_occasions - 1].sum())
        others = int(self.counts[~self._informative_rows()].sum()) - late
        reasons = {
            "first seen on the last occasion": late,
            "lost at first capture or never looked for again": others,
        }
        return [
            f"Left out of the likelihood, to which they add nothing: {plural(number, 'animal')} {reason}."
            for reason, number in reasons.items()
            if number
        ]

    def _losses(self) -> np.ndarray:
        return self.lost

    def _design(self) -> dict[str, Any]:
        return super()._design() | {"intervals": self.intervals.tolist(), "states": self.states or None}

    @classmethod
    def _code_labels(cls, design: Mapping[str, Any]) -> list[str]:
        return ["0", *(design["states"] or ["1"])]

    def describe(self) -> dict[str, Any]:
        unequal = bool((self.intervals != 1).any())
        return super().describe() | {
            "losses": int(self.counts[self.lost].sum()),
            "intervals": self.intervals.round(6).tolist() if unequal else [],
            "states": list(self.states),
        }


def _checked_losses(lost: Any, rows: int) -> np.ndarray:
    if lost is None:
        return np.zeros(rows, bool)
    flags = one_for_each(lost, rows, "lost", "rows")
    faults = np.flatnonzero(~pd.Series(flags).isin((0, 1, False, True)))
    if faults.size:
        raise CellError(f"lost must be true or false, not {flags[faults[0]]}.", int(faults[0]))
    return flags.astype(bool)


def checked_intervals(intervals: Any, occasions: int) -> np.ndarray:
    if intervals is None:
        return np.ones(occasions - 1)
    if isinstance(intervals, str):
        intervals = intervals.replace(",", " ").split()
    given = one_for_each(intervals, occasions - 1, option("intervals"), f"gaps between {occasions} occasions")
    if holds_durations(pd.Series(given)) or given.dtype.kind == "M":
        raise DataError(
            "intervals takes numbers, since they set the unit of time of phi. For survival over a year, "
            "divide the durations by pd.Timedelta(days=365.25)."
        )
    try:
        lengths = given.astype(float)
    except (TypeError, ValueError):
        lengths = np.array([np.nan])
    if not (np.isfinite(lengths) & (lengths > 0)).all():
        raise DataError(f"{option('intervals')} must be positive numbers, but got {given.tolist()}.")
    return lengths
