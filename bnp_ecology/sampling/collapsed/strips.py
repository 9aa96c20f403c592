"""Writes the sparse linear map from theta to the linear predictors as strips, which ``regression`` runs.

A continuous covariate is a dense strip. All the levels of a factor or random term share an indexed strip.
"""

from collections.abc import Iterable

import numpy as np

from bnp_ecology.likelihoods.columns import Columns, Read
from bnp_ecology.models.formulas.predictor import Predictor
from bnp_ecology.numerics.lanes import LANES
from bnp_ecology.sampling.collapsed.layout import Block, Layout, Surface, prior_records
from bnp_ecology.sampling.collapsed.state import DENSE, FILL, GATHER, INDEXED, SET, STRIP, SURFACE
from bnp_ecology.sampling.collapsed.surface_kernels import in_blocks
from bnp_ecology.sampling.collapsed.terms import Terms

# A vector instruction does so many cells in the time of one lookup that a column this full is best dense.
_DENSE_SHARE = 0.2
# Where a level has this many cells in a row, as a species has, they too are best a dense strip.
_LONG_RUN = 64


class Strips:
    def __init__(self, layout: Layout, columns: Columns, terms: Terms, rows: np.ndarray) -> None:
        """``rows`` gives each history's term."""
        self._layout, self._terms, self._rows = layout, terms, rows
        self._strips: list[tuple[int, ...]] = []
        self._values, self._sources = [np.zeros(0)], [np.zeros(0, np.uint32)]
        self._ends = {"values": 0, "sources": 0}
        ends = layout.size + np.cumsum([0, *(len(read.rows) for read in columns.reads)])
        self.eta_start, self.eta_end = int(ends[0]), int(ends[-1])
        self.size = self.eta_end
        # For each parameter with a formula: where its coefficients are, and after them minus their mean.
        self._coefficients: dict[str, int] = {}
        self.coefficient_priors = np.concatenate(
            [prior_records([]), *map(self._add_coefficients, layout.specification.predictors.values())]
        )
        self.coefficient_strips = self.outer_strips = len(self._strips)
        # For each Gaussian process: where its values at the places are, and where its frequencies are kept.
        self._surfaces: dict[str, int] = {}
        self.frequencies = [self._keep(surface.smooth.basis.frequencies) for surface in layout.surfaces]
        for read, start in zip(columns.reads, ends, strict=False):
            self._add_read(read, start)
            self.outer_strips = len(self._strips) if read.parameter in columns.outer else self.outer_strips
        self.strips = np.array(self._strips, STRIP)
        self.values, self.sources = np.concatenate(self._values), np.concatenate(self._sources)

    def _reserve(self, size: int) -> int:
        self.size += size
        return self.size - size

    def _add(self, kind: int, start: int, values: np.ndarray, source: int | np.ndarray = 0) -> None:
        if kind != SET and not values.any():
            return
        if kind == INDEXED and len(values) > _LONG_RUN * (
            1 + len(cuts := 1 + np.flatnonzero(np.diff(source)))
        ):
            for first, part in zip([0, *cuts], np.split(values, cuts), strict=True):
                self._add(DENSE, start + first, part, int(np.asarray(source)[first]))
            return
        runs = 0
        if isinstance(source, np.ndarray):
            # The way back takes each source's run of readers in turn, so that no sum waits on memory.
            readers = np.argsort(source, kind="stable")
            readers = readers[values[readers] != 0]
            ends = 1 + np.flatnonzero(np.diff(source[readers], append=-1))
            self._sources.append(np.concatenate([source, ends, readers]).astype(np.uint32))
            source, runs = self._ends["sources"], len(ends)
            self._ends["sources"] += len(self._sources[-1])
        self._strips.append((kind, start, len(values), self._keep(values), source, runs))

    def _keep(self, values: np.ndarray) -> int:
        self._values.append(values.astype(float))
        self._ends["values"] += len(values)
        return self._ends["values"] - len(values)

    def _surface(self, surface: Surface) -> int:
        """Where the numbers have it at each place. It is computed once, before its first use."""
        smooth, basis = surface.smooth, surface.smooth.basis
        if smooth.name not in self._surfaces:
            places, factors, starts = in_blocks(basis, smooth.points)
            # Both arrays start on a cache line, and so will these parts of them.
            self._reserve(-self.size % LANES)
            self._keep(np.zeros(-self._ends["values"] % LANES))
            start = self._surfaces[smooth.name] = self._reserve(places)
            lanes = self._reserve(LANES * basis.size)
            self._strips.append(
                (SURFACE, start, places, self._keep(factors), self._ends["sources"], basis.size)
            )
            self._sources.append(np.r_[surface.start, lanes, len(basis.lengths), starts].astype(np.uint32))
            self._ends["sources"] += len(self._sources[-1])
        return self._surfaces[smooth.name]

    def _add_coefficients(self, predictor: Predictor) -> np.ndarray:
        block = self._layout.blocks[predictor.name]
        matrix = np.vstack([block.to_coefficients, -predictor.mean @ block.to_coefficients])
        start = self._coefficients[predictor.name] = self._reserve(len(matrix))
        self._add(SET, start, np.zeros(len(matrix)))
        for j, column in enumerate(matrix.T):
            self._add(DENSE, start, column, block.start + j)
        priors = prior_records(block.coefficient_priors)
        priors["position"] = start + np.arange(len(priors))
        return priors

    def _add_read(self, read: Read, start: int) -> None:
        if read.known is not None:
            self._add(SET, start, read.known)
            return
        specification, block = self._layout.specification, self._layout.blocks[read.parameter]
        predictor, size = specification.predictors.get(read.parameter), len(read.rows)
        if predictor is None or not (read.is_fixed or block.takes_covariates[read.coordinate]):
            kind = GATHER if np.ndim(read.coordinate) else FILL
            self._add(kind, start, np.ones(size), block.position_of(read.coordinate))
            return
        design = predictor.design
        cells = self._terms.cells_of(read.parameter, self._rows[read.rows], read.steps)
        cells = cells + len(design.frame) * read.coordinate * bool(design.entries.shape)
        if read.is_fixed:
            self._add(SET, start, design.fixed_values[cells])
            return
        distinct, inverse = np.unique(cells, return_inverse=True)
        if 2 * len(distinct) > size:
            self._add_cells(start, predictor, block, read.coordinate, cells)
            return
        pooled = self._reserve(len(distinct))
        self._add_cells(pooled, predictor, block, read.coordinate, distinct)
        self._add(GATHER, start, np.ones(size), pooled + inverse)

    def _add_cells(
        self, start: int, predictor: Predictor, block: Block, coordinate: int, cells: np.ndarray
    ) -> None:
        first, matrix, ones = self._coefficients[predictor.name], predictor.matrix[cells], np.ones(len(cells))
        offset = predictor.offset[cells] - block.centres_offset * predictor.offset_mean
        if predictor.has_intercept and not offset.any() and (matrix[:, 0] == 1).all():
            self._add(FILL, start, ones, first)
            matrix[:, 0] = 0
        else:
            self._add(SET, start, offset)
        if not predictor.has_intercept:
            self._add(DENSE, start, ones, first + matrix.shape[1])
            self._add(DENSE, start, ones * bool(block.own), block.position_of(coordinate))
        dense = (matrix != 0).mean(axis=0) > _DENSE_SHARE
        for j in np.flatnonzero(dense).tolist():
            self._add(DENSE, start, matrix[:, j], first + j)
        for values, columns in _packed(matrix * ~dense):
            self._add(INDEXED, start, values, first + columns)
        for group in self._layout.groups:
            for k, term in enumerate(group.terms if group.parameter == predictor.name else ()):
                codes = group.grouping.codes[cells]
                values = group.grouping.values[cells, term] * (codes >= 0)
                self._add(INDEXED, start, values, group.start + k * group.levels + np.maximum(codes, 0))
        for surface in (each for each in self._layout.surfaces if each.parameter == predictor.name):
            self._add(INDEXED, start, ones, self._surface(surface) + surface.smooth.places.codes[cells])


def _packed(matrix: np.ndarray) -> Iterable[tuple[np.ndarray, np.ndarray]]:
    """Each row's first entry that is not 0, with its column; then each row's second; and so on."""
    rows, columns = np.nonzero(matrix)
    ranks = np.arange(len(rows)) - np.searchsorted(rows, rows)
    for rank in np.unique(ranks):
        values, where, chosen = np.zeros(len(matrix)), np.zeros(len(matrix), int), ranks == rank
        values[rows[chosen]], where[rows[chosen]] = matrix[rows[chosen], columns[chosen]], columns[chosen]
        yield values, where
