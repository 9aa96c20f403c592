"""Detection histories of sites."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bnp_ecology.data.codes import NO_SURVEY, Coding
from bnp_ecology.data.dropping import leave_out_missing
from bnp_ecology.data.histories import Histories
from bnp_ecology.data.limits import check_size
from bnp_ecology.data.validation import checked_labels
from bnp_ecology.errors import CellError, DataError, option, plural


class OccupancyData(Histories):
    """Detection histories: one row a site, one column a visit.

    Parameters
    ----------
    y : array, DataFrame or list of strings
        1 for a detection, 0 for none, NaN for a visit that did not take place.
    counts : array, optional
        How many sites share each row.
    ids, occasions : sequence, optional
        Names of the rows and of the columns.
    covariates : DataFrame or dict, optional
        One value a row.
    visit_covariates : dict, optional
        For each name, one value a cell of ``y``, or one a visit.
    detected : list, optional
        The codes that mean a detection, if not just 1.
    seasons : int or list of int, optional
        For the dynamic model: the number of equal seasons, or the number of visits in each.
    season_labels : sequence, optional
        Names of the seasons, such as their years. By default 1, 2, ...
    drop_missing : list of str, optional
        Covariates that may lack values. A visit without one is taken as not surveyed, and a row without
        one is left out; ``notes`` counts them. Refused if what is missing depends on what was seen.
    """

    unit_noun = "site"
    seasons: tuple[int, ...]
    season_labels: tuple[str, ...]

    def __init__(
        self,
        y: Any,
        *,
        counts: Any = None,
        ids: Any = None,
        occasions: Sequence[Any] | None = None,
        covariates: Any = None,
        visit_covariates: Any = None,
        detected: Any = None,
        seasons: int | str | Sequence[int] | None = None,
        season_labels: Sequence[Any] | None = None,
        drop_missing: str | Sequence[str] | None = None,
    ) -> None:
        coding = Coding.of_detections(detected)
        super().__init__(y, coding, counts, ids, occasions, covariates, visit_covariates)
        if seasons is None and season_labels is not None:
            seasons = len(season_labels)
        sizes = visits_by_season(seasons, self.n_occasions)
        labels = numbered(len(sizes)) if season_labels is None else season_labels
        self._store(
            seasons=sizes,
            season_labels=tuple(map(str, checked_labels(labels, len(sizes), "season_labels", "seasons"))),
        )
        leave_out_missing(self, drop_missing)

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

    def _informative_rows(self) -> np.ndarray:
        return (self.histories != NO_SURVEY).any(axis=1) & (self.counts > 0)

    def _has_several(self) -> bool:
        return len(self.seasons) > 1

    def _require_design(self, several: bool) -> None:
        if len(self.seasons) > 1 and not several:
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
            f"{plural(unsurveyed, 'site')} never surveyed."
        ]

    def _knows_order(self) -> bool:
        return ORDER_UNKNOWN not in self._reading_notes

    def _design(self) -> dict[str, Any]:
        design = super()._design() | {"seasons": self.seasons if len(self.seasons) > 1 else None}
        if self.season_labels != numbered(len(self.seasons)):
            design["season_labels"] = self.season_labels
        return design

    def describe(self) -> dict[str, Any]:
        return super().describe() | {
            "units_detected": int(self.counts[(self.histories > 0).any(axis=1)].sum()),
            "visits_by_season": list(self.seasons) if len(self.seasons) > 1 else [],
        }


ORDER_UNKNOWN = "Made from counts of detections: the order of the visits is not known."


def numbered(seasons: int) -> tuple[str, ...]:
    return tuple(str(season + 1) for season in range(seasons))


def visits_by_season(seasons: int | str | Sequence[int] | None, visits: int) -> tuple[int, ...]:
    if seasons is None:
        return (visits,)
    given = seasons.split(",") if isinstance(seasons, str) else np.ravel(seasons).tolist()
    if not given or not all(str(size).strip().isdecimal() and int(size) > 0 for size in given):
        raise DataError(f"{option('seasons')} takes positive whole numbers, but got {seasons!r}.")
    sizes = tuple(int(size) for size in given)
    if len(sizes) == 1:
        if visits % sizes[0]:
            raise DataError(
                f"{visits} visits do not divide into {sizes[0]} equal seasons. "
                f"Give the number of visits in each, as in {option('seasons', [3, 3, 2])}."
            )
        return (visits // sizes[0],) * sizes[0]
    if sum(sizes) != visits:
        raise DataError(
            f"{option('seasons')} adds up to {sum(sizes)} visits, but the histories have {visits}."
        )
    return sizes
