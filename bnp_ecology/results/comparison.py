"""The table that compares models."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bnp_ecology.data.labels import positions_in
from bnp_ecology.errors import DataError
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.specification import Specification
from bnp_ecology.results.criteria import error_of_total
from bnp_ecology.results.opened import OpenedFit
from bnp_ecology.results.summaries import headline_estimate


def compare(
    fits: Mapping[str, xr.DataTree], *, sort: bool = False, model: Mapping[str, pm.Model] | None = None
) -> pd.DataFrame:
    """The paper's table: each fit's ``phi``, ``psi`` or ``N`` and both WAICs, on the deviance scale.

    Lower is better. ``delta`` is the marginal WAIC above the best, and ``delta_se`` its standard error.
    ``reliable`` is False where ``waic`` warns of the marginal WAIC, and ``reliable_conditional`` likewise.
    Units are paired by their ids, where both fits have them.
    ``weight`` is proportional to ``exp(-delta / 2)``, as an Akaike weight is, and ``p_eff`` is the marginal
    WAIC's effective number of parameters. ``sort`` puts the best model first.
    Closed and open models of abundance compare with each other, but not with models of survival alone.
    A ``gp()`` term stays as fitted, so the WAIC judges prediction among the sites, not far from them.
    For results of ``pm.sample``, ``model`` maps their names to their models.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> birds = be.simulate_captures(200, 5, phi=0.7, p=0.6, random_seed=1)
    >>> models = {phi: be.cjs_homogeneous(birds, phi=phi) for phi in ("~ 1", "~ time")}
    >>> fits = {name: be.fit(model, random_seed=1, progressbar=False) for name, model in models.items()}
    >>> list(be.compare(fits, sort=True).index)
    ['~ 1', '~ time']
    """
    table = comparison_of(opened_by_name(fits, model, "compare").items())
    return table.sort_values("waic_marginal", kind="stable") if sort else table


def opened_by_name(
    fits: Mapping[str, xr.DataTree], model: Mapping[str, pm.Model] | None, verb: str
) -> dict[str, OpenedFit]:
    if not isinstance(fits, Mapping) or isinstance(fits, xr.DataTree) or not fits:
        raise DataError(f'{verb} takes fits by name, as in {verb}({{"NP": one, "FM2": another}}).')
    if model is not None and (not isinstance(model, Mapping) or not set(model) <= set(fits)):
        raise DataError(f"model= takes models by the names of the fits: {', '.join(map(repr, fits))}.")
    return {name: OpenedFit(fit, (model or {}).get(name)) for name, fit in fits.items()}


def _is_same_kind(one: Specification, other: Specification) -> bool:
    """Closed or open, a model of abundance gives the chance of a whole history, given that it was seen."""
    processes = one.process, other.process
    if any(each.recipe_text for each in processes):
        conditions = {(each.conditions_on_being_seen, each.conditions_on_first_capture) for each in processes}
        return len(conditions) == 1 and not any(each.description.first_record for each in processes)
    return one.process.name == other.process.name or all(each.conditions_on_being_seen for each in processes)


def _scored(specification: Specification) -> np.ndarray:
    """For each row in the likelihood, its history, and the surveys on which it might have been seen."""
    parts = [specification.histories]
    if specification.process.conditions_on_being_seen:
        parts.append(specification.surveys)
    return np.hstack(parts)[specification.rows]


def _check_same_captures_count(named: Mapping[str, Specification]) -> None:
    whole = [name for name, each in named.items() if each.process.conditions_on_being_seen]
    later = [name for name, each in named.items() if each.process.conditions_on_first_capture]
    if whole and later:
        raise DataError(
            f"{whole[0]!r} is a {named[whole[0]].process.title} model, which explains every capture, and "
            f"{later[0]!r} is a {named[later[0]].process.title} model, which takes each animal's first as "
            "given. So their WAICs do not compare, even on the same data. Compare each with its own kind."
        )


def _check_same_records(first: str, one: Specification, last: str, other: Specification) -> None:
    if not _is_same_kind(one, other) and any(
        each.process.uncertain_code or each.process.dead_code for each in (one, other)
    ):
        raise DataError(
            f"{first!r} is a fit of the {one.process.title} model and {last!r} of the {other.process.title} "
            "model. They score different data, since they do not tell the same kinds of record apart, so "
            "their WAICs do not compare, even from one file. Compare each with its own kind, and set the "
            "estimates side by side."
        )


def paired_units(one: Specification, reference: Specification) -> np.ndarray | slice | None:
    """The units of ``one`` in the order of ``reference``. None if their data differ."""
    order: np.ndarray | slice = slice(None)
    if not _is_same_kind(one, reference) or one.n_units != reference.n_units:
        return None
    if one.is_tallied or reference.is_tallied:
        rows = [np.column_stack([_scored(each), each.data.counts[each.rows]]) for each in (one, reference)]
        return order if np.array_equal(rows[0], rows[1]) else None
    if one.data.ids is not None and reference.data.ids is not None:
        found = positions_in(one.units, reference.units)
        # Ids that have nothing in common are two namings, and say nothing against the order.
        if found is None and one.units.astype(str).isin(reference.units.astype(str)).any():
            return None
        order = order if found is None else found
    units = [np.repeat(_scored(each), each.data.counts[each.rows], axis=0) for each in (one, reference)]
    return order if np.array_equal(units[0][order], units[1]) else None


def comparison_of(fits: Iterable[tuple[str, OpenedFit]]) -> pd.DataFrame:
    rows, pointwise = {}, {}
    reference: tuple[str, Posterior] | None = None
    for name, opened in fits:
        posterior = opened.posterior
        reference = reference or (name, posterior)
        specification = posterior.specification
        _check_same_captures_count({reference[0]: reference[1].specification, name: specification})
        _check_same_records(reference[0], reference[1].specification, name, specification)
        paired = paired_units(specification, reference[1].specification)
        if paired is None:
            raise DataError(
                f"{name!r} and {reference[0]!r} were fitted to different data, "
                "so their WAICs do not compare. "
                "Fit both to the same units and visits; if only their order differs, give both the same ids."
            )
        headline = specification.process.headline
        scores = opened.scores
        index = specification.pool.inverse if specification.is_tallied else specification.unit_index
        counts = (
            specification.data.counts[specification.rows] if specification.is_tallied else np.ones(len(index))
        )
        pointwise[name] = -2 * (scores["marginal"].fit - scores["marginal"].penalty)[index[paired]]
        rows[name] = {
            **headline_estimate(posterior),
            **{f"waic_{kind}": score.deviance(specification.pool.counts) for kind, score in scores.items()},
            "p_eff": float(scores["marginal"].penalty @ specification.pool.counts),
            "converged": not opened.verdict.problems,
            "reliable": scores["marginal"].is_reliable,
            "reliable_conditional": scores["conditional"].is_reliable,
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    best = pointwise[table["waic_marginal"].idxmin()]
    table["delta"] = table["waic_marginal"] - table["waic_marginal"].min()
    table["delta_se"] = [error_of_total(pointwise[name] - best, counts) for name in rows]
    support = np.exp(-table["delta"] / 2)
    table["weight"] = support / support.sum()
    table.attrs["parameter"] = headline
    order = [
        "median",
        "lower",
        "upper",
        "waic_marginal",
        "delta",
        "delta_se",
        "waic_conditional",
        "ess",
        "r_hat",
    ]
    return table[[*order, "converged", "reliable", "reliable_conditional", "weight", "p_eff"]]
