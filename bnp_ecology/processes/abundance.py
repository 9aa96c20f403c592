"""What the processes that count a population share."""

from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from bnp_ecology.data import CaptureData
from bnp_ecology.likelihoods.parameters import Parameter
from bnp_ecology.likelihoods.process import CAUGHT_BEFORE, TRAP, BuiltIn, Process, Statement, caught_before


@dataclass(frozen=True)
class AbundanceProcess(Process):
    """Every capture is modelled, the first too, and only the animals that were caught are in the data."""

    data_class = CaptureData
    headline = "N"
    conditions_on_being_seen = True
    axis_labels: ClassVar[dict[str, str]] = {"N": "Population size N"}
    has_lasting_response: bool = field(default=False, kw_only=True)

    @classmethod
    def data_from(cls, data: CaptureData) -> CaptureData:
        return data._for_abundance()

    @classmethod
    def calibration_template(cls, unit: np.ndarray, occasion: np.ndarray) -> np.ndarray:
        """Data need a capture in every row, though nothing is conditional on when it was."""
        return np.where(occasion == 0, 1, -1 * ((unit % 4 == 0) & (occasion == 3)))

    @property
    def methods(self) -> list[Statement]:
        return [
            Statement(
                "The likelihood of each history was conditional on the animal being caught at least once, "
                "which is the same as summing out N under the prior 1/N"
            ),
            Statement("For each draw of the parameters we then drew the number of animals never caught"),
        ]

    def with_lasting_response(self) -> Self:
        return replace(self, has_lasting_response=True)

    def histories(self, data: CaptureData) -> np.ndarray:
        return data._followed()

    def built_in(self, data: CaptureData, parameter: Parameter) -> dict[str, BuiltIn]:
        found, y = super().built_in(data, parameter), data.histories
        if parameter.name == "p":
            found[TRAP] = BuiltIn(caught_before(y).astype(float))
            if max(self.visits_by_season(y.shape[1])) > 1:
                found[CAUGHT_BEFORE] = BuiltIn(self.with_lasting_response().responds(y).astype(float))
        return found
