"""The Arnason-Schwarz process: an animal survives, then moves, then may be caught in its new state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from bnp_ecology.data import CaptureData
from bnp_ecology.likelihoods.chain import Matrix
from bnp_ecology.likelihoods.chain_draws import draw_category
from bnp_ecology.likelihoods.parameters import FREE, P_FIXED, P_SHIFT, Movement, Parameter, Real
from bnp_ecology.numerics.expressions import Term, shifted, where_equal
from bnp_ecology.processes.captures import CaptureProcess
from bnp_ecology.references import Reference


@dataclass(frozen=True)
class MultistateProcess(CaptureProcess):
    name = "multistate"
    title = "multi-state (Arnason-Schwarz)"
    quantity = "apparent survival over the states"
    latent = ("alive", ("occasion", "state"))
    detection_dims = ("state",)
    detection_offset = "p_offset"
    relative_cost = 10
    suits_cjs_tests = True
    references: ClassVar[tuple[Reference, ...]] = (
        Reference(
            "Arnason 1973",
            "Arnason, A. N. (1973). The estimation of population size, migration rates and survival in a "
            "stratified population. Researches on Population Ecology 15, 1-8.",
        ),
        Reference(
            "Schwarz et al. 1993",
            "Schwarz, C. J., Schweigert, J. F. and Arnason, A. N. (1993). Estimating migration rates "
            "using tag-recovery data. Biometrics 49, 177-193.",
        ),
    )
    calibration_design: ClassVar[dict[str, Any]] = CaptureProcess.calibration_design | {"states": 2}
    states: tuple[str, ...]
    p_by_state: bool = False

    @classmethod
    def of(cls, data: CaptureData) -> Self:
        data._require_design(several=True)
        return cls(tuple(data.intervals.tolist()), data.states)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        steps = tuple(range(len(self.intervals)))
        moving = "the probability that a survivor moves from the first state named to the second"
        offset = "what each later state adds to the log-odds of p, which is for the first state"
        return (
            Parameter("phi", "survival over one unit of time in each state", dims=("state",), steps=steps),
            Movement("movement", moving, dims=("state", "to_state"), steps=steps),
            Real("p_offset", offset, dims=("later_state",)),
        )

    def with_p_by_entry(self) -> Self:
        return replace(self, p_by_state=True)

    @property
    def arguments(self) -> tuple[Parameter, ...]:
        supplied = [Real(name, "", dims=("state",)) for name in (P_SHIFT, P_FIXED) if self.p_by_state]
        return (*self.parameters, *supplied)

    @property
    def coords(self) -> dict[str, Sequence[str]]:
        return {"state": self.states, "to_state": self.states, "later_state": self.states[1:]}

    def initial(self, at: Any) -> Matrix:
        """Dead is the last state. A capture shows the state."""
        return np.eye(len(self.states), len(self.states) + 1).tolist()

    def transition(self, at: Any) -> Matrix:
        survival = [phi**at.interval for phi in at.phi]
        living = [
            [*(survives * moves), 1 - survives] for survives, moves in zip(survival, at.movement, strict=True)
        ]
        return [*living, [0] * len(self.states) + [1]]

    def _detection_by_state(self, at: Any) -> list[Term]:
        if not self.p_by_state:
            return [shifted(at.p, offset) for offset in (0, *at.p_offset)]
        return [
            where_equal(fixed, FREE, shifted(at.p, shift + offset), fixed)
            for offset, shift, fixed in zip((0, *at.p_offset), at.p_shift, at.p_fixed, strict=True)
        ]

    def emission(self, at: Any) -> Matrix:
        detection = self._detection_by_state(at)
        living = [[1 - p, *(p * shows)] for p, shows in zip(detection, np.eye(len(self.states)), strict=True)]
        return [*living, [1] + [0] * len(self.states)]

    def draw(
        self,
        rng: np.random.Generator,
        template: np.ndarray,
        parameters: Sequence[np.ndarray],
        p: np.ndarray,
        p_after_capture: np.ndarray | None,
    ) -> np.ndarray:
        if self.p_by_state:
            return super().draw(rng, template, parameters, p, p_after_capture)
        y, size = template.copy(), len(self.states)
        animals, steps = np.arange(len(y)), (len(y), y.shape[1] - 1, size)
        survival = np.broadcast_to(self.over_intervals(parameters[0]), steps)
        movement = np.broadcast_to(parameters[1], (*steps, size))
        alive, state = np.zeros(len(y), bool), np.zeros(len(y), int)
        for t in range(1, y.shape[1]):
            released = template[:, t - 1] > 0
            state = np.where(released, template[:, t - 1] - 1, state)
            alive = (alive | released) & (rng.random(len(y)) < survival[animals, t - 1, state])
            state = draw_category(rng, movement[animals, t - 1, state])
            chance = self.detection_on(t, y, p, p_after_capture)
            chance = self.detection(chance[:, None, None], parameters)[animals, 0, state, 0]
            caught = alive & (template[:, t] == 0) & (rng.random(len(y)) < chance)
            y[caught, t] = state[caught] + 1
        return y
