"""The m-array: when the animals released on each occasion were next caught."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.data import CaptureData
from bnp_ecology.errors import DataError

_MOST_GROUPS = 100


def captures_in(source: Any, caller: str) -> CaptureData:
    """The capture histories given, or those that a fit was made from, without any dead recoveries."""
    data = source
    if "posterior" in getattr(source, "children", ()):
        # Imported here, so that data alone do not wait for PyMC.
        from bnp_ecology.models.posterior import Posterior

        data = Posterior.of(source).specification.data
    if not isinstance(data, CaptureData):
        raise DataError(
            f"{caller} takes capture histories, as be.read_captures gives, or a fit of them, not "
            f"{type(data).__name__}. be.goodness_of_fit checks a fit of any kind."
        )
    # To take the dead as removed would be to choose animals by their fate.
    data = data.without_recoveries()
    data._require_design(data._has_several(), extra_code=data._extra_code)
    return data


def groups_of(data: CaptureData, by: str | Sequence[str]) -> tuple[str, dict[str, np.ndarray]]:
    """A name for the grouping, and the rows in each of its groups."""
    names: list[Any] = list(dict.fromkeys(by)) if isinstance(by, list | tuple) else [by]
    covariates = data.covariates.reset_index(drop=True)
    if not names or not all(isinstance(name, str) and name in covariates for name in names):
        known = ", ".join(covariates) or "these data have none"
        raise DataError(f"the groups must come from covariates of the animals ({known}), not {by!r}.")
    groups = covariates.groupby(names, dropna=False, observed=True)
    title = ", ".join(names)
    if groups.ngroups > _MOST_GROUPS:
        raise DataError(
            f"{title} splits the animals into {groups.ngroups:,} groups. Give a covariate with a few "
            "values, such as sex, or first cut this one into classes."
        )
    rows: dict[str, np.ndarray] = {}
    for values, group in groups:
        rows[unused(", ".join(map(_level, values)), rows)] = group.index.to_numpy()
    return unused(title, ("test", "occasion", "state")), rows


def unused(label: str, taken: Any) -> str:
    while label in taken:
        label += "'"
    return label


def _level(value: Any) -> str:
    if pd.isna(value):
        return "not recorded"
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def next_captures(y: np.ndarray) -> np.ndarray:
    """For each cell, the next occasion with a capture, or the number of occasions if there is none."""
    width = y.shape[1]
    following = np.full(y.shape, width, np.int32)
    for t in range(width - 2, -1, -1):
        following[:, t] = np.where(y[:, t + 1] > 0, t + 1, following[:, t + 1])
    return following


def _table(data: CaptureData, rows: np.ndarray) -> pd.DataFrame:
    names = [*data.states, *[unused("unknown", data.states)] * (data._extra_code == "uncertain")]
    y, states = data.histories[rows], max(1, len(names))
    animal, occasion = np.nonzero((y > 0) & ~data._removals()[rows])
    following = next_captures(y)[animal, occasion]
    # The occasion after the last stands for never.
    state = np.pad(y, ((0, 0), (0, 1)), constant_values=1).astype(np.intp) - 1
    cells = np.zeros((data.n_occasions * states, data.n_occasions * states + 1), np.int64)
    where = (occasion * states + state[animal, occasion], following * states + state[animal, following])
    np.add.at(cells, where, data.counts[rows][animal])
    cells = cells[:-states, states:]
    if data.states:
        index = pd.MultiIndex.from_product([data.occasions[:-1], names], names=["occasion", "state"])
        later = [f"{when} in {state}" for when in data.occasions[1:] for state in names]
    else:
        index, later = pd.Index(data.occasions[:-1], name="occasion"), list(data.occasions[1:])
    columns = [unused("released", later), *later, unused("never", later)]
    return pd.DataFrame(np.column_stack([cells.sum(axis=1), cells]), index, columns)


def m_array(data: Any, by: str | Sequence[str] | None = None) -> pd.DataFrame:
    """For each occasion, how many animals were released, and when they were next caught.

    Parameters
    ----------
    data : CaptureData, or a fit of them
        An animal lost on capture counts as a recapture, and not as a release. With several states there
        is a row and a column for each occasion and state, ``unknown`` being one. An animal found dead was
        never caught again.
    by : str or list of str, optional
        Covariates of the animals, such as ``"sex"``. Each group gets its own rows.

    Returns
    -------
    DataFrame
        The columns are ``released``, each later occasion, and ``never``.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> be.m_array(be.CaptureData(["110", "101", "100", "011"])).to_numpy().tolist()
    [[3, 1, 1, 1], [2, 0, 1, 1]]
    """
    data = captures_in(data, "m_array")
    if by is None:
        return _table(data, np.arange(len(data.counts)))
    title, groups = groups_of(data, by)
    return pd.concat({label: _table(data, rows) for label, rows in groups.items()}, names=[title])
