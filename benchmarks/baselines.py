"""The models as a skilled user writes them in plain PyMC. Nothing here uses bnp_ecology.

Thirty non-centred sticks, states and labels summed out, equal histories pooled, sampled by nutpie.
The loops are unrolled, since scan was no faster for any of these models.
The free variables have the names of ours, so that the two log-densities can be compared.
Run as a script, it compiles and fits one model: baselines.py cjs|occupancy HISTORIES.npy
"""

import sys
from typing import Any, NamedTuple

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

STICKS = 30
SETTINGS = {"draws": 2000, "tune": 1000, "chains": 4, "progress_bar": False}
# For the models whose draws take tens of milliseconds.
SHORT_SETTINGS = SETTINGS | {"draws": 500, "tune": 400, "chains": 2}


class Design(NamedTuple):
    """A formula's cells, and the default prior of its coefficients."""

    centred: np.ndarray  # (..., slope): the columns after the intercept, less their means over the data
    means: np.ndarray
    basis: np.ndarray  # (slope, direction): takes standard normals to the slopes


def slopes_of(name: str, design: Design) -> tuple[Any, Any]:
    """The slopes, and what they add to the log-odds in each cell."""
    standardised = pm.Normal(f"{name}_standardised", shape=design.basis.shape[1])
    by_cell = (design.centred @ design.basis).reshape(-1, design.basis.shape[1])
    return pt.dot(design.basis, standardised), pt.dot(by_cell, standardised).reshape(
        design.centred.shape[:-1]
    )


def log_odds_of(name: str, design: Design) -> Any:
    centre, (slopes, shift) = pm.Logistic(f"{name}_centre"), slopes_of(name, design)
    pm.Deterministic(f"{name}_coef", pt.concatenate([[centre - pt.dot(design.means, slopes)], slopes]))
    return centre + shift


def detection_shift(design: Design) -> Any:
    slopes, shift = slopes_of("p", design)
    pm.Deterministic("p_coef", slopes)
    return shift


def dirichlet_process() -> tuple[Any, Any]:
    """Each stick's detection probability and log weight."""
    alpha = pm.Gamma("alpha", 1, 1)
    log_left = pt.log(pm.Uniform("weights_uniform", shape=STICKS - 1)) / alpha
    log_weights = pt.zeros(STICKS)[1:].inc(log_left.cumsum())[:-1].inc(pt.log1mexp(log_left))
    return pm.Uniform("p", shape=STICKS), log_weights


def add_mixture(by_stick: Any, log_weights: Any, counts: np.ndarray) -> None:
    pm.Potential("histories", pt.dot(counts, pt.logsumexp(by_stick + log_weights, axis=1)))


def cjs(y: np.ndarray) -> pm.Model:
    occasions = y.shape[1]
    caught = [np.flatnonzero(history) for history in y]
    records = [(t[-1] - t[0], len(t) - 1, occasions - 1 - t[-1]) for t in caught if t[0] < occasions - 1]
    distinct, counts = np.unique(records, axis=0, return_counts=True)
    span, recaptures, remaining = distinct[:, :1], distinct[:, 1:2], distinct[:, 2]
    with pm.Model() as model:
        phi = pm.Uniform("phi")
        p, log_weights = dirichlet_process()
        never_again = [pt.ones(STICKS)]
        while len(never_again) < occasions:
            never_again.append(1 - phi + phi * (1 - p) * never_again[-1])
        alive = span * pt.log(phi) + recaptures * pt.log(p) + (span - recaptures) * pt.log1p(-p)
        add_mixture(alive + pt.log(pt.stack(never_again))[remaining], log_weights, counts)
    return model


def occupancy(y: np.ndarray) -> pm.Model:
    visits = y.shape[1]
    detections = np.arange(visits + 1)[:, None]
    with pm.Model() as model:
        psi = pm.Uniform("psi")
        p, log_weights = dirichlet_process()
        occupied = pt.log(psi) + detections * pt.log(p) + (visits - detections) * pt.log1p(-p)
        by_stick = occupied[0].set(pt.logaddexp(occupied[0], pt.log1p(-psi)))
        add_mixture(by_stick, log_weights, np.bincount(y.sum(axis=1), minlength=visits + 1))
    return model


