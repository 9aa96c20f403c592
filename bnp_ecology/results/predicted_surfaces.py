"""A Gaussian process by itself, on the scale of its formula."""

from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity.form import Values
from bnp_ecology.models.formulas.new_rows import _column, columns_for
from bnp_ecology.models.formulas.smooths import Places
from bnp_ecology.results.averaging import Average
from bnp_ecology.results.predicted_rows import as_frame, outermost, smooths_by_name


class SurfaceRows:
    """Like ``NewRows``, needing nothing but the coordinates. By default, the distinct ones of the data."""

    def __init__(self, average: Average, name: str, data: Any, skip_missing: bool) -> None:
        self._terms = [smooths_by_name(each).get(name) for each in average.specifications]
        found = [term for term in self._terms if term]
        if len({smooth.term.labels for _, smooth in found}) > 1:
            raise DataError(f"{name} is over other covariates in some of these models, so it has no average.")
        design, variables = found[0][0].design, found[0][1].variables
        if data is None:
            acts = design.free_weights > 0
            self._rows = design.crossed.loc[acts, variables].drop_duplicates(ignore_index=True)
            labels = self._rows.set_index(variables).index
        else:
            self._rows = as_frame(data, columns_for(design))
            labels = self._rows.index
        if not len(self._rows):
            raise DataError("there are no new rows to predict for.")
        self.size, self.index, self.levels = len(labels), np.arange(len(labels)), [labels]
        self._given = pd.DataFrame({each: _column(design, self._rows, each) for each in variables})
        self.known = self._given.notna().all(axis=1).to_numpy() | (not skip_missing)
        if len(cases := outermost(self._given, variables, self.known)):
            for member in range(len(self._terms)):
                self._places(member, cases)

    def _places(self, member: int, cases: np.ndarray) -> Places | None:
        if (term := self._terms[member]) is None:
            return None
        return term[0].places_of(term[1], self._given.iloc[cases])

    def draws(self, member: int, cases: np.ndarray, values: Values) -> np.ndarray:
        """(draw, case). It is 0 in a model that lacks it."""
        term, places = self._terms[member], self._places(member, cases)
        if term is None or places is None:
            return np.zeros((len(next(iter(values.values()))), len(cases)))
        return term[1].shift(values, places)

    def columns(self) -> pd.DataFrame:
        return self._rows.reset_index(drop=True)
