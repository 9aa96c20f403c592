"""The table of real parameters: one labelled row for each, with what the design cannot identify marked."""

from collections.abc import Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity.form import Values
from bnp_ecology.models.confounding import inseparable, may_be_settled
from bnp_ecology.models.formulas.predictor import Cells
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.redundancy import Redundancy
from bnp_ecology.models.specification import Specification
from bnp_ecology.results.averaging import REAL_WEIGHT, Average
from bnp_ecology.results.community.grid import is_community
from bnp_ecology.results.community.tables import CommunityTables
from bnp_ecology.results.counts import Counts
from bnp_ecology.results.estimate_rows import EstimateRows, Factor
from bnp_ecology.results.real_draws import STATISTICS, over_draws, parts, real_at, statistics
from bnp_ecology.results.summaries import checked_probability

NOT_IDENTIFIED = "not identified"
NO_MEAN = "may have no mean"
_OWN_COLUMNS = ["parameter", *STATISTICS, "note"]


def estimates(
    fit: xr.DataTree | Average,
    parameter: str | None = None,
    *,
    by: str | Sequence[str] | None = None,
    prob: float = 0.95,
    model: pm.Model | None = None,
) -> pd.DataFrame:
    """A row for each distinct real parameter: by year, sex, state, season or level of a random effect.

    The columns are the formula's variables, then ``mean``, ``sd``, ``median``, ``lower``, ``upper`` and
    ``note``. The note says if a value is fixed, has no data, is not identified, or holds a continuous
    covariate at its mean. ``N``, ``abundance`` and ``recruits`` come first, with the total as the group
    ``"all"``. Their upper tail can be too long for a mean or an SD to exist, so they are given neither.

    A community has ``psi`` and ``p`` for each species, as means over the sites and the visits, and
    ``richness`` for each site. ``"psi_coef"`` and ``"p_coef"`` give each species' own coefficients.

    Parameters
    ----------
    fit : DataTree, or the result of ``average``
    parameter : str, optional
        Such as ``"phi"``, ``"p"`` (the mean over the detection groups), ``"occupancy"``, or ``"phi * p"``
        where only that product is identified. By default all, named in a first column ``parameter``.
    by : str or list of str, optional
        The covariates of the animals to give those numbers by. By default the formulas' groups.
    prob : float
        Of the equal-tailed interval.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> data = be.simulate_captures(200, 4, phi=0.7, p=0.6, random_seed=1)
    >>> fit = be.fit(be.cjs_homogeneous(data, phi="~ time"), random_seed=1, progressbar=False)
    >>> list(be.estimates(fit, "phi"))
    ['time', 'mean', 'sd', 'median', 'lower', 'upper', 'note']
    """
    return reported_estimates(Average.of(fit, model), parameter, prob, by)


