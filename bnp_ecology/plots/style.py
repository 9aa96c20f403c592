"""One look for all figures, without touching Matplotlib's global settings."""

from typing import Any

from matplotlib.axes import Axes

from bnp_ecology.likelihoods.registry import known_processes

# From the palette of Okabe and Ito, which colour-blind readers can tell apart. Shapes differ too.
BLUE, ORANGE, GREEN, PINK, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#666666"
SERIES = ((BLUE, "o"), (ORANGE, "s"), (GREEN, "^"), (PINK, "D"), (GREY, "v"), ("#E69F00", "P"))
SIZE = (5.5, 3.4)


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


def meaning(parameter: str) -> str:
    labels = {"p": "Detection probability p"}
    for process in known_processes().values():
        labels = process.axis_labels | labels
    return labels.get(parameter, parameter.capitalize())
