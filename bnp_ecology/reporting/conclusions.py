"""What the tables of a report add up to. Each question is decided once, here, for all its sentences."""

from enum import Enum, auto
from typing import NamedTuple

import pandas as pd

# A gap in WAIC counts if it is above this, and above this many of its standard errors.
LEAST_GAP, LEAST_ERRORS = 4, 2
# A median or a limit that moves by more than this share of the interval's width depends on the assumption.
NOTABLE_SHIFT = 0.25
ESTIMATE = ["median", "lower", "upper"]


class Evidence(Enum):
    UNTESTED = auto()
    NONE = auto()
    WEAK = auto()
    CLEAR = auto()


class Gap(NamedTuple):
    """How far one model's WAIC is above that of the best in a table."""

    best: str
    size: float
    error: float
    is_reliable: bool

    @classmethod
    def of(cls, table: pd.DataFrame, name: str) -> "Gap":
        best, row = table["delta"].idxmin(), table.loc[name]
        return cls(str(best), row["delta"], row["delta_se"], bool(table.loc[[best, name], "reliable"].all()))

    @property
    def evidence(self) -> Evidence:
        if self.size <= LEAST_GAP:
            return Evidence.NONE
        return Evidence.CLEAR if self.size > LEAST_ERRORS * self.error else Evidence.WEAK


def supported(table: pd.DataFrame) -> pd.DataFrame:
    """The models that are not clearly worse than the best."""
    return table[[Gap.of(table, name).evidence is not Evidence.CLEAR for name in table.index]]


def shifted(table: pd.DataFrame, own: pd.Series) -> list[str]:
    """Those of the median and the limits that some row moves notably."""
    moves = (table[ESTIMATE] - own[ESTIMATE].astype(float)).abs().max()
    return list(moves.index[moves > NOTABLE_SHIFT * (own["upper"] - own["lower"])])


class Heterogeneity(NamedTuple):
    """Whether detection differs between units, and what allowing for that does to the headline."""

    evidence: Evidence
    overdispersed: bool  # whether the check of heterogeneity failed
    gap: Gap | None = None  # of the model with one detection for all
    plain: float | None = None  # its median
    others: pd.Series | None = None  # the medians of the forms that the data support
    matters: bool = False  # whether they are notably far from it

    @classmethod
    def of(cls, forms: pd.DataFrame | None, plain: str | None, overdispersed: bool) -> "Heterogeneity":
        """From converged fits with the same formulas, of which ``plain`` has one detection for all."""
        if forms is None or plain is None or len(forms) < 2:
            return cls(Evidence.WEAK if overdispersed else Evidence.UNTESTED, overdispersed)
        gap, row = Gap.of(forms, plain), forms.loc[plain]
        evidence = Evidence.WEAK if overdispersed and gap.evidence is Evidence.NONE else gap.evidence
        others = supported(forms).drop(plain, errors="ignore")
        others = others if len(others) else forms.drop(plain)
        return cls(
            evidence, overdispersed, gap, row["median"], others["median"], "median" in shifted(others, row)
        )
