"""Several fits of the same data, taken together by weight."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bnp_ecology.errors import ConvergenceWarning, DataError, warn
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.specification import Specification
from bnp_ecology.results.comparison import comparison_of, opened_by_name, paired_units

# Less than this hardly reaches the limits of a 95% interval.
REAL_WEIGHT = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class Average:
    """A mixture of posteriors, as ``average`` returns it. ``weights`` is indexed by the models' names."""

    posteriors: Sequence[Posterior]
    weights: pd.Series

    @classmethod
    def of(cls, fit: Any, model: pm.Model | None = None) -> "Average":
        """A single fit is an average of one."""
        if not isinstance(fit, Average):
            return cls([fit if isinstance(fit, Posterior) else Posterior.of(fit, model)], pd.Series([1.0]))
        if model is not None:
            raise DataError("an average holds its models already. Leave model= out.")
        return fit

    @property
    def specifications(self) -> list[Specification]:
        return [posterior.specification for posterior in self.posteriors]

    @cached_property
    def shares_rows(self) -> bool:
        """Whether a row of the data is the same units in every model."""
        first, *others = (specification.data for specification in self.specifications)
        return all(
            np.array_equal(first.histories, data.histories)
            and np.array_equal(first.counts, data.counts)
            and (first.ids is None or data.ids is None or first.ids.equals(data.ids))
            for data in others
        )

    @cached_property
    def rows(self) -> list[np.ndarray]:
        """For each model, the rows of its data that are in the likelihood, paired with the first's."""
        first = self.specifications[0]
        if self.shares_rows or first.is_tallied:
            return [each.rows for each in self.specifications]
        return [
            np.repeat(each.rows, each.data.counts[each.rows])[paired_units(each, first)]
            for each in self.specifications
        ]

    def __repr__(self) -> str:
        return f"An average of {len(self.weights)} models\n{self.weights.round(3).to_frame().to_string()}"

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def average(
    fits: Mapping[str, xr.DataTree],
    *,
    weights: Mapping[str, float] | pd.Series | None = None,
    model: Mapping[str, pm.Model] | None = None,
) -> Average:
    """Model averaging: the mixture of the fits' posteriors, which ``estimates`` and ``predict`` take.

    Parameters
    ----------
    fits : dict
        Fits of the same data, by name.
    weights : dict or Series, optional
        By name. By default the WAIC weights of ``compare``.
    model : dict, optional
        For results of ``pm.sample``, their models by name.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> data = be.simulate_captures(200, 4, phi=0.7, p=0.6, random_seed=1)
    >>> models = {phi: be.cjs_homogeneous(data, phi=phi) for phi in ("~ 1", "~ time")}
    >>> fits = {name: be.fit(model, random_seed=1, progressbar=False) for name, model in models.items()}
    >>> len(be.estimates(be.average(fits), "phi"))
    3
    """
    opened = opened_by_name(fits, model, "average")
    table = comparison_of(opened.items())
    shares = table["weight"] if weights is None else _checked_weights(weights, table.index)
    _check_same_scale({name: each.posterior.specification for name, each in opened.items()})
    warn(
        (
            f"{name!r} has a weight of {share:.2g}, but its draws are in doubt, so the average is too. "
            f"{each.verdict.problems[0]}"
            for (name, each), share in zip(opened.items(), shares, strict=True)
            if each.verdict.problems
        ),
        ConvergenceWarning,
    )
    return Average([each.posterior for each in opened.values()], shares)


def _checked_weights(weights: Any, names: pd.Index) -> pd.Series:
    if not isinstance(weights, Mapping | pd.Series) or set(weights.keys()) != set(names):
        raise DataError(f"weights= takes a number for each of {', '.join(map(repr, names))}, by name.")
    given = pd.to_numeric(pd.Series([weights[name] for name in names], names, name="weight"), errors="coerce")
    if not (np.isfinite(given).all() and given.min() >= 0 and given.sum() > 0):
        raise DataError(f"weights must be numbers from 0 up, and not all 0, but are {dict(weights)}.")
    return given / given.sum()


def _check_same_scale(specifications: Mapping[str, Specification]) -> None:
    """The same histories may be cut into other seasons, or timed in other units."""
    designs = {
        name: (
            tuple(each.process.season_intervals),
            [(parameter.name, parameter.steps) for parameter in each.parameters.values()],
        )
        for name, each in specifications.items()
    }
    first = next(iter(designs))
    for name, design in designs.items():
        if optional := specifications[name].parameters.keys() ^ specifications[first].parameters.keys():
            raise DataError(
                f"{name!r} and {first!r} differ in their parameters: only one has "
                f"{', '.join(sorted(optional))}, so their estimates do not mean the same. Give it to both, "
                "and where it should play no part, fix it with priors=."
            )
        if design != designs[first]:
            raise DataError(
                f"{name!r} and {first!r} differ in their intervals, seasons or parameters, so their "
                "estimates do not mean the same. Fit both to the same data."
            )
