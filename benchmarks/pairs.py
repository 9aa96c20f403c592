"""Models beside their plain-PyMC twins, and the measures that compare the two."""

import sys
import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import xarray as xr

import bnp_ecology as be
from benchmarks import baselines, common

HEADINGS = (
    "Case",
    "Ours",
    "PyMC",
    "Ratio",
    "Target",
    "Seconds a fit, ours",
    "PyMC's",
    "Largest difference in errors",
    "Our R-hat",
    "PyMC's",
    "PyMC's divergences",
)


class Pair(NamedTuple):
    title: str
    build: Callable[..., pm.Model]  # our model, given a form or else with its default
    peer: pm.Model
    judged: list[str]
    target: int
    peer_settings: dict[str, Any]
    seeds: tuple[int, ...]


def quietly(build: Callable[..., pm.Model], *arguments: Any) -> pm.Model:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", be.IdentifiabilityWarning)
        return build(*arguments)


def check_same_density(pair: Pair) -> None:
    """Exits unless the two log-densities agree at random points, given as many sticks as the peer has."""
    forms = [be.DirichletProcess(max_groups=baselines.STICKS)] if "alpha" in pair.peer.named_vars else []
    models, rng = (quietly(pair.build, *forms), pair.peer), np.random.default_rng(1)
    densities = [model.compile_logp(mode="FAST_COMPILE") for model in models]
    shapes = [model.eval_rv_shapes() for model in models]
    for _ in range(3):
        point = {
            rv.name: rng.normal(0, 0.5, shapes[1][pair.peer.rvs_to_values[rv].name])
            for rv in pair.peer.free_RVs
        }
        ours, theirs = (
            density(
                {
                    value.name: point[rv.name].reshape(shape[value.name])
                    for rv in model.free_RVs
                    for value in [model.rvs_to_values[rv]]
                }
            )
            for model, density, shape in zip(models, densities, shapes, strict=True)
        )
        if not np.isclose(ours, theirs, rtol=1e-9):
            sys.exit(
                f"{pair.title}: our log-density is {ours} and the peer's {theirs}, so the models differ."
            )


class Runs(NamedTuple):
    """One sampler's fits with several seeds. The arrays have an entry for each judged quantity."""

    rate: float
    seconds: float
    means: np.ndarray
    errors: np.ndarray
    r_hat: float


def _flat(statistic: xr.Dataset, names: list[str]) -> np.ndarray:
    return np.concatenate([statistic[name].values.ravel() for name in names])


def pooled(timed: Iterable[tuple[Any, float]], names: list[str]) -> Runs:
    """The rate is the worst quantity's effective draws over all the fits, divided by all their seconds."""
    fits, seconds = zip(*timed, strict=True)
    draws = [fit["posterior"].to_dataset()[names] for fit in fits]
    ess, errors, r_hats, means = (
        np.array([_flat(statistic(each), names) for each in draws])
        for statistic in (az.ess, az.mcse, az.rhat, lambda each: each.mean(("chain", "draw")))
    )
    return Runs(
        ess.sum(axis=0).min() / sum(seconds),
        np.mean(seconds),
        means.mean(axis=0),
        np.linalg.norm(errors, axis=0) / len(fits),
        r_hats.max(),
    )


def our_fits(pair: Pair) -> list[tuple[Any, float]]:
    model = quietly(pair.build)
    common.warm_up(model)
    return [common.cpu_seconds(common.fit, model, seed) for seed in pair.seeds]


def measure(pair: Pair) -> list[Any]:
    check_same_density(pair)
    return compared(pair, our_fits(pair))


def compared(pair: Pair, fits: list[tuple[Any, float]]) -> list[Any]:
    compiled = nutpie.compile_pymc_model(pair.peer)
    peer_fits = [
        common.cpu_seconds(nutpie.sample, compiled, seed=seed, cores=1, **pair.peer_settings)
        for seed in pair.seeds
    ]
    ours, theirs = pooled(fits, pair.judged), pooled(peer_fits, pair.judged)
    diverging = np.concatenate([fit["sample_stats"]["diverging"].values.ravel() for fit, _ in peer_fits])
    return [
        pair.title,
        ours.rate,
        theirs.rate,
        ours.rate / theirs.rate,
        pair.target,
        f"{ours.seconds:.2f}",
        f"{theirs.seconds:.2f}",
        (abs(ours.means - theirs.means) / np.hypot(ours.errors, theirs.errors)).max(),
        f"{ours.r_hat:.3f}",
        f"{theirs.r_hat:.3f}",
        f"{diverging.sum():,} of {diverging.size:,}",
    ]
