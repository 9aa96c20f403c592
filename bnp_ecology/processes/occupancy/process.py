"""The single-season occupancy process."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bnp_ecology.data.codes import NO_SURVEY
from bnp_ecology.likelihoods.chain import Matrix
from bnp_ecology.likelihoods.ops import Likelihood
from bnp_ecology.likelihoods.parameters import Parameter
from bnp_ecology.likelihoods.process import Naive, Process
from bnp_ecology.numerics.arrays import Array
from bnp_ecology.processes.occupancy import kernels
from bnp_ecology.references import Reference

LIKELIHOOD = Likelihood(
    __name__, kernels.log_likelihood, kernels.gradient, lambda occasions: OccupancyProcess()
)


@dataclass(frozen=True)
class OccupancyProcess(Process):
    name = "occupancy"
    title = "single-season occupancy"
    quantity = "occupancy"
    references = (
        Reference(
            "MacKenzie et al. 2002",
            "MacKenzie, D. I., Nichols, J. D., Lachman, G. B., Droege, S., Royle, J. A. and Langtimm, C. "
            "A. (2002). Estimating site occupancy rates when detection probabilities are less than one. "
            "Ecology 83, 2248-2255.",
        ),
    )
    axis_labels: ClassVar[dict[str, str]] = {"psi": "Occupancy ψ"}

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (Parameter("psi", "the probability that a site is occupied"),)

    def initial(self, at: Any) -> Sequence[Any]:
        """The states are empty and occupied."""
        return [1 - at.psi, at.psi]

    def emission(self, at: Any) -> Matrix:
        return [[1, 0], [1 - at.p, at.p]]

    def naive(self, y: np.ndarray) -> Naive:
        seen = np.where((y != NO_SURVEY).any(axis=1), (y > 0).any(axis=1), np.nan)
        return Naive("naive occupancy", seen[:, None])

    def sufficient(self, y: np.ndarray) -> np.ndarray:
        return np.column_stack([(y > 0).sum(axis=1), (y == 0).sum(axis=1)])

    def log_likelihood(self, y: Array, parameters: Sequence[Array], p: Array) -> Array:
        return LIKELIHOOD(y, parameters[0], p)

    def smooth(
        self, y: np.ndarray, parameters: Sequence[np.ndarray], p: np.ndarray, membership: np.ndarray
    ) -> np.ndarray:
        never_seen = ~(y > 0).any(axis=1, keepdims=True)
        inverse = np.exp(np.minimum(-self.log_likelihood(y, parameters, p), 700))
        empty = (1 - parameters[0]) * never_seen * (membership * inverse).sum(axis=1, keepdims=True)
        return np.clip(1 - empty, 0, 1)

    def draw(
        self,
        rng: np.random.Generator,
        template: np.ndarray,
        parameters: Sequence[np.ndarray],
        p: np.ndarray,
        p_after_capture: np.ndarray | None,
    ) -> np.ndarray:
        occupied = rng.random((len(template), 1)) < parameters[0]
        return np.where(template < 0, template, occupied & (rng.random(template.shape) < p))
