"""``fit``: picks a sampler, runs it, and says whether to trust the draws."""

import logging
from importlib.metadata import version
from typing import Any, Literal

import numpy as np
import pymc as pm
import xarray as xr

from bnp_ecology.errors import DataError
from bnp_ecology.models import record
from bnp_ecology.models.building import (
    added_variables,
    build,
    check_terms_are_in,
    factory_names,
    held_values,
    is_as_built,
    specification_of,
)
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.reported import reported_variables
from bnp_ecology.models.specification import Specification
from bnp_ecology.results.fit import Fit
from bnp_ecology.sampling.collapsed.problem import Problem, Unsuitable, pose, pose_model
from bnp_ecology.sampling.collapsed.sampling import attempts
from bnp_ecology.sampling.general import sample_general
from bnp_ecology.sampling.progress import Stages, stages
from bnp_ecology.sampling.settings import Settings
from bnp_ecology.sampling.verdict import Verdict

_log = logging.getLogger("bnp_ecology")
_MOST_STORED_LIKELIHOODS = 25_000_000
_VERSION = version("bnp-ecology")


def fit(
    model: pm.Model,
    draws: int | None = None,
    *,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    sampler: Literal["auto", "collapsed", "pymc"] = "auto",
    **options: Any,
) -> xr.DataTree:
    """Samples a model's posterior, and warns in plain words if the draws are not to be trusted.

    The result is the DataTree that ArviZ takes, and carries what the result functions need. Its ``attrs``
    name the sampler and the seed. A seed gives the same draws on any number of cores. Ctrl-C keeps the
    draws made so far.

    Parameters
    ----------
    draws : int, optional
        For each chain. By default from 1,000 to 4,000: a cheap model runs to about 8,000 effective draws,
        and a slow one stops at about 1,200.
    tune : int, optional
        By default 400 for the collapsed sampler, and 1,000 for a hard model or another sampler.
    chains, cores, random_seed, progressbar
        As in ``pm.sample``. All cores are used by default.
    sampler : str
        ``"auto"`` takes the collapsed sampler wherever it is valid, and otherwise PyMC's own choice: NUTS,
        with Algorithm 8 for CRP labels.
    **options
        Go to ``pm.sample``, and so choose PyMC's samplers: ``target_accept``, ``nuts_sampler`` and so on.
        ``var_names`` never drops a factory's own variables, which the checks and the results need.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> fit = be.fit(be.occupancy_homogeneous(sites), random_seed=1, progressbar=False)
    >>> fit.attrs["sampler"], fit.posterior["psi"].dims
    ('collapsed', ('chain', 'draw'))
    """
    if not isinstance(model, pm.Model):
        raise DataError(f"fit takes a PyMC model, such as be.cjs_model(data), not {type(model).__name__}.")
    settings = Settings.checked(draws, tune, chains, cores, random_seed, progressbar)
    check_terms_are_in(model)
    _check_options(model, options)
    problem, reason = _choose(model, sampler, options)
    specification, reported = specification_of(model), reported_variables(model)
    if problem is None:
        _log.info("Using PyMC's samplers and not the collapsed one, because %s.", reason)
        result = sample_general(model, settings, **options)
        result.attrs["sampler_reason"] = reason
        if specification:
            sampled = Posterior(specification, result["posterior"].to_dataset())
            result["posterior"] = sampled.holding(held_values(model)).dataset
        if options.get("var_names") is not None:
            own = specification.reported if specification else []
            reported = [name for name in reported if name in own or name in result["posterior"]]
        _finish(result, specification, settings, reported, is_as_built(model))
        if specification is None:
            _add_log_likelihood(result, model)
    else:
        result = _fit_collapsed(problem, settings)
        if added := [variable.name for variable in added_variables(model)]:
            sampled = result["posterior"].to_dataset()
            derived = pm.compute_deterministics(sampled, var_names=added, model=model, progressbar=False)
            result["posterior"] = sampled.merge(derived, compat="override")
            _finish(result, specification, settings, reported, as_built=True)
    Verdict.of(result).warn()
    return Fit.of(result)


