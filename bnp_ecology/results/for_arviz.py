"""A fit in the shape that ArviZ's functions take."""

import logging
from math import ceil
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from bnp_ecology.errors import DataError, warn
from bnp_ecology.likelihoods.distribution import HistoriesRV
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.results.criteria import _log_likelihood_by_rows, _own_log_likelihood, affordable_for_scoring
from bnp_ecology.results.log_prior import log_prior
from bnp_ecology.results.replicates import replicates
from bnp_ecology.sampling.verdict import Verdict

_log = logging.getLogger("bnp_ecology")
# Of (draw, unit) in one group. ArviZ makes several copies of it.
_MOST_CELLS = 20_000_000
_FEWEST_DRAWS = 1000
_BY_UNIT = ("chain", "draw", "unit")
# One name in every group, which is how ArviZ pairs them.
_OBSERVED = "detections"


def to_arviz(fit: xr.DataTree, *, model: pm.Model | None = None) -> xr.DataTree:
    """A new tree for ``az.summary``, ``az.plot_trace``, ``az.loo``, ``az.psense_summary`` and the like.

    Its posterior has the variables of ``summary``. Beside it are each unit's log-likelihood with the groups
    summed out, the log-prior, and each unit's observed and replicated number of detections. With many units
    the draws are thinned, by ``attrs["thinned_by"]``. Keep the fit itself for this library's functions.

    Examples
    --------
    >>> import arviz as az, bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> fit = be.fit(be.occupancy_homogeneous(sites), random_seed=1, progressbar=False)
    >>> list(az.summary(be.to_arviz(fit)).index)
    ['psi', 'p']
    """
    posterior = Posterior.find(fit, model)
    reported = Verdict.of(fit, posterior, model).reported
    rng = np.random.default_rng([int(fit.attrs.get("random_seed", 0)), 2])
    if posterior and posterior.specification.is_tallied:
        every = draws = posterior.dataset
        groups = {}
        units = f"{posterior.specification.n_units:,} units are too many to list for ArviZ"
        _left_out("log_likelihood or predictive", f"{units}. Use be.loo and be.compare.")
    elif posterior:
        every, posterior = posterior.dataset, affordable_for_scoring(posterior)
        draws = _within_memory(posterior.dataset, posterior.specification.n_units)
        groups = _of_a_factory(Posterior(posterior.specification, draws), rng)
    else:
        every, observed = fit["posterior"].to_dataset(), fit.children.get("observed_data", {})
        draws = _within_memory(every, sum(values.size for values in observed.values()))
        groups = _of_an_own_model(fit, draws, model, rng)
    if "sample_stats" in fit.children:
        groups["sample_stats"] = fit["sample_stats"].to_dataset().sel(draw=draws["draw"])
    tree = xr.DataTree.from_dict({"posterior": draws[reported], **groups})
    tree.attrs["thinned_by"] = step = round(every.sizes["draw"] / draws.sizes["draw"])
    if step > 1:
        _log.info("One draw in %d is kept, since ArviZ holds a value for every draw and unit.", step)
    return tree


