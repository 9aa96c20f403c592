"""The models as a skilled user writes them in plain PyMC. Nothing here uses bnp_ecology.

Thirty non-centred sticks, states and labels summed out, equal histories pooled, sampled by nutpie.
Run as a script, it compiles and fits one model: baselines.py cjs|occupancy HISTORIES.npy
"""

import sys
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt

STICKS = 30
SETTINGS = {"draws": 2000, "tune": 1000, "chains": 4, "progress_bar": False}


def dirichlet_process() -> tuple[Any, Any]:
    """Each stick's detection probability and log weight."""
    alpha = pm.Gamma("alpha", 1, 1)
    log_left = pt.log(pm.Uniform("breaks", shape=STICKS - 1)) / alpha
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


def dynamic(y: np.ndarray, seasons: int) -> pm.Model:
    by_season = y.reshape(len(y), seasons, -1)
    distinct, counts = np.unique(
        np.stack([(by_season == code).sum(axis=2) for code in (1, 0)], axis=1), axis=0, return_counts=True
    )
    seen, missed = distinct.transpose(1, 2, 0)[..., None].astype(float)
    with pm.Model() as model:
        psi, colonisation, extinction = (pm.Uniform(name) for name in ("psi", "colonisation", "extinction"))
        p, log_weights = dirichlet_process()

        def season(if_occupied: Any, if_empty: Any, empty: Any, occupied: Any, gain: Any, loss: Any) -> Any:
            empty, occupied = empty * if_empty, occupied * if_occupied
            return empty * (1 - gain) + occupied * loss, empty * gain + occupied * (1 - loss)

        emissions = [pt.exp(seen * pt.log(p) + missed * pt.log1p(-p)), pt.as_tensor(1.0 * (seen == 0))]
        start = pt.ones((len(counts), STICKS))
        empty, occupied = pytensor.scan(
            season,
            emissions,
            [start * (1 - psi), start * psi],
            [colonisation, extinction],
            return_updates=False,
        )
        add_mixture(pt.log(empty[-1] + occupied[-1] + 1e-300), log_weights, counts)
    return model


def multistate(y: np.ndarray, states: int) -> pm.Model:
    distinct, counts = np.unique(y[y[:, :-1].any(axis=1)], axis=0, return_counts=True)
    caught_in = 1.0 * (distinct.T[..., None, None] == np.arange(1, states + 1))
    started = 1.0 * (np.arange(y.shape[1])[:, None] > (distinct > 0).argmax(axis=1))[..., None, None]
    with pm.Model() as model:
        phi, movement = pm.Uniform("phi", shape=states), pm.Dirichlet("movement", np.ones((states, states)))
        p, log_weights = dirichlet_process()
        offsets = pt.concatenate([[0.0], pm.Normal("p_offset", 0, 1.5, shape=states - 1)])

        def occasion(
            caught: Any, begun: Any, alive: Any, dead: Any, survival: Any, moves: Any, detection: Any
        ) -> Any:
            unseen = 1 - caught.sum(axis=-1, keepdims=True)
            arrived = pt.dot(alive * survival, moves) * (caught * detection + unseen * (1 - detection))
            return begun * arrived + (1 - begun) * caught, (dead + pt.dot(alive, 1 - survival)) * unseen[
                ..., 0
            ]

        start = [pt.zeros((len(counts), STICKS, states)), pt.zeros((len(counts), STICKS))]
        fixed = [phi, movement, pt.sigmoid(pm.math.logit(p)[:, None] + offsets)]
        alive, dead = pytensor.scan(
            occasion, [pt.as_tensor(caught_in), pt.as_tensor(started)], start, fixed, return_updates=False
        )
        add_mixture(pt.log(alive[-1].sum(axis=-1) + dead[-1]), log_weights, counts)
    return model


if __name__ == "__main__":
    built = {"cjs": cjs, "occupancy": occupancy}[sys.argv[1]](np.load(sys.argv[2]))
    nutpie.sample(nutpie.compile_pymc_model(built), seed=1, **SETTINGS)
