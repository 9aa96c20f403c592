"""An estimate and its uncertainty, in space."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from bnp_ecology.errors import DataError
from bnp_ecology.models.specification import Specification
from bnp_ecology.plots import style
from bnp_ecology.results.averaging import Average
from bnp_ecology.results.locations import Locations
from bnp_ecology.results.mapped import Mapped, mapped
from bnp_ecology.results.predicted_rows import smooths_by_name

WIDTH = 9.0
# A lattice with fewer of its cells filled than this is drawn as points.
_LEAST_FILLED = 0.05
_OFF_THE_LATTICE = 0.02
_MOST_SITES_MARKED = 5000


def map(
    fit: xr.DataTree | Average,
    parameter: str | None = None,
    data: pd.DataFrame | Mapping[str, Any] | None = None,
    *,
    coordinates: Sequence[str] | None = None,
    degrees: bool | None = None,
    at: Mapping[str, Any] | None = None,
    sites: bool | None = None,
    prob: float = 0.95,
    ax: Axes | Sequence[Axes] | None = None,
    model: pm.Model | None = None,
    **options: Any,
) -> list[Axes]:
    """Two maps: the posterior median, and the width of its interval.

    Parameters
    ----------
    parameter : str, optional
        Anything that ``predict`` gives, such as ``"psi"``, ``"occupancy"``, or the surface ``"psi_gp"``.
    data : DataFrame or dict, optional
        A row for each cell of a grid, or for each point, with the coordinates and the formula's covariates.
        Rows that are absent or lack a value stay blank. Without it the map has a grid of its own if the
        formula needs no other covariate of the sites, and otherwise shows the sites.
    coordinates : two names, optional
        The horizontal one first. By default those of the model's ``gp(x, y)``.
    degrees : bool, optional
        Whether they are longitude and latitude, as in ``gp()``.
    at : dict, optional
        One value for the whole map, of a covariate, season, state or species, as in ``{"season": 2}``.
    sites : bool, optional
        Marks the sites by whether anything was detected. By default, if there are at most 5,000.
    ax : two Axes, optional
        A single one gets the estimate alone.
    **options
        ``random_effects``, ``gp`` and ``progressbar``, for ``predict``.

    Examples
    --------
    >>> import numpy as np, bnp_ecology as be
    >>> x, y = np.random.default_rng(1).random((2, 100))
    >>> seen = be.simulate_occupancy(100, 4, psi=x, p=0.6, random_seed=1).y
    >>> data = be.OccupancyData(seen, covariates={"x": x, "y": y})
    >>> fit = be.fit(be.occupancy_model(data, be.Homogeneous(), psi="~ x"), random_seed=1, progressbar=False)
    >>> estimate, uncertainty = be.plots.map(fit, coordinates=("x", "y"))
    """
    average, at = Average.of(fit, model), {} if at is None else at
    given = None if ax is None else list(np.ravel(np.array(ax, object)))
    if given is not None and not (len(given) in (1, 2) and all(isinstance(each, Axes) for each in given)):
        raise DataError("ax= takes two axes, or one for the estimate alone.")
    first, locations = average.specifications[0], Locations(average.specifications, coordinates, degrees)
    name = first.process.headline if parameter is None else parameter
    found = mapped(average, name, data, locations, at, prob=prob, **options)
    points = _unwrapped(found.points, locations)
    stretch = (
        1 / np.cos(np.radians(np.ptp(points[:, 1]) / 2 + points[:, 1].min())) if locations.in_degrees else 1
    )
    axes = given or _new_axes(stretch * np.ptp(points[:, 1]) / max(np.ptp(points[:, 0]), 1e-12))
    places, seen = _sites(first, locations, at)
    sites = len(places) <= _MOST_SITES_MARKED if sites is None else sites

    median, width = found.table["median"].to_numpy(), (found.table["upper"] - found.table["lower"]).to_numpy()
    label, colours, limits = _scale(average, name, median)
    panels = [
        (median, label, colours, limits),
        (width, f"Width of the {100 * prob:g}% interval", "magma", Normalize(0, max(np.nanmax(width), 1e-9))),
    ]
    for each, (values, label, colours, limits) in zip(axes, panels, strict=False):
        _paint(each, points, values, cmap=colours, norm=limits)
        _frame(each, locations, float(stretch))
        bar = each.figure.colorbar(
            ScalarMappable(limits, colours), ax=each, location="bottom", shrink=0.8, aspect=30
        )
        bar.set_label(style.as_text(label))
        if sites:
            _mark(each, _unwrapped(places, locations), seen, small=found.is_at_sites)
    style.note(axes[0], _words(found, at, options, len(average.weights)))
    if sites:
        marks = {"frameon": False, "fontsize": 8, "ncols": 2, "borderaxespad": 0, "handletextpad": 0}
        key = axes[-1].legend(loc="lower right", bbox_to_anchor=(1, 1), **marks)
        for handle in key.legend_handles:
            handle.set_sizes([20])  # type: ignore[union-attr]
    return axes


def height_for(shape: float) -> float:
    """In inches, for a region that is ``shape`` times as tall as wide."""
    return 1.7 + 0.42 * WIDTH * float(np.clip(shape, 0.25, 1.5))


def _new_axes(shape: float) -> list[Axes]:
    from matplotlib import pyplot

    size = WIDTH, height_for(shape)
    return list(pyplot.subplots(1, 2, figsize=size, sharex=True, sharey=True, layout="constrained")[1])


def _unwrapped(points: np.ndarray, locations: Locations) -> np.ndarray:
    """A region across the 180th meridian stays in one piece."""
    if not locations.in_degrees:
        return points
    middle = locations.points[0, 0]
    return points - [360, 0] * np.round((points[:, :1] - middle) / 360)


def _scale(average: Average, name: str, median: np.ndarray) -> tuple[str, str, Normalize]:
    for specification in average.specifications:
        if found := smooths_by_name(specification).get(name):
            reach = max(np.nanmax(np.abs(median)), 1e-9)
            return (
                f"{found[1].term.text} in the log-odds of {found[0].name}",
                "RdBu_r",
                Normalize(-reach, reach),
            )
    lowest, highest = np.nanmin(median), np.nanmax(median)
    # Rounding must not look like a pattern.
    spare = max(0, 0.01 - (highest - lowest)) / 2
    return style.meaning(name), "viridis", Normalize(lowest - spare, highest + spare)


def _lattice(values: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The edges of equal cells and the cell of each value, if the values are their centres."""
    distinct = np.unique(values)
    gaps = np.diff(distinct)
    gaps = gaps[gaps > 1e-7 * np.ptp(distinct)]
    if not len(gaps):
        return None
    # Coordinates are often rounded, so the least gap alone would drift off the lattice.
    step = np.ptp(distinct) / np.round(gaps / np.median(gaps[gaps < 1.5 * gaps.min()])).sum()
    cells = (values - distinct[0]) / step
    if np.abs(cells - cells.round()).max() > _OFF_THE_LATTICE or cells.max() * _LEAST_FILLED > len(distinct):
        return None
    return distinct[0] + step * (np.arange(round(cells.max()) + 2) - 0.5), cells.round().astype(int)


