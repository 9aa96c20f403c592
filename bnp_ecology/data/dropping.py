"""``drop_missing``: leaves out the visits and units that lack a covariate, where that does no harm."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bnp_ecology.data.codes import NO_SURVEY
from bnp_ecology.data.subsetting import of_rows
from bnp_ecology.data.validation import read_only
from bnp_ecology.errors import DataError, option, plural

if TYPE_CHECKING:
    from bnp_ecology.data.histories import Histories

# Dropping is refused if it multiplies the odds of a detection by more than this, beyond what chance allows.
_LARGEST_DISTORTION, _CHANCE = 1.25, 0.001
UNITS_LEFT_OUT, VISITS_LEFT_OUT = "Left out, for want of", "Taken as not surveyed, for want of"


def _depends_on_result(dropped: np.ndarray, seen: np.ndarray, unseen: np.ndarray, counts: np.ndarray) -> bool:
    """The masks are (row, cell)."""
    table = np.array(
        [[(kind & side).sum(axis=1) @ counts for side in (~dropped, dropped)] for kind in (seen, unseen)]
    )
    if not table.sum(axis=1).all() or not table.sum(axis=0).all():
        return False
    kept = table[:, 0] / table.sum(axis=1)
    if kept.min() == 0:
        return True
    from scipy.stats import chi2_contingency

    return bool(kept.max() > _LARGEST_DISTORTION * kept.min() and chi2_contingency(table).pvalue < _CHANCE)


def _droppable_visits(data: "Histories", name: str) -> np.ndarray:
    return pd.isna(data.visit_covariates[name]) & data._trials()


def harm_of_dropping(data: "Histories", name: str) -> str | None:
    """Why ``drop_missing=[name]`` would bias the estimates, if it would."""
    trials = data._trials()
    seen = trials & (data.histories > 0)
    if name in data.visit_covariates:
        dropped = _droppable_visits(data, name)
        if not (trials & ~dropped)[data.counts > 0].any():
            return f"{name!r} has no value on any visit that counts"
        if data._extra_code == "dead" and dropped.any():
            return (
                f"leaving out the visits without {name!r} would also leave out whether the animals were "
                "found dead, which could bias survival"
            )
        if (dropped & data._removals()).any():
            return f"{name!r} is missing at a capture on which an animal was lost, which cannot be left out"
        # An occasion that lacks the value for everyone lacks it whatever was seen.
        trials = trials & (trials & ~dropped).any(axis=0)
        if _depends_on_result(dropped, seen & trials, ~seen & trials, data.counts):
            return (
                f"whether {name!r} is known depends on whether there was a detection, "
                "so leaving out the visits without it would bias detection"
            )
        return None
    dropped, ever = data.covariates[name].isna().to_numpy()[:, None], seen.any(axis=1, keepdims=True)
    if not data.counts[~dropped[:, 0]].any():
        return f"{name!r} has no value for any {data.unit_noun}"
    if _depends_on_result(dropped, ever, ~ever & trials.any(axis=1, keepdims=True), data.counts):
        return (
            f"whether {name!r} is known depends on what was seen of the {data.unit_noun}, "
            f"so leaving out the {data.unit_noun}s without it would bias the estimates"
        )
    return None


def _drop_visits(data: "Histories", name: str) -> str | None:
    dropped = _droppable_visits(data, name)
    visits, detections = (
        int(cells.sum(axis=1) @ data.counts) for cells in (dropped, dropped & (data.histories > 0))
    )
    if not visits:
        return None
    data._store(histories=read_only(np.where(dropped, np.int8(NO_SURVEY), data.histories)))
    return f"{VISITS_LEFT_OUT} {name!r}: {plural(visits, 'visit')}, with {plural(detections, 'detection')}."


def _drop_units(data: "Histories", name: str) -> str | None:
    kept = data.covariates[name].notna().to_numpy()
    if kept.all():
        return None
    units, detections = data.n_units, data.n_detections
    data._store(**of_rows(data, kept))
    return (
        f"{UNITS_LEFT_OUT} {name!r}: {plural(units - data.n_units, data.unit_noun)}, "
        f"with {plural(detections - data.n_detections, 'detection')}."
    )


def leave_out_missing(data: "Histories", names: Any) -> None:
    """The last step of a constructor."""
    known = [*data.covariates, *data.visit_covariates]
    if isinstance(names, str):
        names = [names] if names in known else [name.strip() for name in names.split(",")]
    listed = [] if names is None else list(map(str, names if np.iterable(names) else [names]))
    for name in listed:
        if name not in known:
            raise DataError(
                f"{option('drop_missing')} takes names of covariates, and {name!r} is not one. "
                f"The data have: {', '.join(known) or 'none'}."
            )
    # Units go first, so that no visit is counted twice.
    for name in sorted(listed, key=known.index):
        if harm := harm_of_dropping(data, name):
            raise DataError(
                f"{harm}. Fill in its values, or keep it out of {option('drop_missing')} and the formulas."
            )
        if note := (_drop_visits if name in data.visit_covariates else _drop_units)(data, name):
            data._store(_own_notes=(*data._own_notes, note))
