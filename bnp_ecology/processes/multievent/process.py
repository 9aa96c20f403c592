"""The multi-event process: as multi-state, but a capture may leave the state unknown."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from bnp_ecology.data import CaptureData
from bnp_ecology.data.codes import NO_SURVEY
from bnp_ecology.likelihoods.chain import Matrix
from bnp_ecology.likelihoods.parameters import Parameter, Simplex
from bnp_ecology.likelihoods.process import Process, Statement
from bnp_ecology.processes.multistate.process import MultistateProcess
from bnp_ecology.references import Reference


@dataclass(frozen=True)
class MultieventProcess(MultistateProcess):
    name = "multievent"
    title = "multi-event"
    axis_labels: ClassVar[dict[str, str]] = MultistateProcess.axis_labels | {
        "assignment": "Probability that the state is seen",
        "initial": "Share of first captures",
    }
    calibration_design: ClassVar[dict[str, Any]] = MultistateProcess.calibration_design | {"uncertain": [3]}
    references = (
        Reference(
            "Pradel 2005",
            "Pradel, R. (2005). Multievent: an extension of multistate capture-recapture models to uncertain "
            "states. Biometrics 61, 442-447.",
        ),
    )
    draw = Process.draw

    @classmethod
    def of(cls, data: CaptureData) -> Self:
        data._require_design(several=True, extra_code="uncertain")
        return cls(tuple(data.intervals.tolist()), data.states)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        known = "the probability that a capture shows the state"
        occasions = tuple(range(1 + len(self.intervals)))
        return (
            *super().parameters,
            Parameter("assignment", known, dims=("state",), steps=occasions, on_visits=True),
            Simplex("initial", "the share of first captures that are in each state", dims=("state",)),
        )

    @property
    def uncertain_code(self) -> int:
        return len(self.states) + 1

    @property
    def methods(self) -> list[Statement]:
        return [Statement("A capture could leave the state unknown, but never showed a wrong one")]

    def initial(self, at: Any) -> Sequence[Any]:
        return [*at.initial, 0]

    def first_record(self, at: Any) -> Matrix:
        """The codes are the states, and then a capture in an unknown one."""
        shows = np.eye(len(self.states))
        living = [[*(known * own), 1 - known] for known, own in zip(at.assignment, shows, strict=True)]
        return [*living, [0] * (len(self.states) + 1)]

    def emission(self, at: Any) -> Matrix:
        detection = [*self._detection_by_state(at), 0]
        records = zip(detection, self.first_record(at), strict=True)
        return [[1 - p, *(p * chance for chance in record)] for p, record in records]

    def template(self, y: np.ndarray) -> np.ndarray:
        """When an animal was first caught is given, but not what was recorded of it."""
        return np.minimum(super().template(y), 1)

    def cells(self, parameter: Parameter, y: np.ndarray) -> np.ndarray:
        if parameter.name == "assignment":
            return self.followed(y) & (y != NO_SURVEY)
        return super().cells(parameter, y)