def _check_options(model: pm.Model, options: dict[str, Any]) -> None:
    """Refuses before sampling what would fail after it, and keeps what the result functions need."""
    if not options.pop("return_inferencedata", True):
        raise DataError(
            "fit always returns a DataTree, since it checks the draws. Leave out return_inferencedata=False, "
            "or call pm.sample(model=model, return_inferencedata=False)."
        )
    if (names := options.get("var_names")) is None:
        return
    names = [names] if isinstance(names, str) else list(names)
    known = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
    if not names or not set(names) <= set(known):
        raise DataError(f"var_names= takes some of {', '.join(known)}, but is {names}.")
    needed = factory_names(model)
    options["var_names"] = [name for name in known if name in names or name in needed]


def _add_log_likelihood(result: xr.DataTree, model: pm.Model) -> None:
    """So that WAIC and LOO do not need a model of the user's own, unless it would take too much memory."""
    observed = result.children.get("observed_data", {})
    units = sum(len(np.atleast_1d(values)) for values in observed.values())
    draws = result["posterior"].sizes["chain"] * result["posterior"].sizes["draw"]
    if 0 < units * draws <= _MOST_STORED_LIKELIHOODS and all(
        rv.name in result["posterior"] for rv in model.free_RVs
    ):
        pm.compute_log_likelihood(result, model=model, progressbar=False)


def _choose(model: pm.Model, sampler: str, options: dict[str, Any]) -> tuple[Problem | None, str]:
    """What the collapsed sampler needs, or why it is not used."""
    if sampler not in ("auto", "collapsed", "pymc"):
        raise DataError(f"sampler must be 'auto', 'collapsed' or 'pymc', not {sampler!r}.")
    try:
        if sampler == "pymc" or options:
            raise Unsuitable(f"{next(iter(options))}= is for pm.sample" if options else "they were asked for")
        return pose_model(model), ""
    except Unsuitable as reason:
        if sampler == "collapsed":
            raise DataError(f"the collapsed sampler cannot be used, because {reason}.") from None
        return None, str(reason)


def refit(specification: Specification, settings: Settings) -> xr.DataTree:
    """Like ``fit`` without its warnings, and builds a PyMC model only if the sampler needs one."""
    try:
        return _fit_collapsed(pose(specification), settings)
    except Unsuitable:
        result = sample_general(build(specification, for_user=False), settings)
    _finish(result, specification, settings, specification.reported, as_built=True)
    return result


def _fit_collapsed(problem: Problem, settings: Settings) -> xr.DataTree:
    with stages(settings.progressbar) as begin:
        return fit_posed(problem, settings, begin)


def fit_posed(problem: Problem, settings: Settings, begin: Stages) -> xr.DataTree:
    """By the collapsed sampler, without warnings, and in any thread."""
    specification, result = problem.specification, None
    try:
        for attempt in attempts(problem, settings, begin):
            # An interrupted extension has fewer draws than the run before it, which is then kept.
            if result is None or not attempt.attrs["interrupted"]:
                verdict = _finish(attempt, specification, settings, specification.reported, as_built=True)
                result = attempt
            if verdict.mixed:
                break
    except KeyboardInterrupt:
        if result is None:
            raise
    return result


def _finish(
    result: xr.DataTree,
    specification: Specification | None,
    settings: Settings,
    reported: list[str],
    as_built: bool,
) -> Verdict:
    """Adds what the result functions need."""
    result.attrs |= {
        "random_seed": str(settings.seed),
        "as_built": int(as_built),
        "bnp_ecology_version": _VERSION,
        record.VERSION_ATTRIBUTE: record.FORMAT_VERSION,
    }
    posterior = None
    if specification:
        posterior = Posterior(specification, result["posterior"].to_dataset())
        posterior = posterior.completed(np.random.default_rng([settings.seed, 1]))
        result["posterior"] = posterior.dataset
        result[record.GROUP] = record.to_dataset(specification)
    verdict = Verdict.judge(result, posterior, reported)
    verdict.record_in(result)
    return verdict
