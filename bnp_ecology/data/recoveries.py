"""Animals found dead: what their histories may hold, and the way back to live captures alone."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bnp_ecology.data.codes import NO_SURVEY
from bnp_ecology.data.validation import read_only
from bnp_ecology.errors import CellError, DataError, DataWarning, option, plural, warn

if TYPE_CHECKING:
    from bnp_ecology.data.captures import CaptureData

ALIVE, DEAD = 1, 2


def after(cells: np.ndarray) -> np.ndarray:
    """The cells after the first true one of each row."""
    return np.pad(np.logical_or.accumulate(cells, axis=1)[:, :-1], ((0, 0), (1, 0)))


def after_death(y: np.ndarray) -> np.ndarray:
    return after(y == DEAD)


def check(data: "CaptureData") -> None:
    y = data.histories
    dead, is_last = y == DEAD, np.arange(data.n_occasions) == data.n_occasions - 1
    faults = {
        "this animal's first record is of its death. Give the occasion on which it was marked alive, "
        "or remove the row.": dead & ~after(y > 0),
        "this animal has a record after it was found dead. Correct one of the two; after a death, write 0.": (
            y > 0
        )
        & after_death(y),
        "this animal was found dead, so it cannot also have been lost on capture. "
        "Correct one of the two.": dead & data.lost[:, None],
        "this animal was seen alive, but the last occasion has only recoveries. Correct the cell, "
        "or leave ends_with_recoveries out.": (y == ALIVE) & is_last & data.ends_with_recoveries,
    }
    for problem, cells in faults.items():
        if cells.any():
            raise CellError(problem, *map(int, np.argwhere(cells)[0]))
    warn(_doubts_on_blanks(data), DataWarning)


def _doubts_on_blanks(data: "CaptureData") -> list[str]:
    y = data.histories[data.counts > 0]
    blank = (y == NO_SURVEY) & after(y > 0) & ~after_death(y) & ~data.lost[data.counts > 0, None]
    only_deaths = (y == DEAD).any(axis=0) & blank.any(axis=0) & ~((y == 0) | (y == ALIVE)).any(axis=0)
    return [
        f"Occasion {data.occasions[occasion]} has recoveries, and is blank for every other animal. A blank "
        "means that a death would not have been reported either, so the estimates will be biased. Write 0; "
        "and if nobody looked for the living, fix p at 0 there, or for the last occasion give "
        f"{option('ends_with_recoveries', True)}."
        for occasion in np.flatnonzero(only_deaths)[:1]
    ]


def remarks(data: "CaptureData") -> list[str]:
    if data._extra_code != "dead":
        return []
    last = f"The last occasion, {data.occasions[-1]}, has only recoveries: nobody looked for the living."
    return [last] * data.ends_with_recoveries + _doubts_on_blanks(data)


def without_telling_blanks(y: np.ndarray) -> np.ndarray:
    """Blanks after a death become 0 where others were surveyed, or replicates would end at the real death."""
    gone = after_death(y)
    return np.where(gone & ((y != NO_SURVEY) & ~gone).any(axis=0), np.int8(0), y)


def left_out(data: "CaptureData") -> dict[str, Any]:
    """The fields that change."""
    y, width = data.histories, data.n_occasions - data.ends_with_recoveries
    if width < 2:
        raise DataError(
            f"without the recoveries there is 1 occasion, and nothing can be recaptured. Fit live_dead_model "
            f"(bnp-ecology ... live-dead), without {option('recoveries')}."
        )
    # Blanks that follow from a death would tell of it, and so raise survival.
    gone = (y == DEAD) | after_death(y)
    surveyed = ((y != NO_SURVEY) & ~gone).any(axis=0)
    live = np.where(gone, np.where(surveyed, 0, NO_SURVEY), y).astype(np.int8)
    note = f"Taken as never seen again: {plural(data._number_of(y == DEAD), 'animal')} found dead."
    seasons = 1 + np.count_nonzero(data.intervals[: width - 1])
    return {
        "histories": read_only(np.ascontiguousarray(live[:, :width])),
        "occasions": data.occasions[:width],
        "intervals": data.intervals[: width - 1],
        "ends_with_recoveries": False,
        "_season_labels": data._season_labels[:seasons],
        "_visit_covariates": {name: cells[:, :width] for name, cells in data.visit_covariates.items()},
        "_extra_code": "",
        "_own_notes": (*data._own_notes, note),
    }
