"""The arrays that the kernels work on."""

from typing import NamedTuple

import numpy as np

from bnp_ecology.numerics.compiled import inlined

# The families of the priors on theta, each on its unconstrained scale.
LOGIT_BETA, NORMAL, LOG_GAMMA, LOG_HALFNORMAL, FLAT = range(5)


SETTINGS = np.dtype(
    [
        *((name, np.int64) for name in ("prepare", "log_column", "place")),  # addresses
        ("kind", np.int64),  # of Mixing
        ("basis", np.int64),  # of Columns
        ("outer", np.int64),  # leading entries of theta that need no new columns
        ("outer_rows", np.int64),  # their rows of eta
        ("grid_start", np.int64),  # where a grid's parameters begin in theta
        *((name, float) for name in ("a", "b", "lower", "upper", "log_norm")),  # the base measure
        *((name, float) for name in ("lowest", "highest")),  # its bounds as log-odds
        *((name, float) for name in ("alpha_shape", "alpha_rate")),  # a rate of 0 fixes alpha
        ("concentration", float),
        ("remainder", float),  # the largest share of the mass that is left unbroken
        ("information", float),  # about how many units tell us of p
    ]
)
SCALARS = np.dtype(
    [
        ("atoms", np.int64),
        ("level", np.int64),  # its place on the ladder of temperatures
        ("ran_out_of_room", np.int64),
        ("alpha", float),
        ("power", float),  # of the likelihood: 1 but for the heated copies
        ("total", float),  # of the masses, which are not normalised
        ("visible", float),  # the sum of mass times visibility
        ("log_likelihood", float),
        ("log_scale", float),  # summed over the units
        ("log_prior", float),  # of theta
    ]
)


class Target(NamedTuple):
    """What all chains share and none changes."""

    settings: np.ndarray  # one SETTINGS
    counts: np.ndarray  # (history,)
    shape: np.ndarray
    table: np.ndarray
    # Each is (row, j, d, s): that row of eta gains theta[j] * design[d], times exp(theta[s]) unless s is -1.
    entries: np.ndarray
    design: np.ndarray
    priors: np.ndarray  # (theta, [family, four numbers])
    gaussian: np.ndarray  # rows r for which r[:-1] . theta - r[-1] is standard normal
    chances: np.ndarray  # (few, [share, looks, odds ratio]), which define an atom's visibility


class State(NamedTuple):
    """One chain at one temperature. Proposed atoms are written after the current ones.

    In a Dirichlet process atom 0 stands for the unbroken remainder, and no move picks it.
    """

    scalars: np.ndarray  # one SCALARS
    theta: np.ndarray
    log_odds: np.ndarray  # (atom,)
    mass: np.ndarray
    visibility: np.ndarray  # the chance that a unit of this atom is ever seen
    columns: np.ndarray  # (atom, history): likelihoods over exp(log_scale)
    mixed: np.ndarray  # (history,): the sum of mass times column
    log_scale: np.ndarray  # keeps long histories from underflowing
    work: np.ndarray


class Scratch(NamedTuple):
    """Where a proposal is tried."""

    theta: np.ndarray
    standardised: np.ndarray
    eta: np.ndarray
    work: np.ndarray
    columns: np.ndarray
    mixed: np.ndarray
    by_history: np.ndarray  # (2 + atom, history): likelihoods
    log_odds: np.ndarray
    mass: np.ndarray
    leaving: np.ndarray  # the atoms that the proposal removes


class Tuning(NamedTuple):
    plan: np.ndarray  # (move,): how often each is made in a sweep
    directions: np.ndarray  # (direction, theta)
    steps: np.ndarray  # (level, direction)
    following: np.ndarray  # (theta,): how each parameter follows the visibility along the ridge
    centre: np.ndarray  # ([intercept, slope], theta): its mean, given the log visibility
    whitening: np.ndarray  # the inverse of the directions
    angles: np.ndarray  # (reach,): how far a leap goes


@inlined
def replica(ladder: State, i: int) -> State:
    """One copy from arrays that hold all of them."""
    return State(
        ladder.scalars[i],
        ladder.theta[i],
        ladder.log_odds[i],
        ladder.mass[i],
        ladder.visibility[i],
        ladder.columns[i],
        ladder.mixed[i],
        ladder.log_scale[i],
        ladder.work[i],
    )
