"""Puts the distinct histories in the order that lets the kernels share the most work."""

from typing import NamedTuple

import numpy as np

from bnp_ecology.data.pooling import pool_rows
from bnp_ecology.heterogeneity.mixing import GRID, Mixing
from bnp_ecology.likelihoods.columns import Columns, Slots, Variation
from bnp_ecology.models.specification import Specification
from bnp_ecology.numerics.lanes import LANES
from bnp_ecology.sampling.collapsed.layout import has_many_parameters
from bnp_ecology.sampling.collapsed.terms import Terms

# Histories that share something get blocks of their own, which fewer than this would leave half empty.
_WORTH_OWN_BLOCKS = 2 * LANES


class Arrangement(NamedTuple):
    order: np.ndarray  # for each history, the number of its term; -1 if it only fills a block
    rows: np.ndarray  # the same, with the term that fills the block
    columns: Columns
    # Where histories that differ only in outer covariates share an entry of a column: the kernel of those
    # entries, and each block's entry.
    pooled: Columns
    owners: np.ndarray
    entries: int


def _columns(specification: Specification, terms: Terms, mixing: Mixing, rows: np.ndarray) -> Columns:
    varying = {
        name: Variation(
            _patterns(terms, rows, [name]),
            predictor.by_step,
            predictor.parameter,
            predictor.design.has_fixed,
        )
        for name, predictor in specification.predictors.items()
    }
    slots = Slots(varying, has_many_parameters(specification, mixing))
    return specification.form.columns(specification.process, terms.histories[rows], slots)


def _patterns(terms: Terms, rows: np.ndarray, names: list[str]) -> np.ndarray:
    """A number that rows share if these parameters have the same covariates in them."""
    cells = (terms.cells[name][rows] for name in names if name in terms.by_row)
    return pool_rows(np.zeros(len(rows)), *cells).inverse


def _are_common(keys: np.ndarray) -> bool:
    return len(keys) >= _WORTH_OWN_BLOCKS * (1 + keys.max())


def _in_blocks(keys: np.ndarray, within: np.ndarray) -> np.ndarray:
    """Positions sorted by key and then by ``within``, with -1 to fill the last block of each key."""
    order = np.lexsort([within, keys])
    runs = np.split(order, 1 + np.flatnonzero(np.diff(keys[order])))
    return np.concatenate([np.pad(run, (0, -len(run) % LANES), constant_values=-1) for run in runs])


def _filled(order: np.ndarray) -> np.ndarray:
    return order[np.maximum.accumulate(np.where(order < 0, 0, np.arange(len(order))))]


def _has_only_outer_parameters(specification: Specification, terms: Terms, mixing: Mixing) -> bool:
    if mixing.kind == GRID or "p" in specification.predictors or not specification.process.parameters:
        return False
    trial = _columns(specification, terms, mixing, np.resize(np.arange(len(terms.counts)), LANES))
    return not trial.shared and trial.outer == {
        parameter.name for parameter in specification.process.parameters
    }


def arrange(specification: Specification, terms: Terms, mixing: Mixing) -> Arrangement:
    y, process, examples = terms.histories, specification.process, np.arange(len(terms.counts))
    kinds = pool_rows(process.sufficient(y))
    pooling = _are_common(kinds.inverse) and _has_only_outer_parameters(specification, terms, mixing)
    keys = kinds.inverse if pooling else _patterns(terms, examples, list(specification.predictors))
    # Histories that start together share a block too, which then skips the time before.
    order = _in_blocks(keys * _are_common(keys), process.start_of(y))
    rows = _filled(order)
    columns, owners = _columns(specification, terms, mixing, rows), keys[order[::LANES]] * pooling
    if not pooling:
        return Arrangement(order, rows, columns, columns, owners, 1 if columns.shared else len(rows))
    one_of_each = np.pad(kinds.examples, (0, -len(kinds.examples) % LANES), "edge")
    return Arrangement(
        order, rows, columns, _columns(specification, terms, mixing, one_of_each), owners, len(one_of_each)
    )
