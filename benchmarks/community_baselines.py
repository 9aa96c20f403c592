"""Communities and spatial occupancy in plain PyMC, written as those of ``baselines`` are."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from benchmarks.baselines import Design, detection_shift, dirichlet_process, log_odds_of


def add_occupancy(y: np.ndarray, on_psi: Any, on_p: Any, log_weights: Any = None, p: Any = None) -> None:
    """From log-odds by unit and by (unit, visit). Sticks multiply the odds, so no cell needs a logarithm."""
    made, seen = 1.0 * np.isfinite(y), np.nan_to_num(y)
    detections = seen.sum(axis=1)
    if log_weights is None:
        occupied = (seen * on_p - made * pt.softplus(on_p)).sum(axis=1)
    else:
        odds, by_visit, below = p / (1 - p), made * pt.exp(on_p), 1.0
        for visit in range(y.shape[1]):
            below *= 1 + by_visit[:, visit, None] * odds
        above = pt.exp(log_weights + np.arange(y.shape[1] + 1)[:, None] * pt.log(odds))
        occupied = (seen * on_p).sum(axis=1) + pt.log((above[detections.astype(int)] / below).sum(axis=1))
    either = pt.where(detections > 0, on_psi + occupied, pt.softplus(on_psi + occupied))
    pm.Potential("histories", (either - pt.softplus(on_psi)).sum())


def _effects(name: str, scale: float, species: int, mean: Any = None) -> Any:
    """Given the community's mean, the species' own coefficients are sampled: the centred form."""
    sd = pm.HalfNormal(f"{name}_sd", scale)
    if mean is None:
        return pm.Deterministic(name, sd * pm.Normal(f"{name}_standardised", shape=species))
    return pm.Deterministic(name, pm.Normal(f"{name}_own", mean, sd, shape=species) - mean)


def community(
    y: np.ndarray,
    species: np.ndarray,
    designs: Mapping[str, Design],
    scales: Mapping[str, Mapping[str, float]],
    is_mixed: bool,
    is_centred: bool,
) -> pm.Model:
    """``scales`` has the prior of each effect's SD, by parameter and with the intercept first.

    Centring suits the effects that the data pin down. The slopes of detection hardly vary, and never have it.
    """
    with pm.Model() as model:
        log_odds = {"psi": log_odds_of("psi", designs["psi"]), "p": detection_shift(designs["p"])}
        p, log_weights = dirichlet_process() if is_mixed else (pm.Logistic("p"), None)
        log_odds["p"] += 0.0 if is_mixed else p
        means = {"psi": model["psi_coef"], "p": [0.0 if is_mixed else p, *[None] * len(scales["p"])]}
        for name, design in designs.items():
            columns = [1.0, *np.moveaxis(design.centred + design.means, -1, 0)]
            for k, (effect, scale) in enumerate(scales[name].items()):
                own = _effects(effect, scale, int(species.max()) + 1, means[name][k] if is_centred else None)
                log_odds[name] += (own[species] if name == "psi" else own[species][:, None]) * columns[k]
        add_occupancy(y, log_odds["psi"], log_odds["p"], log_weights, p)
    return model


def spatial(
    y: np.ndarray,
    places: np.ndarray,
    designs: Mapping[str, Design],
    functions: int,
    sd_scale: float,
    log_range: tuple[float, ...],
    is_mixed: bool,
) -> pm.Model:
    """PyMC's HSGP, on a box that reaches a quarter of the sites' extent beyond them, as ours does."""
    half_widths = np.ptp(places, axis=0) / 2 + np.ptp(places, axis=0).max() / 4
    sizes = np.round(half_widths * np.sqrt(functions / half_widths.prod())).astype(int)
    with pm.Model() as model:
        sd, reach = pm.HalfNormal("psi_gp_sd", sd_scale), pm.LogNormal("psi_gp_range", *log_range)
        covariance = sd**2 * pm.gp.cov.Matern32(2, ls=reach / 2)
        surface = pm.gp.HSGP(m=sizes.tolist(), L=half_widths.tolist(), cov_func=covariance).prior(
            "gp", places
        )
        p, log_weights = dirichlet_process() if is_mixed else (pm.Logistic("p"), None)
        on_p = detection_shift(designs["p"]) + (0.0 if is_mixed else p)
        add_occupancy(y, log_odds_of("psi", designs["psi"]) + surface, on_p, log_weights, p)
    return model
