"""Where each camera stood, and when it was out and working."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bnp_ecology.data.validation import first_repeat
from bnp_ecology.errors import Guess, option, plural
from bnp_ecology.io import cells
from bnp_ecology.io.cameras.columns import CameraTable, column_option
from bnp_ecology.io.cameras.moments import DAY, Clock, Moments, read_moments, shown, time_column
from bnp_ecology.io.cameras.spans import Spans
from bnp_ecology.io.ids import note_similar_ids
from bnp_ecology.io.names import plain


@dataclass
class Deployments:
    source: CameraTable
    site: np.ndarray  # of each row
    sites: pd.Index
    offset: np.ndarray  # of each row's clock from UTC, or NaN
    out: Spans  # one for each row, grouped by row
    widest: Spans  # the same, with the whole of a day whose hour is not given
    working: Spans  # grouped by row
    faults: Spans  # grouped by row
    used: set[int | None]  # the columns that are no covariates


def _places(source: CameraTable, notes: list[str]) -> tuple[pd.Series, int | None]:
    if source.find("deployment") is None or source.given.get("station") in source.table.names:
        position = source.require("station")
        return source.filled(position), position
    # In Camtrap DP, neither the id nor the name of a place is required.
    remedy = f"To change that, give {column_option('station', 'NAME')}."
    for candidate in (source.find("station"), source.named("locationname")):
        if candidate is not None and not (text := source.text(candidate)).hasnans:
            notes.append(f"Deployments with the same {source.table.names[candidate]} are one site. {remedy}")
            return text, candidate
    latitude, longitude = source.named("latitude"), source.named("longitude")
    if latitude is None or longitude is None:
        notes.append(Guess(f"No column names every place, so each deployment is a site. {remedy}"))
        return source.filled(source.require("deployment")), None
    notes.append(Guess(f"No column names every place, so each pair of coordinates is a site. {remedy}"))
    return source.filled(latitude) + " " + source.filled(longitude), None


def _sites(source: CameraTable, notes: list[str]) -> tuple[np.ndarray, pd.Index, int | None]:
    places, position = _places(source, notes)
    note_similar_ids(pd.Index(places.unique()), notes)
    name = "site" if position is None else source.table.names[position]
    if (session := source.find("session")) is not None and source.text(session).nunique() > 1:
        notes.append(
            f"Each {name} in each {source.table.names[session]} is a site of its own. "
            f"To join them, give {column_option('session', 'none')}."
        )
        places, name, position = places + "/" + source.filled(session), "", None
    site, labels = pd.factorize(places)
    return site, cells.as_labels(pd.Series(labels)).rename(name or None), position


def _fault_columns(source: CameraTable) -> list[int]:
    """Problem1_from, Problem1_to, Problem2_from and so on."""
    positions = []
    for position, name in enumerate(source.table.names):
        if match := re.fullmatch(r"(problem\d*)(from|to)", plain(name)):
            other = source.named(match[1] + ("to" if match[2] == "from" else "from"))
            if other is None:
                raise source.fault(
                    0, position, "a fault needs two columns, as Problem1_from and Problem1_to."
                )
            positions += [position, other] if match[2] == "from" else []
    return positions


def _check_order(source: CameraTable, start: np.ndarray, end: np.ndarray, position: int, what: str) -> None:
    if (wrong := end < start).any():
        row = int(wrong.argmax())
        raise source.fault(
            row,
            position,
            f"{what} ends ({shown(end[row])}) before it begins ({shown(start[row])}). "
            f"Correct it, or give {option('date_format')}.",
        )


def _faults(source: CameraTable, positions: list[int], times: list[Moments], widest: Spans) -> Spans:
    """A fault given by dates takes the whole of its first and last day, as in camtrapR."""
    found = [np.empty((3, 0))]
    for first, last, since, until in zip(
        positions[::2], positions[1::2], times[::2], times[1::2], strict=True
    ):
        start, end = since.seconds, until.seconds + DAY * until.date_only
        if (half := np.isnan(start) != np.isnan(end)).any():
            row = int(half.argmax())
            empty = first if np.isnan(start[row]) else last
            raise source.fault(row, empty, "a fault needs both its beginning and its end. Fill it in.")
        _check_order(source, start, end - until.date_only, last, "the fault")
        if (apart := (start > widest.end) | (end <= widest.start)).any():
            raise source.fault(int(apart.argmax()), first, "the camera was not out then. Correct the dates.")
        found.append(np.array([widest.group, start, end])[:, ~np.isnan(start)])
    row, start, end = np.hstack(found)
    return Spans(row.astype(np.int64), start, end)


def _working(out: Spans, faults: Spans) -> Spans:
    """What the faults leave of each deployment."""
    pieces, since = [], out.start.copy()
    for row, start, end in zip(*faults.without_overlaps(), strict=True):
        pieces.append((row, since[row], min(start, out.end[row])))
        since[row] = max(since[row], end)
    rows, starts, ends = np.hstack([np.reshape(pieces, (-1, 3)).T, [out.group, since, out.end]])
    kept = starts < ends
    return Spans(rows[kept].astype(np.int64), starts[kept], ends[kept])


def _check_distinct(source: CameraTable) -> None:
    if (position := source.find("deployment")) is not None:
        keys, what = pd.Index(source.filled(position)), "deployment"
    else:
        keys = pd.MultiIndex.from_arrays([source.text(at) for at in range(len(source.table.names))])
        keys, what = pd.Index(pd.factorize(keys)[0]), "row"
    if repeat := first_repeat(keys):
        first = source.table.row_name(repeat[0])
        raise source.fault(repeat[1], position, f"this is the same {what} as {first}. Remove or correct one.")


def _note_clock(clock: Clock, offset: np.ndarray, notes: list[str]) -> None:
    if clock.zone is not None:
        notes.append(f"Days begin at midnight in {clock.zone}.")
    elif stated := sorted(set(offset[~np.isnan(offset)])):
        hours = ", ".join(f"UTC{seconds / 3600:+g}" for seconds in stated)
        notes.append(
            f"Days begin at midnight by the offset of each site's first set-up ({hours}). "
            f"To follow a local clock, give {option('timezone')}."
        )


def read_deployments(
    source: CameraTable, clock: Clock, date_format: str | None, use_faults: bool, notes: list[str]
) -> Deployments:
    ends = [source.require("setup"), source.require("retrieval")]
    _check_distinct(source)
    site, sites, place = _sites(source, notes)
    for position in ends:
        source.filled(position)
    fault_columns = _fault_columns(source)
    positions = ends + (fault_columns if use_faults else [])
    written = read_moments(source, positions, date_format)
    earliest = pd.Series(written[0].seconds - np.nan_to_num(written[0].offset)).groupby(site).idxmin()
    offset = written[0].offset[earliest.to_numpy()][site]
    setup, retrieval, *problems = (
        moments._replace(seconds=clock.local(moments, offset, source, position))
        for moments, position in zip(written, positions, strict=True)
    )
    _note_clock(clock, offset, notes)

    rows = np.arange(len(source))
    widest = Spans(rows, setup.seconds, retrieval.seconds + (DAY - 1) * retrieval.date_only)
    _check_order(source, widest.start, widest.end, ends[1], "the deployment")
    out = Spans(rows, *(each.seconds + DAY / 2 * each.date_only for each in (setup, retrieval)))
    if setup.date_only.any() or retrieval.date_only.any():
        notes.append("A set-up or retrieval with no time of day counts as half a day of effort.")
    faults = _faults(source, positions[2:], problems, widest)
    if len(faults.group):
        notes.append(
            f"{plural(len(faults.group), 'camera fault')} did not count as effort. "
            f"To change that, give {option('faults', 'ignore')}."
        )
    elif not use_faults and any(source.text(position).notna().any() for position in fault_columns):
        notes.append("Camera faults were ignored: those days count as surveyed.")
    if (doubtful := source.words("timestampissues").isin(["true", "1"])).any():
        notes.append(
            Guess(
                f"timestampIssues is true for {plural(int(doubtful.sum()), 'deployment')}, the first in "
                f"{source.table.row_name(int(doubtful.argmax()))}. Their times were used as they stand."
            )
        )
    used = {place, source.find("deployment"), *ends, *fault_columns}
    used |= {time_column(source, position) for position in ends}
    return Deployments(source, site, sites, offset, out, widest, _working(out, faults), faults, used)
