"""Draws of a parameter on its own scale, and their summaries over one model or several."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bnp_ecology.heterogeneity.form import Values
from bnp_ecology.models.formulas.predictor import Cells
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.specification import Specification

STATISTICS = ["mean", "sd", "median", "lower", "upper"]
_NUMBERS_AT_ONCE = 2_000_000


def real_at(
    specification: Specification,
    name: str,
    values: Values,
    cells: Cells | None,
    rng: np.random.Generator | None = None,
) -> np.ndarray:
    """(draw, cell, *dims). The effect of an unknown level is 0, or random given ``rng``."""
    return specification.real_values(
        name, values, cells, predicted_at(specification, name, values, cells, rng)
    )


def predicted_at(
    specification: Specification,
    name: str,
    values: Values,
    cells: Cells | None,
    rng: np.random.Generator | None = None,
) -> np.ndarray | None:
    if cells is None:
        return None
    return specification.predictors[name].evaluate(values, cells, rng)


def over_draws(posterior: Posterior, cells: int, function: Callable[[Values], np.ndarray]) -> np.ndarray:
    """A function of some draws, for all of them, with the chains end to end."""
    positions, found = zip(
        *((draws, function(values)) for draws, values in posterior.batches(cells)), strict=True
    )
    ordered = np.empty((posterior.size, *found[0].shape[1:]))
    for draws, part in zip(positions, found, strict=True):
        ordered[draws] = part
    return ordered


def parts(cells: int, numbers_a_cell: int) -> Iterator[slice]:
    size = max(1, _NUMBERS_AT_ONCE // numbers_a_cell)
    return (slice(start, min(cells, start + size)) for start in range(0, cells, size))


def statistics(draws: Sequence[np.ndarray], weights: Sequence[float], prob: float) -> np.ndarray:
    """(..., statistic) of a mixture, from each model's (draw, ...). Every draw counts, by its weight."""
    levels = [0.5, (1 - prob) / 2, (1 + prob) / 2]
    kept = [(each, weight) for each, weight in zip(draws, weights, strict=True) if weight > 0]
    if len(kept) == 1:
        # NumPy sorts with vector instructions, several times as fast as it finds three quantiles.
        pooled = np.array(np.moveaxis(kept[0][0], 0, -1), float, order="C")
        pooled.sort(axis=-1)
        mean, sd = pooled.mean(axis=-1), pooled.std(axis=-1)
        quantiles = np.array([_quantile_of_sorted(pooled, level) for level in levels])
        spread = pooled[..., -1] - pooled[..., 0]
    else:
        pooled = np.ascontiguousarray(np.concatenate([np.moveaxis(each, 0, -1) for each, _ in kept], axis=-1))
        spread = np.ptp(pooled, axis=-1)
        shares = np.concatenate([np.full(len(each), weight / len(each)) for each, weight in kept])
        mean = pooled @ shares
        sd = np.sqrt((pooled - mean[..., None]) ** 2 @ shares)
        quantiles = np.quantile(pooled, levels, axis=-1, weights=shares, method="inverted_cdf")
    # Rounding would give a fixed value a spread.
    is_fixed = spread < 1e-14
    return np.stack([np.where(is_fixed, quantiles[0], mean), np.where(is_fixed, 0, sd), *quantiles], axis=-1)


def _quantile_of_sorted(draws: np.ndarray, level: float) -> np.ndarray:
    below, share = divmod(level * (draws.shape[-1] - 1), 1)
    # The last draw is NaN if any is.
    found = np.quantile(draws[..., int(below) : int(below) + 2], share, axis=-1)
    return np.where(np.isnan(draws[..., -1]), np.nan, found)


def resampled(draws: Sequence[np.ndarray], weights: Sequence[float]) -> np.ndarray:
    """Equally weighted draws of a mixture: from each model its share, evenly spaced."""
    size = max(map(len, draws))
    counts = np.diff(np.round(np.r_[0, np.cumsum(weights)] * size)).astype(int)
    chosen = [
        each[np.arange(count) * len(each) // max(1, count)] for each, count in zip(draws, counts, strict=True)
    ]
    return np.concatenate(chosen)[np.random.default_rng(0).permutation(size)]
