"""Single-season occupancy whose unit is a species at a site."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

from bnp_ecology.data import OccupancyData
from bnp_ecology.likelihoods.parameters import Parameter
from bnp_ecology.processes.occupancy.process import OccupancyProcess
from bnp_ecology.references import Reference


@dataclass(frozen=True)
class CommunityProcess(OccupancyProcess):
    name = "community"
    title = "community occupancy"
    quantity = "mean occupancy over the species"
    varies_by = "species"
    calibration_design: ClassVar[dict[str, Any]] = {
        "species": [f"s{unit // 16}" for unit in range(80)],
        "ids": [unit % 16 for unit in range(80)],
    }
    references = (
        Reference(
            "Dorazio and Royle 2005",
            "Dorazio, R. M. and Royle, J. A. (2005). Estimating size and composition of biological "
            "communities by modeling the occurrence of species. Journal of the American Statistical "
            "Association 100, 389-398.",
        ),
    )

    @classmethod
    def of(cls, data: OccupancyData) -> Self:
        data._require_design(several=False, species=True)
        return cls()

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (Parameter("psi", "the probability that a species occupies a site"),)
