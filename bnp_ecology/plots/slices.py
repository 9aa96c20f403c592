"""A parameter at chosen values of some variables, with the others held."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bnp_ecology.errors import DataError
from bnp_ecology.models.formulas.design import Design
from bnp_ecology.models.formulas.new_rows import short_name
from bnp_ecology.models.formulas.predictor import Predictor
from bnp_ecology.models.formulas.smooths import Smooth, only_in, surfaces_within
from bnp_ecology.models.formulas.values import label_of
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.results.averaging import REAL_WEIGHT, Average
from bnp_ecology.results.estimate_rows import only_groups
from bnp_ecology.results.estimates import NOT_IDENTIFIED, estimates_of
from bnp_ecology.results.real_draws import STATISTICS, over_draws, real_at, statistics

_FEW_VALUES = 6
_SPLIT_AT = (0.1, 0.5, 0.9)
_SECONDS_A_DAY = 86_400
_DATE_WORDS = re.compile(r"date|day|when|surveyed|visited|datum|fecha", re.IGNORECASE)
# From 1978 or 2000, to 2052.
_DAYS_IF_NAMED, _DAYS_IF_UNNAMED, _LONGEST_SEASON = (3000, 30_000), (10_957, 30_000), 400


class Slice(NamedTuple):
    rows: pd.DataFrame  # with every variable of the formula
    held: Sequence[str] = ()  # each value that is held, in words
    groupings: Sequence[str] = ()  # those whose effects are left at 0
    surfaces: Sequence[Smooth] = ()  # likewise


def used(design: Design) -> pd.DataFrame:
    return design.frame[design.weights > 0]


def is_discrete(design: Design, name: str) -> bool:
    return (
        name in design.levels
        or name in design.syntax.declared_factors
        or name in design.syntax.groupings
        or used(design)[name].nunique() <= _FEW_VALUES
    )


def is_date(design: Design, name: str) -> bool:
    """Dates are kept as days since 1970. An altitude or a mass can be as large, so more must speak for it."""
    if name in design.levels:
        return False
    first, last = used(design)[name].agg(["min", "max"])
    earliest, latest = _DAYS_IF_NAMED if _DATE_WORDS.search(name) else _DAYS_IF_UNNAMED
    is_brief = 0 < last - first <= _LONGEST_SEASON
    return bool(earliest < first and last < latest and (is_brief or _DATE_WORDS.search(name)))


def as_dates(days: Any) -> np.ndarray:
    return np.round(np.asarray(days, float) * _SECONDS_A_DAY).astype("datetime64[s]")


def all_shown(design: Design, name: str, values: Iterable[Any]) -> list[str]:
    """A variable's values as a reader knows them, with enough digits to tell them apart."""
    values = list(values)
    if name in design.levels:
        return [str(value) for value in values]
    if is_date(design, name):
        days = as_dates(values).astype("datetime64[D]")
        return [str(day) for day in (days if len(set(days)) == len(set(values)) else as_dates(values))]
    distinct = set(values)
    digits = next((n for n in range(4, 17) if len({f"{v:.{n}g}" for v in distinct}) == len(distinct)), 17)
    return [label_of(float(v) if float(v).is_integer() else float(f"{v:.{digits}g}")) for v in values]


def _quantiles(design: Design, name: str, shares: Any) -> Any:
    weights = design.weights[design.weights > 0]
    return np.quantile(used(design)[name], shares, weights=weights, method="inverted_cdf")


def values_of(design: Design, name: str) -> list[Any]:
    """Those that each get a series: all of a few, or a low, a middle and a high one."""
    if name in design.levels:
        return design.levels[name]
    values = used(design)[name] if is_discrete(design, name) else _quantiles(design, name, _SPLIT_AT)
    return np.unique(values).tolist()