def _within_memory(draws: xr.Dataset, units: int) -> xr.Dataset:
    size = draws.sizes["chain"] * draws.sizes["draw"]
    step = min(ceil(size * units / _MOST_CELLS), size // _FEWEST_DRAWS)
    return draws.isel(draw=slice(None, None, max(1, step)))


def _left_out(group: str, reason: Any) -> None:
    warn([f"The result has no {group} group, because {reason}"], UserWarning)


def _of_a_factory(posterior: Posterior, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    specification = posterior.specification
    counts = (specification.process.sightings(specification.histories[specification.rows]) > 0).sum(axis=1)
    counts = np.repeat(counts, specification.data.counts[specification.rows])
    groups = {
        "observed_data": xr.Dataset(
            {_OBSERVED: ("unit", counts)}, {"unit": specification.units.rename("unit")}
        ),
        "log_likelihood": _log_likelihood(posterior),
    }
    for group, compute in {
        "log_prior": lambda: log_prior(posterior),
        "posterior_predictive": lambda: _replicated_detections(posterior, rng),
    }.items():
        try:
            groups[group] = compute()
        except DataError as reason:
            _left_out(group, reason)
    return groups


def _by_unit(values: Any, posterior: Posterior) -> xr.Dataset:
    coords = {dim: posterior.dataset[dim] for dim in _BY_UNIT[:2]}
    units = posterior.specification.units.rename("unit")
    return xr.Dataset({_OBSERVED: xr.Variable(_BY_UNIT, values)}, coords | {"unit": units})


class _LogLikelihood(BackendArray):
    """(chain, draw, unit), computed for the units that are asked for."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior, self.dtype = posterior, np.dtype(float)
        sizes = posterior.dataset.sizes
        self.shape = (sizes["chain"], sizes["draw"], posterior.specification.n_units)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._at)

    def _at(self, key: tuple[Any, ...]) -> np.ndarray:
        chains, draws, units = (np.arange(size)[part] for size, part in zip(self.shape, key, strict=True))
        rows = np.atleast_1d(self.posterior.specification.unit_index[units])
        values, start = np.empty((chains.size, draws.size, rows.size)), 0
        for block in _log_likelihood_by_rows(self.posterior):
            (here,) = np.nonzero((rows >= start) & (rows < start + block.shape[2]))
            for position, chain in enumerate(np.atleast_1d(chains)):
                values[position][:, here] = block[chain][np.ix_(np.atleast_1d(draws), rows[here] - start)]
            start += block.shape[2]
            if start > rows.max(initial=0):
                break
        return values.reshape(chains.shape + draws.shape + units.shape)


def _log_likelihood(posterior: Posterior) -> xr.Dataset:
    group = _by_unit(indexing.LazilyIndexedArray(_LogLikelihood(posterior)), posterior)
    # Thinning is by a whole step, which can leave up to twice the fewest draws.
    if (cells := group[_OBSERVED].size) <= 2 * _MOST_CELLS:
        return group.load()
    message = (
        f"The log-likelihood of {posterior.specification.n_units:,} units takes {8 * cells / 1e9:,.1f} GB, "
        "so it is computed only when it is used. az.loo and az.psense_summary need several times that; "
        "be.loo, be.compare and be.sensitivity need little."
    )
    warn([message], UserWarning)
    return group


def _replicated_detections(posterior: Posterior, rng: np.random.Generator) -> xr.Dataset:
    units = posterior.specification.n_units
    if posterior.size * units > 2 * _MOST_CELLS:
        posterior = posterior.thinned(max(1, _MOST_CELLS // units))
    counts = np.empty((posterior.size, units), np.int16)
    # Replicates come in the order of the batches, which is not that of the chains.
    order = np.concatenate([draws for draws, _ in posterior.batches(1)])
    for draw, (y,) in zip(order, replicates(posterior, rng, 1), strict=True):
        counts[draw] = (posterior.specification.process.sightings(y) > 0).sum(axis=1)
    return _by_unit(counts.reshape(posterior.dataset.sizes["chain"], -1, units), posterior)


def _of_an_own_model(
    fit: xr.DataTree, draws: xr.Dataset, model: pm.Model | None, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """What PyMC computes, with histories as their numbers of detections."""
    if model is None:
        raise DataError("this fit does not hold its model. Pass the model that was sampled as model=.")
    kept = xr.DataTree.from_dict({"posterior": draws})
    quiet = {"model": model, "progressbar": False}
    replicated = pm.sample_posterior_predictive(kept, random_seed=rng, **quiet)
    groups = {name: replicated[name].to_dataset() for name in ("observed_data", "posterior_predictive")}
    for rv in model.observed_RVs:
        if isinstance(rv.owner.op, HistoriesRV):
            for group in groups.values():
                group[rv.name] = (group[rv.name] > 0).sum(group[rv.name].dims[-1])
    groups["log_prior"] = pm.stats.compute_log_prior(kept, extend_inferencedata=False, **quiet)
    try:
        groups["log_likelihood"] = _own_log_likelihood(kept, model, "marginal").to_dataset()
    except DataError as reason:
        _left_out("log_likelihood", reason)
    return groups
