"""What the processes that follow marked animals share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from bnp_ecology.data import CaptureData
from bnp_ecology.data.captures import first_captures
from bnp_ecology.data.codes import NO_SURVEY
from bnp_ecology.likelihoods.parameters import Parameter
from bnp_ecology.likelihoods.process import (
    TRAP,
    BuiltIn,
    Inseparable,
    Process,
    after_a_detection,
    caught_before,
)
from bnp_ecology.numerics.arrays import Array


@dataclass(frozen=True)
class CaptureProcess(Process):
    """A process that follows each animal from its first capture."""

    data_class = CaptureData
    headline = "phi"
    quantity = "apparent survival"
    conditions_on_first_capture = True
    latent: ClassVar[tuple[str, tuple[str, ...]]] = ("alive", ("occasion",))
    axis_labels: ClassVar[dict[str, str]] = {"phi": "Survival φ"}
    calibration_design: ClassVar[dict[str, Any]] = {"intervals": [1, 1, 2, 1, 1]}
    intervals: tuple[float, ...]

    @classmethod
    def of(cls, data: CaptureData) -> Self:
        data._require_design(several=False)
        return cls(tuple(data.intervals.tolist()))

    @classmethod
    def data_from(cls, data: CaptureData) -> CaptureData:
        return data._for_survival()

    @classmethod
    def calibration_template(cls, unit: np.ndarray, occasion: np.ndarray) -> np.ndarray:
        """First captures are staggered, and in each state in turn."""
        return (occasion == unit % 3) * (1 + unit % cls.calibration_design.get("states", 1))

    def visits_by_season(self, occasions: int) -> tuple[int, ...]:
        return (1,) * occasions

    @property
    def season_intervals(self) -> tuple[float, ...]:
        return () if set(self.intervals) == {1} else self.intervals

    def chances(self, y: np.ndarray) -> np.ndarray:
        # Death cuts the later ones short.
        return np.minimum(super().chances(y), 3)

    def histories(self, data: CaptureData) -> np.ndarray:
        return data._followed()

    def template(self, y: np.ndarray) -> np.ndarray:
        return np.where(np.arange(y.shape[1]) == first_captures(y)[:, None], y, np.minimum(y, 0))

    def followed(self, y: np.ndarray) -> np.ndarray:
        return np.arange(y.shape[1]) >= first_captures(y)[:, None]

    def detection_cells(self, y: np.ndarray) -> np.ndarray:
        return (np.arange(y.shape[1]) > first_captures(y)[:, None]) & (y != NO_SURVEY)

    def known_present(self, y: np.ndarray) -> np.ndarray:
        return super().known_present(y) & after_a_detection(y[:, ::-1])[:, ::-1]

    def clock(self, data: CaptureData) -> np.ndarray:
        return np.r_[0, data.intervals.cumsum()]

    def built_in(self, data: CaptureData, parameter: Parameter) -> dict[str, BuiltIn]:
        clock, y = self.clock(data), data.histories
        found = super().built_in(data, parameter)
        found["time_since_first"] = BuiltIn(clock[list(parameter.steps)] - clock[first_captures(y)][:, None])
        found["cohort"] = BuiltIn(first_captures(y)[:, None].astype(float), data.occasions, gives_way=True)
        if parameter.name == "p":
            found[TRAP] = BuiltIn(caught_before(y).astype(float))
        return found

    def inseparable(self, y: np.ndarray, occasions: Sequence[str]) -> list[Inseparable]:
        last = int(self.detection_cells(y).any(axis=0).nonzero()[0][-1])
        caution = (
            "phi and p both vary by time, "
            f"so the data give only the product of phi from {occasions[last - 1]} "
            f"and p at {occasions[last]}. The prior splits it: report neither, nor the mean phi."
        )
        return [Inseparable({"p": last, "phi": last - 1}, caution)]

    def over_intervals(self, phi: Array) -> Array:
        """Survival over each interval, from (row, interval, ...) survival over a unit of time."""
        if set(self.intervals) == {1}:
            return phi
        return phi ** np.reshape(self.intervals, (-1, *[1] * (phi.ndim - 2)))

    @staticmethod
    def detection_on(t: int, y: np.ndarray, p: np.ndarray, p_after_capture: np.ndarray | None) -> np.ndarray:
        """Each animal's detection on occasion ``t``, given its history as drawn so far."""
        if p_after_capture is None:
            return p[:, t]
        return np.where(y[:, t - 1] > 0, p_after_capture[:, t], p[:, t])
