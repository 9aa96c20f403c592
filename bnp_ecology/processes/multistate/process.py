"""The Arnason-Schwarz process: an animal survives, then moves, then may be caught in its new state."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bnp_ecology.data import CaptureData
from bnp_ecology.likelihoods import hidden_markov
from bnp_ecology.likelihoods.columns import Columns, Slots
from bnp_ecology.likelihoods.process import Coordinates, Parameter, draw_category, log_chances
from bnp_ecology.numerics.arrays import Array, equal, expit, namespace
from bnp_ecology.priors import Prior, beta
from bnp_ecology.processes.cjs.process import CaptureProcess
from bnp_ecology.processes.multistate import columns


@dataclass(frozen=True)
class MultistateProcess(CaptureProcess):
    name = "multistate"
    title = "multi-state (Arnason-Schwarz)"
    quantity = "apparent survival over the states"
    latent = ("alive", ("occasion", "state"))
    detection_dims = ("state",)
    relative_cost = 10
    states: tuple[str, ...]

    @classmethod
    def of(cls, data: CaptureData) -> Self:
        data._require_design(several=True)
        return cls(tuple(data.intervals.tolist()), data.states)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        steps = tuple(range(len(self.intervals)))
        moving = "the probability that a survivor moves from the first state named to the second"
        offset = "what each later state adds to the log-odds of p, which is for the first state"
        return (
            Parameter("phi", "survival over one unit of time in each state", dims=("state",), steps=steps),
            Parameter("movement", moving, Prior("dirichlet", (1.0,)), ("state", "to_state"), steps),
            Parameter("p_offset", offset, Prior("normal", (0.0, 1.5)), ("later_state",)),
        )

    @property
    def coords(self) -> dict[str, Sequence[str]]:
        return {"state": self.states, "to_state": self.states, "later_state": self.states[1:]}

    def shifted(self, parameter: Parameter, base: Array, shift: Array) -> Array:
        """Covariates change the odds of leaving a state, and not where the leavers go."""
        if parameter.name != "movement":
            return super().shifted(parameter, base, shift)
        weights = base * namespace(base, shift).exp(shift[..., None, None] * (1 - np.eye(len(self.states))))
        return weights / weights.sum(axis=-1, keepdims=True)

    def coordinates(self, parameter: Parameter, prior: Prior) -> Coordinates:
        size = len(self.states)
        if parameter.name == "phi":
            return Coordinates([prior] * size, expit, [True] * size)
        if parameter.name == "p_offset":
            return Coordinates([prior] * (size - 1), np.copy, [False] * (size - 1))
        # A Dirichlet row is a Beta chance of leaving, and then a Beta share for each other state in turn.
        c = prior.numbers[0]
        row = [beta((size - 1) * c, c), *(beta(c, later * c) for later in range(size - 2, 0, -1))]
        return Coordinates(row * size, self._movement_from, ([True] + [False] * (size - 2)) * size)

    def _movement_from(self, numbers: np.ndarray) -> np.ndarray:
        size = len(self.states)
        rows = numbers.reshape(*numbers.shape[:-1], size, size - 1)
        movement = np.empty((*rows.shape[:-1], size))
        for state in range(size):
            left, movement[..., state, state] = expit(rows[..., state, 0]), expit(-rows[..., state, 0])
            *others, last = (to for to in range(size) if to != state)
            for position, to in enumerate(others, 1):
                movement[..., state, to] = left * expit(rows[..., state, position])
                left = left * expit(-rows[..., state, position])
            movement[..., state, last] = left
        return movement

    def detection(self, p: Array, parameters: Sequence[Array]) -> Array:
        xp, offsets = namespace(p, *parameters), parameters[2]
        odds_ratios = xp.exp(xp.concatenate([xp.zeros_like(offsets[..., :1]), offsets], axis=-1))[..., None]
        first = p[..., None, :]
        return first * odds_ratios / (first * odds_ratios + 1 - first)

    def _chain(self, y: Array, parameters: Sequence[Array], p: Array) -> tuple[Array, ...]:
        """Dead is the last state."""
        xp, size = namespace(y, p, *parameters), len(self.states)
        survival = self.over_intervals(parameters[0])[..., None]
        moves = survival * parameters[1]
        from_alive = xp.concatenate([moves, 1 - survival + xp.zeros_like(moves[..., :1])], axis=-1)
        transition = xp.concatenate(
            [from_alive, xp.zeros_like(from_alive[..., :1, :]) + np.eye(size + 1)[-1]], axis=-2
        )
        captures = xp.cumsum((y > 0).astype("int64"), axis=1)
        active, after_first = captures > 0, (captures - (y > 0) > 0)[..., None, None]
        codes = y[..., None, None]
        chances = log_chances(
            after_first & (codes > 0), after_first & equal(codes, 0), self.detection(p, parameters)
        )
        possible = (codes <= 0) | equal(codes, np.arange(1, size + 2)[:, None])
        emission = xp.concatenate([chances, xp.zeros_like(chances[:, :, :1])], axis=2)
        # The first capture shows the state, so every state starts with the weight 1.
        return active, np.ones((1, size + 1)), transition, xp.where(possible, emission, -np.inf)

    def log_likelihood(self, y: Array, parameters: Sequence[Array], p: Array) -> Array:
        return hidden_markov.LIKELIHOOD(*self._chain(y, parameters, p))

    def smooth(
        self, y: np.ndarray, parameters: Sequence[np.ndarray], p: np.ndarray, membership: np.ndarray
    ) -> np.ndarray:
        return hidden_markov.smoothed(*self._chain(y, parameters, p), membership=membership)[..., :-1]

    def columns(self, y: np.ndarray, slots: Slots) -> Columns:
        return columns.columns(y, self.detection_cells(y), self.intervals, len(self.states), slots)

    def draw(
        self,
        rng: np.random.Generator,
        template: np.ndarray,
        parameters: Sequence[np.ndarray],
        p: np.ndarray,
        p_after_capture: np.ndarray | None,
    ) -> np.ndarray:
        y, size = template.copy(), len(self.states)
        animals, steps = np.arange(len(y)), (len(y), y.shape[1] - 1, size)
        survival = np.broadcast_to(self.over_intervals(parameters[0]), steps)
        movement = np.broadcast_to(parameters[1], (*steps, size))
        alive, state = np.zeros(len(y), bool), np.zeros(len(y), int)
        for t in range(1, y.shape[1]):
            released = template[:, t - 1] > 0
            state = np.where(released, template[:, t - 1] - 1, state)
            alive = (alive | released) & (rng.random(len(y)) < survival[animals, t - 1, state])
            state = draw_category(rng, movement[animals, t - 1, state])
            chance = self.detection_on(t, y, p, p_after_capture)
            chance = self.detection(chance[:, None, None], parameters)[animals, 0, state, 0]
            caught = alive & (template[:, t] == 0) & (rng.random(len(y)) < chance)
            y[caught, t] = state[caught] + 1
        return y
