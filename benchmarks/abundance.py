"""effective draws of N per CPU second, beside plain PyMC with N summed out and JAGS with data augmentation"""

import shutil
import subprocess
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import nutpie

import bnp_ecology as be
from benchmarks import baselines, common, jags, pairs

CLOSED = {"Cottontails": "more/cottontail.csv", "Golf tees": "more/golf_tees.csv"}
OPEN = {"Dippers": "field/dipper.inp", "Trout": "more/cutthroat.csv"}
PEER_SETTINGS = baselines.SETTINGS | {"draws": 1000, "tune": 500, "chains": 2}
# The Beta prior is the usual stand-in for 1/N. JAGS's N is the number of rows, with the added ones.
AUGMENTED = """omega ~ dbeta(0.001, 1)
  for (i in 1:N) { real[i] ~ dbern(omega) }
  size <- sum(real)
"""
JAGS_CLOSED = AUGMENTED + "for (i in 1:N) { seen[i] ~ dbin(real[i] * p[g[i]], T) }"
JAGS_OPEN = (
    AUGMENTED
    + """for (t in 1:T) { ones[t] <- 1 }
  entry ~ ddirch(ones)
  for (i in 1:N) {
    enters[i] ~ dcat(entry)
    for (t in 1:T) {
      stays[i, t] ~ dbern(theta)
      z[i, t + 1] <- equals(enters[i], t) + z[i, t] * stays[i, t]
      y[i, t] ~ dbern(real[i] * z[i, t + 1] * p[g[i]]) }
    z[i, 1] <- 0 }"""
)
# Rows with the added ones, and iterations.
JAGS_SIZES = {"Cottontails": (600, 8000), "Dippers": (600, 1500)}
JAGS_SECONDS_AT_MOST = 600


def sample_peer(compiled: Any, seen: int, seed: int) -> Any:
    fit = nutpie.sample(compiled, seed=seed, cores=1, **PEER_SETTINGS)
    chance = fit["posterior"]["seen"]
    unseen = np.random.default_rng(seed).negative_binomial(seen, np.minimum(chance.values, 1))
    fit["posterior"]["N"] = chance.copy(data=seen + unseen)
    return fit


def interval(draws: Any) -> str:
    return "{:,.0f} ({:,.0f}, {:,.0f})".format(*np.quantile(draws, [0.5, 0.025, 0.975]))


def beside_pymc(title: str, data: be.CaptureData, our_fits: list[tuple[Any, float]]) -> Iterator[list[Any]]:
    is_closed, y = title in CLOSED, np.repeat(data.y.astype(int), data.counts, axis=0)
    build = partial(be.closed_model if is_closed else be.jolly_seber_model, data)
    peer, target = (baselines.closed(y), 20) if is_closed else (baselines.jolly_seber(y), 10)
    pairs.check_same_density(pairs.Pair(title, build, peer, ["N"], target, PEER_SETTINGS, common.SEEDS))
    compiled = nutpie.compile_pymc_model(peer)
    peer_fits = [common.cpu_seconds(sample_peer, compiled, len(y), seed) for seed in common.SEEDS]
    for judged in [["N"]] if is_closed else [["N"], ["phi", "entry"]]:
        ours, theirs = pairs.pooled(our_fits, judged), pairs.pooled(peer_fits, judged)
        yield [
            title,
            ", ".join(judged),
            ours.rate,
            theirs.rate,
            ours.rate / theirs.rate,
            target,
            f"{ours.seconds:.2f}",
            f"{theirs.seconds:.2f}",
            *(interval([fit["posterior"]["N"] for fit, _ in fits[:1]]) for fits in (our_fits, peer_fits)),
            f"{theirs.r_hat:.3f}",
        ]


def beside_jags(title: str, data: be.CaptureData, our_fits: list[tuple[Any, float]]) -> list[Any]:
    (rows, iterations), seen = JAGS_SIZES[title], np.repeat(data.y, data.counts, axis=0)
    y = np.vstack([seen, np.zeros((rows - len(seen), data.n_occasions))])
    given, start = {"N": rows, "T": data.n_occasions}, {"real": y.any(axis=1) * 1.0}
    if title in CLOSED:
        process, given = JAGS_CLOSED, given | {"seen": y.sum(axis=1)}
    else:
        process, given = JAGS_OPEN, given | {"y": y}
        start |= {"enters": y.argmax(axis=1) + 1, "stays": np.ones(y.shape)}
    ours = pairs.pooled(our_fits, ["N"]).rate
    try:
        draws, seconds = jags.sample(process, given, start, iterations, "size", JAGS_SECONDS_AT_MOST)
    except subprocess.TimeoutExpired:
        return [title, ours, f"stopped after {JAGS_SECONDS_AT_MOST} s", "", "", "", ""]
    effective = common.effective_draws(draws)
    rate = effective / seconds
    return [title, ours, f"{rate:.3g}", ours / rate, seconds, effective, interval(draws)]


def run() -> None:
    cases = {}
    for title, file in (CLOSED | OPEN).items():
        data = be.read_captures(common.data_file(file))
        model = pairs.quietly(be.closed_model if title in CLOSED else be.jolly_seber_model, data)
        common.warm_up(model)
        cases[title] = data, [common.cpu_seconds(common.fit, model, seed) for seed in common.SEEDS]
    headings = ["Case", "Worst of", *pairs.HEADINGS[1:7], "Our N", "PyMC's", "PyMC's R-hat"]
    common.print_table(headings, (row for title, case in cases.items() for row in beside_pymc(title, *case)))
    if shutil.which("jags") is None:
        print("\nJAGS is skipped, since it is not installed. On Debian: apt-get install jags")
        return
    print()
    headings = ["Case", "Ours", "JAGS", "Ratio", "JAGS's seconds", "Its effective draws", "Its N"]
    common.print_table(headings, (beside_jags(title, *cases[title]) for title in JAGS_SIZES))
