"""A community's species, side by side."""

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from matplotlib.axes import Axes

from bnp_ecology.errors import DataError
from bnp_ecology.models.formulas.grouping import INTERCEPT
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.plots import levels, series, style, ticks
from bnp_ecology.results.community.coefficients import SpeciesCoefficients
from bnp_ecology.results.community.grid import is_community

_MOST_NAMED = 250
# In inches: the least that a name in small type needs, and what the note and the axis take.
_ROW, _MARGINS = 0.12, 1.3
_LEVELS = [0.025, 0.5, 0.975]


def height_for(species: pd.Index) -> float:
    if levels.MOST_NAMED < len(species) <= _MOST_NAMED:
        return _MARGINS + _ROW * len(species)
    return levels.height_for(list(species))


def species_effects(
    fit: xr.DataTree,
    term: str | None = None,
    parameter: str = "psi",
    *,
    ax: Axes | None = None,
    model: pm.Model | None = None,
) -> Axes:
    """Each species' own coefficient, sorted, over a band for the community mean.

    The figure grows to name up to 250 species. More, or too many for a given ``ax``, are shown by rank.

    Parameters
    ----------
    term : str, optional
        As ``estimates(fit, "psi_coef")`` names it, or a covariate that is in just one term. By default the
        first slope, or failing that the intercept.
    parameter : {"psi", "p"}

    Examples
    --------
    >>> import bnp_ecology as be
    >>> data = be.simulate_community(40, 4, psi=0.5, p=0.5, species=6, random_seed=1)
    >>> fit = be.fit(be.community_model(data, be.Homogeneous()), random_seed=1, progressbar=False)
    >>> len(be.plots.species_effects(fit).get_yticklabels())
    6
    """
    posterior = Posterior.of(fit, model)
    if not is_community(posterior.specification):
        raise DataError("species_effects takes a fit of be.community_model. See plots.random_effects.")
    if parameter not in ("psi", "p"):
        raise DataError(f"the parameter must be psi or p, not {parameter!r}.")
    found = SpeciesCoefficients(posterior, parameter)
    return draw_species_effects(found, _chosen(found, term), ax)


def _chosen(found: SpeciesCoefficients, term: str | None) -> str:
    if not found.terms:
        raise DataError(f"no coefficient of {found.name} differs between species.")
    if term is None:
        return next((each for each in found.terms if each != INTERCEPT), INTERCEPT)
    matches = [term] if term in found.terms else found.terms_with(term)
    if len(matches) != 1:
        raise DataError(
            f"name one of the terms of {found.name} that differ between species: "
            f"{', '.join(map(repr, found.terms))}. For those of p, add parameter='p'."
        )
    return matches[0]


def draw_species_effects(found: SpeciesCoefficients, term: str, ax: Axes | None) -> Axes:
    limits = np.quantile(found.draws(term), _LEVELS, axis=0).T
    table = pd.DataFrame(limits, found.species, ["lower", "median", "upper"]).dropna()
    table = table.sort_values("median", ascending=False).assign(x=range(len(table)), note="")
    names, ax = list(table.index), style.axes(ax, height_for(found.species))
    lower, median, upper = np.quantile(found.community_mean(term), _LEVELS)
    ax.axvspan(lower, upper, color=style.ORANGE, alpha=0.15, linewidth=0)
    ax.axvline(median, color=style.ORANGE, linewidth=1.2)
    notes = [series.MEDIANS, f"Orange: the community mean, {median:.2f} ({lower:.2f} to {upper:.2f})."]
    if term != INTERCEPT:
        ax.axvline(0, color=style.GREY, linewidth=0.8, linestyle="--")
        above, below = (table["lower"] > 0).sum(), (table["upper"] < 0).sum()
        notes.append(f"Of {len(names)} species, {above} are clearly above 0 and {below} below.")
    rows = [series.Series("", table.reset_index(drop=True))]
    has_room = style.room(ax)[1] / 72 >= _ROW * len(names)
    if is_tall := levels.MOST_NAMED < len(names) <= _MOST_NAMED and has_room:
        series.draw_points(ax, rows, "", in_rows=True)
        ticks.numbers(ax)
        ticks.rows(ax, names)
        # Lines lead from each name, and the scale stands at both ends.
        ax.grid(axis="y", color="#eeeeee", linewidth=0.5)
        ax.set_axisbelow(True)
        ax.tick_params(axis="x", labeltop=True)
    else:
        notes += levels.draw_rows(ax, rows, "", names, is_sorted=False)
    what = "Intercept of" if term == INTERCEPT else f"Effect of {term} on"
    is_named = is_tall or len(names) <= levels.MOST_NAMED
    label = f"{what} {found.name} (log-odds)"
    style.name_axes(ax, label, "" if is_named else f"Rank among {len(names):,} species", share=0.55)
    style.note(ax, notes + [f"Without {', '.join(found.left_out)}."] * bool(found.left_out), share=0.5)
    return ax
