"""The single-season occupancy likelihood. ``psi`` is (history, 1) and ``p`` is (history, visit, group)."""

import numpy as np

from bnp_ecology.likelihoods.bernoulli import add_detection_gradient, add_detections, at
from bnp_ecology.numerics.compiled import kernel


@kernel
def _ever_detected(history: np.ndarray) -> bool:
    return history.max() > 0


@kernel
def log_likelihood(y: np.ndarray, psi: np.ndarray, p: np.ndarray) -> np.ndarray:
    out = np.zeros((len(y), p.shape[2]))
    for h in range(len(y)):
        occupied, row = psi[at(psi, 0, h), 0], out[h]
        add_detections(y[h], 0, y.shape[1], p[at(p, 0, h)], row)
        if _ever_detected(y[h]) or occupied == 1:
            row += np.log(occupied)
        else:
            for k in range(len(row)):
                row[k] = np.log(1 - occupied + occupied * np.exp(row[k]))
    return out


@kernel
def gradient(
    y: np.ndarray, psi: np.ndarray, p: np.ndarray, cotangent: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    by_psi, by_p = np.zeros_like(psi), np.zeros_like(p)
    visits, groups = y.shape[1], p.shape[2]
    all_missed, through_p = np.empty(groups), np.empty(groups)
    for h in range(len(y)):
        i, j = at(psi, 0, h), at(p, 0, h)
        occupied = psi[i, 0]
        if _ever_detected(y[h]):
            by_psi[i, 0] += cotangent[h].sum() / occupied
            add_detection_gradient(y[h], 0, visits, p[j], cotangent[h], by_p[j])
            continue
        all_missed[:] = 0
        add_detections(y[h], 0, visits, p[j], all_missed)
        for k in range(groups):
            through_p[k] = 0
            if cotangent[h, k] != 0:
                unseen = np.exp(all_missed[k])
                likelihood = 1 - occupied + occupied * unseen
                by_psi[i, 0] += cotangent[h, k] * np.expm1(all_missed[k]) / likelihood
                through_p[k] = cotangent[h, k] * (occupied * unseen / likelihood if occupied < 1 else 1.0)
        add_detection_gradient(y[h], 0, visits, p[j], through_p, by_p[j])
    return by_psi, by_p
