"""Tunes the chains together, and decides how many sweeps go into a draw."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from bnp_ecology.heterogeneity.mixing import GRID, PROCESS, Atoms
from bnp_ecology.numerics.arrays import expit
from bnp_ecology.sampling.collapsed.chain import STAGES, Chain
from bnp_ecology.sampling.collapsed.problem import Problem
from bnp_ecology.sampling.collapsed.sweep import ALL_FOLLOW, ATOM_MOVES, RENEW, SPLIT, Trace

# Work is counted in cells of the likelihood, never in seconds, so that a seed gives the same draws anywhere.
_CELLS_A_CALL = 4e8
_CELLS_A_CHAIN = 2e10
_CELLS_OF_A_CHEAP_SWEEP = 2e5
_CELLS_OF_OVERHEAD = 400
_MOST_SWEEPS_A_DRAW = 100
_MANY_DRAWS, _FEW_DRAWS = 4000, 1000
# Draws of theta are spaced to have the autocorrelation exp(-spacing), which makes about half of them
# effective. Alpha is slower, and needs only enough effective draws for a steady R-hat.
_SPACING_OF_THETA = 1.0
_EFFECTIVE_DRAWS_OF_ALPHA = 1700


class Run(NamedTuple):
    draws: xr.Dataset
    statistics: xr.Dataset
    sweeps_a_draw: int
    interrupted: bool


def _cells_a_sweep(problem: Problem) -> float:
    plan, target, mixing = problem.plan, problem.target, problem.mixing
    atoms = 20 if mixing.kind == PROCESS else mixing.groups
    moves = plan[:ATOM_MOVES].sum() - 0.8 * plan[SPLIT]
    inner = 2 * (len(target.priors) > problem.settings["outer"])
    columns = (
        moves * 2 + problem.settings["outer"] + atoms * (plan[RENEW] + inner + moves * plan[ALL_FOLLOW] / 100)
    )
    cells = len(target.counts) * (problem.settings["basis"] or len(target.table))
    return float(len(problem.powers) * columns * (cells + _CELLS_OF_OVERHEAD))


def default_draws(problem: Problem) -> int:
    return _MANY_DRAWS if _cells_a_sweep(problem) < _CELLS_OF_A_CHEAP_SWEEP else _FEW_DRAWS


def _steps_to_forget(series: np.ndarray) -> float:
    """The steps in which the autocorrelation of the slowest column of (chain, step, column) falls to 1/e."""
    moving = series[..., np.ptp(series, axis=(0, 1)) > 0]
    if moving.shape[1] < 20 or not moving.size:
        return 0.0
    effective = array_stats.ess(moving, chain_axis=0, draw_axis=1).min()
    time = max(series[..., 0].size / effective, 1.01)
    return 1 / math.log((time + 1) / (time - 1))


class Runner:
    def __init__(self, problem: Problem, rngs: Sequence[np.random.Generator]) -> None:
        self.problem, self.chains = problem, [Chain(problem, rng) for rng in rngs]
        self.sweeps, self.completed = 1, 0
        self.most_sweeps = int(
            np.clip(_CELLS_A_CHAIN / default_draws(problem) / _cells_a_sweep(problem), 1, _MOST_SWEEPS_A_DRAW)
        )
        self.each: Callable[..., Any] = map
        self.report: Callable[[int], None] = lambda draws: None

    def _advance(self, traces: Sequence[Trace], learning: float = 0.0) -> None:
        """In rounds, so that the progress bar moves and every chain has draws if the user interrupts."""
        draws, self.completed = len(traces[0].theta), 0
        size = max(1, int(_CELLS_A_CALL / (self.sweeps * _cells_a_sweep(self.problem))))
        for first in range(0, draws, size):
            span = (first, min(first + size, draws), self.sweeps, learning)
            list(self.each(lambda chain, trace, span=span: chain.advance(trace, *span), self.chains, traces))
            self.completed = span[1]
            self.report(span[1] - first)

    def tune(self, steps: int, draws: int | None) -> int:
        """Learns the proposals and the sweeps that go into a draw, and returns how many draws to make."""
        chosen, alpha_sets_the_pace = draws or default_draws(self.problem), False
        spacing = np.clip(2 * _EFFECTIVE_DRAWS_OF_ALPHA / (chosen * len(self.chains)), 0.2, 0.8)
        for stage, (share, learning) in enumerate(STAGES):
            traces = [chain.blank_trace(math.ceil(share * steps), False) for chain in self.chains]
            self._advance(traces, learning)
            if stage < len(STAGES) - 1:
                for chain, trace in zip(self.chains, traces, strict=True):
                    chain.learn(trace)
            if stage > 1 and steps:
                theta = _steps_to_forget(np.stack([trace.theta for trace in traces]))
                mixture = _steps_to_forget(np.stack([trace.scalars[:, :2] for trace in traces]))
                wanted = self.sweeps * max(_SPACING_OF_THETA * theta, spacing * mixture)
                alpha_sets_the_pace = spacing * mixture > 2 * _SPACING_OF_THETA * theta
                self.sweeps = int(np.clip(round(wanted + 0.3), 1, self.most_sweeps))
        for chain in self.chains:
            chain.ladder.scalars["ran_out_of_room"] = 0
        more = _MANY_DRAWS // chosen
        if draws is None and alpha_sets_the_pace and self.sweeps >= more:
            # The sweeps are made anyway, so more of them may as well be kept.
            chosen, self.sweeps, self.most_sweeps = (
                _MANY_DRAWS,
                round(self.sweeps / more),
                self.most_sweeps // more,
            )
        return chosen

    def draw(self, draws: int) -> Run:
        traces, interrupted = [chain.blank_trace(draws, True) for chain in self.chains], False
        try:
            self._advance(traces)
        except KeyboardInterrupt:
            if not self.completed:
                raise
            interrupted = True
        stacked = Trace(
            *(np.stack([array[: self.completed] for array in arrays]) for arrays in zip(*traces, strict=True))
        )
        coords = {"chain": np.arange(len(traces)), "draw": np.arange(self.completed)}
        statistics = xr.Dataset(
            {"total_log_likelihood": (("chain", "draw"), stacked.scalars[..., 3])}, coords
        )
        statistics.attrs["ran_out_of_room"] = sum(chain.ran_out_of_room for chain in self.chains)
        return Run(
            self.problem.specification.labelled(self.values(stacked), coords),
            statistics,
            self.sweeps,
            interrupted,
        )

    def values(self, trace: Trace) -> dict[str, np.ndarray]:
        specification, mixing = self.problem.specification, self.problem.mixing
        values = self.problem.layout.values(trace.theta)
        if mixing.kind != GRID:
            lower, upper = specification.priors["p"].bounds
            p = np.clip(expit(trace.log_odds), lower + 1e-16, upper - 2e-16)
            atoms = Atoms(
                p,
                trace.weights,
                trace.uniforms,
                trace.scalars[..., 1],
                trace.scalars[..., 2].astype(np.int64),
            )
            values |= specification.form.from_atoms(atoms)
            if mixing.alpha.family == "fixed":
                values.pop("alpha", None)
        return values
