"""What was not observed: who was alive, which sites were occupied, and each unit's own detection."""

import numpy as np
import pymc as pm
import xarray as xr

from bnp_ecology.data.captures import CaptureData, last_captures
from bnp_ecology.likelihoods.process import detection_given_history
from bnp_ecology.models.posterior import Posterior, row_parts
from bnp_ecology.models.specification import Specification, stack_draws
from bnp_ecology.results.summaries import checked_probability

_BINS = 1000


def _covariates_known(specification: Specification, rows: np.ndarray, name: str) -> np.ndarray:
    if (predictor := specification.predictors.get(name)) is None:
        return np.ones((1, 1), bool)
    return predictor.known[specification.index_of(predictor.design.index, rows)]


def _states_known(specification: Specification, rows: np.ndarray) -> np.ndarray:
    """(row, step): a state is known if no missing covariate bears on it."""
    process, y = specification.process, specification.histories[rows]
    known, data = np.ones((len(rows), 1), bool), specification.data
    if isinstance(data, CaptureData):
        known = ~(data.lost[rows, None] & (np.arange(y.shape[1]) > last_captures(y)[:, None]))
    for parameter in process.parameters:
        cells = _covariates_known(specification, rows, parameter.name)
        if parameter.steps:
            # The steps before an animal's first capture bear on nothing.
            cells = cells | ~process.followed(y)[:, list(parameter.steps)]
            cells = np.column_stack([np.ones(len(rows), bool), np.logical_and.accumulate(cells, axis=1)])
        known = known & cells
    return known


def _quantiles(histogram: np.ndarray, levels: list[float]) -> np.ndarray:
    cumulative = histogram.cumsum(axis=1) / histogram.sum(axis=1, keepdims=True)
    return np.array([((cumulative < level).sum(axis=1) + 0.5) / _BINS for level in levels])


def latent_states(fit: xr.DataTree, *, prob: float = 0.95, model: pm.Model | None = None) -> xr.Dataset:
    """The posterior of the hidden states, for every unit in the data.

    Returns
    -------
    Dataset
        ``occupied`` or ``alive``: the probability for each unit, and for each occasion or season. It is NaN
        before first capture, after a loss on capture, and where a covariate that it needs is missing.
        ``n_occupied`` or ``n_alive``: draws of the number of such units, among those in the data.
        ``p``, ``p_lower``, ``p_upper``: the mean and interval of the unit's own detection probability,
        averaged over the occasions on which it was looked for.
    """
    posterior, rng = Posterior.of(fit, model), np.random.default_rng(0)
    specification = posterior.specification
    process, data = specification.process, specification.data
    pool = specification.pool_of(np.arange(len(data.counts)), whole_histories=True)
    posterior = posterior.affordable(len(pool.examples) * data.n_occasions)
    levels = [(1 - checked_probability(prob)) / 2, (1 + prob) / 2]
    states, detection, numbers = [], [], 0
    for part in row_parts(len(pool.examples)):
        rows = pool.examples[part]
        y = specification.histories[rows]
        looks = process.detection_cells(y)
        looks = (looks | ~looks.any(axis=1, keepdims=True)) & _covariates_known(specification, rows, "p")
        shares = looks / np.maximum(looks.sum(axis=1, keepdims=True), 1)
        known = _states_known(specification, rows)
        total, mean_p, histogram, counted = np.zeros(()), np.zeros(()), np.zeros(len(rows) * _BINS), []
        for piece in posterior.pieces(rows, data.n_occasions):
            stacked_y, inputs = stack_draws(y, piece.inputs)
            p = detection_given_history(stacked_y, inputs)
            membership = piece.membership.reshape(len(stacked_y), -1)
            mixed = process.smooth(stacked_y, inputs.parameters, p, membership)
            mixed = mixed.reshape(len(piece.draws), len(rows), *mixed.shape[1:])
            mixed = np.where(known[(..., *[None] * (mixed.ndim - 3))], mixed, np.nan)
            total = total + mixed.sum(axis=0)
            present = np.nan_to_num(mixed.reshape(*mixed.shape[:3], -1).sum(axis=3)).clip(0, 1)
            counted.append((piece.draws, rng.binomial(pool.counts[part, None], present).sum(axis=1)))
            own = (
                p[:, 0]
                if p.shape[1] == 1
                else np.einsum(
                    "rt,rtk->rk",
                    np.tile(shares, (len(piece.draws), 1)),
                    np.broadcast_to(p, (len(stacked_y), *p.shape[1:])),
                )
            )
            own = np.broadcast_to(own, membership.shape).reshape(piece.membership.shape)
            mean_p = mean_p + np.einsum("drk,drk->r", piece.membership, own)
            bins = np.minimum(own * _BINS, _BINS - 1).astype(int) + _BINS * np.arange(len(rows))[:, None]
            np.add.at(histogram, bins.ravel(), piece.membership.ravel())
        draws, counts = (np.concatenate(column) for column in zip(*counted, strict=True))
        numbers = numbers + counts[np.argsort(draws)]
        states.append(total / posterior.size)
        summary = np.vstack([mean_p / posterior.size, _quantiles(histogram.reshape(len(rows), -1), levels)])
        detection.append(np.where(looks.any(axis=1), summary, np.nan))
    unit_index = np.repeat(pool.inverse, data.counts)
    return _labelled(
        posterior,
        np.concatenate(states)[unit_index],
        np.asarray(numbers),
        np.hstack(detection)[:, unit_index],
    )


def _labelled(
    posterior: Posterior, states: np.ndarray, numbers: np.ndarray, detection: np.ndarray
) -> xr.Dataset:
    specification = posterior.specification
    name, dims = specification.process.latent
    if not dims:
        states, numbers = states[:, 0], numbers[:, 0]
    coords = {
        "unit": specification.data.units,
        "occasion": list(specification.data.occasions),
    } | specification.coords
    variables = {name: (("unit", *dims[:1]), states.sum(axis=2) if len(dims) > 1 else states)}
    if len(dims) > 1:
        variables[f"{name}_in_state"] = (("unit", *dims), states)
    variables[f"n_{name}"] = (
        ("chain", "draw", *dims[:1]),
        numbers.reshape(posterior.dataset.sizes["chain"], -1, *numbers.shape[1:]),
    )
    variables |= {
        key: (("unit",), values) for key, values in zip(("p", "p_lower", "p_upper"), detection, strict=True)
    }
    return xr.Dataset(variables, {dim: coords[dim] for dim in ("unit", *dims)})
