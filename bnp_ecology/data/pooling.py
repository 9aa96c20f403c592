"""Pooling of rows that nothing tells apart."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Pool(NamedTuple):
    examples: np.ndarray  # for each distinct row, the first row like it
    inverse: np.ndarray  # for each row, the number of its distinct row
    counts: np.ndarray  # for each distinct row, how many units it stands for


def pool_rows(*blocks: np.ndarray, counts: np.ndarray | None = None) -> Pool:
    """Finds the rows that are equal in every block, in time linear in their number."""
    rows = len(blocks[0])
    index = np.zeros(rows, np.int64)
    distinct = min(rows, 1)
    for block in blocks:
        for column in block.reshape(rows, int(np.prod(block.shape[1:]))).T:
            if distinct == rows:
                break
            codes, values = pd.factorize(column, use_na_sentinel=False)
            index, combinations = pd.factorize(index * len(values) + codes)
            distinct = len(combinations)
    examples = np.full(distinct, rows)
    np.minimum.at(examples, index, np.arange(rows))
    return Pool(examples, index, np.bincount(index, counts, distinct).astype(np.int64))
