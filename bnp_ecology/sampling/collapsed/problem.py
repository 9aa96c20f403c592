"""Turns a specification into what the kernels take."""

import math
from typing import NamedTuple

import numpy as np
import pymc as pm
from numba import float64, int64
from scipy import special

from bnp_ecology.heterogeneity.mixing import EQUAL, ESTIMATED, GRID, PROCESS, Mixing
from bnp_ecology.likelihoods.columns import Columns
from bnp_ecology.models.building import is_as_built, specification_of
from bnp_ecology.models.specification import Specification
from bnp_ecology.numerics.compiled import callback
from bnp_ecology.sampling.collapsed import sweep
from bnp_ecology.sampling.collapsed.layout import Layout
from bnp_ecology.sampling.collapsed.state import SETTINGS, Target

_VECTOR, _MATRIX = float64[::1], float64[:, ::1]
# The unbroken remainder is expected to hold this many units. Its error is of the order of the square.
_UNITS_IN_REMAINDER = 0.02
_LANES = 8
_MOST_COEFFICIENTS = 40


class Unsuitable(Exception):
    """The fast sampler cannot sample this model as it was built. The message says why."""


class Problem(NamedTuple):
    specification: Specification
    layout: Layout
    mixing: Mixing
    target: Target
    work_rows: int
    plan: np.ndarray
    powers: np.ndarray

    @property
    def settings(self) -> np.void:
        return self.target.settings[0]


def aligned_zeros(*shape: int) -> np.ndarray:
    """Starts on a cache line, so that no vector instruction straddles two."""
    size = math.prod(shape)
    buffer = np.zeros(size + _LANES)
    start = -buffer.ctypes.data // buffer.itemsize % _LANES
    return buffer[start : start + size].reshape(shape)


def _padded(array: np.ndarray) -> np.ndarray:
    """Repeats the last history until vector instructions fit evenly."""
    size = array.shape[-1]
    padded = aligned_zeros(*array.shape[:-1], size + -size % _LANES)
    padded[..., :size], padded[..., size:] = array, array[..., -1:]
    return padded


def _chances(columns: Columns, counts: np.ndarray) -> np.ndarray:
    looks, index = np.unique(columns.chances, return_inverse=True)
    shares = np.bincount(index, counts) / max(1, counts.sum())
    if len(looks) > 6:
        looks = looks[np.searchsorted(shares.cumsum(), (np.arange(6) + 0.5) / 6)]
        shares = np.full(6, 1 / 6)
    return np.column_stack([shares, looks, np.ones(len(looks))])


