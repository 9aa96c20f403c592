"""The Cormack-Jolly-Seber process."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnp_ecology.data.captures import first_captures, last_captures
from bnp_ecology.data.codes import NO_SURVEY
from bnp_ecology.likelihoods.chain import Matrix
from bnp_ecology.likelihoods.columns import Columns, Slots
from bnp_ecology.likelihoods.ops import Likelihood, contiguous
from bnp_ecology.likelihoods.parameters import Parameter
from bnp_ecology.numerics.arrays import Array, namespace
from bnp_ecology.processes.captures import CaptureProcess
from bnp_ecology.processes.cjs import kernels, moments
from bnp_ecology.references import Reference

LIKELIHOOD = Likelihood(
    __name__, kernels.log_likelihood, kernels.gradient, lambda occasions: CJSProcess((1.0,) * (occasions - 1))
)


@dataclass(frozen=True)
class CJSProcess(CaptureProcess):
    name = "cjs"
    title = "Cormack-Jolly-Seber"
    suits_cjs_tests = True
    references = (
        Reference(
            "Cormack 1964",
            "Cormack, R. M. (1964). Estimates of survival from the sighting of marked animals. Biometrika"
            " 51, 429-438.",
        ),
        Reference(
            "Jolly 1965",
            "Jolly, G. M. (1965). Explicit estimates from capture-recapture data with both death and "
            "immigration-stochastic model. Biometrika 52, 225-247.",
        ),
        Reference(
            "Seber 1965",
            "Seber, G. A. F. (1965). A note on the multiple-recapture census. Biometrika 52, 249-259.",
        ),
    )

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (
            Parameter(
                "phi",
                "the probability of surviving, and staying, over one unit of time",
                steps=tuple(range(len(self.intervals))),
                among="living animals",
            ),
        )

    def initial(self, at: Any) -> Matrix:
        """The states are alive and dead."""
        return [[1, 0]]

    def transition(self, at: Any) -> Matrix:
        survives = at.phi**at.interval
        return [[survives, 1 - survives], [0, 1]]

    def emission(self, at: Any) -> Matrix:
        return [[1 - at.p, at.p], [1, 0]]

    def at_risk(self, name: str, parameters: Sequence[Array], cells: np.ndarray) -> Array:
        phi = parameters[0]
        survival = phi ** np.array(self.intervals) if self.season_intervals else phi
        xp, survival = namespace(phi), 1 - cells * (1 - survival)
        return xp.concatenate(
            [xp.ones_like(survival[..., :1]), xp.cumprod(survival, axis=-1)[..., :-1]], axis=-1
        )

    def sufficient(self, y: np.ndarray) -> np.ndarray:
        if len(set(self.intervals)) > 1:
            return y
        first, last = first_captures(y), last_captures(y)
        looks = self.detection_cells(y)
        key = np.column_stack([last - first, (y > 0).sum(axis=1), looks.sum(axis=1), last])
        skipped_later = (y == NO_SURVEY) & (np.arange(y.shape[1]) > last[:, None])
        return np.column_stack([key, np.packbits(skipped_later, axis=1)])

    def log_likelihood(self, y: Array, parameters: Sequence[Array], p: Array) -> Array:
        return LIKELIHOOD(y, self.over_intervals(parameters[0]), p)

    def smooth(
        self, y: np.ndarray, parameters: Sequence[np.ndarray], p: np.ndarray, membership: np.ndarray
    ) -> np.ndarray:
        arrays = (self.over_intervals(parameters[0]), p, membership)
        return kernels.alive(*contiguous(y, *arrays))

    def columns(self, y: np.ndarray, slots: Slots) -> Columns:
        if moments.applies(y, slots):
            return moments.columns(y, self.detection_cells(y), self.intervals, slots)
        return super().columns(y, slots)

    def draw(
        self,
        rng: np.random.Generator,
        template: np.ndarray,
        parameters: Sequence[np.ndarray],
        p: np.ndarray,
        p_after_capture: np.ndarray | None,
    ) -> np.ndarray:
        y = template.copy()
        survives = rng.random((len(y), y.shape[1] - 1)) < self.over_intervals(parameters[0])
        alive = np.zeros(len(y), bool)
        for t in range(1, y.shape[1]):
            alive = (alive | (template[:, t - 1] > 0)) & survives[:, t - 1]
            chance = self.detection_on(t, y, p, p_after_capture)
            y[alive & (template[:, t] == 0) & (rng.random(len(y)) < chance), t] = 1
        return y
