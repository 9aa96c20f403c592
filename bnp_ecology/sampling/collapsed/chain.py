"""One chain: its start, its tuning, and its draws."""

import numpy as np
from scipy import special

from bnp_ecology.heterogeneity.mixing import EQUAL, GRID, PROCESS
from bnp_ecology.priors import draw_beta
from bnp_ecology.sampling.collapsed.problem import Problem, aligned_zeros
from bnp_ecology.sampling.collapsed.state import LOGIT_BETA, SCALARS, Scratch, State, Tuning
from bnp_ecology.sampling.collapsed.stick_moves import SPARE
from bnp_ecology.sampling.collapsed.sweep import OUTER_FOLLOW, Trace, run

# The stages of tuning: the share of the steps, and how fast step sizes adapt.
STAGES = ((0.1, 0.5), (0.15, 0.25), (0.25, 0.1), (0.5, 0.03))


_STEP_IN_SDS = 2.3


class Chain:
    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        mixing, size = problem.mixing, len(problem.layout.priors)
        copies, histories = len(problem.powers), len(problem.target.counts)
        width = problem.settings["basis"] or histories
        room = (mixing.room or mixing.groups) + SPARE + 1
        self.ladder = State(
            scalars=np.zeros((copies, 1), SCALARS),
            theta=np.stack([problem.layout.start(rng) for _ in range(copies)]),
            log_odds=np.zeros((copies, room)),
            mass=np.zeros((copies, room)),
            visibility=np.zeros((copies, room)),
            columns=aligned_zeros(copies, room, width),
            mixed=aligned_zeros(copies, width),
            log_scale=aligned_zeros(copies, width),
            work=aligned_zeros(copies, problem.work_rows, histories),
        )
        self.scratch = Scratch(
            theta=np.zeros(size),
            standardised=np.zeros(size),
            eta=aligned_zeros(problem.layout.rows, histories),
            work=aligned_zeros(problem.work_rows, histories),
            columns=aligned_zeros(room, width),
            mixed=aligned_zeros(width),
            by_history=aligned_zeros(2 + room, histories),
            log_odds=np.zeros(room),
            mass=np.zeros(room),
            leaving=np.zeros(room, np.int64),
        )
        following = np.zeros(size)
        following[0] = problem.plan[OUTER_FOLLOW] > 0 and not problem.settings["basis"]
        self.tuning = Tuning(
            problem.plan,
            np.eye(size),
            np.full((copies, size), 0.5),
            following,
            np.zeros((2, size)),
            np.eye(size),
            np.full(3, 0.3),
        )
        self._scatter_atoms()
        self._rebuilding = True

    def _scatter_atoms(self) -> None:
        mixing, rng, scalars = self.problem.mixing, self.rng, self.ladder.scalars[:, 0]
        atoms = rng.integers(3, 8) if mixing.kind == PROCESS else mixing.groups
        shape = (len(scalars), atoms)
        scalars["atoms"], scalars["level"], scalars["power"] = (
            atoms,
            np.arange(len(scalars)),
            self.problem.powers,
        )
        alpha = mixing.alpha
        scalars["alpha"] = alpha.numbers[0] / (
            alpha.numbers[1] * rng.uniform(0.3, 3) if alpha.family == "gamma" else 1
        )
        self.ladder.log_odds[:, :atoms] = special.logit(
            draw_beta(self.problem.specification.priors["p"], rng, shape)
        )
        self.ladder.mass[:, :atoms] = 1.0 if mixing.kind == EQUAL else rng.uniform(0.1, 1, shape)

    def blank_trace(self, draws: int, with_atoms: bool) -> Trace:
        mixing = self.problem.mixing
        groups = mixing.groups if with_atoms and mixing.kind != GRID else 0
        widths = (
            len(self.tuning.following),
            4,
            groups,
            groups,
            max(0, groups - 1) * (mixing.kind == PROCESS),
        )
        return Trace(*(np.empty((draws, width)) for width in widths))

    def advance(self, trace: Trace, first: int, end: int, sweeps: int = 1, learning: float = 0.0) -> None:
        arrays = (self.problem.target, self.ladder, self.scratch, self.tuning, trace)
        run(self.rng, *arrays, first, end, sweeps, learning, self._rebuilding)
        self._rebuilding = False

    @property
    def ran_out_of_room(self) -> int:
        return int(self.ladder.scalars["ran_out_of_room"].sum())

    def learn(self, trace: Trace) -> None:
        """Fits the directions of theta, and how it follows the ridge, to the later draws of a stage."""
        size, tuning = len(self.tuning.following), self.tuning
        theta, log_visible = trace.theta[len(trace.theta) // 4 :], trace.scalars[len(trace.theta) // 4 :, 0]
        if len(theta) < 20:
            return
        spread = log_visible - log_visible.mean()
        per_spread = spread / max(spread @ spread, 1e-9)
        slope = per_spread @ theta
        tuning.centre[:] = theta.mean(axis=0) - slope * log_visible.mean(), slope
        # With psi alone outside the columns, following at the rate 1 is exact.
        if size > 1 or tuning.following[0] != 1:
            scaled = np.where(self.problem.target.priors[:, 0] == LOGIT_BETA, special.log_expit(theta), theta)
            tuning.following[:] = np.clip(-per_spread @ scaled, -3, 3)
        residuals = theta - tuning.centre[0] - np.outer(log_visible, slope)
        old = tuning.directions * tuning.steps[0, :, None] / _STEP_IN_SDS
        # Worth this many draws, the old directions keep the estimate from being singular.
        weight = 2.0 + size
        covariance = (residuals.T @ residuals + weight * old.T @ old) / (len(theta) + weight)
        # Triangular from the end, so that the first directions move only the outer parameters.
        tuning.directions[:] = np.linalg.cholesky(covariance[::-1, ::-1] + 1e-14 * np.eye(size))[::-1, ::-1].T
        tuning.whitening[:] = np.linalg.inv(tuning.directions)
        tuning.steps[:] = _STEP_IN_SDS * (tuning.steps / tuning.steps[0]).mean(axis=1, keepdims=True)
