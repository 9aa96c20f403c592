"""Tables of numbers as text for people."""

from typing import Any

import numpy as np
import pandas as pd

_HEADINGS = {
    "lower": "2.5%",
    "upper": "97.5%",
    "ess": "effective draws",
    "r_hat": "R-hat",
    "waic_marginal": "marginal WAIC",
    "waic_conditional": "conditional WAIC",
    "delta": "above best",
    "delta_se": "its SE",
    "reliable": "WAIC reliable",
    "reliable_conditional": "conditional reliable",
}
_DECIMALS = {"ess": 0, "r_hat": 3, "waic_marginal": 1, "waic_conditional": 1, "delta": 1, "delta_se": 1}


def number(value: Any, decimals: int | None = None) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "NO"
    if isinstance(value, str | int | np.integer):
        return str(value)
    if np.isnan(value):
        return ""
    if decimals is None and 0 < abs(value) < 0.01:
        return f"{value:.2g}"
    return f"{value:.{3 if decimals is None else decimals}f}"


def formatted(table: pd.DataFrame) -> pd.DataFrame:
    columns = {
        _HEADINGS.get(name, name.replace("_", " ")): [number(value, _DECIMALS.get(name)) for value in column]
        for name, column in table.items()
    }
    return pd.DataFrame(columns, index=table.index)
