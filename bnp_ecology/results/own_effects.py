"""Integrates out the random effects whose level belongs to one unit.

A new unit would bring a new level, so a score with the fitted effect would count a history twice.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

from bnp_ecology.models.formulas.grouping import Grouping
from bnp_ecology.models.formulas.predictor import Predictor
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.specification import Specification

_REACH_IN_SDS = 5.0
# In standard deviations of the integrand. The trapezoid rule's relative error is then about 1e-5.
_SPACING = 1.25
_MOST_GRID_NODES, _MOST_GRID_DIMENSIONS, _SCATTERED_NODES = 1000, 3, 512


class _Rule(NamedTuple):
    nodes: np.ndarray  # (node, dimension), for standard normal variables
    log_weights: np.ndarray
    fewest: float  # an integral that rests on fewer nodes than this is rough


class _Owned(NamedTuple):
    grouping: Grouping
    levels: np.ndarray
    first_dimension: np.ndarray  # of each level's terms, among the effects of its unit


def _rule(dimensions: int, spacing: float) -> _Rule:
    """A grid within a ball if that is affordable, and otherwise Sobol points."""
    steps = int(_REACH_IN_SDS / spacing)
    if dimensions <= _MOST_GRID_DIMENSIONS and (2 * steps + 1) ** dimensions <= 2 * _MOST_GRID_NODES:
        axes = np.meshgrid(*[spacing * np.arange(-steps, steps + 1)] * dimensions)
        nodes = np.column_stack([axis.ravel() for axis in axes])
        nodes = nodes[(nodes**2).sum(axis=1) <= _REACH_IN_SDS**2]
        return _Rule(nodes, special.log_softmax(-0.5 * (nodes**2).sum(axis=1)), 1.5)
    levels = qmc.Sobol(dimensions, rng=np.random.default_rng(0)).random(_SCATTERED_NODES)
    nodes = special.ndtri(np.clip(levels, 1e-9, 1 - 1e-9))
    return _Rule(nodes, np.full(len(nodes), -np.log(len(nodes))), 10.0)


def single_levels(
    specification: Specification, predictor: Predictor, grouping: Grouping
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the data that have levels to themselves, in order, and those levels."""
    uses, size = specification.uses(predictor.name), len(grouping.levels)
    design = predictor.design
    cells = design.entries.index(np.broadcast_to(design.index, uses.shape), len(design.frame))
    cells = cells.reshape(*uses.shape, -1)
    codes = grouping.codes[cells]
    used = (uses > 0)[..., None] & (design.free_weights[cells] > 0) & (codes >= 0)
    rows, levels = np.divmod(np.unique(used.nonzero()[0] * size + codes[used]), size)
    is_single = np.bincount(levels, specification.data.counts[rows])[levels] == 1
    return rows[is_single], levels[is_single]


class OwnEffects:
    def __init__(self, posterior: Posterior) -> None:
        self._specification = specification = posterior.specification
        # For each row of the data: how many effects are its own, and how sharply its history could fix one.
        self.dimensions = np.zeros(len(specification.histories), int)
        self._precision = np.zeros(len(self.dimensions))
        self._owned: list[_Owned] = []
        for predictor in specification.predictors.values():
            for grouping in predictor.groupings:
                rows, levels = single_levels(specification, predictor, grouping)
                if rows.size:
                    earlier, terms = np.arange(len(rows)) - rows.searchsorted(rows), len(grouping.terms)
                    self._owned.append(_Owned(grouping, levels, self.dimensions[rows] + terms * earlier))
                    np.add.at(self.dimensions, rows, terms)
                    self._note_precision(posterior, predictor, grouping, rows)

    def _note_precision(
        self, posterior: Posterior, predictor: Predictor, grouping: Grouping, rows: np.ndarray
    ) -> None:
        sds = np.array([np.quantile(posterior.values[f"{term}_sd"], 0.95) for term in grouping.terms])
        by_entry = (grouping.values**2 @ sds**2).reshape(predictor.design.entries.size, -1)
        variance = by_entry.max(axis=0)[Specification.index_of(predictor.design.index, rows)]
        # One trial tells at most 1/4 about its log-odds.
        precision = (variance * (self._specification.uses(predictor.name)[rows] > 0)).sum(axis=1) / 4
        self._precision[rows] = np.maximum(self._precision[rows], precision)

    @cached_property
    def _rules(self) -> dict[int, _Rule]:
        return {
            size: _rule(size, _SPACING / np.sqrt(1 + self._precision[self.dimensions == size].max()))
            for size in np.unique(self.dimensions[self.dimensions > 0]).tolist()
        }

    @property
    def evaluations(self) -> int:
        """How many likelihoods of a row it takes to score one draw."""
        sizes = self.dimensions[self._specification.pool.examples].tolist()
        return sum(len(self._rules[size].nodes) if size else 1 for size in sizes)

    def log_likelihood(self, posterior: Posterior, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(draw, row) with groups and own effects summed out, and for each row whether the sum is rough."""
        values, is_rough = np.empty((posterior.size, len(rows))), np.zeros(len(rows), bool)
        for size in np.unique(self.dimensions[rows]).tolist():
            some = np.flatnonzero(self.dimensions[rows] == size)
            if size:
                values[:, some], is_rough[some] = self._integrated(posterior, rows[some], self._rules[size])
                continue
            for piece in posterior.pieces(rows[some]):
                values[np.ix_(piece.draws, some)] = piece.log_mixed
        return values, is_rough

    def _integrated(
        self, posterior: Posterior, rows: np.ndarray, rule: _Rule
    ) -> tuple[np.ndarray, np.ndarray]:
        specification = self._specification
        found, nodes_used = np.empty((posterior.size, len(rows))), np.zeros(len(rows))
        steps = max(predictor.design.index.shape[1] for predictor in specification.predictors.values())
        cells = len(rows) * max(steps, specification.process.relative_cost)
        for draws, values in posterior.batches(max(cells, *(len(own.levels) for own in self._owned))):
            # Sums of the nodes' shares and of their squares, relative to the largest so far.
            peak = np.full((len(draws), len(rows)), -1e300)
            total, squares = np.zeros((2, *peak.shape))
            for node, log_weight in zip(rule.nodes, rule.log_weights, strict=True):
                inputs = specification.inputs(self._at(node, values), rows)
                with np.errstate(divide="ignore"):
                    joint = specification.log_likelihood(inputs, rows) + (np.log(inputs.weights) + log_weight)
                higher = np.maximum(peak, joint.max(axis=2))
                share, fading = np.exp(joint - higher[..., None]).sum(axis=2), np.exp(peak - higher)
                peak, total, squares = higher, total * fading + share, squares * fading**2 + share**2
            found[draws] = peak + np.log(total)
            nodes_used += (total**2 / squares).sum(axis=0)
        return found, nodes_used / posterior.size < rule.fewest

    def _at(self, node: np.ndarray, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        values = dict(values)
        for grouping, levels, first in self._owned:
            for number, term in enumerate(grouping.terms):
                normal = values[f"{term}_standardised"] = values[f"{term}_standardised"].copy()
                # Levels past the node's length are those of rows that another rule scores.
                normal[:, levels] = node.take(first + number, mode="clip")
            values |= grouping.derived(values)
        return values
