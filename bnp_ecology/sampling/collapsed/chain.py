"""One chain: its arrays, its start, and its way into the kernels."""

import numba
import numpy as np
from scipy import special

from bnp_ecology.heterogeneity.mixing import EQUAL, GRID, PROCESS
from bnp_ecology.likelihoods.columns import NODE_FIELDS
from bnp_ecology.numerics.compiled import callback
from bnp_ecology.numerics.lanes import LANES
from bnp_ecology.numerics.reference import Reference
from bnp_ecology.priors import draw_beta
from bnp_ecology.sampling.collapsed import sweep
from bnp_ecology.sampling.collapsed.adaptation import first_tuning
from bnp_ecology.sampling.collapsed.problem import Problem, aligned_zeros, base_measure
from bnp_ecology.sampling.collapsed.state import DRAW, SCALARS, Flight, Scratch, State, Trace, replica
from bnp_ecology.sampling.collapsed.stick_moves import SPARE
from bnp_ecology.sampling.collapsed.surrogate import MOST_NODES


def blank_traces(problem: Problem, chains: int, draws: int, with_atoms: bool) -> Trace:
    """With the chains on the first axis. Without atoms they are for tuning."""
    mixing, size = problem.mixing, problem.layout.size
    groups = mixing.groups if with_atoms and mixing.kind != GRID else 0
    return Trace(
        theta=np.empty((chains, draws, size)),
        scalars=np.zeros((chains, draws), DRAW),
        p=np.empty((chains, draws, groups)),
        weights=np.empty((chains, draws, groups)),
        uniforms=np.empty((chains, draws, max(0, groups - 1) * (mixing.kind == PROCESS))),
        forces=np.empty((chains, draws, (1 + size) * (problem.uses_gradient and not with_atoms))),
    )


class Chain:
    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        mixing, columns, size, groups = (
            problem.mixing,
            problem.columns,
            problem.layout.size,
            problem.target.groups,
        )
        copies, histories = len(problem.powers), len(problem.target.counts)
        width, work = columns.parts * problem.entries, (columns.work_rows, histories)
        room, terms = (mixing.room or mixing.groups) + SPARE + 1, groups["terms"].max(initial=1)
        self.ladder = State(
            scalars=np.zeros((copies, 1), SCALARS),
            theta=np.stack([problem.layout.start(rng) for _ in range(copies)]),
            log_odds=np.zeros((copies, room)),
            mass=np.zeros((copies, room)),
            visibility=np.zeros((copies, room)),
            columns=aligned_zeros(copies, room, width),
            mixed=aligned_zeros(copies, width),
            twos=aligned_zeros(copies, problem.entries),
            work=aligned_zeros(copies, *work),
        )
        self.scratch = Scratch(
            theta=np.zeros(size),
            standardised=np.zeros(size),
            numbers=aligned_zeros(problem.numbers),
            work=aligned_zeros(*work),
            columns=aligned_zeros(room, width),
            mixed=aligned_zeros(width),
            likelihood=aligned_zeros(histories),
            lanes=aligned_zeros(LANES),
            log_odds=np.zeros(room),
            mass=np.zeros(room),
            leaving=np.zeros(room, np.int64),
            factors=np.zeros((len(groups), terms, terms)),
            on_small=aligned_zeros(histories),
            on_each=aligned_zeros(room + 1, histories),
            empty=np.zeros(room),
            expected=np.zeros(room),
            kept=np.zeros(mixing.groups),
        )
        # Without outer parameters, the one part of a column has the factor 1.
        self.ladder.work[:, 0] = self.scratch.work[0] = 1
        nodes = min(room, MOST_NODES) if problem.settings["gradient"] else 0
        self.flight = Flight(
            position=np.zeros(1 + size),
            momentum=np.zeros(1 + size),
            force=np.zeros(1 + size),
            travelled=np.zeros(1 + size),
            narrowing=np.ones(size),
            by_numbers=aligned_zeros(problem.numbers),
            by_work=aligned_zeros(*work),
            nodes=np.zeros((nodes, NODE_FIELDS)),
            nudged_nodes=np.zeros((nodes, NODE_FIELDS)),
            by_nodes=aligned_zeros(nodes * NODE_FIELDS, LANES),
            tape=aligned_zeros(nodes * columns.tape),
            polynomials=np.zeros((3, room)),
            jacobi=np.zeros((3, nodes)),
            matrices=np.zeros((3, terms, terms)),
            inverses=np.zeros((len(groups), terms, terms)),
        )
        self.tuning = first_tuning(problem)
        self._scatter_atoms()
        self.rebuilding = True
        if problem.uses_gradient and not problem.settings["glide"]:
            given = (problem.target, replica.py_func(self.ladder, 0), self.scratch, self.tuning, self.flight)
            kinds = (numba.typeof(rng), *(Reference(numba.typeof(arrays)) for arrays in given), numba.float64)
            problem.target.settings["glide"] = callback(sweep.glide, *kinds).address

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
            draw_beta(base_measure(self.problem.specification), rng, shape)
        )
        self.ladder.mass[:, :atoms] = 1.0 if mixing.kind == EQUAL else rng.uniform(0.1, 1, shape)

    def blank_trace(self, draws: int, with_atoms: bool) -> Trace:
        return Trace(*(array[0] for array in blank_traces(self.problem, 1, draws, with_atoms)))

    def advance(self, trace: Trace, first: int, end: int, sweeps: int = 1, learning: float = 0.0) -> None:
        arrays = (self.problem.target, self.ladder, self.scratch, self.tuning, self.flight, trace)
        sweep.run(self.rng, *arrays, first, end, sweeps, learning, self.rebuilding)
        self.rebuilding = False

    @property
    def ran_out_of_room(self) -> int:
        return int(self.ladder.scalars["ran_out_of_room"].sum())
