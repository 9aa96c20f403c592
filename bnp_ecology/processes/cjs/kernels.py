"""The Cormack-Jolly-Seber likelihood. ``phi`` is (history, interval) and ``p`` is (history, occasion, group).

``chi[t]`` is the probability that an animal alive on occasion ``t`` is never seen again.
"""

import numpy as np

from bnp_ecology.likelihoods.bernoulli import add_detection_gradient, add_detections, at
from bnp_ecology.numerics.compiled import kernel

_SAFE_FROM_UNDERFLOW = 1e-280


@kernel
def _first_and_last(history: np.ndarray) -> tuple[int, int]:
    first = last = -1
    for t in range(len(history)):
        if history[t] > 0:
            first, last = (t if first < 0 else first), t
    return first, last


@kernel
def _missed(history: np.ndarray, p: np.ndarray, t: int, k: int) -> float:
    return 1.0 if history[t] < 0 else 1 - p[at(p, 0, t), k]


@kernel
def _fill_log_chi(
    history: np.ndarray, last: int, phi: np.ndarray, p: np.ndarray, k: int, log_chi: np.ndarray
) -> None:
    log_chi[-1] = 0
    for t in range(len(history) - 2, last - 1, -1):
        survival = phi[at(phi, 0, t)]
        unseen = survival * _missed(history, p, t + 1, k)
        if survival < 1:
            log_chi[t] = np.log(1 - survival + unseen * np.exp(log_chi[t + 1]))
        else:
            log_chi[t] = np.log(unseen) + log_chi[t + 1]


@kernel
def log_likelihood(y: np.ndarray, phi: np.ndarray, p: np.ndarray) -> np.ndarray:
    occasions, groups = y.shape[1], p.shape[2]
    out = np.zeros((len(y), groups))
    chi, log_chi = np.empty(groups), np.empty(occasions)
    for h in range(len(y)):
        history, survival, detection, row = y[h], phi[at(phi, 0, h)], p[at(p, 0, h)], out[h]
        first, last = _first_and_last(history)
        if first < 0:
            row[:] = -np.inf
            continue
        add_detections(history, first + 1, last + 1, detection, row)
        survived = 0.0
        for t in range(first, last):
            survived += np.log(survival[at(survival, 0, t)])
        chi[:] = 1
        for t in range(occasions - 2, last - 1, -1):
            stays = survival[at(survival, 0, t)]
            for k in range(groups):
                chi[k] = 1 - stays + stays * _missed(history, detection, t + 1, k) * chi[k]
        for k in range(groups):
            if chi[k] > _SAFE_FROM_UNDERFLOW:
                row[k] += survived + np.log(chi[k])
            else:
                _fill_log_chi(history, last, survival, detection, k, log_chi)
                row[k] += survived + log_chi[last]
    return out


@kernel
def gradient(
    y: np.ndarray, phi: np.ndarray, p: np.ndarray, cotangent: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    by_phi, by_p = np.zeros_like(phi), np.zeros_like(p)
    occasions = y.shape[1]
    log_chi = np.empty(occasions)
    for h in range(len(y)):
        history, i, j = y[h], at(phi, 0, h), at(p, 0, h)
        first, last = _first_and_last(history)
        if first < 0:
            continue
        add_detection_gradient(history, first + 1, last + 1, p[j], cotangent[h], by_p[j])
        total = cotangent[h].sum()
        for t in range(first, last):
            by_phi[i, at(phi, 1, t)] += total / phi[i, at(phi, 1, t)]
        for k in range(p.shape[2]):
            if cotangent[h, k] == 0:
                continue
            _fill_log_chi(history, last, phi[i], p[j], k, log_chi)
            # The log-probability of being alive and still unseen, over chi[last].
            log_reach = -log_chi[last]
            for t in range(last, occasions - 1):
                survival, missed = phi[i, at(phi, 1, t)], _missed(history, p[j], t + 1, k)
                onward = np.exp(log_reach + log_chi[t + 1])
                by_phi[i, at(phi, 1, t)] += cotangent[h, k] * (missed * onward - np.exp(log_reach))
                if history[t + 1] >= 0:
                    by_p[j, at(p, 1, t + 1), k] -= cotangent[h, k] * survival * onward
                log_reach += np.log(survival * missed)
    return by_phi, by_p


@kernel
def alive(y: np.ndarray, phi: np.ndarray, p: np.ndarray, membership: np.ndarray) -> np.ndarray:
    """The probability of being alive on each occasion, given the history. NaN before first capture."""
    out, log_chi = np.zeros(y.shape), np.empty(y.shape[1])
    for h in range(len(y)):
        history, survival, detection = y[h], phi[at(phi, 0, h)], p[at(p, 0, h)]
        first, last = _first_and_last(history)
        out[h, :first], out[h, first : last + 1] = np.nan, 1
        for k in range(p.shape[2]):
            if membership[h, k] > 0:
                _fill_log_chi(history, last, survival, detection, k, log_chi)
                log_reach = -log_chi[last]
                for t in range(last + 1, y.shape[1]):
                    log_reach += np.log(survival[at(survival, 0, t - 1)] * _missed(history, detection, t, k))
                    out[h, t] += membership[h, k] * np.exp(log_reach + log_chi[t])
    return out
