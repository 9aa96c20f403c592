"""Moves for a theta of a few entries, where a gradient does not pay."""

import math

from bnp_ecology.numerics.compiled import merged
from bnp_ecology.numerics.vectors import add_multiple, copy
from bnp_ecology.sampling.collapsed.evaluation import log_visibility
from bnp_ecology.sampling.collapsed.metropolis import ALL, OUTER, decide_theta
from bnp_ecology.sampling.collapsed.state import LEAP, WALK, Scratch, State, Target, Tuning, tally
from bnp_ecology.sampling.collapsed.variates import Generator, gamma, normal, two_humped, uniform

_WALK_ACCEPTANCE, _LEAP_ACCEPTANCE = 0.3, 0.4
_DEGREES_OF_FREEDOM = 8.0
# A little past a right angle, which is a fresh draw.
_WIDEST_ANGLE = 1.9


@merged
def walk(
    rng: Generator,
    target: Target,
    state: State,
    scratch: Scratch,
    tuning: Tuning,
    direction: int,
    learning: float,
) -> None:
    """Random-walk Metropolis along one direction. The ratio is that of the posteriors."""
    steps = tuning.steps[state.scalars[0].level]
    copy(state.theta, scratch.theta)
    # An occasional long step gets out of a flat tail, such as that of a probability near 1.
    step = steps[direction] * two_humped(rng) * (3.0 if uniform(rng) < 0.15 else 1.0)
    add_multiple(scratch.theta, step, tuning.directions[direction])
    reach = OUTER if direction < target.settings[0].outer else ALL
    accepted = decide_theta(rng, target, state, scratch, reach, 0.0, 0.0)
    tally(tuning, state, WALK, accepted)
    if learning:
        steps[direction] *= math.exp(learning * (accepted - _WALK_ACCEPTANCE))


@merged
def leap(
    rng: Generator,
    target: Target,
    state: State,
    scratch: Scratch,
    tuning: Tuning,
    reach: int,
    learning: float,
) -> None:
    """A t-preconditioned Crank-Nicolson step, which keeps a Student t fitted in tuning.

    The ratio is that of the posteriors over that of the t. Where the t fits, the step is a fresh draw.
    """
    size = target.settings[0].outer if reach == OUTER else len(state.theta)
    z, visible, old, new = (
        scratch.standardised,
        log_visibility(target, state),
        _DEGREES_OF_FREEDOM,
        _DEGREES_OF_FREEDOM,
    )
    for j in range(size):
        z[j] = 0.0
        for i in range(len(z)):
            z[j] += (state.theta[i] - tuning.centre[0, i] - tuning.centre[1, i] * visible) * tuning.whitening[
                i, j
            ]
        old += z[j] ** 2
    shape, angle = (size + _DEGREES_OF_FREEDOM) / 2, tuning.angles[reach]
    kept, noise = math.cos(angle), math.sin(angle) * math.sqrt(old / (2 * gamma(rng, shape)))
    copy(state.theta, scratch.theta)
    for j in range(size):
        moved = kept * z[j] + noise * normal(rng)
        add_multiple(scratch.theta, moved - z[j], tuning.directions[j])
        new += moved**2
    log_ratio = shape * math.log(new / old)
    accepted = decide_theta(rng, target, state, scratch, reach, 0.0, log_ratio)
    tally(tuning, state, LEAP, accepted)
    if learning:
        tuning.angles[reach] = min(angle * math.exp(learning * (accepted - _LEAP_ACCEPTANCE)), _WIDEST_ANGLE)
