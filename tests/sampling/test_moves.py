"""Each move, alone, keeps the joint distribution of parameters and data (Geweke 2004)."""

import itertools

import numpy as np
import pymc as pm
import pytest
from oracles import assert_mean, cjs_by_enumeration, occupancy_by_enumeration
from scipy import special, stats

import bnp_ecology as be
from bnp_ecology.models.specification import Specification
from bnp_ecology.processes.cjs.process import CJSProcess
from bnp_ecology.processes.occupancy.process import OccupancyProcess
from bnp_ecology.sampling.collapsed.chain import Chain
from bnp_ecology.sampling.collapsed.problem import pose
from bnp_ecology.sampling.collapsed.state import FOLLOW, FOLLOW_PAIRS, MOVES

UNITS, REPLICATES, STICKS = 12, 2500, 60
FORMS = {
    "dp": be.DirichletProcess(),
    "estimated": be.FiniteMixture(3, "estimated"),
    "equal": be.FiniteMixture(3),
}
BASE, SHARED, FLOOR = stats.beta(2, 1.5), stats.beta(1.5, 2), 0.05


def posed(process, form):
    """With every possible history, so that new data need only new counts."""
    priors = {"p": pm.Truncated.dist(pm.Beta.dist(*BASE.args), lower=FLOOR)}
    priors |= {
        "dp": {"alpha": pm.Gamma.dist(3, 2)},
        "estimated": {"weights": pm.Dirichlet.dist(np.full(3, 2.0))},
    }.get(form, {})
    histories = [(1,) * (process == "cjs") + rest for rest in itertools.product([0, 1], repeat=3)]
    kind, data = (CJSProcess, be.CaptureData) if process == "cjs" else (OccupancyProcess, be.OccupancyData)
    specification = Specification(
        kind,
        data(histories),
        FORMS[form],
        priors | {"phi" if process == "cjs" else "psi": pm.Beta.dist(*SHARED.args)},
    )
    return pose(specification), histories


def from_the_prior(rng, form):
    shared, alpha = SHARED.rvs(REPLICATES, rng), rng.gamma(3, 1 / 2, REPLICATES)
    if form == "dp":
        left = np.cumprod(rng.random((REPLICATES, STICKS)) ** (1 / alpha[:, None]), axis=1)
        weights = np.column_stack([left[:, -1], -np.diff(left, axis=1, prepend=1)]) + 1e-200
    else:
        weights = (
            rng.dirichlet([2, 2, 2], REPLICATES) if form == "estimated" else np.full((REPLICATES, 3), 1 / 3)
        )
    return shared, alpha, weights, BASE.ppf(rng.uniform(BASE.cdf(FLOOR), 1, weights.shape))


def statistics(shared, alpha, weights, p, counts):
    weights = weights / weights.sum()
    mean = weights @ p
    return [
        shared,
        alpha,
        mean,
        weights @ (p - mean) ** 2,
        weights @ weights,
        shared * mean,
        shared * counts[0],
        mean * counts[0],
    ]


@pytest.mark.parametrize(
    ("process", "form", "move"),
    [
        *(("occupancy", "dp", move) for move in ("shift", "weigh", "ridge", "trade", "split", "renew")),
        *(("occupancy", "estimated", move) for move in ("weigh", "ridge", "trade")),
        *(("occupancy", "equal", move) for move in ("shift", "redraw", "trade")),
        *((process, "dp", move) for process in ("occupancy", "cjs") for move in ("walk", "leap")),
        ("cjs", "dp", "ridge"),
    ],
)
def test_move_keeps_the_joint_distribution(process, form, move):
    rng = np.random.default_rng(1)
    problem, histories = posed(process, form)
    chain = Chain(problem._replace(powers=np.ones(1)), rng)
    chain.tuning.plan[:], chain.tuning.following[:], chain.tuning.angles[:] = 0, 1, 1.2
    chain.tuning.plan[[MOVES.index(move), FOLLOW, FOLLOW_PAIRS]] = 12, 50, 50
    state, now, trace = chain.ladder, chain.ladder.scalars[0], chain.blank_trace(1, False)
    shared, alpha, weights, p = from_the_prior(rng, form)
    oracle = {
        "cjs": lambda h: cjs_by_enumeration(h, [shared[:, None]] * 4, [p] * 4),
        "occupancy": lambda h: occupancy_by_enumeration(h, shared[:, None], [p] * 3),
    }
    chances = np.column_stack([(oracle[process](history) * weights).sum(axis=1) for history in histories])
    changes = []
    for i in range(REPLICATES):
        counts = np.bincount(
            problem.specification.pool.inverse, rng.multinomial(UNITS, chances[i] / chances[i].sum())
        )
        problem.target.counts[:] = np.r_[counts, 0][problem.order]
        now["atoms"], now["alpha"], state.theta[0] = p.shape[1], alpha[i], special.logit(shared[i])
        state.mass[0, : p.shape[1]], state.log_odds[0, : p.shape[1]] = weights[i], special.logit(p[i])
        chain.rebuilding = True
        chain.advance(trace, 0, 1)
        atoms = slice(now["atoms"][0])
        after = statistics(
            special.expit(state.theta[0, 0]),
            now["alpha"][0],
            state.mass[0, atoms],
            special.expit(state.log_odds[0, atoms]),
            counts,
        )
        changes.append(np.subtract(after, statistics(shared[i], alpha[i], weights[i], p[i], counts)))
    moved = [change for change in np.transpose(changes) if change.std() > 1e-6]
    assert moved
    for change in moved:
        assert abs(change.mean()) < 4 * change.std() / np.sqrt(REPLICATES)


@pytest.mark.parametrize("form", FORMS)
def test_the_prior_comes_back_when_there_are_no_data(form):
    problem, _ = posed("occupancy", form)
    problem.target.counts[:] = 0
    chain = Chain(problem, np.random.default_rng(1))
    trace = chain.blank_trace(20_000, True)
    chain.advance(trace, 0, 20_000, sweeps=2)
    assert_mean(special.expit(trace.theta[:, 0]), SHARED.mean())
    assert_mean((trace.weights * trace.p).sum(axis=1), BASE.expect(lb=FLOOR, conditional=True))
    if form == "estimated":
        assert_mean((trace.weights**2).sum(axis=1), 3 / 7)
    if form == "dp":
        assert_mean(trace.scalars["alpha"], 1.5)
        assert_mean(trace.weights[:, 0], stats.gamma(3, scale=0.5).expect(lambda alpha: 1 / (1 + alpha)))
        for stick in (0, 3, 12):
            assert_mean(trace.uniforms[:, stick], 0.5)
