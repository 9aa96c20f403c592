"""Detection that differs between sites because their numbers of animals do."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy.special import gammaln

from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity.form import Values
from bnp_ecology.heterogeneity.homogeneous import Homogeneous
from bnp_ecology.likelihoods.columns import (
    BY_SLOT,
    ODDS_RATIOS,
    Columns,
    Slots,
    detection_table,
    prepare_detection,
)
from bnp_ecology.likelihoods.process import Process
from bnp_ecology.numerics.arrays import Array, namespace
from bnp_ecology.numerics.simd import softplus, vexp, vlog
from bnp_ecology.priors import Prior
from bnp_ecology.processes.occupancy.columns import prepare_occupancy
from bnp_ecology.processes.occupancy.process import OccupancyProcess

# Enough for a mean of 20, at which psi is within 1e-8 of 1.
_MOST_ANIMALS = 50


@dataclass(frozen=True)
class RoyleNichols(Homogeneous):
    """For occupancy: a site holds a Poisson number of animals, each detected with probability ``p``.

    The model keeps ``psi`` as its parameter, so the mean number of animals is ``-log(1 - psi)``.
    """

    name = "royle-nichols"
    description = (
        "Detection differed between {units} through Poisson variation in abundance (the Royle-Nichols model)."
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

    def cells(self, values: Values, shift: Array, parameters: Sequence[Array]) -> tuple[Array, Array]:
        """A group is a number of animals, given that there is at least one."""
        each, _ = super().cells(values, shift, parameters)
        xp, animals = namespace(each), np.arange(1.0, _MOST_ANIMALS + 1)
        mean = -xp.log1p(-xp.clip(parameters[0], 1e-300, 1 - 1e-15))
        weights = xp.exp((animals - 1) * xp.log(mean) - gammaln(animals + 1))
        p = -xp.expm1(animals * xp.log1p(-xp.minimum(each, 1 - 1e-15)))
        return xp.minimum(p, 1 - 1e-15), weights / weights.sum(axis=-1, keepdims=True)

    def columns(self, process: Process, y: np.ndarray, slots: Slots) -> Columns:
        # One slot even without covariates, so that the kernel has a single case.
        count = max(1, slots.counts[-1])
        table = np.array(detection_table(y, y >= 0, count), float)
        shape = np.array([count, slots.counts[-1]])
        return Columns(
            _prepare, _log_column, shape, table, ODDS_RATIOS + 2 * count + 4, 0, (y >= 0).sum(axis=1)
        )


def _prepare(
    shape: np.ndarray, table: np.ndarray, eta: np.ndarray, work: np.ndarray, outer_only: int
) -> None:
    prepare_occupancy(table, eta[0], work)
    prepare_detection(shape[1], table, eta[1:], work)
    # Logit psi, the log of the mean, two rows of scratch, and then log(1 - p) in each slot.
    own = work[ODDS_RATIOS + shape[0] :]
    for h in range(work.shape[1]):
        own[0, h] = eta[0, h]
        own[1, h] = vlog(softplus(eta[0, h])) if eta[0, h] > -18 else eta[0, h]


def _log_column(
    shape: np.ndarray, table: np.ndarray, work: np.ndarray, log_odds: float, column: np.ndarray
) -> None:
    slots, own, odds = shape[0], work[ODDS_RATIOS + shape[0] :], vexp(log_odds)
    term, total = own[2], own[3]
    for slot in range(slots):
        for h in range(len(column)):
            own[4 + slot, h] = -vlog(1 + odds * (work[ODDS_RATIOS + slot, h] if shape[1] else 1.0))
    for h in range(len(column)):
        column[h], total[h] = -1e300, 0.0
    for animals in range(1, _MOST_ANIMALS + 1):
        log_factorial = math.lgamma(animals + 1)
        for h in range(len(column)):
            # The Poisson's normaliser without 0 is exp(mean) - 1, which is the odds of occupancy.
            term[h] = animals * own[1, h] - log_factorial - own[0, h]
        for slot in range(slots):
            seen, looks, log_missed = table[BY_SLOT + slot], table[BY_SLOT + slots + slot], own[4 + slot]
            for h in range(len(column)):
                all_missed = animals * log_missed[h]
                term[h] += (looks[h] - seen[h]) * all_missed + seen[h] * vlog(1 - vexp(all_missed))
        for h in range(len(column)):
            smaller = vexp(-abs(term[h] - column[h]))
            total[h] = total[h] * smaller + 1 if term[h] > column[h] else total[h] + smaller
            column[h] = max(column[h], term[h])
    for h in range(len(column)):
        column[h] += vlog(total[h])
