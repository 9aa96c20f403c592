"""The forward algorithm in logs, with its gradient, for any process with a hidden Markov chain.

``active`` (history, step) is 1 from the step at which the chain starts. ``initial`` is (history, state),
``transition`` is (history, step - 1, from, to), and ``log_emission`` is (history, step, state, group).
"""

import numpy as np

from bnp_ecology.likelihoods.bernoulli import at
from bnp_ecology.likelihoods.ops import Likelihood, contiguous
from bnp_ecology.numerics.compiled import kernel


@kernel
def _log_dot(logs: np.ndarray, factors: np.ndarray) -> float:
    """log(sum(exp(logs) * factors)), scaled by the largest term that counts."""
    peak, total = -np.inf, 0.0
    for i in range(len(logs)):
        if factors[i] > 0:
            peak = max(peak, logs[i])
    for i in range(len(logs)):
        if factors[i] > 0 and logs[i] > -np.inf:
            total += factors[i] * (1.0 if logs[i] == peak else np.exp(logs[i] - peak))
    return peak + np.log(total)


@kernel
def _forward(
    start: int, initial: np.ndarray, transition: np.ndarray, log_emission: np.ndarray, forward: np.ndarray
) -> float:
    """Fills the log-probability of each state and of the observations so far. Returns their total."""
    steps, states = forward.shape
    for t in range(start, steps):
        for state in range(states):
            if log_emission[t, state] == -np.inf:
                forward[t, state] = -np.inf
            elif t == start:
                forward[t, state] = np.log(initial[state]) + log_emission[t, state]
            else:
                arriving = transition[at(transition, 0, t - 1), :, state]
                forward[t, state] = _log_dot(forward[t - 1], arriving) + log_emission[t, state]
    peak, total = forward[-1].max(), 0.0
    for state in range(states if peak > -np.inf else 0):
        total += np.exp(forward[-1, state] - peak)
    return peak + np.log(total)


@kernel
def log_likelihood(
    active: np.ndarray, initial: np.ndarray, transition: np.ndarray, log_emission: np.ndarray
) -> np.ndarray:
    out, forward = np.empty((len(active), log_emission.shape[3])), np.empty(log_emission.shape[1:3])
    for h in range(len(active)):
        chain = (active[h].argmax(), initial[at(initial, 0, h)], transition[at(transition, 0, h)])
        for k in range(out.shape[1]):
            out[h, k] = _forward(*chain, log_emission[h, :, :, k], forward)
    return out


@kernel
def gradient(
    active: np.ndarray,
    initial: np.ndarray,
    transition: np.ndarray,
    log_emission: np.ndarray,
    cotangent: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    by_initial, by_transition, by_emission = (
        np.zeros_like(initial),
        np.zeros_like(transition),
        np.zeros_like(log_emission),
    )
    _, steps, states, groups = log_emission.shape
    forward, backward, onward = np.empty((steps, states)), np.empty(states), np.empty(states)
    for h in range(len(active)):
        start, i, j = active[h].argmax(), at(initial, 0, h), at(transition, 0, h)
        for k in range(groups):
            weight = cotangent[h, k]
            total = (
                _forward(start, initial[i], transition[j], log_emission[h, :, :, k], forward)
                if weight
                else -np.inf
            )
            if total == -np.inf:
                continue
            # The log-probability of the later observations, over the total.
            backward[:] = -total
            for t in range(steps - 1, start - 1, -1):
                for state in range(states):
                    by_emission[h, t, state, k] = weight * np.exp(forward[t, state] + backward[state])
                    onward[state] = backward[state] + log_emission[h, t, state, k]
                step = at(transition, 1, t - 1)
                for state in range(states):
                    if t == start:
                        by_initial[i, state] += weight * np.exp(min(onward[state], 700.0))
                        continue
                    for to in range(states):
                        by_transition[j, step, state, to] += weight * np.exp(
                            min(forward[t - 1, state] + onward[to], 700.0)
                        )
                    backward[state] = _log_dot(onward, transition[j, step, state])
    return by_initial, by_transition, by_emission


LIKELIHOOD = Likelihood(__name__, log_likelihood, gradient)


def smoothed(active: np.ndarray, *arrays: np.ndarray, membership: np.ndarray) -> np.ndarray:
    """Each state's probability as (history, step, state). It is the gradient by the log emissions."""
    states = gradient(*contiguous(active, *arrays, membership))[2].sum(axis=3)
    return np.where(active[..., None], states, np.nan)
