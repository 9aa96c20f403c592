"""The rows of a table of estimates: the distinct cells of the data, their labels, and each model's cells."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bnp_ecology.data.pooling import pool_rows
from bnp_ecology.likelihoods.parameters import FREE
from bnp_ecology.models.formulas.design import Design
from bnp_ecology.models.formulas.predictor import Cells, Predictor
from bnp_ecology.models.formulas.smooths import Smooth, only_in, surfaces_within
from bnp_ecology.models.specification import Specification
from bnp_ecology.results.averaging import Average

TIME = "time"
# A covariate of the units with more values than this is continuous.
_MOST_VALUES = 5
_MOST_AGES = 60
_MOST_TIMES_LISTED = 12


class Factor(NamedTuple):
    """A parameter at every step, or at one step as part of a product."""

    name: str
    step: int | None = None


class _Source(NamedTuple):
    """One model's formula for one factor."""

    member: int
    factor: Factor
    predictor: Predictor
    cells: np.ndarray  # of its design, for each distinct cell of the data


class _Variable(NamedTuple):
    source: int
    name: str
    values: pd.Series  # for each distinct cell of the data
    codes: np.ndarray
    by_time: bool  # the same for all units
    by_unit: bool  # the same at all times
    is_discrete: bool


def by_time_alone(design: Design, name: str) -> np.ndarray | None:
    """If a variable changes with the step and not with the unit: for each step, a cell that has its value."""
    codes = pd.factorize(design.frame[name])[0][design.index]
    known = codes.max(axis=0)
    if len(set(known[known >= 0])) < 2 or not ((codes == known) | (codes < 0)).all():
        return None
    return design.index[codes.argmax(axis=0), np.arange(len(known))]


def only_groups(design: Design, name: str) -> bool:
    """Whether a variable stands nowhere but to the right of a bar, so that a row may do without it."""
    syntax = design.syntax
    return name in syntax.groupings and name not in (*syntax.variables, *syntax.conditions)


