"""The mean of a probability over the cells of the data, for many draws at once."""

from collections.abc import Sequence

import numpy as np

# A tile of this many cells by this many draws stays in the processor's cache.
_CELLS, _DRAWS = 256, 128


def mean_probability(
    coefficients: np.ndarray,
    matrix: np.ndarray,
    offset: np.ndarray,
    effects: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]],
    weights: np.ndarray,
) -> np.ndarray:
    """The weighted mean of expit(matrix @ coefficients + offset + effects), with the draws' shape.

    Each of ``effects`` holds its draws as (..., level), and each cell's level and covariate.
    """
    shape = coefficients.shape[:-1]
    coefficients = coefficients.reshape(-1, matrix.shape[1])
    coefficients = np.column_stack([coefficients, np.ones(len(coefficients))])
    against = -np.column_stack([matrix, offset])
    terms = [
        (draws.reshape(len(coefficients), -1), codes, None if (covariate == 1).all() else covariate[:, None])
        for draws, codes, covariate in effects
    ]
    mean = np.zeros(len(coefficients))
    for some in (slice(start, start + _DRAWS) for start in range(0, len(mean), _DRAWS)):
        # With the draws last, looking up a cell's level copies one run of memory.
        by_level = [np.ascontiguousarray(draws[some].T) for draws, _, _ in terms]
        tiles = np.empty((2, _CELLS, len(mean[some])))
        for cells in (slice(start, start + _CELLS) for start in range(0, len(weights), _CELLS)):
            tile, effect = tiles[:, : len(weights[cells])]
            np.matmul(against[cells], coefficients[some].T, out=tile)
            for table, (_, codes, covariate) in zip(by_level, terms, strict=True):
                table.take(codes[cells], axis=0, out=effect, mode="clip")
                if covariate is not None:
                    effect *= covariate[cells]
                tile -= effect
            with np.errstate(over="ignore"):
                np.exp(tile, out=tile)
            tile += 1
            mean[some] += weights[cells] @ np.divide(1, tile, out=tile)
    return mean.reshape(shape)