def typical(design: Design, name: str) -> Any:
    """The median, or the commonest level, of the cells that are not fixed."""
    free = design.free_weights.reshape(design.entries.size, -1).sum(axis=0)
    values = design.frame.loc[free > 0, name]
    if name not in design.levels:
        return float(np.quantile(values, 0.5, weights=free[free > 0], method="inverted_cdf"))
    weights = pd.Series(free[free > 0], values.index).groupby(values, observed=True).sum()
    # Survival and detection can be confounded at the ends of a study, so its middle stands for it.
    return weights.index[(len(weights) - 1) // 2] if name in design.clocks else weights.idxmax()


def full_name(name: str, variables: Iterable[str]) -> str:
    """``mass`` serves for ``first(mass)``, and ``age`` for ``age(x)``, if that is its only use."""
    variables = set(variables)
    uses = [variable for variable in variables if short_name(variable) == name]
    return uses[0] if name not in variables and len(uses) == 1 else name


def checked_by(by: str | Sequence[str], allowed: Sequence[str], parameter: str) -> list[str]:
    names = list(by) if isinstance(by, list | tuple) else [by]
    for name in names:
        if not isinstance(name, str) or full_name(name, allowed) not in allowed:
            choices = f"It can be split by {', '.join(allowed)}" if allowed else "Leave by= out"
            raise DataError(f"by= names {name!r}, which cannot split this figure of {parameter}. {choices}.")
    return list(dict.fromkeys(full_name(str(name), allowed) for name in names))


def crossed(rows: pd.DataFrame, values: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    """The rows, once for each combination of the values."""
    for name in reversed(list(values)):
        rows = pd.DataFrame({name: values[name]}).merge(rows, how="cross")[[*rows, name]]
    return rows


def occur(rows: pd.DataFrame, seen: pd.DataFrame) -> np.ndarray:
    """Whether each row has the values of a row that was seen."""
    if seen.columns.empty:
        return np.ones(len(rows), bool)
    return pd.MultiIndex.from_frame(rows[seen.columns]).isin(pd.MultiIndex.from_frame(seen))


def hold(predictor: Predictor, rows: pd.DataFrame, at_mean: bool = False) -> Slice:
    """Completes the rows. A continuous covariate is held at its median, or ``at_mean``."""
    design = predictor.design
    surfaces = surfaces_within(predictor.smooths, [name for name in design.frame if name not in rows])
    rows, held, given = rows.copy(), [], {*rows, *design.entries.variables}
    groupings = [":".join(term.factors) for term in design.syntax.random if set(term.factors) - given]
    for name in [str(name) for name in design.frame if name not in rows]:
        value = None
        if not (only_groups(design, name) or name in only_in(design, surfaces)):
            value = typical(design, name)
            if at_mean and not is_discrete(design, name):
                value = design.weights[design.weights > 0] @ used(design)[name]
            held.append(f"{name} = {all_shown(design, name, [value])[0]}")
        rows[name] = value
    return Slice(rows, held, groupings, surfaces)


def held_in_words(slices: Sequence[Slice]) -> list[str]:
    held = dict.fromkeys(words for each in slices for words in each.held)
    groupings = dict.fromkeys(grouping for each in slices for grouping in each.groupings)
    surfaces = dict.fromkeys(surface.term.text for each in slices for surface in each.surfaces)
    return [
        f"Held fixed: {', '.join(held)}." * bool(held),
        f"For a typical {' and '.join(groupings)} (random effect 0)." * bool(groupings),
        f"For a typical place ({' and '.join(surfaces)} at 0)." * bool(surfaces),
    ]


def _draws_at(posterior: Posterior, name: str, held: Slice) -> np.ndarray:
    """(draw, row, *dims)."""
    rows, _, groupings, surfaces = held
    specification, cells = posterior.specification, None
    if predictor := specification.predictors.get(name):
        cells = predictor.cells_of(rows, surfaces)
        pairs = zip(predictor.groupings, cells.codes, strict=True)
        cells = cells._replace(codes=[np.where(g.factor in groupings, -1, codes) for g, codes in pairs])
    at_cells = partial(real_at, specification, name, cells=cells)
    draws = over_draws(posterior.affordable(len(rows)), len(rows), at_cells)
    return np.broadcast_to(draws, (len(draws), len(rows), *draws.shape[2:]))


def _beyond_the_data(design: Design, cells: pd.DataFrame) -> np.ndarray:
    """Held values can make a cell of an interaction that no unit is in."""
    seen, beyond = used(design), np.zeros(len(cells), bool)
    factors = {*design.levels, *design.syntax.declared_factors} & set(seen)
    for term in design.model_spec.term_slices:
        beyond |= ~occur(
            cells, seen[sorted(factors.intersection(design.variables_of(term)))].drop_duplicates()
        )
    return beyond


def _unidentified(posterior: Posterior, name: str, cells: pd.DataFrame) -> np.ndarray:
    """Whether the table of estimates says so of all its rows that agree with each cell."""
    table = estimates_of(posterior, name)
    is_open = table["note"].str.startswith(NOT_IDENTIFIED)
    shared = [
        column for column in cells if column in table and cells[column].isin(table[column].dropna()).all()
    ]
    predictor = posterior.specification.predictors.get(name)
    own = [*(predictor.design.frame if predictor else ()), *dims_of(posterior, name)]
    beyond = _beyond_the_data(predictor.design, cells) if predictor else np.zeros(len(cells), bool)
    if not (keys := [column for column in shared if column in own]):
        return beyond | is_open.all()
    return beyond | (occur(cells, table.loc[is_open, keys]) & ~occur(cells, table.loc[~is_open, keys]))


def _with_dims(rows: pd.DataFrame, dims: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    for dim, labels in dims.items():
        rows = rows.merge(pd.DataFrame({dim: list(labels)}), how="cross")
    return rows


def estimated(average: Average, name: str, slices: Sequence[Slice], labels: pd.DataFrame) -> pd.DataFrame:
    """A line for each row and state, indexed by the labels. ``slices`` has one entry for each model."""
    dims, draws = dims_of(average.posteriors[0], name), []
    index = pd.MultiIndex.from_frame(_with_dims(labels, dims))
    open_weight = np.zeros(len(index))
    for posterior, weight, held in zip(average.posteriors, average.weights, slices, strict=True):
        draws.append(_draws_at(posterior, name, held).reshape(-1, len(index)))
        open_weight += weight * _unidentified(posterior, name, _with_dims(held.rows, dims))
    table = pd.DataFrame(statistics(draws, average.weights.tolist(), 0.95), index, STATISTICS)
    is_fixed = (table["sd"] == 0) & (average.posteriors[0].size > 1)
    return table.assign(note=np.select([is_fixed, open_weight >= REAL_WEIGHT], ["fixed", NOT_IDENTIFIED], ""))


def dims_of(posterior: Posterior, name: str) -> dict[str, Sequence[Any]]:
    specification = posterior.specification
    return {dim: specification.coords[dim] for dim in specification.dims_of(name)}
