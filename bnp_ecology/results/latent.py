"""What was not observed: who was alive, which sites were occupied, and each unit's own detection."""

import numpy as np
import pymc as pm
import xarray as xr

from bnp_ecology.data.captures import last_captures
from bnp_ecology.likelihoods.paths import draw_state_counts
from bnp_ecology.models.posterior import Posterior, row_parts
from bnp_ecology.models.specification import Specification, stack_draws
from bnp_ecology.results.community.grid import is_community
from bnp_ecology.results.community.richness import with_richness
from bnp_ecology.results.summaries import checked_probability

_BINS = 1000


def _covariates_known(specification: Specification, rows: np.ndarray, name: str) -> np.ndarray:
    if (predictor := specification.predictors.get(name)) is None:
        return np.ones((1, 1), bool)
    return predictor.known[specification.index_of(predictor.design.index, rows)]


def _states_known(specification: Specification, rows: np.ndarray) -> np.ndarray:
    """(row, step): a state is known if no missing covariate bears on it."""
    process, y = specification.process, specification.histories[rows]
    known, lost = np.ones((len(rows), 1), bool), specification.data._losses()[rows, None]
    if lost.any():
        starts = np.cumsum([0, *process.visits_by_season(y.shape[1])[:-1]])
        known = ~(lost & (starts > last_captures(y)[:, None]))
    for parameter in (each for each in process.parameters if not each.on_visits):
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

    In a model of abundance these are the animals that were caught. ``estimates`` counts the others too.

    Returns
    -------
    Dataset
        ``occupied``, ``alive`` or ``present``: the probability for each unit, and each occasion or season.
        It is NaN after a loss on capture and where a covariate that it needs is missing, and ``alive`` is
        before first capture too.
        ``n_occupied`` and so on: draws of the number of such units, among those in the data. Each
        draw follows every unit along one whole path, so changes between times have their true posterior.
        ``p``, ``p_lower``, ``p_upper``: the mean and interval of the unit's own detection probability,
        averaged over the occasions on which it was looked for.
        In a community a unit is a species at a site, named by ``unit_species`` and ``unit_site``. There
        ``n_occupied`` is by species, and ``richness`` has the same draws counted by site.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> fit = be.fit(be.occupancy_homogeneous(sites), random_seed=1, progressbar=False)
    >>> int((be.latent_states(fit)["occupied"] > 0.99).sum())  # the sites with a detection
    60
    """
    posterior = Posterior.of(fit, model)
    states = _of_units(posterior, prob)
    if is_community(posterior.specification):
        return with_richness(states.drop_vars("n_occupied"), posterior)
    return states


def _of_units(posterior: Posterior, prob: float) -> xr.Dataset:
    rng = np.random.default_rng(0)
    data = posterior.specification.data
    pool = posterior.specification.pool_of(np.arange(len(data.counts)), whole_histories=True)
    posterior = posterior.affordable(len(pool.examples) * data.n_occasions)
    levels = [(1 - checked_probability(prob)) / 2, (1 + prob) / 2]
    parts = [
        _for_rows(posterior, pool.examples[part], pool.counts[part], levels, rng)
        for part in row_parts(len(pool.examples))
    ]
    states, numbers, detection = zip(*parts, strict=True)
    unit_index = np.repeat(pool.inverse, data.counts)
    return _labelled(
        posterior,
        np.concatenate(states)[unit_index],
        np.sum(numbers, axis=0),
        np.hstack(detection)[:, unit_index],
    )


def _for_rows(
    posterior: Posterior, rows: np.ndarray, counts: np.ndarray, levels: list[float], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean of the states, the number present in each draw, and the mean and limits of own detection."""
    specification = posterior.specification
    y, known = specification.histories[rows], _states_known(specification, rows)
    looks = specification.process.detection_cells(y)
    looks = (looks | ~looks.any(axis=1, keepdims=True)) & _covariates_known(specification, rows, "p")
    total, mean_p, histogram, counted = np.zeros(()), np.zeros(()), np.zeros(len(rows) * _BINS), []
    for piece in posterior.pieces(rows, y.shape[1]):
        stacked_y, inputs = stack_draws(y, piece.inputs)
        p = specification.process.detection_given_history(stacked_y, inputs)
        states = specification.process.smooth(
            stacked_y, inputs.parameters, p, piece.membership.reshape(len(stacked_y), -1)
        )
        states = states.reshape(len(piece.draws), len(rows), *states.shape[1:])
        states = np.where(known[(..., *[None] * (states.ndim - 3))], states, np.nan)
        total = total + states.sum(axis=0)
        members = rng.multinomial(counts, piece.membership).reshape(len(stacked_y), -1)
        by_state = draw_state_counts(specification.process, rng, stacked_y, inputs.parameters, p, members)
        present = by_state[..., specification.process.present].sum(axis=2).reshape(states.shape[:3])
        counted.append((piece.draws, (present * known).sum(axis=1)))
        own = _mean_over_looks(p, looks, len(piece.draws))
        mean_p = mean_p + np.einsum("drk,drk->r", piece.membership, own)
        bins = np.minimum(own * _BINS, _BINS - 1).astype(int) + _BINS * np.arange(len(rows))[:, None]
        np.add.at(histogram, bins.ravel(), piece.membership.ravel())
    draws, numbers = (np.concatenate(column) for column in zip(*counted, strict=True))
    detection = np.vstack([mean_p / posterior.size, _quantiles(histogram.reshape(len(rows), -1), levels)])
    return total / posterior.size, numbers[np.argsort(draws)], np.where(looks.any(axis=1), detection, np.nan)


def _mean_over_looks(p: np.ndarray, looks: np.ndarray, draws: int) -> np.ndarray:
    """(draw, row, group), from stacked detection."""
    by_draw = np.broadcast_to(p, (draws * len(looks), *p.shape[1:])).reshape(draws, len(looks), *p.shape[1:])
    if p.shape[1] == 1:
        return by_draw[:, :, 0]
    return np.einsum("rt,drtk->drk", looks / np.maximum(looks.sum(axis=1, keepdims=True), 1), by_draw)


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
