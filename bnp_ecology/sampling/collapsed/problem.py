"""Turns a specification into what the kernels take."""

import math
from typing import NamedTuple

import numpy as np
import pymc as pm
from numba import float64
from scipy import special

from bnp_ecology.heterogeneity.mixing import EQUAL, ESTIMATED, GRID, PROCESS, Mixing
from bnp_ecology.likelihoods.columns import Columns
from bnp_ecology.models.building import is_as_built, specification_of
from bnp_ecology.models.specification import Specification
from bnp_ecology.numerics.compiled import callback
from bnp_ecology.numerics.lanes import LANES
from bnp_ecology.priors import UNIFORM, Prior
from bnp_ecology.sampling.collapsed import state
from bnp_ecology.sampling.collapsed.arrangement import Arrangement, arrange
from bnp_ecology.sampling.collapsed.directions import find_directions
from bnp_ecology.sampling.collapsed.layout import Layout, has_many_parameters
from bnp_ecology.sampling.collapsed.mixture_kernel import mixture_kernel, outer_gradient_kernel
from bnp_ecology.sampling.collapsed.strips import Strips
from bnp_ecology.sampling.collapsed.surface_kernels import surface_gradient_kernel, surface_kernel
from bnp_ecology.sampling.collapsed.terms import Terms

_VECTOR = float64[::1]
# The unbroken remainder is expected to hold this many units. Its error is of the order of the square.
_UNITS_IN_REMAINDER = 0.02
_MOST_TEMPERATURES = 16


class Unsuitable(Exception):
    """The fast sampler cannot sample this model as it was built. The message says why."""


class Problem(NamedTuple):
    specification: Specification
    layout: Layout
    mixing: Mixing
    columns: Columns
    target: state.Target
    order: np.ndarray  # for each history, the number of its term; -1 if it only fills a block
    entries: int  # in each part of a column
    column_cost: float
    numbers: int  # how many the strips need
    plan: np.ndarray
    powers: np.ndarray

    @property
    def settings(self) -> np.void:
        return self.target.settings[0]

    @property
    def uses_gradient(self) -> bool:
        return bool(self.settings["unprepare"])


def aligned_zeros(*shape: int) -> np.ndarray:
    """Starts on a cache line, so that no vector instruction straddles two."""
    size = math.prod(shape)
    buffer = np.zeros(size + LANES)
    start = -buffer.ctypes.data // buffer.itemsize % LANES
    return buffer[start : start + size].reshape(shape)


def _aligned(array: np.ndarray) -> np.ndarray:
    aligned = aligned_zeros(*array.shape)
    aligned[:] = array
    return aligned


def _chances(chances: np.ndarray, counts: np.ndarray) -> np.ndarray:
    looks, index = np.unique(chances, return_inverse=True)
    shares = np.bincount(index, counts) / max(1, counts.sum())
    if len(looks) > 6:
        looks = looks[np.searchsorted(shares.cumsum(), (np.arange(6) + 0.5) / 6)]
        shares = np.full(6, 1 / 6)
    return np.column_stack([shares, looks])


