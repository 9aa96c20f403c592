"""The part that the likelihoods share: independent detections over a run of occasions."""

import numpy as np

from bnp_ecology.numerics.compiled import kernel


@kernel
def at(array: np.ndarray, axis: int, position: int) -> int:
    """The index along an axis that may have one entry for all positions."""
    return position if array.shape[axis] > 1 else 0


@kernel
def add_detections(y: np.ndarray, start: int, stop: int, p: np.ndarray, total: np.ndarray) -> None:
    """Adds the log-probability of ``y[start:stop]`` to each group's total. ``p`` is (occasion, group)."""
    seen = missed = 0
    for t in range(start, stop):
        seen += y[t] > 0
        missed += y[t] == 0
        # When p is the same throughout, the logarithms are taken once.
        if p.shape[0] > 1 or t == stop - 1:
            row = p[at(p, 0, t)]
            for k in range(len(total)):
                if seen:
                    total[k] += seen * np.log(row[k])
                if missed:
                    total[k] += missed * np.log1p(-row[k])
            seen = missed = 0


@kernel
def add_detection_gradient(
    y: np.ndarray, start: int, stop: int, p: np.ndarray, cotangent: np.ndarray, gradient: np.ndarray
) -> None:
    for t in range(start, stop):
        if y[t] >= 0:
            i = at(p, 0, t)
            for k in range(len(cotangent)):
                if cotangent[k] != 0:
                    gradient[i, k] += cotangent[k] / (p[i, k] if y[t] else p[i, k] - 1)
