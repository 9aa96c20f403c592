"""Finds the directions in which random effects can make up for a change in other effects."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bnp_ecology.heterogeneity.mixing import GRID, Mixing
from bnp_ecology.models.formulas.predictor import Predictor
from bnp_ecology.sampling.collapsed.layout import Layout
from bnp_ecology.sampling.collapsed.state import BOUNDED_BETA, OFFSET

# Each costs a pass over the priors of the globals.
_MOST_FOR_A_TERM = 32


class _Term(NamedTuple):
    """One term of random effects, in the cells that enter the likelihood."""

    group: int
    term: int
    codes: np.ndarray
    values: np.ndarray

    def offsets(self, levels: np.ndarray, values: np.ndarray) -> np.ndarray:
        offsets = np.zeros(len(levels), OFFSET)
        offsets["group"], offsets["term"], offsets["level"], offsets["value"] = (
            self.group,
            self.term,
            levels,
            values,
        )
        return offsets

    def reproducing(self, change: np.ndarray) -> np.ndarray | None:
        """The effects that change the linear predictor in this way, if there are any."""
        squares = np.bincount(self.codes, self.values**2)
        effects = np.bincount(self.codes, self.values * change) / np.where(squares > 0, squares, 1)
        size = np.abs(change).max()
        if not size or np.abs(effects[self.codes] * self.values - change).max() > 1e-11 * size:
            return None
        return self.offsets(np.flatnonzero(effects), effects[effects != 0])


def _intercept(layout: Layout, mixing: Mixing, name: str) -> np.ndarray | None:
    """The change in the shift of the atoms and in the globals that adds 1 to a linear predictor."""
    block, change = layout.blocks[name], np.zeros(1 + len(layout.priors))
    if block.own:
        change[[1 + block.position_of(i) for i in np.flatnonzero(block.takes_covariates).tolist()]] = 1
    elif name == "p" and (mixing.kind != GRID or mixing.located):
        change[1 + layout.grid_start if mixing.kind == GRID else 0] = 1
    return change if change.any() else None


def _fixed_changes(
    layout: Layout, mixing: Mixing, predictor: Predictor, used: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Changes of the globals, each with what it does to the cells: the intercept, and each term alone."""
    block, intercept = layout.blocks[predictor.name], _intercept(layout, mixing, predictor.name)
    if intercept is not None:
        yield intercept, np.ones(used.sum())
    centred, first = predictor.matrix[used] - predictor.mean, 1 + block.start + block.own
    for mean, slopes in zip(predictor.mean, np.linalg.pinv(predictor.basis).T, strict=True):
        change, effect = np.zeros(1 + len(layout.priors)), centred @ (predictor.basis @ slopes)
        change[first : first + len(slopes)] = slopes
        yield change, effect
        if intercept is not None and abs(mean) > 1e-11 * np.abs(effect).max():
            yield change + mean * intercept, effect + mean


def _nested(outer: _Term, inner: _Term) -> Iterator[np.ndarray]:
    parents = np.full(inner.codes.max() + 1, -1)
    parents[inner.codes] = outer.codes
    if np.array_equal(outer.values, inner.values) and np.array_equal(parents[inner.codes], outer.codes):
        order = np.argsort(parents, kind="stable")
        for children in np.split(order, np.flatnonzero(np.diff(parents[order])) + 1):
            if parents[children[0]] >= 0:
                yield np.r_[
                    outer.offsets(parents[children[:1]], -np.ones(1)), inner.offsets(children, np.ones(1))
                ]


def find_directions(layout: Layout, mixing: Mixing) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ``directions``, ``offsets`` and ``offset_ends`` of a Target."""
    curved = np.r_[False, (layout.records["family"] == BOUNDED_BETA) | (layout.records["exponentiated"] > 0)]
    changes: list[np.ndarray] = []
    offsets: list[Any] = []
    between: list[np.ndarray] = []
    for name, predictor in layout.specification.predictors.items():
        used = predictor.design.free_weights > 0
        terms = [
            _Term(number, k, group.grouping.codes[used], group.grouping.values[used, term])
            for number, group in enumerate(layout.groups)
            for k, term in enumerate(group.terms if group.parameter == name else ())
        ]
        for term in terms:
            found = (
                (change, term.reproducing(effect))
                for change, effect in _fixed_changes(layout, mixing, predictor, used)
                if not change[curved].any()
            )
            for change, effects in itertools.islice((f for f in found if f[1] is not None), _MOST_FOR_A_TERM):
                changes.append(change)
                offsets.append(effects)
        for outer, inner in itertools.permutations(terms, 2):
            between += _nested(outer, inner) if outer.group != inner.group else ()
    every = [np.zeros(0, OFFSET), *offsets, *between]
    return np.reshape(changes, (-1, len(curved))), np.concatenate(every), np.cumsum(list(map(len, every)))
