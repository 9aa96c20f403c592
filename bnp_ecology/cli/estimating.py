"""The table of real parameters, on the terminal and in a file."""

from collections.abc import Collection

import pandas as pd

from bnp_ecology.cli import printing
from bnp_ecology.errors import DataError, DataWarning, warn
from bnp_ecology.io.output import atomically, to_csv
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.results.averaging import Average
from bnp_ecology.results.community.grid import RICHNESS
from bnp_ecology.results.community.tables import with_whole_richness
from bnp_ecology.results.estimates import NO_MEAN, reported_estimates

_MOST_ROWS_SHOWN, _MOST_SITES_SHOWN = 60, 10


def estimates_for(fit: Posterior | Average, shown: bool, path: str | None) -> pd.DataFrame | None:
    """Also writes them to ``path``. Without one, a failure here does not cost the other results."""
    if path is not None:
        table = reported_estimates(fit)
        with atomically(path) as temporary:
            temporary.write_bytes(to_csv(table.set_index("parameter")).encode())
        return table
    try:
        return reported_estimates(fit) if shown else None
    except DataError as error:
        warn([f"There is no table of estimates: {error}"], DataWarning)
        return None


def print_estimates(table: pd.DataFrame, title: str, counted: Collection[str] = ()) -> None:
    """A table for each parameter, with only the columns that say something of it."""
    print(title)
    for name, rows in table.groupby("parameter", sort=False):
        most = _MOST_SITES_SHOWN if name == RICHNESS else _MOST_ROWS_SHOWN
        shown = rows.drop(columns="parameter").dropna(axis=1, how="all").head(most)
        shown = with_whole_richness(shown) if name == RICHNESS else shown
        shown["note"] = shown["note"].str.removeprefix(NO_MEAN).str.removeprefix("; ")
        if not shown["note"].any():
            shown = shown.drop(columns="note")
        labels = list(shown.columns[: shown.columns.get_loc("median" if name in counted else "mean")])
        shown[labels] = shown[labels].astype(object).map(_label)
        shown = printing.whole(shown, name in counted)
        print()
        printing.print_table(shown.set_axis([name] * len(shown)), None, left=[*labels, "note"])
        if len(rows) > len(shown):
            print(f"and {len(rows) - len(shown):,} more rows, which --estimates FILE.csv writes")


def _label(value: object) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.6g}" if isinstance(value, float) else str(value)
