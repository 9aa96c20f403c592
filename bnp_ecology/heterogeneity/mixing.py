"""A form as the fast sampler sees it: atoms, each with a detection probability and a mass."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bnp_ecology.priors import Prior

# Atoms placed by a few parameters; free atoms of equal or of Dirichlet weights; a Dirichlet process.
GRID, EQUAL, ESTIMATED, PROCESS = range(4)


class Mixing(NamedTuple):
    kind: int
    groups: int
    room: int = 0  # the most atoms held at once, if more than groups
    concentration: float = 1.0
    alpha: Prior = Prior("fixed", (1.0,))
    # For a grid: its parameters, and place(theta, log_odds, mass), which Numba compiles. It is given the
    # parameters on the logit or the log scale.
    parameters: tuple[str, ...] = ()
    place: Callable[[np.ndarray, np.ndarray, np.ndarray], None] | None = None
    located: bool = False  # whether its first parameter adds to the log-odds of every atom


class Atoms(NamedTuple):
    """Draws of the groups, named as the model's variables."""

    p: np.ndarray
    weights: np.ndarray
    weights_uniform: np.ndarray
    alpha: np.ndarray
    n_groups: np.ndarray
