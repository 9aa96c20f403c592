"""Tests 3.SR, 3.Sm, 2.CT and 2.CL of the Cormack-Jolly-Seber model, and c-hat."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.data import CaptureData
from bnp_ecology.data.captures import first_captures
from bnp_ecology.data.codes import NO_SURVEY
from bnp_ecology.results import cjs_advice
from bnp_ecology.results.contingency import Evidence, independence
from bnp_ecology.results.marray import captures_in, groups_of, next_captures, unused

COMPONENTS = ("3.SR", "3.Sm", "2.CT", "2.CL")
_OLD, _NEW, _MISSED = range(3)


def _next_seen(data: CaptureData, rows: np.ndarray) -> Iterator[np.ndarray]:
    """For each occasion, when the old, the new and the missed animals were next caught, with never last.

    Only animals that were looked for on the same later occasions have the same chances, so each such set
    has a table of its own.
    """
    y, counts, width = data.histories[rows], data.counts[rows], data.n_occasions
    first, following, surveyed = first_captures(y), next_captures(y), y != NO_SURVEY
    at_large = surveyed & ~data._removals()[rows]
    schedule = np.zeros(len(y), np.intp)
    for t in range(width - 2, 0, -1):
        schedule = pd.factorize(2 * schedule + surveyed[:, t + 1])[0]
        kind = np.where(y[:, t] > 0, np.where(first < t, _OLD, _NEW), _MISSED)
        known = np.flatnonzero(at_large[:, t] & (first <= t) & ((y[:, t] > 0) | (following[:, t] < width)))
        known = known[np.argsort(schedule[known])]
        for alike in np.split(known, np.flatnonzero(np.diff(schedule[known])) + 1):
            if len(alike) > 1:
                table = np.zeros((3, width + 1))
                np.add.at(table, (kind[alike], following[alike, t]), counts[alike])
                yield table[:, np.r_[np.zeros(t + 1, bool), surveyed[alike[0], t + 1 :], True]]


def _components(data: CaptureData, rows: np.ndarray) -> dict[str, Evidence]:
    found: dict[str, list[Evidence]] = {name: [] for name in COMPONENTS}
    for table in _next_seen(data, rows):
        by_age, never = table[[_OLD, _NEW], :-1], table[[_OLD, _NEW], -1]
        by_capture = np.stack([table[_MISSED, :-1], by_age.sum(axis=0)])
        tables = (
            np.column_stack([by_age.sum(axis=1), never]),
            by_age,
            np.column_stack([by_capture[:, :1].sum(axis=1), by_capture[:, 1:].sum(axis=1)]),
            by_capture[:, 1:],
        )
        for name, each in zip(COMPONENTS, tables, strict=True):
            found[name].append(independence(each))
    return {name: Evidence.total(parts) for name, parts in found.items()}


def _remarks(data: CaptureData) -> list[str]:
    remarks = []
    if data.states:
        remarks.append(
            "The states were merged for these tests, so differences between states can show as misfit, and "
            "movement is not tested: see be.goodness_of_fit."
        )
    marked = np.arange(data.n_occasions) > first_captures(data.histories)[:, None]
    skipped = data.histories == NO_SURVEY
    if ((marked & skipped).any(axis=0) & (marked & ~skipped).any(axis=0)).any():
        remarks.append(
            "Animals were compared only with those looked for on the same later occasions, which costs power."
        )
    return remarks


def _table(parts: Mapping[str, Evidence], data: CaptureData) -> pd.DataFrame:
    advice = {
        name: cjs_advice.on_component(name, part, data._counts_abundance) for name, part in parts.items()
    }
    advice["overall"] = " ".join([cjs_advice.on_all(parts), *_remarks(data)])
    rows = {
        name: {
            "statistic": part.statistic,
            "df": part.df,
            "p_value": part.p_value,
            "z": part.z if name in cjs_advice.SIGNED else math.nan,
            "c_hat": part.c_hat,
            "conclusive": part.could_fail,
            "advice": advice[name],
        }
        for name, part in {**parts, "overall": Evidence.total(parts.values())}.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("test")


def cjs_tests(data: Any, by: str | Sequence[str] | None = None) -> pd.DataFrame:
    """The tests of U-CARE and R2ucare for transience and trap dependence, and c-hat.

    They ask whether a model with ``phi`` and ``p`` by time, and the same for every animal of a group, fits
    the data. They need no fit, and say nothing of the formulas or the form of one that is given.

    Parameters
    ----------
    data : CaptureData, or a fit of them
        Several states are merged into one, with any unknown state. Dead recoveries are left out.
    by : str or list of str, optional
        Covariates of the animals, such as ``"sex"``. Each group is tested apart, and ``"all"`` is their sum.

    Returns
    -------
    DataFrame
        The rows are ``3.SR`` (transience), ``3.Sm``, ``2.CT`` (trap dependence), ``2.CL`` and ``overall``,
        under each group if there are any. The columns are the chi-squared ``statistic``, ``df``,
        ``p_value``, ``z`` (positive for transience and for trap-shyness), ``c_hat`` (the statistic over its
        df), ``conclusive`` (false if the data are too few for the test ever to fail) and ``advice``.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> data = be.simulate_captures(500, 6, phi=0.8, p=0.5, random_seed=1)
    >>> be.cjs_tests(data).index.tolist()
    ['3.SR', '3.Sm', '2.CT', '2.CL', 'overall']
    """
    data = captures_in(data, "cjs_tests")
    if by is None:
        return _table(_components(data, np.arange(len(data.counts))), data)
    title, groups = groups_of(data, by)
    found = {label: _components(data, rows) for label, rows in groups.items()}
    summed = {name: Evidence.total(parts[name] for parts in found.values()) for name in COMPONENTS}
    found[unused("all", found)] = summed
    return pd.concat({label: _table(parts, data) for label, parts in found.items()}, names=[title])
