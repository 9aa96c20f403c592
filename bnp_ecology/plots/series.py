"""Estimates along one axis, in one series or several."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bnp_ecology.errors import DataError
from bnp_ecology.plots import style
from bnp_ecology.results.estimates import NOT_IDENTIFIED

MEDIANS = "Medians and 95% intervals."
_MOST_SERIES = 12
_DASHES = ("-", "--", "-.", ":")


class Series(NamedTuple):
    """``table`` has the columns x, lower, median, upper and note."""

    label: str
    table: pd.DataFrame


def split(table: pd.DataFrame, by: Sequence[str]) -> list[Series]:
    """By these levels of its index, in the order in which they come."""
    if not by:
        return [Series("", table)]
    keys = zip(*(table.index.get_level_values(name) for name in by), strict=True)
    codes, labels = pd.factorize(pd.Series(list(keys)))
    joints = [" to " if name == f"to_{before}" else ", " for before, name in pairwise(by)]
    names = [
        "".join(f"{joint}{part}" for joint, part in zip(["", *joints], key, strict=True)) for key in labels
    ]
    return [Series(name, table[codes == code]) for code, name in enumerate(names)]


def title_for(by: Sequence[str]) -> str:
    return ", ".join(name for name in by if name not in [f"to_{other}" for other in by])


def check_few(count: int, by: Sequence[str]) -> None:
    if count > _MOST_SERIES:
        raise DataError(
            f"a figure by {', '.join(by)} would have {count} series, and {_MOST_SERIES} is the most that can "
            "be told apart. Give by= fewer variables, or draw from the table of be.estimates."
        )


def _look(number: int, count: int) -> tuple[Any, str]:
    colour, marker = style.SERIES[number % len(style.SERIES)]
    return colour if count <= len(style.SERIES) else colormaps["viridis"](0.9 * number / (count - 1)), marker


def _is_unidentified(table: pd.DataFrame) -> np.ndarray:
    return table["note"].str.contains(NOT_IDENTIFIED).to_numpy(bool)


def draw_bands(ax: Axes, series: list[Series], title: str) -> list[str]:
    """Returns what the figure's note must add."""
    handles = []
    for number, (_, table) in enumerate(series):
        colour, alpha = _look(number, len(series))[0], 0.2 if len(series) <= 3 else 0.08
        ax.fill_between(table["x"], table["lower"], table["upper"], color=colour, alpha=alpha, linewidth=0)
        handles += ax.plot(table["x"], table["median"], color=colour, linestyle=_DASHES[number % 4])
    marked = [bool(_is_unidentified(table).any()) for _, table in series]
    if len(series) > 1:
        labels = [one.label + f" ({NOT_IDENTIFIED})" * mark for one, mark in zip(series, marked, strict=True)]
        style.legend(ax, handles, labels, title)
    return ["These values are not identified by the data." * all(marked)]


def draw_points(
    ax: Axes, series: list[Series], title: str, joined: float = 0, in_rows: bool = False
) -> list[str]:
    """Neighbours at most ``joined`` apart are joined. Returns what the figure's note must add."""

    def points(x: np.ndarray, y: np.ndarray, **look: Any) -> None:
        ax.plot(*((y, x) if in_rows else (x, y)), zorder=3, **look)

    bars = ax.hlines if in_rows else ax.vlines
    places = np.unique(np.concatenate([table["x"] for _, table in series]))
    gap = np.diff(places).min() if len(places) > 1 else 1.0
    dodge, size = gap * min(0.14, 0.6 / len(series)), 5 if len(places) * len(series) <= 40 else 3
    handles, has_open, has_fixed = [], False, False
    for number, (_, table) in enumerate(series):
        colour, marker = _look(number, len(series))
        x = table["x"].to_numpy(float) + dodge * (number - (len(series) - 1) / 2)
        lower, median, upper = table[["lower", "median", "upper"]].to_numpy(float).T
        is_open, is_fixed = _is_unidentified(table), table["note"].eq("fixed").to_numpy(bool)
        look: dict[str, Any] = {"color": colour, "marker": marker, "markersize": size, "linestyle": ""}
        plain = ~is_open & ~is_fixed
        points(x[plain], median[plain], **look)
        bars(x[plain], lower[plain], upper[plain], color=colour, linewidth=1.2)
        if is_open.any():
            points(x[is_open], median[is_open], markerfacecolor="white", **look)
            bars(x[is_open], lower[is_open], upper[is_open], color=colour, linewidth=1, linestyle=":")
        if is_fixed.any():
            points(x[is_fixed], median[is_fixed], **look | {"marker": "x"})
        if joined:
            breaks = np.flatnonzero(np.abs(np.diff(x)) > joined) + 1
            path = (np.insert(values, breaks, np.nan) for values in (x, np.where(is_open, np.nan, median)))
            ax.plot(*path, color=colour, linewidth=0.8, alpha=0.6)
        handles.append(Line2D([], [], **look))
        has_open, has_fixed = has_open or bool(is_open.any()), has_fixed or bool(is_fixed.any())
    margin = max(gap / 2, 0.03 * np.ptp(places))
    if not in_rows:
        ax.set_xlim(places[0] - margin, places[-1] + margin)
    if len(series) > 1:
        style.legend(ax, handles, [label for label, _ in series], title)
    return [
        "Open symbols: not identified by the data." * has_open,
        "Crosses: fixed, not estimated." * has_fixed,
    ]


def draw_ranks(ax: Axes, series: list[Series], title: str) -> None:
    """Rows too many for a symbol each."""
    handles = []
    for number, (_, table) in enumerate(series):
        colour, table = _look(number, len(series))[0], table.sort_values("x")
        ranks, width = table["x"] + 1, float(np.clip(120 / len(table), 0.15, 1))
        ax.hlines(
            ranks, table["lower"], table["upper"], color=colour, alpha=0.35, linewidth=width, rasterized=True
        )
        handles += ax.plot(table["median"], ranks, color=colour)
    if len(series) > 1:
        style.legend(ax, handles, [label for label, _ in series], title)
