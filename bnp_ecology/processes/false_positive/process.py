"""Occupancy when an uncertain detection may come from an empty site."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from bnp_ecology.data import OccupancyData
from bnp_ecology.data.codes import NO_SURVEY
from bnp_ecology.errors import DataError, option
from bnp_ecology.likelihoods.chain import Matrix
from bnp_ecology.likelihoods.parameters import Parameter
from bnp_ecology.likelihoods.process import Naive, Process, Statement, after_a_detection
from bnp_ecology.references import Reference

_CERTAIN, _UNCERTAIN = 1, 2


@dataclass(frozen=True)
class FalsePositiveProcess(Process):
    name = "false-positive"
    title = "false-positive occupancy"
    quantity = "occupancy"
    uncertain_code = _UNCERTAIN
    # While psi is small, p falls as it rises. Near 1, false_positive rises instead.
    ridge_bends = True
    relative_cost = 4
    axis_labels: ClassVar[dict[str, str]] = {
        "psi": "Occupancy ψ",
        "certainty": "Share of true detections that are certain",
        "false_positive": "False-positive probability",
    }
    calibration_design: ClassVar[dict[str, Any]] = {"uncertain": [2]}
    references = (
        Reference(
            "Miller et al. 2011",
            "Miller, D. A., Nichols, J. D., McClintock, B. T., Grant, E. H. C., Bailey, L. L. and Weir, "
            "L. A. (2011). Improving occupancy estimation when two types of observational error occur: "
            "non-detection and species misidentification. Ecology 92, 1422-1428.",
        ),
    )
    visits: int

    @classmethod
    def of(cls, data: OccupancyData) -> Self:
        data._require_design(several=False, extra_code="uncertain")
        return cls(data.n_occasions)

    @classmethod
    def calibration_template(cls, unit: np.ndarray, occasion: np.ndarray) -> np.ndarray:
        """A model needs some certain detections, though nothing is conditional on them."""
        return np.where(super().calibration_template(unit, occasion) == NO_SURVEY, NO_SURVEY, _CERTAIN)

    def check_can_be_fitted(self, data: OccupancyData) -> None:
        if not (data.histories[data.counts > 0] == _CERTAIN).any():
            raise DataError(
                "no detection is certain, and without some, false positives cannot be told from occupied "
                "sites where detection is low. If some codes are certain, list them in "
                f"{option('detected')} and only the others in {option('uncertain')}. Otherwise fit "
                "occupancy_model, which takes all as true."
            )

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        by_visit: dict[str, Any] = {"steps": tuple(range(self.visits)), "on_visits": True}
        return (
            Parameter("psi", "the probability that a site is occupied"),
            Parameter(
                "certainty", "the probability that a detection at an occupied site is certain", **by_visit
            ),
            Parameter(
                "false_positive", "the probability of a detection on a visit to an empty site", **by_visit
            ),
        )

    @property
    def methods(self) -> list[Statement]:
        return [Statement("Certain detections were taken as true, and uncertain ones could be false")]

    @property
    def present(self) -> list[int]:
        return [1]

    def initial(self, at: Any) -> Sequence[Any]:
        """The states are empty and occupied."""
        return [1 - at.psi, at.psi]

    def emission(self, at: Any) -> Matrix:
        """The codes are nothing, a certain detection and an uncertain one."""
        return [
            [1 - at.false_positive, 0, at.false_positive],
            [1 - at.p, at.p * at.certainty, at.p * (1 - at.certainty)],
        ]

    def known_present(self, y: np.ndarray) -> np.ndarray:
        return (y != NO_SURVEY) & after_a_detection(y == _CERTAIN)

    def evidence(self, y: np.ndarray) -> tuple[str, np.ndarray]:
        return "detected with certainty", (y == _CERTAIN).any(axis=1)

    def naive(self, y: np.ndarray) -> Naive:
        seen = np.where((y != NO_SURVEY).any(axis=1), (y > 0).any(axis=1), np.nan)
        return Naive("naive occupancy, which takes the uncertain ones as true,", seen[:, None])

    def sufficient(self, y: np.ndarray) -> np.ndarray:
        return np.sort(y, axis=1)
