"""Marked animals are caught alive, or reported once when they die."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from bnp_ecology.data import CaptureData
from bnp_ecology.data.codes import NO_SURVEY
from bnp_ecology.data.recoveries import DEAD, after_death
from bnp_ecology.likelihoods.chain import Matrix
from bnp_ecology.likelihoods.parameters import Parameter
from bnp_ecology.likelihoods.process import Inseparable, Statement
from bnp_ecology.processes.captures import CaptureProcess
from bnp_ecology.references import Reference


@dataclass(frozen=True)
class LiveDeadProcess(CaptureProcess):
    name = "live-dead"
    title = "live-dead"
    dead_code = DEAD
    relative_cost = 15
    axis_labels: ClassVar[dict[str, str]] = CaptureProcess.axis_labels | {
        "recovery": "Recovery probability r"
    }
    calibration_design: ClassVar[dict[str, Any]] = CaptureProcess.calibration_design | {"dead": [2]}
    references = (
        Reference(
            "Burnham 1993",
            "Burnham, K. P. (1993). A theory for combined analysis of ring recovery and recapture data. In "
            "Lebreton, J.-D. and North, P. M. (eds), Marked Individuals in the Study of Bird Population, "
            "199-213. Birkhäuser, Basel.",
        ),
    )
    ends_with_recoveries: bool = False  # whether nobody looked for the living on the last occasion
    may_leave: bool = False

    @classmethod
    def of(cls, data: CaptureData) -> Self:
        data._require_design(several=False, extra_code="dead")
        return cls(tuple(data.intervals.tolist()), data.ends_with_recoveries)

    def given(self, formulas: Collection[str]) -> Self:
        return replace(self, may_leave="fidelity" in formulas)

    @property
    def quantity(self) -> str:  # type: ignore[override]
        return "true survival" if self.may_leave else "survival"

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        steps = tuple(range(len(self.intervals)))
        stays = "the probability that a survivor stays in the study area over one unit of time"
        return (
            Parameter("phi", "the probability of surviving over one unit of time", steps=steps),
            Parameter("recovery", "the probability that an animal that dies is reported", steps=steps),
            *[Parameter("fidelity", stays, steps=steps)] * self.may_leave,
        )

    @property
    def methods(self) -> list[Statement]:
        leaving = (
            "Survivors could leave the study area for good, and could then be found dead but not caught"
            if self.may_leave
            else "No survivor was taken to leave the study area"
        )
        return [
            Statement("A death could be reported only in the interval in which it fell"),
            Statement(leaving),
        ]

    @property
    def looks(self) -> tuple[float, ...]:
        return (*[1.0] * len(self.intervals), 0.0) if self.ends_with_recoveries else ()

    @property
    def present(self) -> list[int]:
        return [0, 3][: 1 + self.may_leave]

    def initial(self, at: Any) -> Matrix:
        """The states are alive, just reported dead, otherwise dead, and with fidelity, alive elsewhere."""
        return [[1, 0, 0, *[0] * self.may_leave]]

    def transition(self, at: Any) -> Matrix:
        survives, stays = at.phi**at.interval, at.fidelity**at.interval if self.may_leave else 1
        dies, gone = [(1 - survives) * at.recovery, (1 - survives) * (1 - at.recovery)], [0, 0, 1, 0]
        matrix = [[survives * stays, *dies, survives * (1 - stays)], gone, gone, [0, *dies, survives]]
        return [row[: 3 + self.may_leave] for row in matrix[: 3 + self.may_leave]]

    def emission(self, at: Any) -> Matrix:
        caught = at.p * at.looked
        return [[1 - caught, caught, 0], [0, 0, 1], *[[1, 0, 0]] * (1 + self.may_leave)]

    def detection_cells(self, y: np.ndarray) -> np.ndarray:
        may_live = ~np.logical_or.accumulate(y == DEAD, axis=1)
        return super().detection_cells(y) & may_live & (np.array(self.looks or 1) > 0)

    def known_present(self, y: np.ndarray) -> np.ndarray:
        return super().known_present(self.sightings(y))

    def template(self, y: np.ndarray) -> np.ndarray:
        """Had an animal lived, it would have been looked for when the others were, whatever its row says."""
        gone = after_death(y)
        surveyed = ((y != NO_SURVEY) & ~gone).any(axis=0)
        return np.where(gone, np.where(surveyed, 0, NO_SURVEY).astype(y.dtype), super().template(y))

    def evidence(self, y: np.ndarray) -> tuple[str, np.ndarray]:
        """Only the dead tell leaving from dying."""
        if self.may_leave:
            return "found dead", (y == DEAD).any(axis=1)
        return "recaptured or found dead", (y > 0).sum(axis=1) > 1

    def inseparable(self, y: np.ndarray, occasions: Sequence[str]) -> list[Inseparable]:
        last = len(self.intervals) - 1
        steps = {"phi": last, "recovery": last} | ({} if self.ends_with_recoveries else {"p": last + 1})
        caution = (
            f"{', '.join(steps)} all vary by time, so the data cannot tell them apart after "
            f"{occasions[last]}. The prior splits them: report none of those last values, nor the mean phi."
        )
        return [Inseparable(steps, caution)]
