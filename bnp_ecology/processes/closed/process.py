"""A closed population: nobody enters or leaves while it is sampled."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bnp_ecology.data import CaptureData
from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.chain import Matrix
from bnp_ecology.likelihoods.parameters import Parameter
from bnp_ecology.likelihoods.process import Derived
from bnp_ecology.numerics.arrays import Array
from bnp_ecology.processes.abundance import AbundanceProcess
from bnp_ecology.processes.occupancy.process import LIKELIHOOD
from bnp_ecology.references import Reference


@dataclass(frozen=True)
class ClosedProcess(AbundanceProcess):
    name = "closed"
    title = "closed-population"
    quantity = "abundance"
    latent = ("present", ())
    references = (
        Reference(
            "Otis et al. 1978",
            "Otis, D. L., Burnham, K. P., White, G. C. and Anderson, D. R. (1978). Statistical inference "
            "from capture data on closed animal populations. Wildlife Monographs 62, 3-135.",
        ),
        Reference(
            "Huggins 1989",
            "Huggins, R. M. (1989). On the statistical analysis of capture experiments. Biometrika 76, "
            "133-140.",
        ),
    )

    @classmethod
    def of(cls, data: CaptureData) -> Self:
        data._require_design(several=False, seasons=True, ordered=False)
        if data._is_robust() and len(data.seasons) > 1:
            raise DataError(
                f"these data have {len(data.seasons)} seasons, between which animals may come and go. "
                "Fit them as the robust design, with jolly_seber_model (bnp-ecology ... jolly-seber)."
            )
        return cls()

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return ()

    @property
    def counted(self) -> dict[str, Derived]:
        return {"N": Derived("", "the number of animals in the population, caught or not")}

    def initial(self, at: Any) -> Sequence[Any]:
        return [1]

    def emission(self, at: Any) -> Matrix:
        return [[1 - at.p, at.p]]

    def sufficient(self, y: np.ndarray) -> np.ndarray:
        return np.column_stack([(y > 0).sum(axis=1), (y == 0).sum(axis=1)])

    def log_likelihood(self, y: Array, parameters: Sequence[Array], p: Array) -> Array:
        # That of a site that is surely occupied.
        return LIKELIHOOD(y, np.ones((1, 1)), p)
