"""The term ``gp(x, y)``: a smooth surface or curve, whose range and SD are estimated."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bnp_ecology.data.pooling import pool_rows
from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity.form import Values
from bnp_ecology.likelihoods.parameters import FREE
from bnp_ecology.models.formulas.design import Block, Design
from bnp_ecology.models.formulas.projection import Projection
from bnp_ecology.models.formulas.sine_basis import SineBasis
from bnp_ecology.models.formulas.syntax import SmoothTerm
from bnp_ecology.models.formulas.whitening import TERM_SD
from bnp_ecology.numerics.arrays import Array
from bnp_ecology.priors import STANDARD_NORMAL, Prior

_SMOOTHNESSES = (0.5, 1.5, 2.5)
# By the number of coordinates: the fewest and the most functions by default, and how far the box reaches
# beyond the data, as a share of their extent. The sines are 0 on its edge.
_FEWEST, _MOST, _PADDING = {1: 24, 2: 64}, {1: 60, 2: 600}, {1: 0.6, 2: 0.25}
_MOST_ASKED, _FEWEST_PLACES = 10_000, 4
_UNLIKE_SCALES = 200
_SD = Prior("halfnormal", (TERM_SD,))
# The prior puts 5% of the range below what the basis can show, and this much of the posterior is too much.
_TOO_OFTEN_BELOW = 0.25


class Places(NamedTuple):
    """Where some cells are."""

    functions: np.ndarray  # (place, function)
    codes: np.ndarray  # for each cell, its place

    def at(self, index: np.ndarray | slice) -> "Places":
        return Places(self.functions, self.codes[index])


class Smooth:
    """A Matern process. Its range is the distance at which the correlation has fallen to about 0.14."""

    def __init__(self, design: Design, term: SmoothTerm, blocks: Sequence[Block], is_alone: bool) -> None:
        self.term, self._about = term, f"{term.text} in the formula for {design.name}"
        suffix = "" if is_alone else "_" + "_".join(re.findall(r"\w+", " ".join(term.labels)))
        self.name = f"{design.name}_gp{suffix}"
        self.sd, self.range, self.weights = (f"{self.name}_{part}" for part in ("sd", "range", "weights"))
        self.standardised = f"{self.name}_standardised"
        self._check(blocks)
        parts = (part for coordinate in term.coordinates for part in coordinate)
        self.variables = list(
            dict.fromkeys(name for part in parts for name in design.syntax.variables_of(part))
        )
        given = np.column_stack([block.matrix[:, 0] for block in blocks])
        acts = (design.fixed_values == FREE) & ~design.entries.unshifted(design.parameter, len(given))
        acts &= np.isfinite(given).all(axis=1)
        pool = pool_rows(np.where(acts[:, None], given, given[acts.argmax()]))
        given = given[np.where(acts, np.arange(len(acts)), acts.argmax())[pool.examples]]
        self.projection = Projection(term.labels, given, term.options.get("degrees"), self._about)
        self.points = self.projection(given)
        self._lay_out()
        self.places = Places(self.basis.at(self.points), pool.inverse)

    def _check(self, blocks: Sequence[Block]) -> None:
        for label, block in zip(self.term.labels, blocks, strict=True):
            if block.model_spec.factor_contrasts or block.matrix.shape[1] != 1:
                remedy = " For a trend in time, write gp(Time)." * (label in ("time", "season"))
                raise DataError(f"{self._about} needs numbers, and {label} is not one number.{remedy}")
        options = self.term.options
        size, margin = options.get("k", _FEWEST[1]), options.get("margin", 0)
        for is_right, wanted in (
            (options.get("nu", 1.5) in _SMOOTHNESSES, "nu, the smoothness, is 0.5, 1.5 or 2.5"),
            (
                type(size) is int and 4 <= size <= _MOST_ASKED,
                f"k is a whole number from 4 to {_MOST_ASKED:,}",
            ),
            (type(margin) in (int, float) and 0 <= margin < math.inf, "margin is a distance"),
            (type(options.get("degrees", False)) is bool, "degrees is True or False"),
        ):
            if not is_right:
                raise DataError(f"in {self._about}, {wanted}.")

    def _lay_out(self) -> None:
        (places, dimensions), options = self.points.shape, self.term.options
        if places < _FEWEST_PLACES:
            raise DataError(
                f"{self._about} needs at least {_FEWEST_PLACES} distinct values, and has {places}."
            )
        lowest, highest = self.points.min(axis=0), self.points.max(axis=0)
        extent, least = (highest - lowest).max(), (highest - lowest).min()
        self.cautions = [
            f"The two coordinates of {self._about} span {extent:.3g} and {least:.3g}, and one range serves "
            "both. If their units differ, put each in scale()."
        ] * bool(extent > _UNLIKE_SCALES * least)
        # Nearer to the edge than this, a new place would look more certain than it is.
        guard = _PADDING[dimensions] * extent / 2
        self._margin = max(guard, options.get("margin", 0))
        self._reach = lowest - self._margin, highest + self._margin
        size = options.get("k", min(max(2 * places, _FEWEST[dimensions]), _MOST[dimensions]))
        self.basis = SineBasis(self._reach[0] - guard, self._reach[1] + guard, size, options.get("nu", 1.5))
        self._spacing = float(np.median(KDTree(self.points).query(self.points, 2)[0][:, 1]))
        shortest = max(self.basis.finest_range, self._spacing)
        ends = np.log([shortest, max(np.linalg.norm(highest - lowest), 3 * shortest)])
        self._range_prior = Prior("lognormal", (float(ends.mean()), float(np.ptp(ends) / (2 * 1.645))))

    def places_of(self, given: np.ndarray, acts: np.ndarray) -> Places:
        """For new cells, from their (cell, coordinate). It need be right only where it ``acts``."""
        points = np.tile(self.points[0], (len(given), 1))
        points[acts] = self.projection(given[acts])
        beyond = np.maximum(self._reach[0] - points, points - self._reach[1]).max(axis=1)
        if beyond.max() > 0:
            place = ", ".join(f"{value:.8g}" for value in given[beyond.argmax()])
            needed = 1.1 * (self._margin + beyond.max())
            raise DataError(
                f"{self._about} does not reach as far from the data as ({place}). Check that the new rows "
                f"have the data's units. To predict that far, fit it with margin={needed:.2g} inside gp()."
            )
        return Places(self.basis.at(points), np.arange(len(points)))

    def nowhere(self, cells: int) -> Places:
        """For cells to which it adds nothing."""
        return Places(np.zeros((1, self.basis.size)), np.zeros(cells, int))

    @property
    def is_surface(self) -> bool:
        return self.basis.dimensions == 2

    @property
    def priors(self) -> dict[str, Prior]:
        return {self.sd: _SD, self.range: self._range_prior}

    def free_priors(self, priors: Mapping[str, Prior]) -> dict[str, Prior]:
        return {name: priors[name] for name in self.priors} | {self.standardised: STANDARD_NORMAL}

    @property
    def meanings(self) -> dict[str, str]:
        over = " and ".join(self.term.labels)
        unit = "km" if self.projection.is_used else f"the units of {over}"
        return {
            self.sd: f"how much those log-odds vary smoothly with {over}",
            self.range: f"the distance, in {unit}, beyond which that variation is hardly correlated",
        }

    @property
    def coords(self) -> dict[str, list[int]]:
        return {f"{self.name}_function": list(range(1, self.basis.size + 1))}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return dict.fromkeys((self.weights, self.standardised), tuple(self.coords))

    def derived(self, values: Values) -> dict[str, Array]:
        return {self.weights: values[self.standardised] * self.basis.sds(values[self.sd], values[self.range])}

    def shift(self, values: Values, places: Places) -> Array:
        """What it adds to these cells, flattened."""
        used, inverse = np.unique(places.codes, return_inverse=True)
        functions = places.functions if len(used) == len(places.functions) else places.functions[used]
        at_places = values[self.weights] @ functions.T
        return at_places if np.array_equal(used, places.codes) else at_places[..., inverse.ravel()]

    def coarseness(self, values: Values) -> list[str]:
        """A warning, if the draws ask for finer detail than the basis has and the data could show."""
        finest = self.basis.finest_range
        if finest < self._spacing or (share := np.mean(values[self.range] < finest)) < _TOO_OFTEN_BELOW:
            return []
        more = min(_MOST_ASKED, 2**self.basis.dimensions * self.basis.size)
        return [
            f"The basis of {self._about} is too coarse: {share:.0%} of the draws have a range below "
            f"{finest:.3g}, the shortest that it can show, so the range and the SD are not to be trusted. "
            f"Fit again with k={more} inside gp()."
        ]


def smooths_of(design: Design) -> list[Smooth]:
    terms = design.syntax.smooths
    return [
        Smooth(design, term, blocks, len(terms) == 1)
        for term, blocks in zip(terms, design.coordinates, strict=True)
    ]


def surfaces_within(smooths: Sequence[Smooth], held: Collection[str]) -> list[Smooth]:
    """Those to leave at 0 while these variables are held: the middle of a map is no typical place."""
    return [each for each in smooths if each.is_surface and set(each.variables) <= set(held)]


def only_in(design: Design, smooths: Sequence[Smooth]) -> set[str]:
    """The variables that the formula needs for nothing but these terms."""
    syntax, terms = design.syntax, [each.term for each in smooths]
    others = [syntax.fixed, *syntax.offsets, *(term.varying for term in syntax.random)]
    others += [coordinate for term in syntax.smooths if term not in terms for coordinate in term.coordinates]
    needed = {name for formula in others for term in formula for name in syntax.variables_of(term)}
    return {name for each in smooths for name in each.variables} - {
        *needed,
        *syntax.conditions,
        *syntax.groupings,
    }
