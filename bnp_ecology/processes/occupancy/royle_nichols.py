"""Detection that differs between sites because their numbers of animals do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import gammaln

from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity.form import Shift, Values
from bnp_ecology.heterogeneity.homogeneous import Homogeneous
from bnp_ecology.likelihoods.chain import Matrix
from bnp_ecology.likelihoods.columns import Columns, Slots
from bnp_ecology.likelihoods.process import Process
from bnp_ecology.numerics.arrays import Array, namespace
from bnp_ecology.numerics.expressions import log
from bnp_ecology.priors import Prior
from bnp_ecology.processes.occupancy.process import OccupancyProcess
from bnp_ecology.references import Reference

# Enough for a mean of 20, at which psi is within 1e-8 of 1.
_MOST_ANIMALS = 50


@dataclass(frozen=True)
class RoyleNichols(Homogeneous):
    """For occupancy: a site holds a Poisson number of animals, each detected with probability ``p``.

    The model keeps ``psi`` as its parameter, so the mean number of animals is ``-log(1 - psi)``.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> model = be.occupancy_model(sites, be.RoyleNichols())
    >>> [variable.name for variable in model.free_RVs]
    ['psi', 'p']
    """

    name = "royle-nichols"
    only_for = OccupancyProcess
    description = (
        "Detection differed between {units} through Poisson variation in abundance (Royle and Nichols 2003)."
    )
    references = (
        Reference(
            "Royle and Nichols 2003",
            "Royle, J. A. and Nichols, J. D. (2003). Estimating abundance from repeated presence-absence "
            "data or point counts. Ecology 84, 777-790.",
        ),
    )
    plain_words = "It assumes that {units} with more animals give more detections."
    meanings: ClassVar[dict[str, str]] = {"p": "the probability of detecting one animal on one visit"}

    @property
    def title(self) -> str:
        return "Royle-Nichols"

    def sized_for(self, process: Process, units: int, occasions: int, priors: Mapping[str, Prior]) -> Self:
        if not isinstance(process, OccupancyProcess):
            raise DataError(
                f"the Royle-Nichols form is for single-season occupancy, not the {process.title} model."
            )
        return self

    def cells(self, values: Values, shift: Shift | None, parameters: Sequence[Array]) -> tuple[Array, Array]:
        """A group is a number of animals, given that there is at least one."""
        each, _ = super().cells(values, shift, parameters)
        xp, animals = namespace(each), np.arange(1.0, _MOST_ANIMALS + 1)
        mean = -xp.log1p(-xp.clip(parameters[0], 1e-300, 1 - 1e-15))
        weights = xp.exp((animals - 1) * xp.log(mean) - gammaln(animals + 1))
        p = -xp.expm1(animals * xp.log1p(-xp.minimum(each, 1 - 1e-15)))
        return xp.minimum(p, 1 - 1e-15), weights / weights.sum(axis=-1, keepdims=True)

    def columns(self, process: Process, y: np.ndarray, slots: Slots) -> Columns:
        return _Abundance().columns(y, slots)


@dataclass(frozen=True)
class _Abundance(OccupancyProcess):
    """The hidden state is the number of animals."""

    def initial(self, at: Any) -> Sequence[Any]:
        mean, terms = -log(1 - at.psi), [1.0]
        for animals in range(2, _MOST_ANIMALS + 1):
            terms.append(terms[-1] * mean / animals)
        share = at.psi / sum(terms)
        return [1 - at.psi, *(share * term for term in terms)]

    def emission(self, at: Any) -> Matrix:
        all_missed = [(1 - at.p) ** animals for animals in range(_MOST_ANIMALS + 1)]
        return [[missed, 1 - missed] for missed in all_missed]