def occupancy_with_covariates(y: np.ndarray, on_psi: np.ndarray, on_p: np.ndarray) -> pm.Model:
    """The slopes of psi are uncorrelated and scaled as bnp_ecology's default priors have them."""
    detections, visits = y.sum(axis=1)[:, None], y.shape[1]
    to_slopes = 1.5 * np.linalg.inv(np.linalg.cholesky(np.cov(on_psi.T, bias=True))).T
    with pm.Model() as model:
        slopes = pt.dot(to_slopes, pm.Normal("z", shape=on_psi.shape[1]))
        centre = pm.Logistic("centre")
        pm.Deterministic("psi_coef", pt.concatenate([[centre - pt.dot(on_psi.mean(axis=0), slopes)], slopes]))
        occupancy_odds = (centre + pt.dot(on_psi - on_psi.mean(axis=0), slopes))[:, None]
        p, log_weights = dirichlet_process()
        log_odds = pm.math.logit(p) + pm.Normal("p_coef", 0, 1.5 / on_p.std()) * (on_p - on_p.mean())[:, None]
        occupied = pt.logsumexp(
            detections * log_odds - visits * pt.softplus(log_odds) + log_weights, axis=1, keepdims=True
        )
        either = pt.where(detections > 0, occupancy_odds + occupied, pt.softplus(occupancy_odds + occupied))
        pm.Potential("histories", (either - pt.softplus(occupancy_odds)).sum())
    return model


def cjs_by_class_and_time(y: np.ndarray, classes: np.ndarray, on_phi: Design, on_p: Design) -> pm.Model:
    """The designs are by (class, interval). With one p for all, the histories pool into counts by cell."""
    occasions = np.arange(y.shape[1])
    first, last = y.argmax(axis=1)[:, None], occasions[-1] - y[:, ::-1].argmax(axis=1)[:, None]
    alive = ((occasions > first) & (occasions <= last))[:, 1:]
    members = np.eye(classes.max() + 1)[classes].T
    caught, missed = members @ (alive * y[:, 1:]), members @ (alive * (1 - y[:, 1:]))
    last_seen = members @ (occasions == last)[:, :-1]
    with pm.Model() as model:
        phi = pt.sigmoid(log_odds_of("phi", on_phi))
        p = pt.sigmoid(pm.Logistic("p") + detection_shift(on_p))
        never_again = [1.0]
        for t in reversed(occasions[:-1]):
            never_again.append(1 - phi[:, t] + phi[:, t] * (1 - p[:, t]) * never_again[-1])
        chi = pt.stack(never_again[:0:-1], axis=1)
        known = caught * pt.log(phi * p) + missed * pt.log(phi * (1 - p))
        pm.Potential("histories", (known + last_seen * pt.log(chi)).sum())
    return model


def occupancy_by_region(y: np.ndarray, on_psi: Design, regions: np.ndarray) -> pm.Model:
    """The sticks are summed once for each number of detections, and not for each site."""
    detections, visits = y.sum(axis=1), y.shape[1]
    possible = np.arange(visits + 1)[:, None]
    with pm.Model() as model:
        effects = pm.HalfNormal("psi_region_effect_sd") * pm.Normal(
            "psi_region_effect_standardised", shape=int(regions.max()) + 1
        )
        psi = pt.sigmoid(log_odds_of("psi", on_psi) + effects[regions])
        p, log_weights = dirichlet_process()
        if_occupied = pt.exp(possible * pt.log(p) + (visits - possible) * pt.log1p(-p) + log_weights).sum(
            axis=1
        )
        pm.Potential("histories", pt.log(psi * if_occupied[detections] + (1 - psi) * (detections == 0)).sum())
    return model


def dynamic(y: np.ndarray, seasons: int, designs: dict[str, Design] | None = None) -> pm.Model:
    """With designs, colonisation, extinction and p change by season."""
    by_season = y.reshape(len(y), seasons, -1)
    distinct, counts = np.unique(
        np.stack([(by_season == code).sum(axis=2) for code in (1, 0)], axis=2), axis=0, return_counts=True
    )
    outcomes, outcome_of = np.unique(distinct.reshape(-1, 2), axis=0, return_inverse=True)
    outcome_of = outcome_of.reshape(-1, seasons).T
    seen, missed = outcomes.T[..., None].astype(float)
    with pm.Model() as model:
        psi = pm.Uniform("psi")
        gain, loss = (
            pt.sigmoid(log_odds_of(name, designs[name]))
            if designs
            else pt.full(seasons - 1, pm.Uniform(name))
            for name in ("colonisation", "extinction")
        )
        p, log_weights = dirichlet_process()
        if designs:
            p = pt.sigmoid(pm.math.logit(p) + detection_shift(designs["p"])[:, None, None])
        by_outcome = pt.exp(seen * pt.log(p) + missed * pt.log1p(-p))
        empty, occupied = 1 - psi, psi
        for t, outcome in enumerate(outcome_of):
            if t:
                empty, occupied = (
                    empty * (1 - gain[t - 1]) + occupied * loss[t - 1],
                    empty * gain[t - 1] + occupied * (1 - loss[t - 1]),
                )
            empty = empty * (1.0 * (seen[outcome] == 0))
            occupied = occupied * (by_outcome[t] if designs else by_outcome)[outcome]
        add_mixture(pt.log(empty + occupied + 1e-300), log_weights, counts)
    return model


