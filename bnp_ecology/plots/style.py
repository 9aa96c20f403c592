"""One look for all figures, without touching Matplotlib's global settings."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bnp_ecology.likelihoods.process import Process
from bnp_ecology.likelihoods.registry import known_processes

# From the palette of Okabe and Ito, which colour-blind readers can tell apart. Shapes differ too.
BLUE, ORANGE, GREEN, PINK, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#666666"
SERIES = ((BLUE, "o"), (ORANGE, "s"), (GREEN, "^"), (PINK, "D"), (GREY, "v"), ("#E69F00", "P"))
SIZE = (5.5, 3.4)
_NOTE_SIZE, _LEGEND_ROWS = 8, 13
# The width of an average letter, as a share of the font's size.
_LETTER = 0.56


def axes(ax: Axes | None, height: float = SIZE[1]) -> Axes:
    if ax is None:
        # Imported here, since the report draws without pyplot and its choice of a back end.
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(SIZE[0], height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def as_text(label: Any) -> str:
    """Matplotlib reads what stands between dollar signs as mathematics."""
    return str(label).replace("$", r"\$")


def wrapped(label: Any, letters: int, lines: int | None = None) -> str:
    """As text in short lines. Names often differ at their ends, so a long one loses its middle."""
    parts = textwrap.wrap(str(label), letters)
    if lines is not None and len(parts) > lines:
        rest, half = " ".join(parts[lines - 1 :]), (letters - 1) // 2
        parts[lines - 1 :] = [f"{rest[:half]}…{rest[-half:]}"]
    return as_text("\n".join(parts))


def room(ax: Axes) -> tuple[float, float]:
    """The width and height in points that the axes have, together with their labels."""
    place = ax.get_subplotspec()
    if place is None or not is_laid_out(ax):
        return ax.bbox.width * 72 / ax.figure.dpi, ax.bbox.height * 72 / ax.figure.dpi
    rows, columns = place.get_gridspec().get_geometry()
    width, height = np.array(ax.figure.bbox.size) * 72 / ax.figure.dpi
    return width * len(place.colspan) / columns, height * len(place.rowspan) / rows


def letters_in(points: float, size: float = 10) -> int:
    return max(8, int(points / (size * _LETTER)))


def is_laid_out(ax: Axes) -> bool:
    """Whether the figure makes room for what stands outside the axes."""
    return ax.figure.figure.get_layout_engine() is not None


def name_axes(ax: Axes, x: str, y: str, share: float = 0.7) -> None:
    """``share`` is the part of the width that is left once labels at the sides have theirs."""
    width, height = room(ax)
    ax.set(xlabel=wrapped(x, letters_in(share * width)), ylabel=wrapped(y, letters_in(0.75 * height)))


def note(ax: Axes, sentences: Sequence[str], share: float = 0.8) -> None:
    """What a reader must know to read the figure, in small type above it."""
    text = " ".join(filter(None, sentences))
    # Matplotlib wraps at the edge of the figure, which is too late if another panel comes first.
    is_alone = len(ax.figure.figure.axes) == 1
    text = as_text(text) if is_alone else wrapped(text, letters_in(share * room(ax)[0], _NOTE_SIZE))
    ax.set_title(text, loc="left", fontsize=_NOTE_SIZE, color="#444444", wrap=True)


def legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str], title: str = "") -> None:
    """Beside the axes, where it hides no data."""
    beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}
    letters = letters_in(0.25 * room(ax)[0], _NOTE_SIZE)
    box = ax.legend(
        handles,
        ["?"] * len(labels),
        title=wrapped(title, letters, 2),
        frameon=False,
        fontsize=_NOTE_SIZE,
        title_fontsize=_NOTE_SIZE,
        alignment="left",
        handlelength=1.5,
        ncols=1 + (len(labels) - 1) // _LEGEND_ROWS,
        **(beside if is_laid_out(ax) else {}),
    )
    # Set afterwards, since Matplotlib drops a label that starts with an underscore.
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(wrapped(label, letters, 2 if len(labels) <= len(SERIES) else 1))


def meaning(parameter: str, process: Process | None = None) -> str:
    labels = {"p": "Detection probability p"} | (process.axis_labels if process else {})
    for other in known_processes().values():
        labels = other.axis_labels | labels
    return labels.get(parameter, parameter[:1].upper() + parameter[1:].replace("_", " "))
