"""Ticks whose labels do not run together, whatever size the figure is given later."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import dates, rcParams
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import (
    FixedLocator,
    Formatter,
    FuncFormatter,
    Locator,
    LogLocator,
    MaxNLocator,
    NullLocator,
)

from bnp_ecology.plots import style

# In points.
_GAP, _SMALLEST_TYPE, _ROW_TYPE = 4, 7, 9
_MOST_LINES, _NAMES_SHARE = 4, 0.38
# Counts whose largest is this many times their smallest get a log scale.
_LONG_TAIL = 6
LOG_SCALE = " (log scale)"
_LINE = 1.25  # the height of a line, as a share of the font's size


def _type_size(axis: str) -> float:
    size = rcParams["xtick.labelsize"] if axis == "x" else rcParams["ytick.labelsize"]
    return FontProperties(size=size).get_size_in_points()


def _width(label: str, size: float) -> float:
    font = FontProperties(size=size)
    lines = label.replace(r"\$", "$").split("\n")
    return max(text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines)


def _places(axis: Any, values: np.ndarray) -> np.ndarray:
    """Along the axis, in points."""
    is_x, ax = axis.axis_name == "x", axis.axes
    start, end = axis.get_transform().transform(np.array(axis.get_view_interval()))
    length = (ax.bbox.width if is_x else ax.bbox.height) * 72 / ax.figure.dpi
    return (axis.get_transform().transform(values) - start) / (end - start) * length


class _Spaced(Locator):
    """Every position, or every second, third and so on: as many as have room for their labels."""

    def __init__(self, positions: np.ndarray, extents: np.ndarray) -> None:
        order = np.argsort(positions)
        self.positions, self.extents = positions[order], extents[order]

    def __call__(self) -> Sequence[float]:
        places = _places(self.axis, self.positions)
        gaps = np.abs(np.diff(places))
        is_even = len(gaps) == 0 or np.allclose(gaps, gaps[0])
        extents = np.full(len(places), self.extents.max()) if is_even else self.extents
        kept = [0]
        for index in range(1, len(places)):
            if abs(places[index] - places[kept[-1]]) >= (extents[index] + extents[kept[-1]]) / 2:
                kept.append(index)
        return self.positions[kept].tolist()


class _Named(Formatter):
    def __init__(self, positions: np.ndarray, labels: Sequence[str]) -> None:
        self.labels = dict(zip(positions.tolist(), labels, strict=True))

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.labels.get(x, "")


class _Numbers(MaxNLocator):
    """Round numbers. Matplotlib allows each three letters' room, which 0.625 or 12000 overrun."""

    def __init__(self, integer: bool) -> None:
        super().__init__(steps=[1, 2, 5, 10], integer=integer, min_n_ticks=1 if integer else 2)

    def __call__(self) -> Sequence[float]:
        axis: Any = self.axis
        for bins in range(7, 0, -1):
            self.set_params(nbins=bins)
            ticks = super().__call__()
            widest = max(map(len, axis.get_major_formatter().format_ticks(ticks))) * 0.64 * _type_size("x")
            if (np.abs(np.diff(_places(axis, np.asarray(ticks)))) >= widest + _GAP).all():
                break
        return ticks


def numbers(ax: Axes, integer: bool = False) -> None:
    ax.xaxis.set_major_locator(_Numbers(integer))
    ax.ticklabel_format(axis="x", useOffset=False)


def has_long_tail(counts: Any) -> bool:
    """Never for probabilities."""
    return bool(np.min(counts) >= 1 and np.max(counts) > _LONG_TAIL * np.min(counts))


def counts(ax: Axes, name: str, values: Any) -> str:
    """Makes the axis "x" or "y" one of whole numbers. Returns what its label must add."""
    axis, is_long = getattr(ax, f"{name}axis"), has_long_tail(values)
    if is_long:
        ax.set(**{f"{name}scale": "log"})
        decades = np.log10(np.max(values) / np.min(values)) * (1.5 if name == "x" else 1)
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if decades < 2.5 else LogLocator(numticks=5))
        axis.set_minor_locator(NullLocator())
    else:
        axis.set_major_locator(
            _Numbers(True) if name == "x" else MaxNLocator(6, steps=[1, 2, 5, 10], integer=True)
        )
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value:,.0f}" if value < 1e8 else f"{value:.3g}")
    )
    return LOG_SCALE * is_long


def calendar(ax: Axes) -> None:
    most = int(np.clip(style.room(ax)[0] / 55, 4, 8))
    locator = dates.AutoDateLocator(minticks=2, maxticks=most)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def _place(axis: Any, positions: np.ndarray, labels: Sequence[str], extents: Sequence[float]) -> None:
    axis.set_major_locator(_Spaced(positions, np.array(extents)))
    axis.set_major_formatter(_Named(positions, labels))


def steps(ax: Axes, positions: np.ndarray, names: Sequence[str]) -> None:
    """For values in order, as years are, a reader can fill in the labels that are left out."""
    labels = [style.wrapped(name, 14, 2) for name in names]
    _place(ax.xaxis, positions, labels, [_width(label, _type_size("x")) + _GAP for label in labels])
    ax.xaxis.set_minor_locator(FixedLocator(positions.tolist()))


def fit_side_by_side(ax: Axes | None, names: Sequence[str]) -> bool:
    widest = max(_width(style.wrapped(name, 14), _type_size("x")) for name in names)
    width = 72 * style.SIZE[0] if ax is None else style.room(ax)[0]
    return (widest + _GAP) * len(names) <= 0.6 * width and max(map(len, names)) <= 28


def row_height(names: Sequence[str]) -> float:
    """In inches, for the longest name to stand whole in a figure of the usual width."""
    letters = style.letters_in(_NAMES_SHARE * 72 * style.SIZE[0], _ROW_TYPE)
    lines = max(style.wrapped(name, letters, _MOST_LINES).count("\n") + 1 for name in names)
    return (lines * _LINE * _ROW_TYPE + _GAP) / 72


def rows(ax: Axes, names: Sequence[str], right: Sequence[str] = ()) -> Any:
    """A name for each row from the top, and at the ``right`` a second label, whose axis is returned."""
    width, height = style.room(ax)
    each = max(height - 65, height / 3) / len(names)
    size = float(np.clip(each / _LINE, _SMALLEST_TYPE, min(_ROW_TYPE, _type_size("y"))))
    letters, lines = (
        style.letters_in(_NAMES_SHARE * width, size),
        int(np.clip(each / (_LINE * size), 1, _MOST_LINES)),
    )
    labels = [style.wrapped(name, letters, lines) for name in names]
    positions = np.arange(len(names), dtype=float)
    extents = [size * (1.05 + _LINE * label.count("\n")) for label in labels]
    ax.set_ylim(len(names) - 0.5, -0.5)
    _place(ax.yaxis, positions, labels, extents)
    ax.tick_params(axis="y", labelsize=size)
    if not right:
        return None
    other = ax.secondary_yaxis("right")
    _place(other.yaxis, positions, right, extents)
    other.tick_params(length=0, labelsize=size)
    other.spines["right"].set_visible(False)
    return other
