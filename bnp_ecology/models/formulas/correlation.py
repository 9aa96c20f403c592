"""Correlation matrices by their canonical partial correlations, which are independent under an LKJ prior.

The pairs are in the order of ``np.tril_indices(size, -1)``. All of it serves PyTensor and NumPy alike.
"""

from bnp_ecology.numerics.arrays import Array, namespace

# A lower triangle, row by row. Each entry has the shape of the draws.
type Triangle = list[list[Array]]


def pairs(size: int) -> list[tuple[int, int]]:
    return [(row, column) for row in range(size) for column in range(row)]


def beta_shapes(size: int, eta: float) -> tuple[float, ...]:
    """Under LKJ(eta), each pair's (1 + partial correlation) / 2 is Beta with this shape on both sides."""
    return tuple(eta + (size - 2 - column) / 2 for _, column in pairs(size))


def cholesky_factor(partial: Array, size: int) -> Triangle:
    """From (1 + partial correlation) / 2, as (..., pair)."""
    factor = []
    for row in range(size):
        entries, left = [], 1.0
        for column in range(row):
            share = partial[..., row * (row - 1) // 2 + column]
            entries.append((2 * share - 1) * left)
            left = left * 2 * namespace(share).sqrt(share * (1 - share))
        factor.append([*entries, left])
    return factor


def correlations(factor: Triangle) -> Array:
    """(..., pair)."""
    found = [
        sum(factor[row][inner] * factor[column][inner] for inner in range(column + 1))
        for row, column in pairs(len(factor))
    ]
    return namespace(*found).stack(found, axis=-1)
