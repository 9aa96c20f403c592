"""The entries of a parameter that is an array, such as survival by state, as variables of its formula."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.parameters import FREE, Parameter
from bnp_ecology.models.formulas.covariates import Variable
from bnp_ecology.models.formulas.values import label_of


class Entries:
    """Crosses cells with the entries. All the cells of the first entry come first, and keep their numbers."""

    def __init__(
        self, levels: Mapping[str, Sequence[str]], hidden: Collection[str], along: Mapping[str, Variable]
    ) -> None:
        """A covariate of the same name hides a dimension. ``along`` has a value for each entry."""
        self.shape = tuple(map(len, levels.values()))
        self.size = math.prod(self.shape)
        self._levels, self._along = levels, along
        self.variables = {dim: list(labels) for dim, labels in levels.items() if dim not in hidden}
        self.variables |= {name: list(each.levels) for name, each in along.items() if each.levels}

    def cross(self, frame: pd.DataFrame) -> pd.DataFrame:
        if not self.shape:
            return frame
        crossed = pd.concat([frame] * self.size, ignore_index=True)
        positions = np.unravel_index(np.repeat(np.arange(self.size), len(frame)), self.shape)
        for dim, codes in zip(self._levels, positions, strict=True):
            if dim in self.variables:
                crossed[dim] = pd.Categorical.from_codes(codes, self.variables[dim])
        for name, (values, levels, *_) in self._along.items():
            cells = values.repeat(len(frame))
            codes = np.nan_to_num(cells, nan=-1).astype(int)
            crossed[name] = cells if levels is None else pd.Categorical.from_codes(codes, levels)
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
        rows = fixed.reshape(-1, self.shape[-1], len(fixed) // self.size)
        totals, is_full = np.maximum(rows, 0).sum(axis=-2), (rows != FREE).all(axis=-2)
        for row, cell in np.argwhere((totals > 1 + 1e-9) | (is_full & (totals < 1 - 1e-9)))[:1]:
            dim, labels = next(iter(self._levels.items()))
            place = f" for {dim} {labels[row]}, but with that of staying" if len(self.shape) > 1 else ", but"
            raise DataError(
                f"{about} fixes chances that add to {label_of(round(totals[row, cell], 9))}{place} "
                "they must add to 1. Leave one of them free."
            )
