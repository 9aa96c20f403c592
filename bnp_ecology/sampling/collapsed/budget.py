"""How long a run is: its draws, and the sweeps between them.

Work is counted in vector operations and never timed, so that a seed gives the same draws anywhere.
"""

import math
from typing import NamedTuple

import numpy as np

from bnp_ecology.heterogeneity.mixing import PROCESS
from bnp_ecology.numerics.lanes import LANES
from bnp_ecology.sampling.autocorrelation import effective_draws
from bnp_ecology.sampling.collapsed.hamiltonian import MOST_LEAPFROGS, SHORTEST_SHARE
from bnp_ecology.sampling.collapsed.problem import Problem
from bnp_ecology.sampling.collapsed.state import (
    ATOM_MOVES,
    FOLLOW,
    LEAP,
    RENEW,
    SPLIT,
    SURFACE,
    Trace,
    Tuning,
)

# A processor does roughly this many in a second.
SECOND = 3e9
_OVERHEAD = 300
_TYPICAL_ATOMS = 20
_MANY_DRAWS, _FEW_DRAWS = 4000, 1000
_MOST_NUMBERS_IN_MANY_DRAWS = 200
# A run aims at the most effective draws where this much work buys them, and never at fewer than the least.
_MODEST_WORK, _MOST_EFFECTIVE, _LEAST_EFFECTIVE = 2 * SECOND, 8000, 1200
# Alpha is slower, and needs only enough for a steady R-hat.
_EFFECTIVE_OF_MIXTURE = 1100
_MOST_WORK_A_CHAIN, _MOST_SWEEPS_A_DRAW = 30 * SECOND, 100


class Work(NamedTuple):
    """Of one sweep, at all temperatures."""

    atoms: float
    theta: float

    @property
    def total(self) -> float:
        return self.atoms + self.theta


def typical_atoms(problem: Problem) -> int:
    return _TYPICAL_ATOMS if problem.mixing.kind == PROCESS else problem.mixing.groups


def work_of(problem: Problem, tuning: Tuning) -> Work:
    plan, target, columns, settings = tuning.plan, problem.target, problem.columns, problem.settings
    atoms = typical_atoms(problem)
    blocks, strips = len(target.counts) / LANES, target.strips
    sizes = strips["size"] * np.where(strips["kind"] == SURFACE, strips["runs"] / (6 * LANES), 1)
    column, test = problem.column_cost + _OVERHEAD, blocks * (30 + 10 * columns.parts) + 2 * _OVERHEAD
    outer, every = (
        2.0 * part.sum() + 30 * len(part) + _OVERHEAD for part in (sizes[: settings["outer_strips"]], sizes)
    )
    moves = plan[:ATOM_MOVES].sum() - 0.8 * plan[SPLIT]
    of_atoms = (
        moves * (1.3 * column + test + outer * plan[FOLLOW] / 100 * (settings["outer"] > 0))
        + plan[RENEW] * atoms * column / 2
    )
    exact = test + (every + atoms * column if settings["inner"] else outer)
    if problem.uses_gradient:
        pace, nodes = tuning.paces, min(atoms, math.ceil(tuning.paces["nodes"][0]))
        leapfrogs = np.minimum(
            (1 + SHORTEST_SHARE) / 2 * pace["duration"] / pace["step"] + 1.5, MOST_LEAPFROGS
        ).mean()
        force = 3.5 * nodes * column + 2.5 * every if settings["inner"] else test + 2.5 * outer
        of_theta = exact + leapfrogs * (
            force + tuning.metric.size + 10 * problem.layout.size + 10 * _OVERHEAD
        )
    else:
        of_theta = exact * (plan[LEAP] + 1)
    return Work(len(problem.powers) * of_atoms, len(problem.powers) * (of_theta + test))


def _correlation_time(series: np.ndarray) -> float:
    """The draws that one effective draw takes, for the slowest column of (chain, draw, column)."""
    if series.shape[1] < 20 or not (moving := series[..., np.ptp(series, axis=(0, 1)) > 0]).size:
        return 1.0
    return max(1.0, series[..., 0].size / np.nanmin(effective_draws(moving, ranked=False)))


class Pace(NamedTuple):
    """The sweeps that one effective draw takes."""

    theta: float
    mixture: float

    @classmethod
    def of(cls, problem: Problem, traces: Trace, sweeps: int) -> "Pace":
        theta = traces.theta[..., : len(problem.layout.priors)]
        mixture = np.stack([traces.scalars["log_visibility"], traces.scalars["alpha"]], axis=-1)
        if problem.specification.process.conditions_on_being_seen:
            # N follows the visibility, and is what the fit is for.
            theta = np.concatenate([theta, mixture[..., :1]], axis=-1)
        return cls(*(_before_thinning(_correlation_time(series), sweeps) for series in (theta, mixture)))


def _before_thinning(time: float, sweeps: int) -> float:
    correlation = ((time - 1) / (time + 1)) ** (1 / sweeps)
    return (1 + correlation) / (1 - correlation)


def _sweeps_for(effective: float, draws: int, time: float) -> float:
    """For a chain whose autocorrelation falls geometrically. At most half of the draws need be effective."""
    share = min(effective / draws, 0.5)
    return 0.0 if time <= 1 else math.log((1 - share) / (1 + share)) / math.log((time - 1) / (time + 1))


class Goal(NamedTuple):
    """Effective draws."""

    theta: float
    mixture: float

    def is_met(self, problem: Problem, traces: Trace) -> bool:
        pace, draws = Pace.of(problem, traces, 1), traces.scalars.size
        return draws >= max(self.theta * pace.theta, self.mixture * pace.mixture)


class Length(NamedTuple):
    draws: int  # at most, if there is a goal
    sweeps: int
    most_sweeps: int
    goal: Goal | None


def stopping_places(draws: int) -> range:
    return range(_FEW_DRAWS, draws, _FEW_DRAWS // 2)


def length_of(
    problem: Problem, work: Work, pace: Pace, chains: int, given: int | None, most_work: float = math.inf
) -> Length:
    affordable = _MODEST_WORK / (work.total * pace.theta)
    effective = np.clip(affordable, _LEAST_EFFECTIVE, _MOST_EFFECTIVE) if given is None else np.inf
    goal = Goal(effective, min(_EFFECTIVE_OF_MIXTURE, 0.7 * effective))
    draws = given or (_MANY_DRAWS if problem.layout.size <= _MOST_NUMBERS_IN_MANY_DRAWS else _FEW_DRAWS)
    wanted = max(_sweeps_for(aim, chains * draws, time) for aim, time in zip(goal, pace, strict=True))
    # A run that does not mix may be extended to four times the most sweeps.
    allowed = min(_MOST_WORK_A_CHAIN, most_work / 4)
    most = int(np.clip(allowed / (min(draws, _MANY_DRAWS) * work.total), 1, _MOST_SWEEPS_A_DRAW))
    is_slow = given is None and affordable < _MOST_EFFECTIVE
    return Length(draws, int(np.clip(round(wanted + 0.15), 1, most)), most, goal if is_slow else None)
