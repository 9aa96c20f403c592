"""Camtrap DP may give one sighting twice: for each image, and for the event as a whole."""

import numpy as np
import pandas as pd

from bnp_ecology.errors import Guess, option, plural
from bnp_ecology.io.cameras.columns import CameraTable
from bnp_ecology.io.cameras.moments import Moments, read_moments
from bnp_ecology.io.cameras.spans import Spans

LEVELS = ("event", "media")


def _instants(moments: Moments) -> np.ndarray:
    return moments.seconds - np.nan_to_num(moments.offset)


def _events(source: CameraTable, whole: np.ndarray, times: Moments, date_format: str | None) -> np.ndarray:
    """Numbers each row's event by its id, or else by the event of its deployment that was going on."""
    deployment = pd.factorize(source.words("deploymentid"))[0]
    position = source.named("eventid")
    ids = np.full(len(source), -1) if position is None else pd.factorize(source.text(position))[0]
    event = pd.factorize(np.where(ids < 0, -1 - np.arange(len(ids)), deployment * len(ids) + ids))[0]
    loose = ~whole & ((ids < 0) | ~np.isin(event, event[whole]))
    if loose.any() and (last := source.named("eventend")) is not None:
        start = _instants(times)
        end = np.fmax(_instants(read_moments(source, [last], date_format)[0]), start)
        during = Spans(deployment[whole], start[whole], end[whole]).covering(deployment[loose], start[loose])
        event[loose] = np.where(during < 0, event[loose], event[whole][during])
    return event


def once_each(
    source: CameraTable,
    level: str,
    named: np.ndarray,
    times: Moments,
    date_format: str | None,
    notes: list[str],
) -> np.ndarray:
    """The rows to read: those of ``level``, and those of the other level whose event it does not classify."""
    levels, unclassified = source.words("observationlevel"), source.words("observationtype") == "unclassified"
    rows = np.ones(len(source), bool)
    if all((levels == each).any() for each in LEVELS):
        event = _events(source, (levels == "event").to_numpy(), times, date_format)
        deciding = ((levels == level) & ~unclassified).to_numpy()
        rows = deciding | ~np.isin(event, event[deciding])
        unclassified &= ~np.isin(event, event[~unclassified.to_numpy()])
        other = LEVELS[level == "event"]
        if not rows.all():
            notes.append(
                f"{plural(int((~rows).sum()), 'row')} at the {other} level gave way to the {level} level's "
                f"reading of the same events. To reverse that, give {option('level', other)}."
            )
        sighting = event * (named.max() + 2) + named
        animal = (source.words("observationtype") == "animal").to_numpy() & (named >= 0)
        if (lost := ~rows & animal & ~np.isin(sighting, sighting[rows])).any():
            notes.append(
                Guess(
                    f"In {plural(len(np.unique(event[lost])), 'event')}, the {other} level names a species "
                    f"that the {level} level does not, first in {source.table.row_name(int(lost.argmax()))}. "
                    f"It was not counted. To count it, give {option('level', other)}."
                )
            )
    if waiting := int((unclassified & rows & (source.words("camerasetuptype") == "")).sum()):
        notes.append(
            Guess(
                f"Nobody has classified {plural(waiting, 'observation')}, so some zeros may hide an animal."
            )
        )
    return rows
