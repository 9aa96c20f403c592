"""The label updates of Neal's (2000) Algorithm 8."""

import numpy as np

from bnp_ecology.numerics.compiled import kernel


@kernel
def _choose(rng: np.random.Generator, log_weights: np.ndarray) -> int:
    cumulative = np.exp(log_weights - log_weights.max()).cumsum()
    return min(np.searchsorted(cumulative, rng.random() * cumulative[-1], side="right"), len(cumulative) - 1)


@kernel
def reseat_until_new_group(
    rng: np.random.Generator,
    start: int,
    labels: np.ndarray,
    sizes: np.ndarray,
    alpha: float,
    row_of_unit: np.ndarray,
    in_group: np.ndarray,
    in_auxiliary: np.ndarray,
) -> tuple[int, int]:
    """Reseats units from ``start`` on, and stops at one that opens a group.

    ``in_group`` is the (row, slot) log-likelihood, and ``in_auxiliary`` that of each unit under its own
    fresh draws from the base measure. Returns that unit and the draw that it took, so that the caller can
    fill in the new group's column; or the number of units, at the end.
    """
    slots, auxiliaries = len(sizes), in_auxiliary.shape[1]
    log_weights = np.empty(slots + auxiliaries)
    log_share = np.log(alpha / auxiliaries)
    for unit in range(start, len(labels)):
        old, row = labels[unit], in_group[row_of_unit[unit]]
        sizes[old] -= 1
        for slot in range(slots):
            log_weights[slot] = np.log(sizes[slot]) + row[slot] if sizes[slot] else -np.inf
        log_weights[slots:] = (
            log_share + in_auxiliary[unit] if sizes.min() == 0 else np.full(auxiliaries, -np.inf)
        )
        if sizes[old] == 0:
            # The value of a group that this unit was alone in stands in for the first fresh draw.
            log_weights[old], log_weights[slots] = log_share + row[old], -np.inf
        choice = _choose(rng, log_weights)
        empty = np.flatnonzero(sizes == 0)
        labels[unit] = choice if choice < slots else empty[rng.integers(0, len(empty))]
        sizes[labels[unit]] += 1
        if choice >= slots:
            return unit, choice - slots
    return len(labels), 0


@kernel
def reseat_among_slots(
    rng: np.random.Generator, units: np.ndarray, labels: np.ndarray, alpha: float, in_slot: np.ndarray
) -> None:
    """The same update with the model's empty slots as the auxiliary values."""
    sizes = np.bincount(labels, minlength=in_slot.shape[1])
    for unit in units:
        sizes[labels[unit]] -= 1
        share = alpha / max(1, (sizes == 0).sum())
        labels[unit] = _choose(rng, np.log(np.where(sizes > 0, sizes, share)) + in_slot[unit])
        sizes[labels[unit]] += 1
