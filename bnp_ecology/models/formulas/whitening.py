"""Coordinates for the slopes in which a prior means the same whatever the covariates' units and origins."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# Over the data, each term moves the log-odds by this standard deviation under the default prior.
TERM_SD = 1.5
_ALIASED, _NEARLY_ALIASED = 1e-8, 0.1


class Whitening(NamedTuple):
    mean: np.ndarray  # (column,)
    # (column, direction): slopes = basis @ z, for z standard normal under the default prior.
    basis: np.ndarray
    aliased: list[int]  # columns that the earlier ones, or a constant, reproduce
    nearly_aliased: list[int]


def weighted_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """In two passes. Over many rows, the rounding of one would make a constant seem to vary."""
    rough = weights @ values
    return rough + weights @ (values - rough)


def whiten(
    design: np.ndarray, weights: np.ndarray, terms: Sequence[tuple[slice, np.ndarray]], as_released: bool
) -> Whitening:
    """Gram-Schmidt in the order of the terms, so that an interaction is freed of its main effects.

    Each term has its columns, and weights of its own that set its scale. They count each value of its
    variables once: by the number of units, a rare level would get a prior piled up at 0 and 1.
    """
    # The terms of a fit of format version 1 were chosen with the rounding of one pass.
    mean = weights @ design if as_released else weighted_mean(design, weights)
    centred, size, root = design - mean, design.shape[1], np.sqrt(weights)
    found, basis, blocks = np.zeros((len(design), 0)), np.zeros((size, 0)), []
    aliased, nearly_aliased = [], []
    for columns, even in terms:
        before = basis.shape[1]
        for column in range(size)[columns]:
            residual, recipe = centred[:, column] * root, np.eye(size)[column]
            spread = np.linalg.norm(residual)
            # Twice, since once leaves rounding error when a covariate is far from 0.
            for _ in range(2):
                overlap = found.T @ residual
                residual, recipe = residual - found @ overlap, recipe - basis @ overlap
            left = np.linalg.norm(residual)
            if left <= _ALIASED * spread or spread <= 1e-13 * abs(mean[column]):
                aliased.append(column)
                continue
            if left < _NEARLY_ALIASED * spread:
                nearly_aliased.append(column)
            found, basis = np.column_stack([found, residual / left]), np.column_stack([basis, recipe / left])
        effects = found[:, before:] / root[:, None]
        scale = np.linalg.cholesky(effects.T * even @ effects * effects.shape[1]) / TERM_SD
        blocks.append(basis[:, before:] @ np.linalg.inv(scale).T)
    return Whitening(mean, np.hstack([basis[:, :0], *blocks]), aliased, nearly_aliased)
