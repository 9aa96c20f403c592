"""The log-density of a fit's priors at its draws, for power-scaling."""

import numpy as np
import pymc as pm
import xarray as xr

from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.specification import Specification
from bnp_ecology.priors import Prior

# A slot that is expected to hold fewer units than this has a ``p`` that the data have not touched.
_UNITS_IN_AN_IDLE_SLOT = 0.01


def chosen_priors(specification: Specification) -> dict[str, Prior]:
    """By sampled variable. Random effects and sticks are left out: they are structure, not belief."""
    priors, predictors = specification.priors, specification.predictors
    chosen = {
        parameter.name: priors[parameter.name]
        for parameter in specification.process.parameters
        if not (parameter.name in predictors and predictors[parameter.name].is_centred)
    }
    chosen |= {name: priors[name] for name in specification.form.priors}
    for predictor in predictors.values():
        effects = {f"{term}_standardised" for grouping in predictor.groupings for term in grouping.terms}
        effects |= {smooth.standardised for smooth in predictor.smooths}
        chosen |= {
            name: prior for name, prior in predictor.free_priors(priors).items() if name not in effects
        }
    return {name: prior for name, prior in chosen.items() if prior.family != "fixed"}


def _log_density(prior: Prior, values: np.ndarray) -> np.ndarray:
    """A flat density is the same under every power, so probabilities are taken on the log-odds scale."""
    if prior.support in ("probability", "simplex"):
        values = np.clip(values, 1e-300, 1 - 1e-16)
    density = pm.logp(prior.distribution(values.shape[1:]), values).eval(mode="FAST_COMPILE")
    if prior.support == "probability":
        return density + np.log(values) + np.log1p(-values)
    return density + np.log(values).sum(axis=-1) if prior.support == "simplex" else density


def log_prior(posterior: Posterior) -> xr.Dataset:
    """One (chain, draw) variable for each prior."""
    specification, draws = posterior.specification, posterior.dataset
    form, totals = specification.form, {}
    for name, prior in chosen_priors(specification).items():
        density = _log_density(prior, posterior.values[name])
        if form.group_count and form.dims.get(name) == ("group",):
            idle = form.groups(posterior.values)[1] * specification.n_units < _UNITS_IN_AN_IDLE_SLOT
            if idle.any():
                # They would add noise to every weight, and so to every sensitivity.
                density = np.where(idle, density[idle].mean(), density)
        total = density.reshape(draws.sizes["chain"], draws.sizes["draw"], -1).sum(axis=2)
        totals[name] = (("chain", "draw"), total)
    return xr.Dataset(totals, {dim: draws[dim] for dim in ("chain", "draw")})