def _plan(mixing: Mixing, has_ridge: bool, size: int) -> np.ndarray:
    """Found by timing effective draws on the wolf data and on the paper's simulations."""
    k, ridge = mixing.groups, 6 if has_ridge else 3
    shift, weigh, trade, redraw = sweep.SHIFT, sweep.WEIGH, sweep.TRADE, sweep.REDRAW
    moves = {
        GRID: {},
        EQUAL: {shift: k, trade: k // 2, redraw: k // 2},
        ESTIMATED: {shift: k, weigh: k, sweep.RIDGE: k + ridge, trade: k, redraw: 1},
        PROCESS: {shift: 2, weigh: 1, sweep.RIDGE: ridge, trade: 1, sweep.SPLIT: 12, sweep.RENEW: 1},
    }[mixing.kind] | {sweep.WALK: 1, sweep.LEAP: 1 if size < 8 else 3, sweep.OUTER_FOLLOW: 85 * has_ridge}
    return np.array([moves.get(move, 0) for move in range(sweep.ALL_FOLLOW + 1)])


def _powers(mixing: Mixing, information: float, size: int) -> np.ndarray:
    """Equal weights make separate modes, which a ladder of flattened likelihoods connects."""
    hottest = 30 / max(information, 1)
    if mixing.kind != EQUAL or hottest > 0.4:
        return np.ones(1)
    spacing = 2.4 / math.sqrt(size + min(mixing.groups, 3))
    return np.geomspace(1, hottest, 1 + math.ceil(-math.log(hottest) / spacing))


def pose_model(model: pm.Model) -> Problem:
    specification = specification_of(model)
    if specification is None:
        raise Unsuitable("no factory built the model")
    if not is_as_built(model):
        raise Unsuitable("a variable or a potential was added to the model")
    return pose(specification)


def pose(specification: Specification) -> Problem:
    process, priors, pool = specification.process, specification.priors, specification.pool
    for name, prior in priors.items():
        if prior.family == "custom" or (name == "alpha" and prior.family not in ("gamma", "fixed")):
            raise Unsuitable(f"it does not know the prior of {name}")
        if (
            prior.family in ("student", "halfstudent")
            or (name.endswith("_coef") and prior.support == "positive")
            or any(isinstance(number, tuple) for number in prior.numbers)
        ):
            raise Unsuitable(f"it does not know the prior of {name}")
    for predictor in specification.predictors.values():
        if predictor.design.offsets or any(g.terms != [g.name] for g in predictor.groupings):
            raise Unsuitable("it does not take random slopes or offsets")
    if (mixing := specification.form.mixing(priors, specification.n_units)) is None:
        raise Unsuitable(f"it does not know the form {specification.form.title}")
    coefficients = sum(
        len(p.terms) + sum(len(g.levels) for g in p.groupings) for p in specification.predictors.values()
    )
    if coefficients > _MOST_COEFFICIENTS:
        raise Unsuitable(
            f"NUTS does better with more than {_MOST_COEFFICIENTS} coefficients and random intercepts"
        )
    layout, y = Layout(specification, mixing), specification.histories[pool.examples]
    if (columns := specification.form.columns(process, y, layout.slots)) is None:
        raise Unsuitable(f"it does not know the {process.title} process")

    arrays = (int64[::1], _MATRIX, _MATRIX)
    a, b, lower, upper = priors["p"].numbers
    information = float(pool.counts[(y > 0).any(axis=1)].sum())
    values = {
        "prepare": callback(columns.prepare, *arrays, _MATRIX, int64).address,
        "log_column": callback(columns.log_column, *arrays, float64, _VECTOR).address,
        "place": callback(mixing.place, _VECTOR, _VECTOR, _VECTOR).address if mixing.place else 0,
        "kind": mixing.kind,
        "basis": columns.basis,
        "outer": layout.ends[columns.outer - 1][0] if columns.outer else 0,
        "outer_rows": layout.ends[columns.outer - 1][1] if columns.outer else 0,
        "grid_start": layout.grid_start,
        "a": a,
        "b": b,
        "lower": lower,
        "upper": upper,
        "lowest": max(special.logit(lower), -600),
        "highest": min(special.logit(upper), 600),
        "log_norm": special.betaln(a, b)
        + math.log(special.betainc(a, b, upper) - special.betainc(a, b, lower)),
        "alpha_shape": mixing.alpha.numbers[0],
        "alpha_rate": mixing.alpha.numbers[1] if mixing.alpha.family == "gamma" else 0,
        "concentration": mixing.concentration,
        "remainder": min(_UNITS_IN_REMAINDER / specification.n_units, 3e-4),
        "information": information,
    }
    counts = _padded(pool.counts)
    counts[len(pool.counts) :] = 0
    target = Target(
        np.array([tuple(values[name] for name in SETTINGS.names or ())], SETTINGS),
        counts,
        columns.shape.astype(np.int64),
        _padded(columns.table),
        np.array(layout.entries, np.int64),
        _padded(np.array(layout.design)),
        layout.prior_table(),
        layout.gaussian(),
        _chances(columns, pool.counts),
    )
    size = len(layout.priors)
    plan = _plan(mixing, columns.outer > 0 and not columns.basis, size)
    return Problem(
        specification, layout, mixing, target, columns.work_rows, plan, _powers(mixing, information, size)
    )
