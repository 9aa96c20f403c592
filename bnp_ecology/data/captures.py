"""Capture histories of marked animals."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from bnp_ecology.data import recoveries
from bnp_ecology.data.alignment import Alignment
from bnp_ecology.data.codes import NO_SURVEY, Coding, as_typed, at_most_one
from bnp_ecology.data.dropping import UNITS_LEFT_OUT, VISITS_LEFT_OUT, leave_out_missing
from bnp_ecology.data.extents import Extent, season_extents
from bnp_ecology.data.histories import Histories
from bnp_ecology.data.intervals import intervals_of, season_sizes, seasons_and_intervals
from bnp_ecology.data.labels import Intervals, as_pandas, is_default
from bnp_ecology.data.limits import check_size
from bnp_ecology.data.seasons import Seasons
from bnp_ecology.data.times import disagree_with_gaps, new_labels
from bnp_ecology.data.validation import one_for_each, read_only
from bnp_ecology.errors import CellError, DataError, DataWarning, option, plural, warn

ORDER_UNKNOWN = "Made from counts of animals by times caught: the order of the captures is not known."


def first_captures(histories: np.ndarray) -> np.ndarray:
    return (histories > 0).argmax(axis=1)


def last_captures(histories: np.ndarray) -> np.ndarray:
    return histories.shape[1] - 1 - (histories[:, ::-1] > 0).argmax(axis=1)


class CaptureData(Histories):
    """Capture histories: one row an animal, one column an occasion.

    Labelled arguments (pandas or xarray) are paired with ``y``, ``ids`` and ``occasions`` by label, and
    refused if the labels differ or repeat. Lists, arrays and a default index are paired by position.
    Dates become days since 1970-01-01, and durations days. docs/arrays.md has the rules in full.

    ``from_counts`` makes the data from a tally, and ``with_covariates``, ``relabelled`` and ``subset`` give
    changed copies. So does ``without_recoveries``.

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
        The time between occasions. ``phi`` is survival over an interval of length 1. With seasons, the
        time between them; or every gap, with 0 within a season, which needs no ``seasons``.
    seasons : int or list of int, optional
        For the robust design: the number of equal seasons, or the number of occasions in each. The
        population is closed within a season. Without it, each occasion is a season of its own.
    season_labels : sequence, optional
        Names of the seasons, such as their years. By default 1, 2, ...
    detected : list, optional
        The codes that mean a capture, if not just 1.
    states : int or list, optional
        For the multi-state model: the number of states, coded from 1, or their codes.
    uncertain : list, optional
        For the multi-event model, with ``states``: the codes of a capture in an unknown state. In
        ``histories`` it has the number after the last state's.
    dead : list, optional
        For the live-dead model: the codes of an animal found dead since the occasion before. ``histories``
        then has 1 for alive and 2 for dead.
    ends_with_recoveries : bool
        With ``dead``: nobody looked for the living on the last occasion, which holds only recoveries.
    drop_missing : list of str, optional
        Covariates that may lack values. A visit without one is taken as not surveyed, and a row without
        one is left out; ``notes`` counts them. Refused if what is missing depends on what was seen.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> birds = be.CaptureData(["110", "101", "011"], counts=[5, 2, 3], covariates={"sex": ["F", "M", "F"]})
    >>> birds.n_units, birds.n_occasions, birds.subset(sex="F").n_units
    (10, 3, 8)
    """

    unit_noun = "animal"
    _row_flags = ("lost",)
    lost: np.ndarray
    intervals: np.ndarray
    ends_with_recoveries: bool = False
    _season_labels: tuple[str, ...] = ()  # none if the occasions' labels serve
    _counts_abundance: bool = False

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
        seasons: int | str | Sequence[int] | None = None,
        season_labels: Sequence[Any] | None = None,
        detected: Any = None,
        states: int | str | Sequence[Any] | None = None,
        uncertain: Any = None,
        dead: Any = None,
        ends_with_recoveries: bool = False,
        drop_missing: str | Sequence[str] | None = None,
    ) -> None:
        coding = _coding(detected, states, uncertain, dead)
        if ends_with_recoveries not in (False, dead is not None):
            raise DataError(f"ends_with_recoveries is True or False, and True needs {option('dead')}.")
        alignment = Alignment(y, ids, occasions)
        super().__init__(y, coding, counts, alignment, covariates, visit_covariates)
        if self.n_occasions < 2:
            raise DataError("there is 1 occasion, and at least 2 are needed: nothing can be recaptured.")
        never_caught = np.flatnonzero(~(self.histories > 0).any(axis=1))
        if never_caught.size:
            raise CellError(
                "this animal was never captured, so it cannot be in the study. Remove the row; "
                "if the rows are sites, read them as occupancy data.",
                int(never_caught[0]),
            )
        lost = alignment.rows.arranged(lost, "lost")
        found, gaps = seasons_and_intervals(
            self.occasions, seasons, season_labels, intervals, alignment.intervals
        )
        self._store(
            lost=read_only(_checked_losses(lost, len(self.counts))),
            intervals=read_only(gaps),
            ends_with_recoveries=bool(ends_with_recoveries),
        )
        if found:
            self._put_in_order(found)
        if found and (self._is_robust() or season_labels is not None):
            notes = _doubts_on_spacing(found.labels, gaps[gaps > 0]) if intervals is None else []
            warn(notes, DataWarning)
            self._store(_season_labels=found.labels, _own_notes=tuple(notes))
        if dead is not None:
            recoveries.check(self)
            self._store(histories=read_only(recoveries.without_telling_blanks(self.histories)))
        leave_out_missing(self, drop_missing)

    @classmethod
    def from_counts(cls, counts: Any, occasions: int) -> "CaptureData":
        """From the numbers of animals caught once, twice, ... on so many occasions, for ``closed_model``.

        A Series or a dict is read by its labels, the times caught. The order of the captures is made up,
        so nothing that depends on it can be fitted or checked.

        Examples
        --------
        >>> import bnp_ecology as be
        >>> be.CaptureData.from_counts([25, 22, 13], occasions=6).n_detections
        108
        """
        is_mapping, counts = isinstance(counts, Mapping), as_pandas(counts)
        if np.ndim(counts) != 1 or not len(counts):
            raise DataError("from_counts takes the numbers of animals caught once, twice, ..., as a list.")
        times = _times_caught(counts, is_mapping)
        if isinstance(occasions, bool) or not isinstance(occasions, int | np.integer):
            raise DataError(f"occasions must be the number of occasions, not {occasions!r}.")
        if occasions < times.max():
            raise DataError(
                f"the counts go up to animals caught {times.max()} times, which "
                f"{option('occasions', occasions)} does not allow. Give the occasions of the whole study."
            )
        check_size(len(times), occasions)
        try:
            data = cls((np.arange(occasions) < times[:, None]).astype(np.int8), counts=list(counts))
        except CellError as error:
            raise DataError(
                f"animals caught {plural(int(times[error.row]), 'time')}: {error.problem}"
            ) from None
        data._store(_reading_notes=(ORDER_UNKNOWN,))
        return data

    @property
    def seasons(self) -> tuple[int, ...]:
        """The number of occasions in each season. Without seasons, each occasion is one."""
        return season_sizes(self.intervals)

    @property
    def season_labels(self) -> tuple[str, ...]:
        return self._season_labels or self.occasions

    def relabelled(self, occasions: Any = None, *, seasons: Any = None, intervals: Any = None) -> Self:
        """New data whose occasions or seasons have these labels, such as their years.

        Parameters
        ----------
        occasions, seasons : list, int or dict
            A label for each, the year of the first, or new labels by old.
        intervals : sequence of float, optional
            The time between occasions, or between seasons. Labels alone leave it as it is, with a warning
            if they disagree. No occasion moves to another season.

        Examples
        --------
        >>> import bnp_ecology as be
        >>> be.CaptureData(["101", "011"], intervals=[1, 2]).relabelled(occasions=1981).occasions
        ('1981', '1982', '1984')
        """
        if seasons is not None and not self._is_robust():
            raise DataError(
                "these data have no seasons. Label their occasions, "
                f"or divide them first with {option('seasons')}."
            )
        gaps = self.intervals
        if intervals is not None:
            own = Seasons(self.seasons, self.season_labels)
            gaps = read_only(intervals_of(own, intervals, Intervals(pd.Index(self.occasions))))
        new, between = self._changed(intervals=gaps), gaps[gaps > 0]
        if seasons is not None:
            new._store(_season_labels=new_labels(self.season_labels, seasons, "seasons", between))
        if occasions is not None or (seasons is None and intervals is None):
            steps = np.ones(len(gaps)) if self._is_robust() else gaps
            new._store(occasions=new_labels(self.occasions, occasions, "occasions", steps))
            if not self._is_robust():
                new._store(_season_labels=())
        if intervals is None and (seasons is not None or not self._is_robust()):
            notes = _doubts_on_spacing(new.season_labels, between, "relabelled() ")
            warn(notes, DataWarning)
            new._store(_own_notes=(*self._own_notes, *notes))
        return new

    def without_recoveries(self) -> Self:
        """New data with the live captures alone, as ``cjs_model`` takes them.

        An animal found dead becomes one that was never seen again. A last occasion that has only
        recoveries is left out.

        Examples
        --------
        >>> import bnp_ecology as be
        >>> be.CaptureData(["112", "12.", "101"], dead=[2]).without_recoveries().histories.tolist()
        [[1, 1, 0], [1, 0, 0], [1, 0, 1]]
        """
        return self._changed(**recoveries.left_out(self)) if self._extra_code == "dead" else self

    def _from_year(self, year: int) -> Self:
        return self.relabelled(seasons=year) if self._is_robust() else self.relabelled(year)

    def _is_robust(self) -> bool:
        """Whether some season has several occasions."""
        return not self.intervals.all()

    def _for_abundance(self) -> Self:
        """For models in which every animal seen counts, and the occasions before its first capture too."""
        if any(note.startswith(VISITS_LEFT_OUT) for note in self._reading_notes + self._own_notes):
            raise DataError(
                f"{option('drop_missing')} left out only the visits after each animal's first capture, which "
                "would bias abundance. Fill in the visit covariate, or leave its occasions out of the "
                "histories of all animals."
            )
        return self if self._counts_abundance else self._changed(_counts_abundance=True)

    def _for_survival(self) -> Self:
        """For models that start from each animal's first capture."""
        return self._changed(_counts_abundance=False) if self._counts_abundance else self

    def _extents(self) -> list[Extent]:
        (units, occasions), last = super()._extents(), self.n_occasions - 1
        if len(self.seasons) == 1:
            return [units, occasions]
        if self._is_robust():
            return [units, *season_extents(self.seasons, self.season_labels), occasions]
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
        if self._counts_abundance:
            return self._followed() != NO_SURVEY
        after_first = np.arange(self.n_occasions) > first_captures(self.histories)[:, None]
        if self._extra_code == "dead":
            after_first &= ~recoveries.after_death(self.histories)
        return after_first & (self._followed() != NO_SURVEY)

    def _removals(self) -> np.ndarray:
        return self.lost[:, None] & (np.arange(self.n_occasions) == last_captures(self.histories)[:, None])

    def _informative_rows(self) -> np.ndarray:
        # Where states may be unknown, even a first record tells of them.
        if self._counts_abundance or self._extra_code == "uncertain":
            return self.counts > 0
        return self._trials().any(axis=1) & (self.counts > 0)

    def _has_several(self) -> bool:
        return bool(self.states)

    def _knows_order(self) -> bool:
        return ORDER_UNKNOWN not in self._reading_notes

    def _require_code(self, wanted: str) -> None:
        codes = as_typed(self._given_codes)
        if self._extra_code == "dead" != wanted:
            raise DataError(
                "these data have animals found dead, and this model takes only live captures. Fit them with "
                "live_dead_model (bnp-ecology ... live-dead); or leave the recoveries out, with "
                f"data.without_recoveries() or by reading them with {option('recoveries', 'ignore')}."
            )
        if self._extra_code == "uncertain" != wanted:
            raise DataError(
                "these data have captures in an unknown state, which this model does not take. Fit them with "
                "multievent_model (bnp-ecology ... multievent); or, for a model without states, read them "
                f"with {option('detected', codes)} in place of states and uncertain."
            )
        if wanted == "dead" != self._extra_code:
            raise DataError(
                "this model needs dead recoveries, and these data were read without them. Give the code of "
                f"an animal found dead, as in {option('dead', [2])}"
                f"{' in place of states' * bool(self.states)}, "
                f"or for MARK's live-dead pairs {option('format', 'ldld')}. "
                "If none was found, use cjs_model (bnp-ecology ... cjs)."
            )
        if wanted == "uncertain" != self._extra_code:
            raise DataError(
                "this model needs a code for a capture in an unknown state, and these data were read without "
                f"one. Give it with the states, as in {option('states', 2)} and {option('uncertain', [3])}. "
                "If every state is known, use multistate_model (bnp-ecology ... multistate)."
            )

    def _require_design(
        self, several: bool, *, seasons: bool = False, ordered: bool = True, extra_code: str = ""
    ) -> None:
        """``seasons`` allows several occasions in a season, and ``ordered`` needs the order of captures."""
        closed = "closed_model (bnp-ecology ... closed)"
        if ordered and not self._knows_order():
            raise DataError(
                "these data say how often animals were caught, and not when, so they cannot be followed "
                f"through time. Estimate their number with {closed}, or give the full histories."
            )
        self._require_code(extra_code)
        if self._is_robust() and not seasons:
            design, model = (
                ("one season, in which no animal dies", closed)
                if len(self.seasons) == 1
                else (
                    f"a robust design, with {self.n_occasions} occasions in {len(self.seasons)} seasons",
                    "jolly_seber_model (bnp-ecology ... jolly-seber)",
                )
            )
            merged = f", read with {option('detected', list(self.states))} in place of states"
            plain = {
                "": merged * bool(self.states),
                "uncertain": f", read with {option('detected', as_typed(self._given_codes))} alone",
                "dead": f", read with {option('recoveries', 'ignore')}",
            }
            raise DataError(
                f"these data are {design}, and this needs time to pass between all occasions. "
                f"Fit them with {model}{plain[self._extra_code]}."
            )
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
        if self._counts_abundance:
            dropped = any(note.startswith(UNITS_LEFT_OUT) for note in self._reading_notes + self._own_notes)
            return [
                "The estimate of N leaves out the animals that lack a covariate, and the unseen ones that "
                "they stand for, so it is too low for the whole population."
            ] * dropped
        if self._extra_code == "uncertain":
            return []
        late = int(self.counts[first_captures(self.histories) == self.n_occasions - 1].sum())
        others = int(self.counts[~self._informative_rows()].sum()) - late
        reasons = {
            "first seen on the last occasion": late,
            "lost at first capture or never looked for again": others,
        }
        return recoveries.remarks(self) + [
            f"Left out of the likelihood, to which they add nothing: {plural(number, 'animal')} {reason}."
            for reason, number in reasons.items()
            if number
        ]

    def _losses(self) -> np.ndarray:
        return self.lost

    def _design(self) -> dict[str, Any]:
        design = super()._design() | {"intervals": self.intervals.tolist(), "states": self.states or None}
        if self._extra_code == "uncertain":
            design["uncertain"] = (self._given_codes[len(self.states)],)
        if self._extra_code == "dead":
            design |= {"dead": ("2",), "ends_with_recoveries": self.ends_with_recoveries}
        # The zeros among the intervals give the seasons.
        return design | ({"season_labels": self._season_labels} if self._season_labels else {})

    @classmethod
    def _code_labels(cls, design: Mapping[str, Any]) -> list[str]:
        return ["0", *(design["states"] or ["1"]), *design.get("uncertain", []), *design.get("dead", [])]

    def describe(self) -> dict[str, Any]:
        between = self.intervals[self.intervals > 0]
        facts = super().describe() | {
            "losses": int(self.counts[self.lost].sum()),
            "intervals": between.round(6).tolist() if (between != 1).any() else [],
            "states": list(self.states),
        }
        if self._extra_code == "uncertain":
            facts["captures_by_state"] = self._records_by_state()
            facts["captures_in_unknown_state"] = self._number_of(self.histories > len(self.states))
        if self._extra_code == "dead":
            facts["found_dead"] = self._number_of(self.histories == recoveries.DEAD)
        return facts | ({"occasions_by_season": list(self.seasons)} if self._is_robust() else {})