def _crossed(design: Design, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(cell, entry): the crossed cells, and whether the coefficients act on each."""
    is_free = (design.fixed_values == FREE) & ~design.entries.unshifted(design.parameter, len(design.crossed))
    crossed = design.entries.index(cells, len(design.frame)).reshape(len(cells), design.entries.size)
    return crossed, is_free[crossed]


def _distinct(size: int, keys: Sequence[np.ndarray]) -> np.ndarray:
    return pool_rows(np.zeros(size), *keys).inverse


def _follows(codes: np.ndarray, groups: np.ndarray) -> bool:
    return bool(_distinct(len(groups), [groups, codes]).max() + 1 == len(np.unique(groups)))


def _is_discrete(specification: Specification, design: Design, name: str) -> bool:
    data, used = specification.data, design.frame.loc[design.weights > 0, name]
    if only_groups(design, name):
        # One unit's own effect is mostly prior, and is nobody's estimate.
        return used.nunique() < specification.n_units or by_time_alone(design, name) is not None
    if name in (*design.levels, *design.syntax.declared_factors, *design.syntax.groupings):
        return True
    is_measured = name in (*data.covariates, *data.visit_covariates) or name.startswith(("first(", "latest("))
    return used.nunique() <= (_MOST_VALUES if is_measured else max(_MOST_AGES, 2 * data.n_occasions))


class EstimateRows:
    """``labels`` has a row for each distinct value that any of the models gives the factors."""

    def __init__(self, average: Average, factors: Sequence[Factor], each_step: bool = False) -> None:
        """``each_step`` keeps apart the times that share a value."""
        self._average, self._factors = average, factors
        self._find_cells(each_step)
        variables = [
            self._variable(number, name)
            for number, source in enumerate(self._sources)
            for name in source.predictor.design.frame
        ]
        labelling = [each for each in variables if each.is_discrete or each.by_time]
        keys = [*(each.codes for each in labelling), *[self._steps] * each_step]
        groups = _distinct(len(self._steps), keys)
        # A covariate of the regions, say, adds no row to those of their random effect.
        self._held = [each for each in variables if not _follows(each.codes[self._used], groups[self._used])]
        shown = [each for each in variables if not any(each is held for held in self._held)]

        listed = np.flatnonzero(self._used | self._could_occur(shown))
        listed = listed[np.argsort(~self._used[listed], kind="stable")]
        examples = listed[np.unique(groups[listed], return_index=True)[1]]
        labels = self._labels(shown, examples)
        order = [name for name in labels if name == TIME] + [name for name in labels if name != TIME]
        if TIME not in labels and self._needs_times(shown, each_step):
            times = pd.Series(self._steps[listed]).groupby(groups[listed]).unique()
            labels.insert(0, TIME, [self._times(np.sort(steps)) for steps in times])
            ranks = [times.map(min).to_numpy(), *(labels[name] for name in order)]
        else:
            labels = labels[order]
            ranks = [labels[name] for name in order]
        place = np.lexsort([pd.factorize(rank, sort=True)[0] for rank in ranks[::-1]]) if ranks else [0]
        self._examples = examples[place]
        self.labels = labels.iloc[place].reset_index(drop=True)
        for name, column in self.labels.items():
            self.labels[name] = column if column.dtype == float else column.astype(str)
        self.has_data, self.steps = self._used[self._examples], self._steps[self._examples]
        self.remark = self._hold()

    def _find_cells(self, each_step: bool) -> None:
        """Pairs the models' designs through the (row, step) of the data."""
        average, first = self._average, self._average.specifications[0]
        found = []
        for member, (specification, rows) in enumerate(
            zip(average.specifications, average.rows, strict=True)
        ):
            for factor in self._factors:
                if predictor := specification.predictors.get(factor.name):
                    index = specification.index_of(predictor.design.index, rows)
                    if factor.step is not None and predictor.by_step:
                        index = index[:, [factor.step]]
                    found.append((member, factor, predictor, index))
        name, step = self._factors[0]
        used = first.uses(name)[average.rows[0]] > 0
        used = used if step is None else used[:, [step]]
        shape = np.broadcast_shapes(
            (1, used.shape[1] if each_step else 1), *(each[3].shape for each in found)
        )
        used = used.any(axis=tuple(axis for axis in (0, 1) if shape[axis] == 1), keepdims=True)
        steps = np.broadcast_to(np.arange(shape[1]) + (step or 0), shape).ravel()
        indices = [np.broadcast_to(each[3], shape).ravel() for each in found]
        pool = pool_rows(steps, *indices)
        self._steps = steps[pool.examples]
        self._used = np.bincount(pool.inverse, used.ravel()) > 0
        self._sources = [
            _Source(member, factor, predictor, index[pool.examples])
            for (member, factor, predictor, _), index in zip(found, indices, strict=True)
        ]

    def _variable(self, number: int, name: str) -> _Variable:
        source = self._sources[number]
        design = source.predictor.design
        codes = pd.factorize(design.frame[name])[0]
        grid = codes[design.index]
        return _Variable(
            number,
            name,
            design.frame[name].iloc[source.cells].reset_index(drop=True),
            codes[source.cells],
            by_time_alone(design, name) is not None,
            bool((grid == grid[:, :1]).all()),
            _is_discrete(self._average.specifications[source.member], design, name),
        )

    def _could_occur(self, shown: Sequence[_Variable]) -> np.ndarray:
        """Cells such as a sex in a year before any was marked, but not an age before birth."""
        possible = np.isin(self._steps, self._steps[self._used])
        possible &= all(each.by_time or each.by_unit for each in shown)
        for each in shown:
            # A clock of the unit's own, as its cohort is, rules out the times before it.
            possible &= each.by_time or each.name not in self._sources[each.source].predictor.design.clocks
            possible &= np.isin(each.codes, each.codes[self._used])
        for source in self._sources:
            possible &= source.predictor.known[source.cells]
            crossed, is_free = _crossed(source.predictor.design, source.cells)
            for grouping in source.predictor.groupings:
                possible &= ((grouping.codes[crossed] >= 0) | ~is_free).all(axis=1)
        return possible

    def _labels(self, shown: Sequence[_Variable], examples: np.ndarray) -> pd.DataFrame:
        columns: dict[str, pd.Series] = {}
        for each in shown:
            source, values = self._sources[each.source], each.values.iloc[examples].reset_index(drop=True)
            known = columns.setdefault(each.name, values)
            is_clock = each.name in source.predictor.design.clocks
            if source.factor == self._factors[0] and not is_clock and list(known) != list(values):
                columns[f"{each.name} ({self._average.weights.index[source.member]})"] = values
        return pd.DataFrame(columns, index=pd.RangeIndex(len(examples)))

    def _needs_times(self, shown: Sequence[_Variable], each_step: bool) -> bool:
        """Whether a variable changes in time, and no clock among the labels says when."""
        timed = [each for each in shown if each.by_time]
        clocks = [
            each.codes for each in timed if each.name in self._sources[each.source].predictor.design.clocks
        ]
        by_clock = _distinct(len(self._steps), clocks)[self._used]
        keys = [*(each.codes for each in timed), *[self._steps] * each_step]
        is_product = self._factors[0].step is not None
        return is_product or not all(_follows(key[self._used], by_clock) for key in keys)

    def _times(self, steps: np.ndarray) -> str:
        first = self._average.specifications[0]
        names = first.process.step_labels(first.parameters[self._factors[0].name], first.data.occasions)
        if len(steps) <= _MOST_TIMES_LISTED:
            return ", ".join(map(str, names[steps]))
        runs = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
        return ", ".join(" to ".join(map(str, names[np.unique(run[[0, -1]])])) for run in runs)

    def _held_at(self, variable: _Variable) -> float:
        """NaN is a level that the data lack, whose effect is 0."""
        design = self._sources[variable.source].predictor.design
        if variable.name in design.syntax.groupings:
            return np.nan
        used = design.weights > 0
        return float(design.weights[used] @ design.frame.loc[used, variable.name])

    def _hold(self) -> str:
        """Adds the held covariates to the labels, and says what is held."""
        means: dict[str, float] = {}
        for each in self._held:
            if each.name not in only_in(self._sources[each.source].predictor.design, self._flat(each.source)):
                means.setdefault(each.name, self._held_at(each))
        covariates = {name: mean for name, mean in means.items() if not np.isnan(mean)}
        for name, mean in covariates.items():
            if name not in self.labels:
                self.labels[name] = mean
        remarks = [f"at the mean of {', '.join(covariates)}"] * bool(covariates)
        remarks += [f"for a typical {name}" for name in means if name not in covariates]
        flat = (each.term.text for number in range(len(self._sources)) for each in self._flat(number))
        return "; ".join(remarks + [f"with {text} at 0" for text in dict.fromkeys(flat)])

    def _flat(self, source: int) -> list[Smooth]:
        held = [each.name for each in self._held if each.source == source]
        return surfaces_within(self._sources[source].predictor.smooths, held)

    def _source(self, member: int, factor: Factor) -> int | None:
        sources = enumerate(self._sources)
        return next((number for number, each in sources if each[:2] == (member, factor)), None)

    def cells(self, member: int, factor: Factor) -> Cells | None:
        """Where one model is evaluated for each row. None if it has no formula."""
        if (number := self._source(member, factor)) is None:
            return None
        predictor, cells = self._sources[number].predictor, self._sources[number].cells[self._examples]
        held = {each.name: self._held_at(each) for each in self._held if each.source == number}
        if not held:
            return predictor.cells(cells)
        return predictor.cells_of(predictor.design.frame.iloc[cells].assign(**held), self._flat(number))

    def beyond_the_data(self, member: int, factor: Factor) -> np.ndarray:
        """(row, *dims): the values that need a coefficient on which no unit bears."""
        specification = self._average.specifications[member]
        shape = [len(specification.coords[dim]) for dim in specification.dims_of(factor.name)]
        beyond = np.zeros((len(self.labels), *shape), bool)
        if (number := self._source(member, factor)) is None or self.has_data.all():
            return beyond
        design, cells = self._sources[number].predictor.design, self._sources[number].cells[self._examples]
        crossed, is_free = _crossed(design, cells[~self.has_data])
        # Unless they are tied, the entries have levels of their own beside the formula's columns.
        levels = np.eye(design.entries.size)[:, : 0 if design.parameter.tied else None]
        matrix = np.hstack([design.matrix, levels.repeat(len(design.frame), axis=0)])
        used = matrix[design.free_weights > 0]
        scale = np.maximum(np.abs(used).max(axis=0), 1)
        spanned, wanted = np.linalg.qr(used / scale, mode="r"), matrix[crossed] / scale
        left = wanted - wanted @ np.linalg.pinv(spanned, 1e-10) @ spanned
        found = (np.abs(left).max(axis=-1) > 1e-6) & is_free
        found = found.reshape(len(found), *(design.entries.shape or [1] * len(shape)))
        beyond[~self.has_data] = found.any(axis=-1, keepdims=True) if design.parameter.adds_to_one else found
        return beyond
