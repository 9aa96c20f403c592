"""Which real parameter moves most between two fits of one model."""

from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.models.formulas.predictor import Cells, Predictor
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.specification import Specification
from bnp_ecology.results.own_effects import single_levels
from bnp_ecology.results.prediction import summaries_at
from bnp_ecology.sampling.diagnostics import summarise

# A move is material beyond this share of the interval's width. An eighth is about half a standard deviation.
_MATERIAL_SHARES = pd.Series({"median": 1 / 8, "lower": 1 / 4, "upper": 1 / 4})
_SMALLEST_MATERIAL_MOVE = 0.01
# For a number of animals, as a share of it. Nor is a move of one animal ever material.
_SMALLEST_MATERIAL_SHARE = 0.02
_MOST_CELLS = 200
_SUFFIXES = {"median": "", "lower": ", lower limit", "upper": ", upper limit"}


def real_estimates(posterior: Posterior) -> pd.DataFrame:
    """A fit's counts, and then its probabilities: means, derived ones, and those at the data's covariates."""
    specification = posterior.specification
    means = [name for name, predictor in specification.predictors.items() if predictor.has_intercept]
    names = [*means, *specification.process.derived]
    counts, others = (
        summarise(posterior.dataset, each)[_MATERIAL_SHARES.index] for each in (specification.counted, names)
    )
    tables = [table for table in (counts, others) if len(table)]
    for name, parameter in specification.parameters.items():
        if parameter.prior.support == "real":
            continue
        predictor = specification.predictors.get(name)
        cells, places = _some_cells(specification, predictor) if predictor else (None, [""])
        dims = specification.process.detection_dims if name == "p" else parameter.dims
        entries = pd.MultiIndex.from_product([places, *(specification.coords[dim] for dim in dims)])
        labels = [f"{name}[{', '.join(entry)}]{at}" if entry else name + at for at, *entry in entries]
        numbers = summaries_at(posterior, name, cells, 0.95)[..., 1:]
        tables.append(pd.DataFrame(numbers.reshape(len(labels), -1), labels, _MATERIAL_SHARES.index))
    table = pd.concat(tables)
    table.attrs["counts"] = len(counts)
    return table


def _some_cells(specification: Specification, predictor: Predictor) -> tuple[Cells, list[str]]:
    used = np.flatnonzero(predictor.design.weights)
    used = used[np.unique(np.linspace(0, len(used) - 1, _MOST_CELLS).round().astype(int))]
    cells, frame = predictor.cells(used), predictor.design.frame.iloc[used].astype(object)
    for grouping, codes in zip(predictor.groupings, cells.codes, strict=True):
        # One unit's own effect is mostly prior, and is nobody's estimate.
        is_single = np.isin(codes, single_levels(specification, predictor, grouping)[1])
        codes[is_single] = -1
        factors = [factor for factor in grouping.factors if factor in frame]
        frame.loc[is_single.reshape(len(used), -1).any(axis=1), factors] = "new"
    places = [
        ", ".join(
            f"{name} {value:.7g}" if isinstance(value, float) else f"{name} {value}"
            for name, value in row.items()
        )
        for _, row in frame.iterrows()
    ]
    return cells, [f" at {place}" if place else "" for place in places]


def largest_shift(before: pd.DataFrame, after: pd.DataFrame) -> dict[str, Any]:
    """Of two tables of ``real_estimates``: what moves most for its uncertainty, and whether it matters."""
    start, end = before.to_numpy(copy=True), after.to_numpy(copy=True)
    smallest, counts = np.full(start.shape, _SMALLEST_MATERIAL_MOVE), slice(before.attrs.get("counts", 0))
    # Counts are judged by their ratios, or a long upper tail would excuse any move of the median.
    smallest[counts] = np.maximum(_SMALLEST_MATERIAL_SHARE, 1 / np.maximum(start[counts], 1))
    start[counts], end[counts] = np.log1p(start[counts]), np.log1p(end[counts])
    widths = start[:, before.columns.get_loc("upper")] - start[:, before.columns.get_loc("lower")]
    moves = np.nan_to_num(np.abs(end - start) / np.maximum(np.outer(widths, _MATERIAL_SHARES), smallest))
    row, column = divmod(int(moves.argmax()), moves.shape[1])
    if not moves.any():
        return {"stable": True, "most_moved": "", "moved_from": np.nan, "moved_to": np.nan}
    return {
        "stable": bool(moves[row, column] <= 1),
        "most_moved": before.index[row] + _SUFFIXES[before.columns[column]],
        "moved_from": before.iloc[row, column],
        "moved_to": after.iloc[row, column],
    }
