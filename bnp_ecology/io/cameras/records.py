"""Gives each record its species, its deployment and its local time."""

import difflib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bnp_ecology.errors import Guess, option, plural
from bnp_ecology.io.cameras.columns import CameraTable
from bnp_ecology.io.cameras.deployments import Deployments
from bnp_ecology.io.cameras.levels import once_each
from bnp_ecology.io.cameras.moments import DAY, Clock, read_moments, shown
from bnp_ecology.io.cameras.spans import Spans
from bnp_ecology.io.cameras.species import choose, listed, spellings


class Sightings(NamedTuple):
    names: list[str]
    species: np.ndarray
    site: np.ndarray
    seconds: np.ndarray


class _Keys(NamedTuple):
    """What ties the two tables: the deployment, or else the station, with its camera if both give one."""

    noun: str
    labels: pd.Index
    of_deployment: np.ndarray
    of_record: np.ndarray  # -1 if the deployments lack it
    written: pd.Series


def _keys(records: CameraTable, stations: CameraTable) -> _Keys:
    def shared(part: str) -> bool:
        return None not in (records.find(part), stations.find(part))

    parts = ["deployment"] if shared("deployment") else ["station", *["camera"] * shared("camera")]

    def labels_in(source: CameraTable) -> pd.Series:
        first, *others = (source.text(source.require(part)).fillna("") for part in parts)
        return first + "/" + others[0] if others else first

    of_deployment, labels = pd.factorize(labels_in(stations))
    index, distinct = pd.factorize(written := labels_in(records))
    return _Keys("/".join(parts), labels, of_deployment, labels.get_indexer(distinct)[index], written)


def _match(
    deployments: Deployments, keys: _Keys, seconds: np.ndarray, date_only: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The deployment of each record, or -1; and whether its camera was working."""

    def among(spans: Spans, chosen: np.ndarray) -> np.ndarray:
        keyed = spans._replace(group=keys.of_deployment[spans.group])
        return np.append(spans.group, -1)[keyed.covering(keys.of_record[chosen], seconds[chosen])]

    widest, faults = deployments.widest, deployments.faults
    row = among(deployments.working, np.ones(len(seconds), bool))
    rest = row < 0
    row[rest] = among(widest, rest)
    whole_days = Spans(widest.group, widest.start // DAY * DAY, (widest.end - 1) // DAY * DAY + DAY - 1)
    dated = (row < 0) & date_only
    row[dated] = among(whole_days, dated)
    working = row >= 0
    working[rest] &= faults._replace(end=faults.end - 1).covering(row[rest], seconds[rest]) < 0
    return row, working


def _stray(keys: _Keys, deployments: Deployments, row: int, seconds: float) -> str:
    label, name = keys.written.iloc[row], deployments.source.name
    if keys.of_record[row] < 0:
        known = {other.casefold(): other for other in keys.labels}
        close = difflib.get_close_matches(label.casefold(), known, 1)
        hint = f" (the nearest is {known[close[0]]!r})" if close else ""
        return f"the {keys.noun} {label!r} is not in {name}{hint}"
    own, widest = keys.of_deployment == keys.of_record[row], deployments.widest
    spans = [
        f"from {shown(a)} to {shown(b)}" for a, b in zip(widest.start[own], widest.end[own], strict=True)
    ]
    return f"the record is of {shown(seconds)}, but {keys.noun} {label!r} was out {listed(spans, 3)}"


def read_sightings(
    source: CameraTable,
    deployments: Deployments,
    clock: Clock,
    species: str | Sequence[str] | None,
    level: str,
    drop_outside: bool,
    date_format: str | None,
    notes: list[str],
) -> Sightings:
    keys, position = _keys(source, deployments.source), source.require("time")
    named, names = spellings(source, notes)
    (times,) = read_moments(source, [position], date_format)
    undated = np.isnan(times.seconds)
    placed = times._replace(seconds=np.where(undated, 0, times.seconds))
    rows = once_each(source, level, named, placed, date_format, notes)
    chosen, rows = choose(source, species, named, names, rows, notes)
    if (rows & undated).any():
        raise source.fault(int((rows & undated).argmax()), position, "the time is missing. Fill it in.")

    offset = np.empty(len(keys.labels))
    offset[keys.of_deployment] = deployments.offset
    offset = np.where(keys.of_record < 0, times.offset, offset[keys.of_record])
    seconds = np.nan_to_num(clock.local(times, offset, source, position)) + DAY / 2 * times.date_only
    deployment, working = _match(deployments, keys, seconds, times.date_only)
    # Other species count too, since a stray record of theirs casts the same doubt on a camera's dates.
    if (stray := rows & (deployment < 0)).any():
        first, unknown = int(stray.argmax()), int((stray & (keys.of_record < 0)).sum())
        problem = _stray(keys, deployments, first, seconds[first])
        total = (
            f"{plural(int(stray.sum()) - unknown, 'record')} from when no camera was out, "
            f"and {unknown:,} with an unknown {keys.noun}"
        )
        if not drop_outside:
            raise source.fault(
                first,
                None,
                f"{problem}. In all there are {total}. Correct the tables, or leave these records out with "
                f"{option('outside', 'drop')}.",
            )
        notes.append(f"Left out: {total}. The first is {source.table.row_name(first)}: {problem}.")
    wanted = rows & np.isin(named, chosen)
    if (faulty := wanted & ~stray & ~working).any():
        notes.append(
            Guess(
                f"Left out: {plural(int(faulty.sum()), 'record')} made during a camera fault, the first in "
                f"{source.table.row_name(int(faulty.argmax()))}. If the camera worked, shorten the fault."
            )
        )
    if silent := keys.labels.delete(np.unique(keys.of_record[keys.of_record >= 0])).tolist():
        notes.append(
            f"There is no record of any kind for {keys.noun} {listed(silent)}. "
            "That was taken to mean that nothing passed."
        )
    kept = wanted & working
    number = np.zeros(len(names), np.int64)
    number[chosen] = np.arange(len(chosen))
    # A record at the very moment of retrieval belongs to the time before it.
    at_end = np.isin(seconds[kept], deployments.working.end) & (seconds[kept] % DAY == 0)
    goes_on = deployments.working.covering(deployment[kept], seconds[kept] + 1) >= 0
    return Sightings(
        [names[at] for at in chosen],
        number[named[kept]],
        deployments.site[deployment[kept]],
        seconds[kept] - (at_end & ~goes_on),
    )