def _paint(ax: Axes, points: np.ndarray, values: np.ndarray, **colours: Any) -> None:
    across, up = _lattice(points[:, 0]), _lattice(points[:, 1])
    if across and up and _LEAST_FILLED * (len(across[0]) - 1) * (len(up[0]) - 1) <= len(points):
        image = np.full((len(up[0]) - 1, len(across[0]) - 1), np.nan)
        image[up[1], across[1]] = values
        extent = across[0][0], across[0][-1], up[0][0], up[0][-1]
        ax.imshow(image, origin="lower", extent=extent, interpolation="nearest", **colours)
    else:
        size = float(np.clip(20_000 / len(points), 0.5, 70))
        ax.scatter(
            points[:, 0],
            points[:, 1],
            c=values,
            s=size,
            linewidths=0,
            rasterized=len(points) > 2000,
            **colours,
        )


def _frame(ax: Axes, locations: Locations, stretch: float) -> None:
    ax.set_aspect(stretch)
    ax.set(xlabel=style.as_text(locations.names[0]), ylabel=style.as_text(locations.names[1]))
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.tick_params(labelsize=8)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(4))
    if not any(label.get_visible() for label in ax.get_yticklabels()):
        ax.set_ylabel("")


def _sites(
    specification: Specification, locations: Locations, at: Mapping[str, Any]
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct places, and whether anything was ever detected at each."""
    seen, points = (specification.histories[specification.rows] > 0).any(axis=1), locations.points
    if specification.data._is_community() and "species" in at:
        is_own = (locations.covariates["species"] == at["species"]).to_numpy()
        seen, points = seen[is_own], points[is_own]
    places, place = np.unique(points, axis=0, return_inverse=True)
    return places, np.bincount(place.ravel(), seen, len(places)) > 0


def _mark(ax: Axes, places: np.ndarray, seen: np.ndarray, small: bool) -> None:
    """Each with a rim of the other shade, so that it shows on any colour."""
    size = float(np.clip((2500 if small else 3500) / len(places), 1, 9 if small else 18))
    for chosen, label, face, rim in (
        (seen, "Detected", "black", "white"),
        (~seen, "Never detected", "white", "black"),
    ):
        if chosen.any():
            ax.scatter(
                places[chosen, 0],
                places[chosen, 1],
                s=size,
                c=face,
                edgecolors=rim,
                linewidths=0.3,
                label=label,
            )


def _words(found: Mapped, at: Mapping[str, Any], options: Mapping[str, Any], models: int) -> list[str]:
    effects = {"omit": "Random effects at 0.", "average": "Averaged over the random effects."}
    return [
        "Posterior medians" + " at the sites" * found.is_at_sites + ".",
        f"For {', '.join(f'{name} = {value}' for name, value in at.items())}." * bool(at),
        effects.get(options.get("random_effects", ""), ""),
        "With gp() at 0." * (options.get("gp") == "omit"),
        f"Averaged over {models} models." * (models > 1),
    ]