def multistate(y: np.ndarray, states: int) -> pm.Model:
    distinct, counts = np.unique(y[y[:, :-1].any(axis=1)], axis=0, return_counts=True)
    caught_in = 1.0 * (distinct.T[:, None, :, None] == np.arange(1, states + 1)[:, None, None])
    first = (distinct > 0).argmax(axis=1)[:, None]
    with pm.Model() as model:
        phi, movement = pm.Uniform("phi", shape=states), pm.Dirichlet("movement", np.ones((states, states)))
        p, log_weights = dirichlet_process()
        offsets = pt.concatenate([[0.0], pm.Normal("p_offset", 0, 1.5, shape=states - 1)])
        detection = pt.sigmoid(pm.math.logit(p) + offsets[:, None, None])
        moves, shape = (phi[:, None] * movement).T, (states, len(counts), STICKS)
        # By (state, history, stick), so that each step is one matrix product.
        alive, dead = pt.as_tensor(np.broadcast_to(caught_in[0], shape)), 0.0
        for t, caught in enumerate(caught_in[1:], 1):
            unseen, flat = 1 - caught.sum(axis=0), alive.reshape((states, -1))
            dead = (dead + pt.dot(1 - phi, flat).reshape(shape[1:])) * unseen
            arrived = pt.dot(moves, flat).reshape(shape)
            alive = arrived * (caught * detection + unseen * (1 - detection)) + caught * (first == t)
        add_mixture(pt.log(alive.sum(axis=0) + dead), log_weights, counts)
    return model


def add_those_seen(by_stick: Any, seen_by_stick: Any, log_weights: Any, counts: np.ndarray) -> None:
    """N is summed out under the prior 1/N, which leaves the histories given that they were seen."""
    seen = pm.Deterministic("seen", pt.dot(pt.exp(log_weights), seen_by_stick))
    add_mixture(by_stick, log_weights, counts)
    pm.Potential("being_seen", -counts.sum() * pt.log(seen))


def closed(y: np.ndarray) -> pm.Model:
    occasions, (captures, counts) = y.shape[1], np.unique(y.sum(axis=1), return_counts=True)
    with pm.Model() as model:
        p, log_weights = dirichlet_process()
        by_stick = captures[:, None] * pt.log(p) + (occasions - captures[:, None]) * pt.log1p(-p)
        add_those_seen(by_stick, -pt.expm1(occasions * pt.log1p(-p)), log_weights, counts)
    return model


def jolly_seber(y: np.ndarray) -> pm.Model:
    """A history matters only by its first and last captures, and by their number."""
    occasions = y.shape[1]
    records = [(t[0], t[-1], len(t)) for t in map(np.flatnonzero, y)]
    distinct, counts = np.unique(records, axis=0, return_counts=True)
    first, last, captures = distinct.T
    span, captures = (last - first)[:, None], captures[:, None]
    with pm.Model() as model:
        phi, entry = pm.Uniform("phi"), pm.Dirichlet("entry", np.ones(occasions))
        p, log_weights = dirichlet_process()
        unmarked, never_again = [entry[0] * pt.ones(STICKS)], [pt.ones(STICKS)]
        for t in range(1, occasions):
            unmarked.append(phi * (1 - p) * unmarked[-1] + entry[t])
            never_again.append(1 - phi + phi * (1 - p) * never_again[-1])
        before, after = pt.stack(unmarked), pt.stack(never_again[::-1])
        between = span * pt.log(phi) + captures * pt.log(p) + (span + 1 - captures) * pt.log1p(-p)
        by_stick = pt.log(before)[first] + between + pt.log(after)[last]
        add_those_seen(by_stick, p * before.sum(axis=0), log_weights, counts)
    return model


if __name__ == "__main__":
    built = {"cjs": cjs, "occupancy": occupancy}[sys.argv[1]](np.load(sys.argv[2]))
    nutpie.sample(nutpie.compile_pymc_model(built), seed=1, **SETTINGS)
