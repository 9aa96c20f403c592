"""The arrays that the kernels work on."""

from typing import NamedTuple

import numpy as np

from bnp_ecology.numerics.compiled import inlined

# A plan says how often a sweep makes each move. It ends with the percentage of atom moves in which theta
# follows the ridge, and the same for the moves of pairs, which keep the mean p and so need it less.
MOVES = (
    *("shift", "weigh", "ridge", "redraw", "trade", "split", "renew"),
    *("walk", "leap", "hamiltonian", "recentre", "respread", "swap"),
)
SHIFT, WEIGH, RIDGE, REDRAW, TRADE, SPLIT, RENEW = range(7)
WALK, LEAP, HAMILTONIAN, RECENTRE, RESPREAD, SWAP, FOLLOW, FOLLOW_PAIRS = range(7, 15)
ATOM_MOVES = RENEW + 1


def _record(whole: str = "", real: str = "") -> np.dtype:
    return np.dtype([(name, np.int64) for name in whole.split()] + [(name, float) for name in real.split()])


SETTINGS = np.dtype(
    [
        # The addresses of kernels: those of Columns, that of a grid, and the moves that need a gradient.
        *((name, np.int64) for name in ("prepare", "column", "gradient", "unprepare", "place", "glide")),
        ("kind", np.int64),  # of Mixing
        ("parts", np.int64),  # of Columns
        *((name, np.int64) for name in ("mixture", "outer_gradient")),  # the addresses of its kernels
        *((name, np.int64) for name in ("surface", "surface_gradient")),  # those of Gaussian processes
        ("scaled", np.int64),  # whether it needs twos
        ("outer", np.int64),  # leading entries of theta that need no new columns
        ("grid_start", np.int64),  # where a grid's parameters begin in theta
        ("inner", np.int64),  # whether any parameter needs new columns
        ("shifts", np.int64),  # whether the atoms move together with theta
        ("coefficient_strips", np.int64),  # the leading strips, which give the coefficients
        ("outer_strips", np.int64),  # and those that end with the outer part of eta
        *((name, np.int64) for name in ("eta_start", "eta_end")),  # in the numbers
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
        ("log_scale", float),  # of the twos, summed over the units
        ("log_prior", float),  # of theta, without the random effects
        ("proposed", float),  # the log-likelihood of the last proposal for theta
        ("proposed_prior", float),
    ]
)

# The families of priors. Those named for a logit or a log are densities of that transform.
LOGIT_BETA, BOUNDED_BETA, NORMAL, STUDENT, LOG_GAMMA, LOG_HALFNORMAL, LOG_HALFSTUDENT, FLAT = range(8)
# ``position`` is in the numbers. ``exponentiated`` is for a coefficient that theta holds the log of.
PRIOR = _record("family position exponentiated", "a b location scale lower upper")

# A strip sets numbers[start:start + size] to its values, to one number, or to a number of their own each; or
# it adds its values times one number, or times a number of their own each; or it is a surface.
SET, FILL, GATHER, DENSE, INDEXED, SURFACE = range(6)
STRIP = _record("kind start size values source runs")
# Random effects with a joint normal distribution. Their place in theta and in the numbers is the same.
# Or the weights of a Gaussian process: then ``frequencies`` is where the values have those of its basis,
# and theta has its log range at ``partials``. For any other group it is -1.
GROUP = _record(
    "terms levels spreads partials effects outer frequencies", "log_amplitude half_dimensions power"
)
# A direction that leaves the likelihood as it is takes this value from one random effect.
OFFSET = _record("group term level", "value")
# Of a Hamiltonian trajectory: the size of its steps, its longest duration and the least that tuning may make
# that, and the nodes for its force.
PACE = _record(real="step duration least nodes")
DRAW = _record("groups", "log_visibility mean_log_odds alpha log_likelihood")