def reported_estimates(
    posterior: Posterior | Average,
    name: str | None = None,
    prob: float = 0.95,
    by: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Those of ``estimates_of``, but by species and by site for a community."""
    average = Average.of(posterior)
    if not is_community(average.specifications[0]):
        return estimates_of(average, name, prob, by=by)
    if by is not None:
        raise DataError(
            "a community's estimates are by species, and its richness by site, so leave out by=. "
            "be.predict gives them at any covariates."
        )
    if name is not None and (not isinstance(name, str) or name not in CommunityTables.names):
        raise DataError(f"the parameter must be one of {', '.join(CommunityTables.names)}.")
    open_weight = average.weights.to_numpy() @ [_leaves_psi_open(each) for each in average.posteriors]
    doubt = NOT_IDENTIFIED if open_weight >= REAL_WEIGHT else ""
    tables = CommunityTables(average, checked_probability(prob), doubt)
    return tables.of(name) if name else _joined({name: tables.of(name) for name in tables.usual})


def _leaves_psi_open(posterior: Posterior) -> bool:
    """Whether occupancy can be traded for detection, which takes a design without repeated visits."""
    specification = posterior.specification
    return bool((specification.histories >= 0).sum(axis=1).max() < 2) and "p" not in specification.fixed


def _joined(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat([each.assign(parameter=name) for name, each in tables.items()], ignore_index=True)
    labels = [column for column in table if column not in _OWN_COLUMNS]
    return table[["parameter", *labels, *STATISTICS, "note"]]


def estimates_of(
    posterior: Posterior | Average,
    name: str | None = None,
    prob: float = 0.95,
    *,
    each_step: bool = False,
    by: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """With ``each_step``, every time has a row of its own, even where several share a value."""
    tables = _Tables(Average.of(posterior), checked_probability(prob), each_step, by)
    if by is not None and not (tables.counted and name in (None, *tables.counted)):
        raise DataError(
            "by= divides numbers of animals, such as N in a closed or Jolly-Seber model. "
            "Any other parameter has a row for each group that its formula names."
        )
    if name is None:
        return _joined({name: tables.of(name) for name in tables.usual} | tables.products)
    if not isinstance(name, str) or (name not in tables.names and name not in tables.products):
        raise DataError(f"the parameter must be one of {', '.join([*tables.names, *tables.products])}.")
    return tables.of(name) if name in tables.names else tables.products[name]


def _product(
    factors: Sequence[Factor], cells: Sequence[Cells | None], specification: Specification, values: Values
) -> np.ndarray:
    """(draw, cell, *dims). In a product, survival is over its interval, and later states are summed out."""
    if len(factors) == 1:
        return real_at(specification, factors[0].name, values, cells[0])
    intervals, found = specification.process.season_intervals, np.ones(1)
    for (name, step), at in zip(factors[::-1], cells[::-1], strict=True):
        real = real_at(specification, name, values, at)
        if len(specification.dims_of(name)) == 2:
            found = (real * found[..., None, :]).sum(axis=-1)
        else:
            found = found * (real ** intervals[step or 0] if intervals and name != "p" else real)
    return found


def _chains(specification: Specification) -> list[list[Factor]]:
    """What may be known only as a product: what the process names, and survival across a missed occasion."""
    process, y = specification.process, specification.histories[specification.rows]
    moves = [name for name in specification.parameters if len(specification.dims_of(name)) == 2]
    chains = []
    for steps, _ in process.inseparable(y, specification.data.occasions):
        first, *later = (Factor(name, steps[name]) for name in specification.parameters if name in steps)
        chains.append([first, *(Factor(name, first.step) for name in moves if name not in steps), *later])
    if process.conditions_on_first_capture and not moves:
        looks = [int(process.followed(y).any(axis=0).argmax())]
        looks += process.detection_cells(y).any(axis=0).nonzero()[0].tolist()
        steps_of_headline = specification.parameters[process.headline].steps
        chains += [
            [Factor(process.headline, step) for step in range(start, end)]
            for start, end in pairwise(looks)
            if end - start > 1 and end <= len(steps_of_headline)
        ]
    return [chain for chain in chains if len(chain) > 1]


class _Evaluated(NamedTuple):
    rows: EstimateRows
    numbers: np.ndarray  # (row, *dims, statistic)
    open_weight: np.ndarray  # (row, *dims): that of the models that do not identify it


class _Tables:
    def __init__(
        self, average: Average, prob: float, each_step: bool, by: str | Sequence[str] | None
    ) -> None:
        self.average, self.prob, self.each_step, self.by = average, prob, each_step, by
        self.first, self.weights = average.specifications[0], average.weights.tolist()
        self.redundancies = [Redundancy(each.specification, each.values) for each in average.posteriors]
        process = self.first.process
        self.counted = process.counted
        self.names = [*self.counted, *self.first.parameters, *process.derived]
        # Detection by state already shows what the offsets between states do.
        offsets = [each.name for each in process.parameters if each.prior.support == "real" and each.dims]
        self.usual = [name for name in self.names if not (process.detection_dims and name in offsets)]

    def of(self, name: str) -> pd.DataFrame:
        if name in self.counted:
            return self._count(name)
        if name not in self.first.parameters:
            return self._derived(name)
        rows, numbers, open_weight = self._evaluated([Factor(name)])
        notes = self._notes(numbers, open_weight)
        for place in np.ndindex(notes.shape):
            has_data, step = rows.has_data[place[0]], int(rows.steps[place[0]])
            if open_weight[place] >= REAL_WEIGHT:
                reason = self._product_with(Factor(name, step)) if has_data else "no data"
                notes[place] += f": {reason}" if reason else ""
            elif not (has_data or notes[place]):
                notes[place] = "no data: from the formula"
        return self._table(rows.labels, self.first.dims_of(name), numbers, notes, rows.remark)

    def _evaluated(self, factors: Sequence[Factor]) -> _Evaluated:
        rows = EstimateRows(self.average, factors, self.each_step and len(factors) == 1)
        size = len(rows.labels)
        posteriors = [posterior.affordable(size) for posterior in self.average.posteriors]
        cells = [[rows.cells(member, factor) for factor in factors] for member in range(len(posteriors))]
        numbers, open_weight = [], []
        for part in parts(size, sum(posterior.size for posterior in posteriors)):
            draws, length, weight_here = [], part.stop - part.start, 0.0
            for member, posterior in enumerate(posteriors):
                quantity = partial(_product, factors, [at and at.at(part) for at in cells[member]])
                found = over_draws(posterior, length, partial(quantity, posterior.specification))
                draws.append(np.broadcast_to(found, (len(found), length, *found.shape[2:])))
                is_open = np.zeros(draws[-1].shape[1:], bool) | self.redundancies[member].leaves_open(
                    quantity
                )
                if len(factors) == 1:
                    is_open[self._left_open(member, factors[0], rows)[part]] = True
                weight_here += self.weights[member] * (is_open & (np.ptp(found, axis=0) > 1e-14))
            numbers.append(statistics(draws, self.weights, self.prob))
            open_weight.append(weight_here)
        return _Evaluated(rows, np.concatenate(numbers), np.concatenate(open_weight))

    def _left_open(self, member: int, factor: Factor, rows: EstimateRows) -> np.ndarray:
        """(row, *dims): those without data for their coefficient, and those that the fit warned of."""
        steps = [each[factor.name] for each in self._confounded[member] if factor.name in each]
        is_open = rows.beyond_the_data(member, factor)
        is_open[np.isin(rows.steps, steps)] = True
        return is_open

    @cached_property
    def _confounded(self) -> list[list[dict[str, int]]]:
        """For each model, the steps that its process calls inseparable and its formulas leave free."""
        return [
            [
                steps
                for steps, _ in inseparable(specification)
                if not (redundancy.is_tested and may_be_settled(specification, steps))
            ]
            for specification, redundancy in zip(self.average.specifications, self.redundancies, strict=True)
        ]

    def _notes(self, numbers: np.ndarray, open_weight: np.ndarray) -> np.ndarray:
        notes = np.full(open_weight.shape, "", object)
        if self.average.posteriors[0].size > 1:
            notes[numbers[..., STATISTICS.index("sd")] == 0] = "fixed"
        for place in map(tuple, np.argwhere(open_weight >= REAL_WEIGHT)):
            share = f" in models with {open_weight[place]:.0%} of the weight"
            notes[place] = NOT_IDENTIFIED + (share if len(self.weights) > 1 else "")
        return notes

    def _table(
        self,
        labels: pd.DataFrame,
        dims: Sequence[str],
        numbers: np.ndarray,
        notes: np.ndarray,
        remark: str = "",
    ) -> pd.DataFrame:
        table = labels.rename(columns={name: f"{name}_" for name in (*_OWN_COLUMNS, *dims)})
        for dim in dims:
            entries = list(self.first.coords[dim])
            table = table.loc[table.index.repeat(len(entries))].reset_index(drop=True)
            table[dim] = entries * (len(table) // len(entries))
        table[STATISTICS] = numbers.reshape(-1, len(STATISTICS))
        table["note"] = ["; ".join(filter(None, [note, remark])) for note in notes.ravel()]
        return table

    @cached_property
    def _counts(self) -> Counts:
        return Counts(self.average, self.by)

    def _count(self, name: str) -> pd.DataFrame:
        counts, dim = self._counts, self.counted[name].dim
        blocks = zip(*(counts.draws(member, name) for member in range(len(self.weights))), strict=True)
        numbers = np.concatenate([statistics(draws, self.weights, self.prob) for draws in blocks])
        open_weight = np.zeros(numbers.shape[:-1])
        for member, redundancy in enumerate(self.redundancies):
            is_open = redundancy.leaves_open(partial(counts.expected, member, name))
            open_weight += self.weights[member] * (is_open | bool(self._confounded[member]))
        # The draws always have a mean, but it need not settle however many there are.
        numbers[..., [STATISTICS.index("mean"), STATISTICS.index("sd")]] = np.nan
        notes = self._notes(numbers, open_weight)
        notes[notes == ""] = NO_MEAN
        if counts.remark:
            notes[1:] += f"; {counts.remark}"
        return self._table(counts.labels, [dim] if dim else [], numbers, notes)

    def _derived(self, name: str) -> pd.DataFrame:
        posteriors = self.average.posteriors
        numbers = statistics([posterior.values[name] for posterior in posteriors], self.weights, self.prob)
        open_weight = np.zeros(numbers.shape[:-1])
        for weight, redundancy in zip(self.weights, self.redundancies, strict=True):
            open_weight += weight * redundancy.leaves_open(lambda model, values: model.derived(values)[name])
        dims = [str(dim) for dim in posteriors[0].dataset[name].dims if dim not in ("chain", "draw")]
        return self._table(pd.DataFrame(index=[0]), dims, numbers, self._notes(numbers, open_weight))

    @cached_property
    def _identified_products(self) -> list[tuple[str, list[Factor], pd.DataFrame]]:
        """Those that the design identifies while it does not identify their first factor."""
        found = []
        for factors in _chains(self.first):
            if not (self._open_weight_of(factors[0]) >= REAL_WEIGHT):
                continue
            rows, numbers, open_weight = self._evaluated(factors)
            notes = self._notes(numbers, open_weight)
            steps = ", ".join(f"{factor.name} at {self._label(factor)}" for factor in factors)
            notes[notes == ""] = f"the product of {steps}"
            table = self._table(rows.labels, self.first.dims_of(factors[0].name), numbers, notes, rows.remark)
            if (known := open_weight.ravel() < REAL_WEIGHT).any():
                found.append((" * ".join(factor.name for factor in factors), factors, table[known]))
        return found

    def _open_weight_of(self, factor: Factor) -> float:
        return float(self._evaluated([factor]).open_weight.max())

    @cached_property
    def products(self) -> dict[str, pd.DataFrame]:
        found = self._identified_products
        return {
            name: pd.concat([table for other, _, table in found if other == name], ignore_index=True)
            for name, _, _ in found
        }

    def _label(self, factor: Factor) -> str:
        first = self.first
        return first.process.step_labels(first.parameters[factor.name], first.data.occasions)[factor.step]

    def _product_with(self, factor: Factor) -> str:
        for name, factors, table in self._identified_products:
            if factor in factors:
                return f"see {name}" + (
                    f", which is {table['median'].iloc[0]:.3f}" if len(table) == 1 else ""
                )
        return ""
