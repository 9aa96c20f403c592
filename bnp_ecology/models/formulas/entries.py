"""The entries of a parameter that is an array, such as survival by state, as variables of its formula."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.parameters import FREE, Parameter
from bnp_ecology.models.formulas.values import label_of


class Entries:
    """Crosses cells with the entries. All the cells of the first entry come first, and keep their numbers."""

    def __init__(self, levels: Mapping[str, Sequence[str]], hidden: Collection[str]) -> None:
        """A covariate of the same name hides a dimension from the formula."""
        self.shape = tuple(map(len, levels.values()))
        self.size = math.prod(self.shape)
        self._levels = levels
        self.variables = {dim: list(labels) for dim, labels in levels.items() if dim not in hidden}

    def cross(self, frame: pd.DataFrame) -> pd.DataFrame:
        if not self.shape:
            return frame
        crossed = pd.concat([frame] * self.size, ignore_index=True)
        positions = np.unravel_index(np.repeat(np.arange(self.size), len(frame)), self.shape)
        for dim, codes in zip(self._levels, positions, strict=True):
            if dim in self.variables:
                crossed[dim] = pd.Categorical.from_codes(codes, self.variables[dim])
        return crossed

    def index(self, cells: np.ndarray, count: int) -> np.ndarray:
        """(..., *shape): the crossed cells of these among ``count`` plain ones."""
        return np.add.outer(cells, count * np.arange(self.size).reshape(self.shape))

    def unshifted(self, parameter: Parameter, count: int) -> np.ndarray:
        """Which of ``count`` crossed cells covariates do not act on, as they do not on staying."""
        shifted = parameter.takes_covariates(self.shape) if self.shape else [True]
        return ~np.repeat(shifted, count // self.size)

    def check_rows(self, fixed: np.ndarray, about: str) -> None:
        """For chances that add to 1 along the last dimension."""
        rows = fixed.reshape(*self.shape, -1)
        totals, is_full = np.maximum(rows, 0).sum(axis=-2), (rows != FREE).all(axis=-2)
        for row, cell in np.argwhere((totals > 1 + 1e-9) | (is_full & (totals < 1 - 1e-9)))[:1]:
            dim, labels = next(iter(self._levels.items()))
            raise DataError(
                f"{about} fixes chances that add to {label_of(round(totals[row, cell], 9))} for {dim} "
                f"{labels[row]}, but with that of staying they must add to 1. Leave one of them free."
            )
