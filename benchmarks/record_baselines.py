"""Uncertain records and dead recoveries in plain PyMC, written as those of ``baselines`` are."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from benchmarks.baselines import STICKS, Design, add_mixture, dirichlet_process, log_odds_of


def false_positives(y: np.ndarray) -> pm.Model:
    """A history matters only by how many visits have each code."""
    by_code = np.stack([(y == code).sum(axis=1) for code in range(3)], axis=1)
    distinct, counts = np.unique(by_code, axis=0, return_counts=True)
    nothing, certain, uncertain = distinct.T[..., None].astype(float)
    with pm.Model() as model:
        psi, sure, false = pm.Uniform("psi"), pm.Uniform("certainty"), pm.Uniform("false_positive")
        p, log_weights = dirichlet_process()
        occupied = nothing * pt.log1p(-p) + certain * pt.log(p * sure) + uncertain * pt.log(p * (1 - sure))
        empty = (certain == 0) * (1 - false) ** nothing * false**uncertain
        mixed = psi * pt.exp(occupied + log_weights).sum(axis=1) + (1 - psi) * empty[:, 0]
        pm.Potential("histories", pt.dot(counts, pt.log(mixed)))
    return model


def multievent(y: np.ndarray, states: int) -> pm.Model:
    distinct, counts = np.unique(y, axis=0, return_counts=True)
    shown = 1.0 * (distinct.T[:, None, :, None] == np.arange(1, states + 1)[:, None, None])
    hidden, unseen = (1.0 * (distinct.T[..., None] == code) for code in (states + 1, 0))
    first = (distinct > 0).argmax(axis=1)[:, None]
    with pm.Model() as model:
        phi, movement = pm.Uniform("phi", shape=states), pm.Dirichlet("movement", np.ones((states, states)))
        known = pm.Uniform("assignment", shape=states)[:, None, None]
        initial = pm.Dirichlet("initial", np.ones(states))[:, None, None]
        p, log_weights = dirichlet_process()
        offsets = pt.concatenate([[0.0], pm.Normal("p_offset", 0, 1.5, shape=states - 1)])
        detection = pt.sigmoid(pm.math.logit(p) + offsets[:, None, None])
        moves, shape = (phi[:, None] * movement).T, (states, len(counts), STICKS)
        recorded = [shown[t] * known + hidden[t] * (1 - known) for t in range(y.shape[1])]
        alive, dead = initial * recorded[0] * np.ones(shape), 0.0
        for t in range(1, y.shape[1]):
            flat = alive.reshape((states, -1))
            dead = (dead + pt.dot(1 - phi, flat).reshape(shape[1:])) * unseen[t]
            alive = pt.dot(moves, flat).reshape(shape) * (
                recorded[t] * detection + unseen[t] * (1 - detection)
            )
            alive += initial * recorded[t] * (first == t)
        add_mixture(pt.log(alive.sum(axis=0) + dead), log_weights, counts)
    return model


def live_dead(y: np.ndarray, years_young: np.ndarray, on_phi: Design) -> pm.Model:
    """The design has the old and then the young. Never being seen again is a geometric sum for each."""
    occasions = np.arange(y.shape[1])
    first, found = (y > 0).argmax(axis=1), (y == 2).any(axis=1)
    last = np.where(found, (y == 2).argmax(axis=1) - 1, (occasions * (y == 1)).max(axis=1))
    span, left = last - first, np.where(found, 0, occasions[-1] - last)
    still_young = np.maximum(years_young - span, 0)
    records = [
        *(np.minimum(span, years_young), span, (y == 1).sum(axis=1) - 1),
        *(found & (still_young == 0), found & (still_young > 0), np.minimum(still_young, left), left),
    ]
    distinct, counts = np.unique(np.column_stack(records), axis=0, return_counts=True)
    young, span, recaptures, died_old, died_young, young_left, left = distinct.T[..., None].astype(float)
    with pm.Model() as model:
        phi, recovery = pt.sigmoid(log_odds_of("phi", on_phi)), pm.Uniform("recovery")
        p, log_weights = dirichlet_process()

        def never_again(survival: Any, years: np.ndarray, afterwards: Any) -> Any:
            missed = survival * (1 - p)
            throughout = pt.exp(years * pt.log(missed))
            return (1 - survival) * (1 - recovery) * (1 - throughout) / (1 - missed) + throughout * afterwards

        lived = young * pt.log(phi[1]) + (span - young) * pt.log(phi[0])
        died = died_old * pt.log((1 - phi[0]) * recovery) + died_young * pt.log((1 - phi[1]) * recovery)
        caught = recaptures * pt.log(p) + (span - recaptures) * pt.log1p(-p)
        lost = never_again(phi[1], young_left, never_again(phi[0], left - young_left, 1.0))
        add_mixture(lived + died + caught + pt.log(lost), log_weights, counts)
    return model
