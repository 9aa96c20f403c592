"""Whole paths of the hidden chain, drawn given the histories by forward filtering and backward sampling."""

from collections.abc import Sequence

import numpy as np

from bnp_ecology.likelihoods.chain import HiddenChain
from bnp_ecology.likelihoods.chain_arrays import forward_arrays

# A possible state keeps at least this log-chance, since a later observation may rule out the others.
_LEAST_LOG = -600.0


def draw_state_counts(
    chain: HiddenChain,
    rng: np.random.Generator,
    y: np.ndarray,
    parameters: Sequence[np.ndarray],
    p: np.ndarray,
    members: np.ndarray,
) -> np.ndarray:
    """How many of a row's units are in each state, as (row, season, state), when each follows one path.

    ``members`` is (row, group): how many units each group has. Those in one state are alike, so they step
    back together by one multinomial draw, and the cost does not depend on their number.
    """
    rows, groups = np.nonzero(members)
    own_parameters = [array[rows] if len(array) > 1 else array for array in parameters]
    own_p = np.broadcast_to(p, (len(y), *p.shape[1:]))[rows, :, groups, None]
    active, initial, transition, log_emission = forward_arrays(
        chain, y[rows], y.shape[1], own_parameters, own_p, np
    )
    active, seasons = active.astype(bool), active.shape[1]
    transition = np.broadcast_to(transition, (len(transition), max(seasons - 1, 1), *transition.shape[2:]))
    filtered = _filtered(active, initial, transition, log_emission[..., 0])
    counts = np.zeros(filtered.shape, np.int64)
    counts[:, -1] = _dealt(rng, members[rows, groups] * active[:, -1], filtered[:, -1])
    for t in reversed(range(seasons - 1)):
        cell, later = np.nonzero(counts[:, t + 1] * active[:, t, None])
        arriving = transition[cell if len(transition) > 1 else 0, t, :, later]
        np.add.at(counts[:, t], cell, _dealt(rng, counts[cell, t + 1, later], filtered[cell, t] * arriving))
    by_row = np.zeros((len(y), *counts.shape[1:]), np.int64)
    np.add.at(by_row, rows, counts)
    return by_row


def _filtered(
    active: np.ndarray, initial: np.ndarray, transition: np.ndarray, log_emission: np.ndarray
) -> np.ndarray:
    """(history, step, state): in proportion to each state's chance, given the observations so far."""
    filtered, expected = np.empty(log_emission.shape), initial
    for t in range(active.shape[1]):
        if t:
            moved = np.einsum("...i,...ij->...j", filtered[:, t - 1], transition[:, t - 1])
            expected = np.where(active[:, t - 1, None], moved, initial)
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(expected) + log_emission[:, t]
            scaled = np.maximum(logs - logs.max(axis=1, keepdims=True), _LEAST_LOG)
        filtered[:, t] = np.where(logs > -np.inf, np.exp(scaled), 0)
    return filtered


def _dealt(rng: np.random.Generator, units: np.ndarray, weights: np.ndarray) -> np.ndarray:
    total = weights.sum(axis=1, keepdims=True)
    return rng.multinomial(units, weights / np.where(total > 0, total, 1))
