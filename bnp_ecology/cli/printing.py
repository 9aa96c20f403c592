"""Tables and JSON on standard output."""

import json
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bnp_ecology.results.formatting import formatted

WAIC_LEGEND = (
    "WAIC is on the deviance scale: lower is better. Marginal predicts a new unit; "
    "conditional is the paper's."
)


def as_records(table: pd.DataFrame) -> dict[str, Any]:
    """With null for NaN, which JSON does not have."""
    return json.loads(table.to_json(orient="index"))


def print_json(content: Any) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


def print_table(table: pd.DataFrame, title: str) -> None:
    shown = formatted(table)
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    grid.add_column()
    for heading in shown.columns:
        grid.add_column(Text(heading.replace(" ", "\n", 1)), justify="right")
    for label, row in shown.iterrows():
        # Text keeps Rich from reading a label such as p[1] as markup.
        grid.add_row(
            Text("  ".join(map(str, label)) if isinstance(label, tuple) else str(label)), *map(Text, row)
        )
    print(title)
    # Wide enough that no number is ever cut short.
    Console(width=100 + 30 * len(shown.columns), highlight=False).print(grid)
