"""The spread of detection between units, in terms that label switching does not affect."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bnp_ecology.data.labels import positions_in
from bnp_ecology.errors import DataError
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.results.summaries import checked_probability

_STEPS = 100
_MOST_UNITS_TOGETHER = 4000
_DRAWS_TOGETHER = 500


def spread_of_detection(posterior: Posterior, prob: float) -> xr.Dataset:
    p, weights = posterior.groups_at_average()
    steps = np.ceil(p * _STEPS).astype(int) + (_STEPS + 1) * np.arange(len(p))[:, None]
    shares = np.bincount(steps.ravel(), weights.ravel(), len(p) * (_STEPS + 1)).reshape(len(p), -1)
    cumulative = np.minimum(shares.cumsum(axis=1), 1)
    median, lower, upper = np.quantile(cumulative, [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=0)
    mean = (p * weights).sum(axis=1)
    sd = np.sqrt((weights * (p - mean[:, None]) ** 2).sum(axis=1))
    by_chain = (posterior.dataset.sizes["chain"], -1)
    curves = {
        "share": shares.mean(axis=0),
        "cdf": cumulative.mean(axis=0),
        "cdf_median": median,
        "cdf_lower": lower,
        "cdf_upper": upper,
    }
    variables: dict[str, Any] = {name: ("p", curve) for name, curve in curves.items()}
    variables |= {
        f"p_{name}": (("chain", "draw"), draws.reshape(by_chain))
        for name, draws in (("mean", mean), ("sd", sd))
    }
    return xr.Dataset(variables, {"p": np.linspace(0, 1, _STEPS + 1)})


def _together(posterior: Posterior, positions: np.ndarray) -> np.ndarray:
    specification, posterior = posterior.specification, posterior.thinned(_DRAWS_TOGETHER)
    distinct, index = np.unique(specification.unit_index[positions], return_inverse=True)
    total, waiting = np.zeros((len(distinct),) * 2, np.float32), []
    # Given a draw the labels are independent, so two units share a group with the product of their chances.
    for piece in posterior.pieces(specification.pool.examples[distinct]):
        waiting.append(piece.membership.transpose(1, 0, 2).reshape(len(distinct), -1).astype(np.float32))
        if sum(block.shape[1] for block in waiting) > 1000:
            block, waiting = np.hstack(waiting), []
            total += block @ block.T
    if waiting:
        block = np.hstack(waiting)
        total += block @ block.T
    matrix = np.minimum(total / posterior.size, 1)[np.ix_(index, index)]
    np.fill_diagonal(matrix, 1)
    return matrix


def _chosen(labels: pd.Index, units: Any) -> np.ndarray:
    wanted = pd.Index(list(units) if np.iterable(units) and not isinstance(units, str) else [units])
    if wanted.dtype == bool:
        raise DataError("units= takes labels, not a mask. For a mask of the data, pass data.units[mask].")
    if not wanted.is_unique:
        raise DataError(f"units= gives {str(wanted[wanted.duplicated()][0])!r} twice. Give each once.")
    positions = positions_in(labels, wanted)
    if positions is None:
        absent = next((unit for unit in wanted if positions_in(labels, pd.Index([unit])) is None), wanted[-1])
        raise DataError(f"the unit {absent!r} is not in the likelihood of this fit.")
    return positions


def detection_distribution(
    fit: xr.DataTree, *, units: Sequence[Any] | None = None, prob: float = 0.95, model: pm.Model | None = None
) -> xr.Dataset:
    """How detection at the average covariates is spread over the population, and which units group together.

    In a model of abundance the spread is that of the whole population, caught or not. The animals that were
    caught are easier to catch than that; ``latent_states`` gives their own detection.

    Returns
    -------
    Dataset
        ``cdf``, with ``cdf_median``, ``cdf_lower`` and ``cdf_upper``: the share of units whose detection is
        at most ``p``. ``share``: the mean share in each step of 0.01 up to ``p``. ``p_mean`` and ``p_sd``:
        draws of the population's mean and standard deviation. ``together``: the probability that two units
        are in one group, for ``units``, or for all when there are at most 4,000. A form with a continuous
        spread has no ``together``.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> fit = be.fit(be.occupancy_homogeneous(sites), random_seed=1, progressbar=False)
    >>> print(be.detection_distribution(fit)["p_mean"].median().values.round(1))
    0.6
    """
    posterior = Posterior.of(fit, model)
    specification = posterior.specification
    result = spread_of_detection(posterior, checked_probability(prob))
    if specification.form.continuous or (units is None and specification.n_units > _MOST_UNITS_TOGETHER):
        return result
    labels = specification.units
    positions = np.arange(len(labels)) if units is None else _chosen(labels, units)
    if not 0 < len(positions) <= _MOST_UNITS_TOGETHER:
        raise DataError(f"units= takes between 1 and {_MOST_UNITS_TOGETHER:,} units.")
    chosen = labels[positions]
    together = xr.DataArray(
        _together(posterior, positions), {"unit": chosen, "other_unit": chosen.rename("other_unit")}
    )
    return result.assign(together=together)
