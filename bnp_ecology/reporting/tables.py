"""A report's tables, as text."""

from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.models.formulas.values import label_of
from bnp_ecology.models.specification import Specification
from bnp_ecology.reporting.conclusions import ESTIMATE
from bnp_ecology.reporting.findings import Findings, formulas_of
from bnp_ecology.results.community.grid import RICHNESS
from bnp_ecology.results.community.tables import with_whole_richness
from bnp_ecology.results.estimates import NO_MEAN
from bnp_ecology.results.formatting import formatted, number
from bnp_ecology.results.goodness import misfits, on_chance
from bnp_ecology.results.real_draws import STATISTICS

_ROWS_SHOWN, _OCCASIONS_SHOWN = 6, 40
MOST_ROWS, _MOST_M_ARRAY_COLUMNS = 1000, 60


def amount(value: float) -> str:
    """An estimate of any size: a probability keeps three decimals, and a count has none."""
    if abs(value) > 1 and (float(value).is_integer() or abs(value) >= 1000):
        return f"{value:,.0f}"
    return f"{value:.1f}" if abs(value) >= 100 else number(value)


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    shown = table.assign(**{name: table[name].map(amount) for name in STATISTICS if name in table})
    return formatted(shown).rename(columns={"sd": "SD"})


def _label(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) and not value.is_integer() else label_of(value)


def _counts_as_text(rows: pd.DataFrame) -> pd.DataFrame:
    """The page says once that they have no means."""
    notes = rows["note"].str.removeprefix(NO_MEAN).str.removeprefix("; ")
    return formatted(rows[ESTIMATE].map("{:,.0f}".format).assign(note=notes))


def estimates(findings: Findings) -> list[pd.DataFrame]:
    """A table for each set of labels, so that none has empty columns."""
    parts: dict[tuple[str, ...], list[pd.DataFrame]] = {}
    for name, rows in findings.estimates.groupby("parameter", sort=False):
        labels = rows.drop(columns=["parameter", *STATISTICS, "note"]).dropna(axis=1, how="all")
        labels = labels.rename(
            columns={f"later_{dim}": dim for dim in findings.specification.process.latent[1]}
        )
        words = labels.astype(object).map(lambda value: "" if pd.isna(value) else _label(value))
        is_count = name in findings.specification.counted
        numbers = _counts_as_text(rows) if is_count else as_text(rows[[*STATISTICS, "note"]])
        if name == RICHNESS:
            numbers = as_text(rows[STATISTICS[:2]]).join(
                formatted(with_whole_richness(rows)[[*ESTIMATE, "note"]])
            )
        table = pd.concat([words, numbers], axis=1).set_axis(rows["parameter"])
        parts.setdefault(tuple(table), []).append(table)
    tables = [pd.concat(tables) for tables in parts.values()]
    return [table if (table.iloc[:, -1] != "").any() else table.iloc[:, :-1] for table in tables]


def summary(findings: Findings) -> pd.DataFrame:
    table, draws = findings.summary, findings.main.posterior.dataset
    variables = table.index.str.split("[").str[0]
    shown = as_text(table)
    is_count = np.array([draws[name].dtype.kind in "iu" for name in variables])
    shown.iloc[is_count, : len(ESTIMATE)] = table.loc[is_count, ESTIMATE].map("{:,.0f}".format).to_numpy()
    doubt = "partly not identified"
    found = [doubt * (name in findings.unidentified) for name in variables]
    return shown.assign(note=found) if any(found) else shown


def presence(findings: Findings) -> pd.DataFrame | None:
    if findings.presence is None or len(findings.presence.table) == 1:
        return None
    (name, table), specification = findings.presence, findings.specification
    units = f"{specification.data.unit_noun}s"
    headings = {
        "surveyed": f"{units} surveyed",
        "seen": "with a detection",
        "naive": name,
        "median": f"number {specification.process.latent[0]}",
    }
    return formatted(table.rename(columns=headings))


def comparison(findings: Findings) -> pd.DataFrame:
    columns = [*ESTIMATE, "waic_marginal", "delta", "delta_se", "weight", "converged", "reliable"]
    table = as_text(findings.comparison[columns].round({"weight": 3}))
    formulas = ["; ".join(formulas_of(findings.models[name]).values()) or "none" for name in table.index]
    if len(set(formulas)) > 1:
        table.insert(0, "formulas", formulas)
    return table


def checks(table: pd.DataFrame, readings: pd.Series) -> pd.DataFrame:
    shown = formatted(table[["p_value", "passed"]].assign(reading=readings))
    return shown.assign(passed=shown["passed"].where(table["conclusive"], "cannot tell"))


def failed_species(table: pd.DataFrame) -> pd.DataFrame:
    """The page says once how many chance would fail."""
    failed = misfits(table)
    readings = failed["reading"].str.removesuffix(f" {on_chance(table)}")
    return formatted(failed[["sites_seen", "check", "p_value"]].assign(reading=readings))


def cjs_tests(table: pd.DataFrame) -> pd.DataFrame:
    return formatted(table.drop(columns="conclusive").rename(columns={"c_hat": "c-hat"}))


def m_array(table: pd.DataFrame) -> pd.DataFrame | None:
    """None if it is too large to read. A cell before its release is blank."""
    if table.shape[1] > _MOST_M_ARRAY_COLUMNS:
        return None
    released = pd.factorize(table.index.get_level_values(0))[0]
    shown = table.map("{:,}".format)
    shown.iloc[:, 1:-1] = shown.iloc[:, 1:-1].mask(released[:, None] > released, "")
    labels = [" in ".join(row) if isinstance(row, tuple) else row for row in table.index]
    return shown.set_axis(pd.Index(labels, name="occasion"))


def priors(table: pd.DataFrame) -> pd.DataFrame:
    """What moved most is named only where that matters."""
    moves = [
        "" if row.stable else f"{row.most_moved}: {amount(row.moved_from)} to {amount(row.moved_to)}"
        for row in table.itertuples()
    ]
    shown = as_text(table[[*ESTIMATE, "converged", "stable"]])
    return shown.assign(**{"most moved": moves}) if any(moves) else shown


def first_rows(specification: Specification) -> pd.DataFrame:
    data = specification.data
    symbols = [*data._code_labels(data._design()), "."]
    cut = " ..." * (data.n_occasions > _OCCASIONS_SHOWN)
    rows = data.histories[:_ROWS_SHOWN, :_OCCASIONS_SHOWN]
    shown = pd.DataFrame({"history": ["".join(symbols[code] for code in row) + cut for row in rows]})
    if data.counts.max() > 1:
        shown[f"{data.unit_noun}s"] = data.counts[:_ROWS_SHOWN].astype(str)
    covariates = data.covariates.iloc[:_ROWS_SHOWN, :5].astype(object)
    shown = pd.concat(
        [shown, covariates.map(lambda value: f"{value:g}" if isinstance(value, float) else str(value))],
        axis=1,
    )
    return shown.set_axis(range(1, len(rows) + 1) if data.ids is None else data.ids[:_ROWS_SHOWN])
