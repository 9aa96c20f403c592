"""WAIC and LOO."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr
from arviz_stats.base import array_stats
from arviz_stats.utils import ELPDData, ELPDDataLOO
from scipy.special import logsumexp

from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity.crp import CRPRV
from bnp_ecology.models.posterior import Posterior, row_parts
from bnp_ecology.results.own_effects import OwnEffects

type Kind = Literal["marginal", "conditional"]

# Vehtari, Gelman and Gabry (2017) found WAIC unreliable where a unit's penalty is above this.
_LARGEST_RELIABLE_PENALTY = 0.4


@dataclass(kw_only=True, repr=False)
class WAIC(ELPDData):
    """WAIC as ArviZ's ``compare`` takes it. ``elpd`` is on the log scale, and ``deviance`` is -2 times it."""

    _kind: ClassVar[str] = "waic"
    scoring: Kind = "marginal"

    @property
    def deviance(self) -> float:
        return -2 * self.elpd

    def _footer(self) -> str:
        return (
            f"\nThis is the {self.scoring} WAIC: "
            f"{self.deviance:.1f} on the deviance scale.\n{super()._footer()}"
        )


class Scores(NamedTuple):
    """One entry for each distinct row."""

    fit: np.ndarray  # the log of the mean likelihood
    penalty: np.ndarray  # the variance of the log-likelihood
    draws: int
    is_rough: bool = False  # whether some unit's own effects could not be integrated out well

    @property
    def is_reliable(self) -> bool:
        return bool(self.penalty.max() <= _LARGEST_RELIABLE_PENALTY) and not self.is_rough

    def deviance(self, counts: np.ndarray) -> float:
        return float(-2 * (self.fit - self.penalty) @ counts)


def waic_scores(posterior: Posterior) -> dict[str, Scores]:
    """Both kinds, from as many of the draws as can be afforded."""
    scores = _scores_given_effects(posterior.affordable())
    if OwnEffects(posterior).dimensions.any():
        scores["marginal"] = _integrated_scores(affordable_for_scoring(posterior))
    return scores


def _integrated_scores(posterior: Posterior) -> Scores:
    size = posterior.size
    parts = [
        (logsumexp(values, axis=(0, 1)) - np.log(size), values.var(axis=(0, 1), ddof=int(size > 1)), is_rough)
        for values, is_rough in _marginal_by_rows(posterior)
    ]
    fit, penalty, is_rough = map(np.concatenate, zip(*parts, strict=True))
    return Scores(fit, penalty, size, bool(is_rough.any()))


def _scores_given_effects(posterior: Posterior) -> dict[str, Scores]:
    """Both kinds in one pass. Neither needs sampled labels, since the memberships are known."""
    examples = posterior.specification.pool.examples
    # For each kind: the log of the sum of L, and the sums of log L and of its square.
    sums = np.zeros((2, 3, len(examples)))
    sums[:, 0] = -np.inf
    for part in row_parts(len(examples)):
        for piece in posterior.pieces(examples[part]):
            mixed, share = piece.log_mixed, piece.membership
            each = np.where(share > 0, piece.log_likelihood, 0)
            peak = piece.log_likelihood.max(axis=2)
            likelihood = np.einsum("drk,drk->dr", share, np.exp(piece.log_likelihood - peak[..., None]))
            weighted = share * each
            conditional = (
                peak + np.log(likelihood),
                weighted.sum(axis=2),
                np.einsum("drk,drk->dr", weighted, each),
            )
            for total, (log_mean, first, second) in zip(
                sums, [(mixed, mixed, mixed**2), conditional], strict=True
            ):
                total[0, part] = np.logaddexp(total[0, part], logsumexp(log_mean, axis=0))
                total[1:, part] += first.sum(axis=0), second.sum(axis=0)
    size = posterior.size
    return {
        kind: Scores(total[0] - np.log(size), (total[2] - total[1] ** 2 / size) / max(1, size - 1), size)
        for kind, total in zip(("marginal", "conditional"), sums, strict=True)
    }


def _own_log_likelihood(fit: xr.DataTree, model: pm.Model | None, kind: Kind) -> xr.DataArray:
    """For a model that no factory built: what PyMC computes."""
    if "log_likelihood" in fit.children:
        computed = fit["log_likelihood"].to_dataset()
    elif model is not None:
        computed = pm.compute_log_likelihood(fit, model=model, extend_inferencedata=False, progressbar=False)
    else:
        raise DataError("this fit does not hold its model. Pass the model that was sampled as model=.")
    if len(computed.data_vars) != 1:
        raise DataError(
            f"this model observes {', '.join(map(str, computed.data_vars))}. Keep one of them with "
            "pm.compute_log_likelihood(fit, var_names=[...], model=model), and call this again."
        )
    labelled = (
        any(isinstance(rv.owner.op, CRPRV) for rv in model.free_RVs)
        if model
        else "reached_max_groups" in fit.children.get("sample_stats", ())
    )
    if labelled != (kind == "conditional"):
        raise DataError(
            "a model of your own with be.CRP has only waic(kind='conditional'), and one without it has only "
            "the marginal WAIC and LOO."
        )
    (values,) = computed.data_vars.values()
    return values.transpose("chain", "draw", ...)


def _by_unit(values: np.ndarray, posterior: Posterior) -> xr.DataArray:
    specification = posterior.specification
    if specification.is_tallied:
        return xr.DataArray(
            values[specification.pool.inverse], specification.observed_data()["history"].coords, name="y"
        )
    return xr.DataArray(values[specification.unit_index], {"unit": specification.units}, name="y")


