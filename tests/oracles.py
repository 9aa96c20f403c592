"""Slow, plain answers that share no code with the package."""

import itertools
import math

import arviz as az
import numpy as np
from scipy import integrate, special, stats


def cjs_by_enumeration(history, phi, p):
    """Sums over every sequence of alive states. ``phi`` and ``p`` have one value a step; -1 is no survey."""
    first, total = list(history).index(1), 0.0
    for later in itertools.product([0, 1], repeat=len(history) - first - 1):
        alive, chance = (1, *later), 1.0
        for step, t in enumerate(range(first + 1, len(history))):
            survival = phi[t - 1] * alive[step]
            chance = chance * (survival if alive[step + 1] else 1 - survival)
            seen = p[t] * alive[step + 1]
            chance = chance * {1: seen, 0: 1 - seen, -1: 1}[history[t]]
        total = total + chance
    return total


def occupancy_by_enumeration(history, psi, p):
    total = 0.0
    for occupied, chance in ((1, psi), (0, 1 - psi)):
        for code, detection in zip(history, p, strict=True):
            chance = chance * {1: detection * occupied, 0: 1 - detection * occupied, -1: 1}[code]
        total += chance
    return total


def partitions(items):
    if not items:
        yield []
        return
    for rest in partitions(items[1:]):
        yield [[items[0]], *rest]
        for position, block in enumerate(rest):
            yield [*rest[:position], [items[0], *block], *rest[position + 1 :]]


def likelihood_grid(process, histories, nodes=16):
    """Gauss-Legendre nodes and weights, and the likelihood as (unit, phi or psi, p)."""
    x, w = np.polynomial.legendre.leggauss(nodes)
    x, w = (x + 1) / 2, w / 2
    shared, p, steps = x[:, None], x[None, :], len(histories[0])
    if process == "cjs":
        grid = [cjs_by_enumeration(h, [shared] * steps, [p] * steps) for h in histories]
    else:
        grid = [occupancy_by_enumeration(h, shared, [p] * steps) for h in histories]
    return x, w, np.array([np.broadcast_to(cell, (nodes, nodes)) for cell in grid])


def exact_dirichlet_process(
    process, histories, alpha=(1, 1), base=(1, 1), shared=(1, 1), tilt=lambda blocks: 1
):
    """Posterior means from every partition of the units, under Gamma and Beta priors."""
    x, w, grid = likelihood_grid(process, histories, nodes=24)
    units, totals = len(histories), {}

    def over_alpha(power):
        def integrand(a):
            crp = math.exp(power * math.log(a) + special.gammaln(a) - special.gammaln(a + units))
            return crp * stats.gamma.pdf(a, alpha[0], scale=1 / alpha[1])

        return integrate.quad(integrand, 0, np.inf)[0]

    by_groups = [None, *(over_alpha(power) for power in range(1, units + 2))]
    for blocks in partitions(list(range(units))):
        density = w * stats.beta.pdf(x, *shared) * tilt(blocks)
        for block in blocks:
            density = (
                density
                * math.factorial(len(block) - 1)
                * (grid[block].prod(axis=0) @ (w * stats.beta.pdf(x, *base)))
            )
        mass = density.sum() * by_groups[len(blocks)]
        together = any(0 in block and 1 in block for block in blocks)
        for name, value in {
            "mass": mass,
            "shared": density @ x * by_groups[len(blocks)],
            "alpha": density.sum() * by_groups[len(blocks) + 1],
            "together": mass * together,
            **{groups: mass * (groups == len(blocks)) for groups in range(1, units + 1)},
        }.items():
            totals[name] = totals.get(name, 0) + value
    return {name: value / totals["mass"] for name, value in totals.items()}


def z_score(chains, expected, expected_error=0.0):
    """How many Monte Carlo errors the mean of (chain, draw) lies from what is expected."""
    chains = np.atleast_2d(np.asarray(chains, float))
    return (chains.mean() - expected) / math.hypot(az.mcse(chains), expected_error)


def assert_mean(chains, expected, expected_error=0.0):
    assert abs(z_score(chains, expected, expected_error)) < 4, (np.mean(chains), expected)


def assert_quantile(chains, level, expected, rounding=5e-5, reference_draws=np.inf):
    """Compares the share of draws below a known quantile, which is given to a few decimals."""
    chains, error = np.asarray(chains), math.sqrt(level * (1 - level) / reference_draws)
    assert z_score(chains < expected - rounding, level, error) < 4, (np.quantile(chains, level), expected)
    assert z_score(chains < expected + rounding, level, error) > -4, (np.quantile(chains, level), expected)
