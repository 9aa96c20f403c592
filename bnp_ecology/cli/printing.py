"""Tables and JSON on standard output."""

import json
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bnp_ecology.results.formatting import formatted, number

WAIC_LEGEND = (
    "WAIC is on the deviance scale: lower is better. Marginal predicts a new history; "
    "conditional is the paper's."
)
SELECTION_LEGEND = "Lower WAIC is better. Each weight is in proportion to exp(-(above best) / 2)."


def as_records(table: pd.DataFrame) -> dict[str, Any]:
    """With null for NaN, which JSON does not have."""
    return json.loads(table.to_json(orient="index"))


def as_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    return json.loads(table.to_json(orient="records"))


def row_label(label: Any) -> str:
    return "  ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def whole(table: pd.DataFrame, rows: Any = True) -> pd.DataFrame:
    """With the estimates in these rows, which are of counts, as whole numbers."""
    columns = table.columns.intersection(["median", "lower", "upper"])
    rows = np.broadcast_to(rows, len(table))
    return table.assign(
        **{
            name: [
                number(value, 0 if is_count else None)
                for value, is_count in zip(table[name], rows, strict=True)
            ]
            for name in columns
        }
    )


def print_json(content: Any) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


def print_table(table: pd.DataFrame, title: str | None, left: Collection[str] = ()) -> None:
    """``left`` names the columns that hold words."""
    # One column at a time, since two names, such as a covariate's and ours, may get the same heading.
    shown = pd.concat([formatted(table.iloc[:, [place]]) for place in range(table.shape[1])], axis=1)
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    grid.add_column()
    for name, heading in zip(table.columns, shown.columns, strict=True):
        grid.add_column(Text(heading.replace(" ", "\n", 1)), justify="left" if name in left else "right")
    for label, row in shown.iterrows():
        # Text keeps Rich from reading a label such as p[1] as markup.
        grid.add_row(Text(row_label(label)), *map(Text, row))
    if title is not None:
        print(title)
    # Wide enough that no number is ever cut short.
    Console(width=400 + 30 * len(shown.columns), highlight=False).print(grid)
