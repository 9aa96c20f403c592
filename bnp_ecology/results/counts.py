"""Draws of ``N`` and of what else a process counts, in all and by group."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity.form import Values
from bnp_ecology.models.expected_counts import expected_counts
from bnp_ecology.models.formulas.values import label_of
from bnp_ecology.models.population import draw_population
from bnp_ecology.models.specification import Specification
from bnp_ecology.models.strata import BY_GROUP, Strata
from bnp_ecology.results.averaging import Average
from bnp_ecology.results.marray import unused

TOTAL = "all"
_MOST_GROUPS = 100


class Counts:
    """The first row is the total, and the others are the groups. ``by`` is by default the formulas' own."""

    def __init__(self, average: Average, by: str | Sequence[str] | None = None) -> None:
        self._average, self._drawn = average, dict[int, dict[str, np.ndarray]]()
        self._by = self._of_the_formulas() if by is None else self._checked(by)
        self._strata = [Strata.by(each.data, self._by) for each in average.specifications]

    def _obstacle(self, names: Sequence[Any]) -> str:
        for data in (specification.data for specification in self._average.specifications):
            for name in names:
                if not isinstance(name, str) or name not in data.covariates:
                    known, noun = ", ".join(map(str, data.covariates)) or "none", data.unit_noun
                    return f"by= takes covariates of the {noun}s ({known}), not {name!r}."
        first, *others = (Strata.by(each.data, names) for each in self._average.specifications)
        if len(first.table) > _MOST_GROUPS:
            return (
                f"by= gives {len(first.table):,} groups of {', '.join(names)}, and at most {_MOST_GROUPS} "
                "can be counted. Cut a measurement into classes first, as with pd.cut."
            )
        if any(other.labels != first.labels for other in others):
            return f"the models' data do not have the same groups of {', '.join(names)}."
        return ""

    def _checked(self, by: Any) -> list[str]:
        names = list(by) if isinstance(by, list | tuple) else [by]
        if obstacle := self._obstacle(names):
            raise DataError(obstacle)
        if len(set(names)) < len(names):
            raise DataError(f"by= names a covariate twice: {', '.join(names)}. Give each once.")
        return names

    def _of_the_formulas(self) -> list[str]:
        tables = [each.strata.table for each in self._average.specifications if each.strata]
        names = list(dict.fromkeys(str(name) for table in tables for name in table))
        return [] if self._obstacle(names) else names

    @cached_property
    def labels(self) -> pd.DataFrame:
        columns = {}
        for name, column in self._strata[0].table.astype(object).items():
            levels = ["missing" if pd.isna(value) else label_of(value) for value in column]
            columns[name] = [unused(TOTAL, levels), *levels]
        return pd.DataFrame(columns, index=None if columns else [0])

    @property
    def remark(self) -> str:
        """What the groups' rows take for granted."""
        designs = [
            each.design for model in self._average.specifications for each in model.predictors.values()
        ]
        ignored = [name for name in self._by if not any(name in design.frame for design in designs)]
        return f"if {', '.join(ignored)} has no effect" if ignored else ""

    def draws(self, member: int, name: str) -> list[np.ndarray]:
        """One model's, as (draw, row, ...): the total as the fit holds it, and then any groups."""
        posterior = self._average.posteriors[member]
        total, own = posterior.values[name][:, None], posterior.specification.strata
        if not self._by:
            return [total]
        if name == posterior.specification.process.headline and own and list(own.table) == self._by:
            return [total, posterior.values[BY_GROUP]]
        if member not in self._drawn:
            posterior, rng = posterior.affordable(), np.random.default_rng(0)
            self._drawn[member] = draw_population(
                posterior.specification, posterior.batches, posterior.size, self._strata[member], rng
            )
        return [total, self._drawn[member][name]]

    def expected(self, member: int, name: str, specification: Specification, values: Values) -> np.ndarray:
        """(draw, row, ...), for each unit that was seen, so that a slope means the same at any size."""
        strata = self._strata[member]
        found, seen = (
            expected_counts(specification, values, strata)[name],
            np.bincount(strata.codes, specification.data.counts),
        )
        total = found.sum(axis=1, keepdims=True) / seen.sum()
        groups = found / seen.reshape(-1, *[1] * (found.ndim - 2))
        return np.concatenate([total, groups], axis=1) if self._by else total