class Target(NamedTuple):
    """What all chains share and none changes.

    Theta holds the *globals*, and then the standardised random effects. The *numbers* are the globals on the
    scale of the linear predictors, the random effects, and what the strips make of them, such as eta.
    """

    settings: np.ndarray  # one SETTINGS
    counts: np.ndarray  # (history,), negative for the terms that condition on being seen
    shape: np.ndarray
    table: np.ndarray
    # The same for the columns, which may have one entry for many blocks of histories: each block's owner.
    column_shape: np.ndarray
    column_table: np.ndarray
    owners: np.ndarray
    chances: np.ndarray  # (few, [share, looks]), which define an atom's visibility
    priors: np.ndarray  # a PRIOR for each global
    coefficient_priors: np.ndarray  # PRIORs on other numbers
    strips: np.ndarray
    values: np.ndarray
    # For a strip with many sources: those, then where each one's run of readers ends, and the readers.
    sources: np.ndarray
    groups: np.ndarray
    # Each direction is a row of changes to the atoms and the globals, if it is among the first, and offsets.
    directions: np.ndarray
    offsets: np.ndarray
    offset_ends: np.ndarray


class State(NamedTuple):
    """One chain at one temperature. Proposed atoms are written after the current ones.

    In a Dirichlet process atom 0 stands for the unbroken remainder, and no move picks it.
    """

    scalars: np.ndarray  # one SCALARS
    theta: np.ndarray
    log_odds: np.ndarray  # (atom,)
    mass: np.ndarray
    visibility: np.ndarray  # the chance that a unit of this atom is ever seen
    columns: np.ndarray  # (atom, entry)
    mixed: np.ndarray  # (entry,): the sum of mass times column
    twos: np.ndarray  # (entry of a part,): keeps long histories from underflowing
    work: np.ndarray


class Scratch(NamedTuple):
    """Where a proposal is tried."""

    theta: np.ndarray
    standardised: np.ndarray
    numbers: np.ndarray
    work: np.ndarray
    columns: np.ndarray
    mixed: np.ndarray
    likelihood: np.ndarray  # (history,)
    lanes: np.ndarray
    log_odds: np.ndarray
    mass: np.ndarray
    leaving: np.ndarray  # the atoms that the proposal removes
    factors: np.ndarray  # (group, term, term): from standardised random effects to the effects
    # For counting the groups: by history, the chance of falling on any small atom and on each, and those
    # that no unit has fallen on.
    on_small: np.ndarray
    on_each: np.ndarray
    empty: np.ndarray
    expected: np.ndarray  # (atom,): how many units each expects
    kept: np.ndarray  # (group,): the share that each stick leaves


class Flight(NamedTuple):
    """Where a trajectory is computed. A position is the shift of the atoms, and then theta."""

    position: np.ndarray
    momentum: np.ndarray
    force: np.ndarray
    travelled: np.ndarray
    narrowing: np.ndarray  # like theta: for a random effect, its standardised value over its position
    by_numbers: np.ndarray
    by_work: np.ndarray
    nodes: np.ndarray
    nudged_nodes: np.ndarray
    by_nodes: np.ndarray
    tape: np.ndarray
    polynomials: np.ndarray  # (3, atom), for the quadrature
    jacobi: np.ndarray  # (3, node), likewise
    matrices: np.ndarray  # (3, term, term), for a group of random effects
    inverses: np.ndarray  # of the factors


class Tuning(NamedTuple):
    plan: np.ndarray  # (move,): how often each is made in a sweep
    tried: np.ndarray  # (move,), in the unheated copy
    accepted: np.ndarray
    following: np.ndarray  # (outer,): how each parameter follows the visibility along the ridge
    # For walks and leaps.
    directions: np.ndarray  # (direction, theta)
    steps: np.ndarray  # (level, direction)
    centre: np.ndarray  # ([intercept, slope], theta): its mean, given the log visibility
    whitening: np.ndarray  # the inverse of the directions
    angles: np.ndarray  # (reach,): how far a leap goes
    # For Hamiltonian moves.
    paces: np.ndarray  # a PACE for each level
    metric: np.ndarray  # row i is the velocity of the shift and the globals for a unit of momentum i
    information: np.ndarray  # like theta: what the data say of each random effect, as a precision
    force: np.ndarray  # at the start of the last unheated trajectory


class Trace(NamedTuple):
    theta: np.ndarray  # (draw, theta)
    scalars: np.ndarray  # a DRAW for each
    p: np.ndarray  # (draw, group), or no groups while tuning
    weights: np.ndarray
    uniforms: np.ndarray
    forces: np.ndarray  # (draw, position), only while tuning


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
        ladder.twos[i],
        ladder.work[i],
    )


@inlined
def tally(tuning: Tuning, state: State, move: int, accepted: bool) -> None:
    if state.scalars[0].level == 0:
        tuning.tried[move] += 1
        tuning.accepted[move] += accepted
