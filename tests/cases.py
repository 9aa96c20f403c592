"""Data sets and helpers that several test files use."""

import arviz as az
import numpy as np
from hypothesis import strategies as st
from oracles import cjs_by_enumeration, occupancy_by_enumeration
from scipy import optimize, special

import bnp_ecology as be
from bnp_ecology.processes.cjs import process as cjs
from bnp_ecology.processes.occupancy import process as occupancy

UNCOMPILED = {"mode": "FAST_COMPILE"}


def sites(size=60, seed=1, **changes):
    rng = np.random.default_rng(seed)
    x, wind = rng.normal(size=size), rng.normal(size=(size, 5))
    p = special.expit(special.logit(rng.choice([0.25, 0.8], (size, 1))) - 0.6 * wind)
    y = be.simulate_occupancy(size, 5, psi=special.expit(0.3 + x), p=p, random_seed=rng).y
    covariates = {"x": x, "z": rng.normal(size=size), "habitat": rng.choice(["bog", "field", "wood"], size)}
    covariates |= {name: change(covariates) for name, change in changes.items()}
    return be.OccupancyData(y, covariates=covariates, visit_covariates={"wind": wind})


def animals():
    rng = np.random.default_rng(1)
    y = be.simulate_captures(60, 5, phi=0.8, p=[0.3, 0.8], first=rng.integers(5, size=60), random_seed=1).y
    covariates = {"sex": rng.choice(["F", "M"], 60), "colony": rng.choice(list("abc"), 60)}
    return be.CaptureData(
        y,
        covariates=covariates,
        visit_covariates={"effort": [1, 4, 2, 3, 5]},
        intervals=[1, 2, 1, 1],
        lost=rng.random(60) < 0.1,
    )


def least_deviance(model):
    """Maximises the likelihood of the PyMC model itself, over its unconstrained variables."""
    start = model.initial_point()
    likelihood = model.compile_fn(model.observedlogp, inputs=model.value_vars, mode="FAST_COMPILE")
    ends = np.cumsum([value.size for value in start.values()])

    def point(x):
        return {
            name: part.reshape(start[name].shape)
            for name, part in zip(start, np.split(x, ends), strict=False)
        }

    best = optimize.minimize(lambda x: -2 * likelihood(point(x)), np.zeros(ends[-1]), method="BFGS")
    return best.fun, point(best.x)


CASES = {
    "cjs": (cjs.LIKELIHOOD, cjs_by_enumeration),
    "occupancy": (occupancy.LIKELIHOOD, lambda y, psi, p: occupancy_by_enumeration(y, psi[0], p)),
}

seeds = st.integers(0, 2**32 - 1)


def random_case(name, seed, extreme):
    rng = np.random.default_rng(seed)
    rows, occasions, groups = rng.integers(1, 5), rng.integers(2, 7), rng.integers(1, 4)
    y = rng.choice([-1, 0, 1], (rows, occasions), p=[0.2, 0.55, 0.25]).astype(np.int8)
    if name == "cjs":
        y[np.arange(rows), rng.integers(occasions, size=rows)] = 1

    def probabilities(*full, last=()):
        shape = [*(rng.choice([1, size]) for size in full), *last]
        return np.where(
            rng.random(shape) < 0.4 * extreme,
            rng.choice([1e-9, 1 - 1e-9], shape),
            rng.uniform(0.05, 0.95, shape),
        )

    return (
        y,
        probabilities(rows, occasions - 1 if name == "cjs" else 1),
        probabilities(rows, occasions, last=[groups]),
    )


SITES = [[1, 1, 1, 1], [1, 1, 0, 1], [0, 0, 0, 0], [0, 0, 0, 1], [0, -1, 0, 0], [1, 0, 0, 0]]


def few_sites():
    return be.OccupancyData(np.where(np.array(SITES) < 0, np.nan, SITES))


HISTORIES = [[1, 0, 1], [0, 0, 0], [0, 0, 0], [1, 1, 1], [0, 1, 0], [0, 1, 1], [1, 0, 0]]

DATA = be.OccupancyData(HISTORIES)


def made_up(offset=0.0, draws=600):
    """Draws that no sampler made, and their likelihood as (draw, site, group)."""
    rng = np.random.default_rng(1)
    psi = rng.beta(20, 10, (2, draws)) + offset * np.array([[0], [1]])
    p, weights = np.sort(rng.beta(6, 6, (2, draws, 2))), rng.dirichlet([8, 8], (2, draws))
    variables = {"psi": psi, "p": p, "weights": weights}
    fit = az.from_dict({"posterior": variables}, dims={"p": ["group"], "weights": ["group"]})
    likelihood = [occupancy_by_enumeration(h, psi.reshape(-1, 1), [p.reshape(-1, 2)] * 3) for h in HISTORIES]
    return fit, np.stack(likelihood, axis=1), weights.reshape(-1, 1, 2)