def _coding(detected: Any, states: Any, uncertain: Any, dead: Any) -> Coding:
    at_most_one(detected=detected, states=states)
    at_most_one(dead=dead, states=states)
    if states is not None:
        other_reading = f"; a capture in an unknown state goes in {option('uncertain')}"
        return Coding.of_states(states, other_reading).with_extra("uncertain", uncertain)
    if uncertain is not None:
        raise DataError(
            f"{option('uncertain')} is for captures in an unknown state, so it needs {option('states')} too."
        )
    other_reading = (
        "if the codes are states, these seem to be multi-state data, for "
        f"multistate_model (bnp-ecology ... multistate) with {option('states')}, and {option('uncertain')} "
        f"for a state that is not known. An animal found dead goes in {option('dead')}"
    )
    return Coding.of_detections(detected, other_reading=other_reading).with_extra("dead", dead)


def _doubts_on_spacing(labels: Sequence[str], gaps: np.ndarray, taker: str = "") -> list[str]:
    if not disagree_with_gaps(labels, gaps):
        return []
    return [
        f"The years {', '.join(labels)} are not spaced as the intervals are, which stay "
        f"{', '.join(f'{gap:g}' for gap in gaps)}. To change them, give {taker}intervals= too."
    ]


def _times_caught(counts: Any, is_mapping: bool) -> np.ndarray:
    if not isinstance(counts, pd.Series) or (is_default(counts.index) and not is_mapping):
        return np.arange(1, len(counts) + 1)
    times = pd.to_numeric(counts.index.to_flat_index(), errors="coerce").to_numpy(float)
    if not ((times >= 1) & (times < 2**31) & (times == times.round())).all() or len(set(times)) < len(times):
        raise DataError(
            "the counts must be labelled by the times caught, from 1 and each once, "
            f"not {counts.index[:8].tolist()}. The number never caught is what the model estimates."
        )
    return times.astype(int)


def _checked_losses(lost: Any, rows: int) -> np.ndarray:
    if lost is None:
        return np.zeros(rows, bool)
    flags = one_for_each(lost, rows, "lost", "rows")
    faults = np.flatnonzero(~pd.Series(flags).isin((0, 1, False, True)))
    if faults.size:
        raise CellError(f"lost must be true or false, not {flags[faults[0]]}.", int(faults[0]))
    return flags.astype(bool)
