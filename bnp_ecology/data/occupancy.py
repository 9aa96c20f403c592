"""Detection histories of sites."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from bnp_ecology.data import communities
from bnp_ecology.data.alignment import Alignment
from bnp_ecology.data.codes import NO_SURVEY, Coding, as_typed, at_most_one
from bnp_ecology.data.dropping import leave_out_missing
from bnp_ecology.data.extents import Extent, season_extents
from bnp_ecology.data.histories import Histories
from bnp_ecology.data.limits import check_size
from bnp_ecology.data.seasons import Seasons, asked_seasons, named_seasons, numbered
from bnp_ecology.data.times import disagree_with_gaps, new_labels
from bnp_ecology.data.validation import history_columns
from bnp_ecology.errors import CellError, DataError, DataWarning, option, plural, warn


class OccupancyData(Histories):
    """Detection histories: one row a site, one column a visit.

    Labelled arguments (pandas or xarray) are paired with ``y``, ``ids`` and ``occasions`` by label, and
    refused if the labels differ or repeat. Lists, arrays and a default index are paired by position.
    Dates become days since 1970-01-01, and durations days. docs/arrays.md has the rules in full.

    ``from_counts`` makes the data from a tally, and ``with_covariates``, ``relabelled`` and ``subset`` give
    changed copies.

    Parameters
    ----------
    y : array, DataFrame or list of strings
        1 for a detection, 0 for none, NaN for a visit that did not take place.
    counts : array, optional
        How many sites share each row.
    ids, occasions : sequence, optional
        Names of the rows and of the columns.
    species : sequence, optional
        For a community, whose rows are species at sites: the species of each row. ``ids`` then gives the
        site of each row. Both become covariates, ``species`` and ``site``, and a row's id joins the two.
    covariates : DataFrame or dict, optional
        One value a row.
    visit_covariates : dict, optional
        For each name, one value a cell of ``y``, or one a visit.
    detected : list, optional
        The codes that mean a detection, if not just 1.
    uncertain : list, optional
        For the false-positive model: the codes of detections that may be false. ``histories`` then has 1
        for a certain detection and 2 for an uncertain one.
    states : int or list, optional
        For a process of your own: the number of kinds of detection, coded from 1, or their codes.
    seasons : int or list of int, optional
        For the dynamic model: the number of equal seasons, or the number of visits in each. Columns with
        names such as ``y2019_1`` go to the season that they name, and need no ``seasons``.
    season_labels : sequence, optional
        Names of the seasons, such as their years. By default 1, 2, ...
    drop_missing : list of str, optional
        Covariates that may lack values. A visit without one is taken as not surveyed, and a row without
        one is left out; ``notes`` counts them. Refused if what is missing depends on what was seen.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData([[0, 1, 0], [0, 0, float("nan")]], ids=["marsh", "wood"])
    >>> sites.histories.tolist()
    [[0, 1, 0], [0, 0, -1]]
    """

    unit_noun = "site"
    seasons: tuple[int, ...]
    season_labels: tuple[str, ...]
    _has_species: bool = False

    def __init__(
        self,
        y: Any,
        *,
        counts: Any = None,
        ids: Any = None,
        species: Any = None,
        occasions: Sequence[Any] | None = None,
        covariates: Any = None,
        visit_covariates: Any = None,
        detected: Any = None,
        uncertain: Any = None,
        states: int | str | Sequence[Any] | None = None,
        seasons: int | str | Sequence[int] | None = None,
        season_labels: Sequence[Any] | None = None,
        drop_missing: str | Sequence[str] | None = None,
    ) -> None:
        coding = _coding(detected, uncertain, states)
        alignment = Alignment(y, ids, occasions)
        sites = alignment.ids
        if species is not None:
            species = alignment.rows.arranged(species, "species")
            labels, alignment.ids = communities.labelled_rows(species, sites, len(history_columns(y)[0]))
        super().__init__(y, coding, counts, alignment, covariates, visit_covariates)
        if self.states:
            self._store(_extra_code="states")
        if species is not None:
            if (self.counts != 1).any():
                raise DataError("each row of a community is one species at one site, so it takes no counts.")
            self._store(_covariates=communities.with_labels(self, labels))
            self._store(_site_name=str(getattr(sites if ids is None else ids, "name", None) or "site"))
            self._mark_as_community()
        unasked = seasons is None and season_labels is None and occasions is None
        named = named_seasons(self.occasions) if unasked else None
        self._arrange(named or asked_seasons(self.occasions, seasons, season_labels))
        if named:
            note = f"{SEASONS_FROM_NAMES}: {', '.join(named.labels)}. For one season, give seasons=1."
            self._store(_own_notes=(note,))
        leave_out_missing(self, drop_missing)

    def _mark_as_community(self) -> None:
        self._store(_has_species=True, unit_noun=communities.UNIT_NOUN)

    def _is_community(self) -> bool:
        return self._has_species

    @property
    def species(self) -> tuple[str, ...]:
        """The species of a community, in order. Empty for ordinary data."""
        return tuple(self._covariates["species"].cat.categories) if self._has_species else ()

    @property
    def sites(self) -> tuple[str, ...]:
        """The label of each distinct site, in order."""
        return tuple(self._covariates["site"].cat.categories if self._has_species else map(str, self.units))

    def _covariates_of(self, kept: np.ndarray) -> pd.DataFrame:
        covariates = super()._covariates_of(kept)
        return communities.without_unused_labels(covariates) if self._has_species else covariates

    def _after_subset(self) -> Any:
        return communities.as_one_species(self) if len(self.species) == 1 else self

    def _arrange(self, seasons: Seasons) -> None:
        self._store(seasons=seasons.sizes, season_labels=seasons.labels)
        self._put_in_order(seasons)

    @classmethod
    def from_counts(cls, counts: Sequence[int]) -> "OccupancyData":
        """From the numbers of sites with 0, 1, 2, ... detections, the last being on every visit.

        The order of the detections is made up, so nothing that depends on it can be fitted or checked.
        """
        if np.ndim(counts) != 1 or len(counts) < 2:
            raise DataError("from_counts takes the numbers of sites with 0, 1, 2, ... detections, as a list.")
        check_size(len(counts), len(counts) - 1)
        try:
            data = cls(np.tri(len(counts), len(counts) - 1, -1, np.int8), counts=counts)
        except CellError as error:
            raise DataError(f"sites with {plural(error.row, 'detection')}: {error.problem}") from None
        data._store(_reading_notes=(ORDER_UNKNOWN,))
        return data

    def relabelled(self, occasions: Any = None, *, seasons: Any = None) -> Self:
        """New data whose visits or seasons have these labels. No visit moves to another season.

        Parameters
        ----------
        occasions, seasons : list, int or dict, optional
            A label for each, the year of the first, or new labels by old.

        Examples
        --------
        >>> import bnp_ecology as be
        >>> be.OccupancyData(["1001", "0011"], seasons=2).relabelled(seasons=1999).season_labels
        ('1999', '2000')
        """
        if occasions is None and seasons is None:
            raise DataError("relabelled needs occasions= or seasons=, such as seasons=range(1999, 2008).")
        visits, labels, notes = self.occasions, self.season_labels, []
        if occasions is not None:
            visits = new_labels(visits, occasions, "occasions", np.ones(len(visits) - 1))
        if seasons is not None:
            if len(labels) == 1:
                raise DataError(
                    f"these data have one season. Divide the visits first, with {option('seasons')}."
                )
            steps = np.ones(len(labels) - 1)
            labels = new_labels(labels, seasons, "seasons", steps)
            if disagree_with_gaps(labels, steps):
                notes.append(
                    f"The seasons {', '.join(labels)} are unevenly spaced, "
                    "but colonisation and extinction are "
                    "from one to the next. For yearly rates, give each year between a visit of NaN."
                )
        warn(notes, DataWarning)
        return self._changed(occasions=visits, season_labels=labels, _own_notes=(*self._own_notes, *notes))

    def _from_year(self, year: int) -> Self:
        return self.relabelled(seasons=year) if self._has_several() else self.relabelled(year)

    def _extents(self) -> list[Extent]:
        if not self._has_several():
            return super()._extents()
        units, visits = super()._extents()
        return [units, *season_extents(self.seasons, self.season_labels), visits]

    def _informative_rows(self) -> np.ndarray:
        return (self.histories != NO_SURVEY).any(axis=1) & (self.counts > 0)

    def _has_several(self) -> bool:
        return len(self.seasons) > 1

    def _require_species(self, required: bool) -> None:
        names = self.species
        if len(names) > 1 and not required:
            raise DataError(
                f"these data have {len(names):,} species, and this model takes one. Fit them together with "
                "community_model (bnp-ecology ... community), or choose one with "
                f"subset(species={names[0]!r}) or {option('only_species', names[0])}."
            )
        if required and len(names) < 2:
            raise DataError(
                f"the community model needs several species, and these data name {len(names) or 'none'}. "
                f"Say which species each row or column is about, with {option('species')}; "
                "or fit one species with occupancy_model (bnp-ecology ... occupancy)."
            )

    def _require_code(self, wanted: str) -> None:
        if wanted == self._extra_code:
            return
        if wanted:
            needs, example = {
                "uncertain": ("uncertain detections told apart from certain ones", [2]),
                "states": ("detections of several kinds", 2),
            }[wanted]
            instead = f" in place of {self._extra_code}" * bool(self._extra_code)
            raise DataError(
                f"this model needs {needs}, and these data were read without them. Read them with their "
                f"codes, as in {option(wanted, example)}{instead}; if all detections are alike, use "
                "occupancy_model (bnp-ecology ... occupancy)."
            )
        merged = f"{option('detected', as_typed(self._given_codes))} in place of {self._extra_code}"
        if self.states:
            raise DataError(
                f"these data have the states {', '.join(self.states)}, and this model takes one kind of "
                f"detection. Fit them with a Process of your own, or merge the states with {merged}."
            )
        raise DataError(
            "these data have uncertain detections, and this model takes every detection as true. Fit them "
            f"with false_positive_model (bnp-ecology ... false-positive), or take them as true with {merged}."
        )

    def _require_design(self, several: bool, *, species: bool = False, extra_code: str = "") -> None:
        self._require_species(species)
        self._require_code(extra_code)
        # Seasons that nobody asked for do not stand in the way of a model of one season.
        asked = not any(note.startswith(SEASONS_FROM_NAMES) for note in self._reading_notes + self._own_notes)
        if len(self.seasons) > 1 and asked and species and not several:
            raise DataError(
                f"these data have {len(self.seasons)} seasons, and the community model takes one. Keep the "
                f"visits of one season; or if no species came or went, give {option('seasons', 1)}."
            )
        if len(self.seasons) > 1 and asked and extra_code and not several:
            raise DataError(
                f"these data have {len(self.seasons)} seasons, and this model takes one. Keep the visits of "
                f"one season; or if no site changed between them, give {option('seasons', 1)}."
            )
        if len(self.seasons) > 1 and asked and not several:
            raise DataError(
                f"these data have {len(self.seasons)} seasons, and this model takes one. Fit them with the "
                "dynamic model: dynamic_occupancy_model (bnp-ecology ... dynamic)."
            )
        if several and len(self.seasons) == 1:
            raise DataError(
                f"the dynamic model needs to know which of the {self.n_occasions} visits "
                f"belong to which season. "
                f"Give the number of equal seasons, or the visits in each, as {option('seasons')}."
            )

    def _remarks(self) -> list[str]:
        unsurveyed = int(self.counts[~self._informative_rows()].sum())
        if not unsurveyed:
            return []
        return [
            f"Left out of the likelihood, but kept in predictions: "
            f"{plural(unsurveyed, self.unit_noun)} never surveyed."
        ]

    def _knows_order(self) -> bool:
        return ORDER_UNKNOWN not in self._reading_notes

    def _design(self) -> dict[str, Any]:
        design = super()._design() | {"seasons": self.seasons if len(self.seasons) > 1 else None}
        if self.season_labels != numbered(len(self.seasons)):
            design["season_labels"] = self.season_labels
        if self._extra_code:
            design[self._extra_code] = self.states or ("2",)
        return design | ({"is_community": True} if self._has_species else {})

    @classmethod
    def _code_labels(cls, design: Mapping[str, Any]) -> list[str]:
        return ["0", *design.get("states", ["1"]), *design.get("uncertain", [])]

    def _kinds_of_record(self) -> dict[str, Any]:
        if self.states:
            return {"states": list(self.states), "detections_by_state": self._records_by_state()}
        kinds = enumerate(("certain_detections", "uncertain_detections") if self._extra_code else (), 1)
        return {kind: self._number_of(self.histories == code) for code, kind in kinds}

    def describe(self) -> dict[str, Any]:
        community = self._has_species and {
            "species": len(self.species),
            "sites": len(self.sites),
            "species_never_seen": communities.never_seen(self),
        }
        return (
            (community or {})
            | super().describe()
            | self._kinds_of_record()
            | {
                "units_detected": int(self.counts[(self.histories > 0).any(axis=1)].sum()),
                "visits_by_season": list(self.seasons) if len(self.seasons) > 1 else [],
            }
        )


def _coding(detected: Any, uncertain: Any, states: Any) -> Coding:
    at_most_one(detected=detected, states=states)
    at_most_one(uncertain=uncertain, states=states)
    if states is not None:
        return Coding.of_states(states)
    other_reading = (
        "counts and doubtful detections look the same, so nothing is assumed. Detections that may be false "
        f"go in {option('uncertain')}, for false_positive_model (bnp-ecology ... false-positive), and kinds "
        f"of detection for a process of your own in {option('states')}"
    )
    return Coding.of_detections(detected, other_reading=other_reading).with_extra("uncertain", uncertain)


SEASONS_FROM_NAMES = "The names of the columns gave the seasons"
ORDER_UNKNOWN = "Made from counts of detections: the order of the visits is not known."