def error_of_total(values: np.ndarray, counts: np.ndarray) -> float:
    """The standard error of a sum over units, of which ``counts`` have each value."""
    units = counts.sum()
    squares = counts @ (values - counts @ values / units) ** 2
    return float(np.sqrt(squares * units / max(1, units - 1)))


def _totals(pointwise: xr.DataArray, penalty: xr.DataArray, draws: int) -> dict[str, Any]:
    is_tallied = pointwise.dims == ("history",) and "count" in pointwise.coords
    counts = pointwise["count"].values if is_tallied else np.ones(pointwise.size, int)
    return {
        "elpd": float(counts @ pointwise.values.ravel()),
        "se": error_of_total(pointwise.values.ravel(), counts),
        "p": float(counts @ penalty.values.ravel()),
        "n_samples": draws,
        "n_data_points": int(counts.sum()),
        "scale": "log",
        # ArviZ would take each row for one unit.
        "elpd_i": None if is_tallied else pointwise,
    }


def waic(fit: xr.DataTree, kind: Kind = "marginal", *, model: pm.Model | None = None) -> WAIC:
    """The widely applicable information criterion, with the variance penalty.

    ``"marginal"`` sums out the groups, and random effects that belong to one unit: it scores the prediction
    of a new unit, as LOO does. ``"conditional"`` scores each unit given them, as the paper does.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> fit = be.fit(be.occupancy_homogeneous(sites), random_seed=1, progressbar=False)
    >>> 450 < be.waic(fit).deviance < 470
    True
    """
    if kind not in ("marginal", "conditional"):
        raise DataError(f"kind must be 'marginal' or 'conditional', not {kind!r}.")
    if posterior := Posterior.find(fit, model):
        scores = waic_scores(posterior)[kind]
        fitted, penalty = _by_unit(scores.fit, posterior), _by_unit(scores.penalty, posterior)
        draws, unreliable = scores.draws, not scores.is_reliable
    else:
        values = _own_log_likelihood(fit, model, kind)
        draws = values.sizes["chain"] * values.sizes["draw"]
        fitted = values.reduce(logsumexp, ("chain", "draw")) - np.log(draws)
        penalty = values.var(("chain", "draw"), ddof=1)
        unreliable = bool(penalty.max() > _LARGEST_RELIABLE_PENALTY)
    return WAIC(**_totals(fitted - penalty, penalty, draws), warning=unreliable, good_k=None, scoring=kind)


def _marginal_by_rows(posterior: Posterior) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    examples, own = posterior.specification.pool.examples, OwnEffects(posterior)
    for part in row_parts(len(examples)):
        values, is_rough = own.log_likelihood(posterior, examples[part])
        yield values.reshape(posterior.dataset.sizes["chain"], posterior.dataset.sizes["draw"], -1), is_rough


def _log_likelihood_by_rows(posterior: Posterior) -> Iterator[np.ndarray]:
    """The marginal log-likelihood as (chain, draw, distinct row), a few rows at a time.

    Groups are summed out, and so are the random effects that belong to one unit.
    """
    return (values for values, _ in _marginal_by_rows(posterior))


def affordable_for_scoring(posterior: Posterior) -> Posterior:
    """Thinned where the marginal log-likelihood of every draw would take long."""
    return posterior.affordable(OwnEffects(posterior).evaluations)


def _smoothed_loo(values: np.ndarray) -> np.ndarray:
    """ArviZ's score, Pareto k and penalty for each row."""
    scores = np.zeros((3, values.shape[2]))
    scores[0] = values[0, 0]
    # ArviZ cannot smooth a likelihood that no parameter changes, and there is nothing to smooth.
    varies = np.ptp(values, axis=(0, 1)) > 1e-12
    if varies.any():
        total = values.sum(axis=2)
        efficiency = min(1.0, float(array_stats.ess(total, method="mean")) / total.size)
        scores[:, varies] = array_stats.loo(values[..., varies], chain_axis=0, draw_axis=1, r_eff=efficiency)
    return scores


def loo(fit: xr.DataTree, *, model: pm.Model | None = None) -> ELPDDataLOO:
    """Pareto-smoothed leave-one-out cross-validation, one unit at a time, marginal as the WAIC is.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> fit = be.fit(be.occupancy_homogeneous(sites), random_seed=1, progressbar=False)
    >>> be.loo(fit).n_data_points
    100
    """
    if posterior := Posterior.find(fit, model):
        posterior = affordable_for_scoring(posterior)
        parts = [(_smoothed_loo(values), rough.any()) for values, rough in _marginal_by_rows(posterior)]
        scores, is_rough = np.hstack([part for part, _ in parts]), any(rough for _, rough in parts)
        pointwise, pareto_k, penalty = (_by_unit(values, posterior) for values in scores)
        draws = posterior.size
    else:
        values = _own_log_likelihood(fit, model, "marginal")
        like, is_rough = values.isel(chain=0, draw=0, drop=True), False
        scores = _smoothed_loo(values.values.reshape(*values.shape[:2], -1))
        pointwise, pareto_k, penalty = (like.copy(data=row.reshape(like.shape)) for row in scores)
        draws = values.sizes["chain"] * values.sizes["draw"]
    good_k = min(1 - 1 / np.log10(draws), 0.7)
    unreliable = is_rough or bool(pareto_k.max() > good_k)
    return ELPDDataLOO(
        **_totals(pointwise, penalty, draws), warning=unreliable, good_k=good_k, pareto_k=pareto_k
    )
