"""Lays a model's parameters out as one unconstrained vector, theta, and reads them back."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bnp_ecology.arrays import expit
from bnp_ecology.heterogeneity.mixing import Mixing
from bnp_ecology.models.specification import Specification
from bnp_ecology.priors import Prior, draw_beta
from bnp_ecology.sampling.collapsed.state import LOG_GAMMA, LOG_HALFNORMAL, LOGIT_BETA, NORMAL

_FAMILIES = {"beta": LOGIT_BETA, "normal": NORMAL, "gamma": LOG_GAMMA, "halfnormal": LOG_HALFNORMAL}


class _Block(NamedTuple):
    name: str
    prior: Prior
    span: slice


class Layout:
    def __init__(self, specification: Specification, mixing: Mixing) -> None:
        self.blocks: list[_Block] = []
        self.slots: list[int] = []
        self.ends: list[int] = []
        self.priors: list[Prior] = []
        self.entries: list[tuple[int, int, int]] = []
        self.design = [np.ones(len(specification.pool.examples))]
        for parameter in specification.process.parameters:
            self.entries.append((sum(self.slots), len(self.priors), 0))
            self._add(parameter.name, specification.priors[parameter.name])
            self.slots.append(1)
            self.ends.append(len(self.priors))
        self.slots.append(0)
        self.grid_start = len(self.priors)
        for name in mixing.parameters:
            self._add(name, specification.priors[name])
        self.gaussian = np.zeros((0, len(self.priors) + 1))

    def _add(self, name: str, prior: Prior) -> None:
        self.blocks.append(_Block(name, prior, slice(len(self.priors), len(self.priors) + 1)))
        self.priors.append(prior)

    def prior_table(self) -> np.ndarray:
        table = np.zeros((len(self.priors), 5))
        for row, prior in zip(table, self.priors, strict=True):
            row[: 1 + len(prior.numbers)] = _FAMILIES[prior.family], *prior.numbers
            if prior.family == "beta":
                row[3:] = special.logit(prior.bounds)
        return table

    def start(self, rng: np.random.Generator) -> np.ndarray:
        """Dispersed, and inside the priors' bounds."""
        return np.array(
            [
                special.logit(draw_beta(p, rng, ())) if p.family == "beta" else rng.uniform(-1, 1)
                for p in self.priors
            ]
        )

    def values(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        constrain: dict[str, Any] = {"probability": expit, "positive": np.exp, "real": np.copy}
        return {
            block.name: constrain[block.prior.support](theta[..., block.span.start]) for block in self.blocks
        }