def _plan(
    mixing: Mixing, columns: Columns, uses_gradient: bool, information: float, counts_all: bool
) -> np.ndarray:
    """Found by timing effective draws on the wolf data and on the paper's simulations."""
    k, ridge = mixing.groups, 6 if columns.outer and not columns.shared else 3
    shift, weigh, trade, redraw = state.SHIFT, state.WEIGH, state.TRADE, state.REDRAW
    moves = {
        GRID: {},
        EQUAL: {shift: k, trade: k // 2, redraw: k // 2},
        ESTIMATED: {shift: k, weigh: k, state.RIDGE: k + ridge, trade: k, redraw: 1},
        PROCESS: {shift: ridge * 2 // 3, weigh: 1, state.RIDGE: ridge, trade: 1, state.RENEW: 1}
        | {state.SPLIT: 12 if information > 300 else 6},
    }[mixing.kind] | {state.FOLLOW: 85, state.FOLLOW_PAIRS: 85 * (information > 1000 and not columns.shared)}
    if counts_all and mixing.kind == PROCESS:
        # N rests on the weight of the atoms that are seldom seen.
        moves |= {shift: 5, weigh: 3, state.RIDGE: 10, trade: 2, state.SPLIT: 12}
    of_theta = (
        (state.HAMILTONIAN, state.RECENTRE, state.RESPREAD) if uses_gradient else (state.WALK, state.LEAP)
    )
    return np.array([moves.get(move, int(move in of_theta)) for move in range(state.FOLLOW_PAIRS + 1)])


def _powers(mixing: Mixing, information: float, size: int, ridge_bends: bool) -> np.ndarray:
    """Equal weights make separate modes, which a ladder of flattened likelihoods connects.

    A grid needs one where the ridge bends, since its moves keep to the directions learnt in one arm.
    """
    hottest = 30 / max(information, 1)
    if not (mixing.kind == EQUAL or (mixing.kind == GRID and ridge_bends)) or hottest > 0.4:
        return np.ones(1)
    spacing = 2.4 / math.sqrt(size + min(mixing.groups, 3))
    return np.geomspace(1, hottest, min(1 + math.ceil(-math.log(hottest) / spacing), _MOST_TEMPERATURES))


def pose_model(model: pm.Model) -> Problem:
    specification = specification_of(model)
    if specification is None:
        raise Unsuitable("no factory built the model")
    if not is_as_built(model):
        raise Unsuitable("a variable or a potential was added to the model")
    return pose(specification)


def _checked_mixing(specification: Specification) -> Mixing:
    priors = specification.priors
    for name, prior in priors.items():
        if prior.family == "custom" or (name == "alpha" and prior.family not in ("gamma", "fixed")):
            raise Unsuitable(f"it does not know the prior of {name}")
    for name in specification.fixed:
        if name not in (*specification.parameters, *specification.form.priors):
            raise Unsuitable(f"it cannot hold the spread {name} fixed")
    if (mixing := specification.form.mixing(priors, specification.n_units)) is None:
        raise Unsuitable(f"it does not know the form {specification.form.title}")
    return mixing


def base_measure(specification: Specification) -> Prior:
    """Only a grid can have a fixed ``p``, and its atoms are never drawn."""
    return UNIFORM if "p" in specification.fixed else specification.priors["p"]


def _mixture_settings(specification: Specification, mixing: Mixing) -> dict[str, float]:
    a, b, lower, upper = base_measure(specification).numbers
    return {
        "place": callback(mixing.place, _VECTOR, _VECTOR, _VECTOR).address if mixing.place else 0,
        "kind": mixing.kind,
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
        "remainder": min(
            _UNITS_IN_REMAINDER / specification.process.population_behind(specification.n_units), 3e-4
        ),
    }


def _kernel_settings(arranged: Arrangement, uses_gradient: bool, inner: bool) -> dict[str, float]:
    columns, shape = arranged.columns, (arranged.columns.parts, arranged.entries < len(arranged.rows))
    return {
        "prepare": columns.prepare.address,
        "column": columns.column.address,
        "mixture": mixture_kernel(*shape).address,
        "unprepare": columns.unprepare().address if uses_gradient and columns.unprepare else 0,
        "gradient": columns.gradient().address if uses_gradient and inner and columns.gradient else 0,
        "outer_gradient": outer_gradient_kernel(*shape).address if uses_gradient and not inner else 0,
        "glide": 0,  # a chain fills it in, since compiling it takes the types of a chain's arrays
        "parts": columns.parts,
        "scaled": not columns.shared,
        "inner": inner,
    }


def _layout_settings(layout: Layout, strips: Strips) -> dict[str, float]:
    of_strips = ("coefficient_strips", "outer_strips", "eta_start", "eta_end")
    return {name: getattr(strips, name) for name in of_strips} | {
        "outer": layout.outer,
        "grid_start": layout.grid_start,
        "surface": surface_kernel().address if layout.surfaces else 0,
        "surface_gradient": surface_gradient_kernel().address if layout.surfaces else 0,
    }


def _group_records(layout: Layout, columns: Columns, strips: Strips) -> np.ndarray:
    groups = [
        (
            len(g.terms),
            g.levels,
            g.spreads,
            g.partials,
            g.start,
            g.parameter in columns.outer,
            -1,
            0.0,
            0.0,
            0.0,
        )
        for g in layout.groups
    ]
    for (name, smooth, spread, start), kept in zip(layout.surfaces, strips.frequencies, strict=True):
        basis, is_outer = smooth.basis, name in columns.outer
        spectrum = (kept, basis.log_amplitude, basis.half_dimensions, basis.power)
        groups.append((1, basis.size, spread, spread + 1, start, is_outer, *spectrum))
    return np.array(groups, state.GROUP)


def pose(specification: Specification) -> Problem:
    mixing, terms = _checked_mixing(specification), Terms(specification)
    order, rows, columns, pooled, owners, entries = arranged = arrange(specification, terms, mixing)
    y, counts = terms.histories[rows], np.where(order < 0, 0, terms.counts[order])
    layout, uses_gradient = (
        Layout(specification, mixing, columns.outer),
        has_many_parameters(specification, mixing),
    )
    strips, inner = Strips(layout, columns, terms, rows), layout.outer < len(layout.priors)
    information = float(counts[(y > 0).any(axis=1)].sum())

    settings = _mixture_settings(specification, mixing) | _kernel_settings(arranged, uses_gradient, inner)
    settings |= _layout_settings(layout, strips) | {"information": information}
    # With a floor or a ceiling, some atom would cross it in too many trajectories.
    settings["shifts"] = inner and mixing.kind != GRID and specification.priors["p"].bounds == (0, 1)
    table = _aligned(columns.table)
    target = state.Target(
        np.array([tuple(settings[name] for name in state.SETTINGS.names or ())], state.SETTINGS),
        _aligned(counts),
        columns.shape.astype(np.int64),
        table,
        pooled.shape.astype(np.int64),
        table if pooled is columns else _aligned(pooled.table),
        owners,
        _chances(specification.process.chances(y), np.maximum(counts, 0)),
        layout.records,
        strips.coefficient_priors,
        strips.strips,
        _aligned(strips.values),
        strips.sources,
        _group_records(layout, columns, strips),
        *find_directions(layout, mixing),
    )
    plan, powers = (
        _plan(mixing, columns, uses_gradient, information, specification.process.conditions_on_being_seen),
        _powers(mixing, information, layout.size, specification.process.ridge_bends),
    )
    return Problem(
        specification, layout, mixing, columns, target, order, entries, pooled.cost, strips.size, plan, powers
    )
