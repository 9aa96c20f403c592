"""Tunes the chains together, runs them, and reads their draws."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bnp_ecology.heterogeneity.mixing import GRID, Atoms
from bnp_ecology.sampling.collapsed import adaptation, budget
from bnp_ecology.sampling.collapsed.chain import Chain, blank_traces
from bnp_ecology.sampling.collapsed.problem import Problem
from bnp_ecology.sampling.collapsed.state import ATOM_MOVES, MOVES, Trace
from bnp_ecology.sampling.progress import Stages, unseen

_WORK_A_CALL = 0.1 * budget.SECOND
_WORK_OF_A_CHEAP_SWEEP = 3e-5 * budget.SECOND
_MOST_ROUNDS_OF_ATOM_MOVES = 8


class Run(NamedTuple):
    draws: xr.Dataset
    statistics: xr.Dataset
    sweeps_a_draw: int
    interrupted: bool


def default_tuning(problem: Problem) -> int:
    """A ladder needs time to sort its modes, and a large metric needs draws."""
    return 1000 if len(problem.powers) > 1 or len(problem.layout.priors) > 60 else 400


class Runner:
    def __init__(self, problem: Problem, rngs: Sequence[np.random.Generator], begin: Stages = unseen) -> None:
        self.problem, self.chains = problem, [Chain(problem, rng) for rng in rngs]
        self.sweeps = self.most_sweeps = 1
        self._each: Callable[..., Any] = map
        self._begin = begin
        self._report: Callable[[int], None] = lambda draws: None
        self._traces = blank_traces(problem, len(rngs), 0, False)
        self._completed = 0

    @property
    def work(self) -> budget.Work:
        return budget.work_of(self.problem, self.chains[0].tuning)

    @contextmanager
    def in_threads(self, workers: int) -> Iterator[None]:
        with ThreadPoolExecutor(workers) as threads:
            self._each = threads.map if workers > 1 else map
            try:
                yield
            finally:
                self._each = map

    def _advance(self, start: int, end: int, learning: float = 0.0) -> None:
        """In rounds, so that the progress bar moves and every chain has draws if the user interrupts."""
        self._completed = start
        traces = [Trace(*arrays) for arrays in zip(*self._traces, strict=True)]
        size = max(1, int(_WORK_A_CALL / (self.sweeps * self.work.total)))
        for first in range(start, end, size):
            span = (first, min(first + size, end), self.sweeps, learning)
            list(self._each(lambda chain, trace, span=span: chain.advance(trace, *span), self.chains, traces))
            self._completed = span[1]
            self._report(span[1] - first)

    def tune(self, steps: int, draws: int | None, most_work: float = math.inf) -> budget.Length:
        """Learns the proposals and the sweeps that go into a draw."""
        tunings, last = [chain.tuning for chain in self.chains], len(adaptation.STAGES) - 1
        self._report = self._once_started("Tuning", steps)
        for stage, (share, learning) in enumerate(adaptation.STAGES):
            self._traces = blank_traces(self.problem, len(self.chains), math.ceil(share * steps), False)
            self._advance(0, self._traces.theta.shape[1], learning)
            if stage < last:
                adaptation.learn(self.problem, tunings, self._traces)
                self._balance_moves()
            if stage == last - 1:
                # The last stage must be long enough to show how slow the chains are.
                self.sweeps = min(
                    self._length(draws, most_work).sweeps,
                    4 if self.work.total < _WORK_OF_A_CHEAP_SWEEP else 1,
                )
        length = self._length(draws, most_work)
        self.sweeps, self.most_sweeps = length.sweeps, length.most_sweeps
        for chain in self.chains:
            chain.ladder.scalars["ran_out_of_room"] = chain.tuning.tried[:] = chain.tuning.accepted[:] = 0
        return length

    def _once_started(self, doing: str, total: int) -> Callable[[int], None]:
        """Begins the stage at its first progress, since until then the kernels may be compiling."""
        # With no reference to self, so that the chains' memory goes as soon as the runner does.
        begun = cache(partial(self._begin, doing, total))
        return lambda done: begun()(done)

    def _length(self, draws: int | None, most_work: float) -> budget.Length:
        pace = budget.Pace.of(self.problem, self._traces, self.sweeps)
        return budget.length_of(self.problem, self.work, pace, len(self.chains), draws, most_work)

    def _balance_moves(self) -> None:
        """Gives the atoms about as much work as theta, which is never worse than twice the best split."""
        plan, work = self.problem.plan[:ATOM_MOVES], self.work
        if self.problem.uses_gradient and plan.any():
            present = self.chains[0].tuning.plan[:ATOM_MOVES].sum() / plan.sum()
            rounds = np.clip(round(present * work.theta / work.atoms), 1, _MOST_ROUNDS_OF_ATOM_MOVES)
            for chain in self.chains:
                chain.tuning.plan[:ATOM_MOVES] = rounds * plan

    def draw(self, draws: int, goal: budget.Goal | None = None) -> Run:
        """With a goal, the run ends early once it is met."""
        self._traces = blank_traces(self.problem, len(self.chains), draws, True)
        self._report = self._once_started("Sampling", draws)
        return self._filled_from(0, goal)

    def extend(self) -> Run:
        """Runs as long again, and keeps every second draw of the whole."""
        earlier, (chains, draws) = self._traces, self._traces.scalars.shape
        # Into new arrays, since the run so far must outlive an interruption.
        self._traces, kept = blank_traces(self.problem, chains, draws, True), draws // 2
        for old, new in zip(earlier, self._traces, strict=True):
            new[:, :kept] = old[:, 1 + draws % 2 :: 2]
        self.sweeps *= 2
        self._report = self._begin("Not yet mixed: sampling as long again", draws - kept)
        return self._filled_from(kept, None)

    def _so_far(self) -> Trace:
        return Trace(*(array[:, : self._completed] for array in self._traces))

    def _filled_from(self, start: int, goal: budget.Goal | None) -> Run:
        interrupted, draws = False, self._traces.theta.shape[1]
        try:
            for end in budget.stopping_places(draws) if goal else ():
                self._advance(start, end)
                start = end
                if goal and goal.is_met(self.problem, self._so_far()):
                    break
            else:
                self._advance(start, draws)
        except KeyboardInterrupt:
            if not self._completed:
                raise
            interrupted = True
        self._traces = stacked = self._so_far()
        coords = {"chain": np.arange(len(self.chains)), "draw": np.arange(self._completed)}
        log_likelihood = (("chain", "draw"), stacked.scalars["log_likelihood"].copy())
        statistics = xr.Dataset({"total_log_likelihood": log_likelihood}, coords, self._statistics())
        draws = self.problem.specification.labelled(self.values(stacked), coords)
        return Run(draws, statistics, self.sweeps, interrupted)

    def _statistics(self) -> dict[str, float]:
        tried, accepted = (
            np.sum([getattr(c.tuning, name) for c in self.chains], axis=0) for name in ("tried", "accepted")
        )
        rates = {
            f"acceptance_{MOVES[move]}": float(accepted[move] / tried[move]) for move in np.flatnonzero(tried)
        }
        return {"ran_out_of_room": sum(chain.ran_out_of_room for chain in self.chains)} | rates

    def values(self, trace: Trace) -> dict[str, np.ndarray]:
        specification, mixing = self.problem.specification, self.problem.mixing
        values = self.problem.layout.values(trace.theta)
        if mixing.kind != GRID:
            alpha, groups = trace.scalars["alpha"].copy(), trace.scalars["groups"].copy()
            values |= specification.form.from_atoms(
                Atoms(trace.p, trace.weights, trace.uniforms, alpha, groups)
            )
            if mixing.alpha.family == "fixed":
                values.pop("alpha", None)
        return values
