"""The groups of units that a count is given by."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bnp_ecology.data import Histories
from bnp_ecology.data.pooling import pool_rows
from bnp_ecology.models.formulas.design import Design
from bnp_ecology.models.formulas.values import label_of

BY_GROUP, STRATUM = "N_by_group", "stratum"
# A number with more values than this is a measurement.
_MOST_VALUES = 5
_MOST_STRATA = 100


class Strata(NamedTuple):
    table: pd.DataFrame  # a row for each, in order
    codes: np.ndarray  # for each row of the data; 0 for one that holds no unit

    @classmethod
    def by(cls, data: Histories, names: Sequence[str]) -> "Strata":
        """The combinations of these unit covariates that the data have."""
        held = data.counts > 0
        columns = data.covariates.loc[held, list(names)]
        ranks = [pd.factorize(column, sort=True, use_na_sentinel=False)[0] for _, column in columns.items()]
        pool = pool_rows(np.zeros(len(columns)), *ranks)
        order = np.lexsort([rank[pool.examples] for rank in ranks[::-1]]) if names else np.zeros(1, int)
        codes = np.zeros(len(held), int)
        codes[held] = np.argsort(order)[pool.inverse]
        return cls(columns.iloc[pool.examples[order]].reset_index(drop=True), codes)

    @property
    def labels(self) -> list[str]:
        rows = self.table.astype(object).to_dict("records")
        return [", ".join(f"{name}={label_of(value)}" for name, value in row.items()) for row in rows]


def strata_in_formulas(data: Histories, designs: Sequence[Design]) -> Strata | None:
    """By the unit covariates that the formulas use and that have few values."""
    names = dict.fromkeys(
        name
        for design in designs
        for name, column in design.frame.items()
        if name in data.covariates and (name in design.levels or column.nunique() <= _MOST_VALUES)
    )
    strata = Strata.by(data, list(names))
    return strata if 1 < len(strata.table) <= _MOST_STRATA else None
