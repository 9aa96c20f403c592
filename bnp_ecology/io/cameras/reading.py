"""``read_camera_traps``: from the two tables to detection histories."""

import datetime
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.data import OccupancyData
from bnp_ecology.data.codes import NO_SURVEY
from bnp_ecology.data.limits import check_size
from bnp_ecology.errors import DataError, DataWarning, Guess, option, plural, warn
from bnp_ecology.io.cameras.columns import checked_parts
from bnp_ecology.io.cameras.covariates import covariates_of
from bnp_ecology.io.cameras.deployments import read_deployments
from bnp_ecology.io.cameras.effort import Effort, count_effort
from bnp_ecology.io.cameras.levels import LEVELS
from bnp_ecology.io.cameras.moments import Clock, checked_zone
from bnp_ecology.io.cameras.records import Sightings, read_sightings
from bnp_ecology.io.cameras.sources import Finder, Source
from bnp_ecology.io.communities import _side_table, _with_traits
from bnp_ecology.io.options import ReadOptions

SHARED_OPTIONS = ("date_format", "encoding", "separator", "decimal", "skip", "traits")
_MOST_DAYS = 100_000


def read_camera_traps(
    folder_or_records: Source,
    deployments: Source | None = None,
    days: int = 7,
    species: str | Sequence[str] | None = None,
    *,
    start: str | datetime.date = "setup",
    min_days: float = 0,
    faults: str = "exclude",
    outside: str = "refuse",
    timezone: str | None = None,
    level: str = "event",
    columns: Mapping[str, str] | None = None,
    **options: Any,
) -> OccupancyData:
    """Makes detection histories from a Camtrap DP, or from camtrapR's record and station tables.

    An occasion in which no camera was out and working is no survey. The visit covariate ``effort`` gives the
    days that one worked in each of the others. ``notes`` says what was assumed and what was left out.
    docs/camera-traps.md has the rules in full.

    Parameters
    ----------
    folder_or_records : path or DataFrame
        A folder, zip or workbook with both tables, a ``datapackage.json``, or the records alone.
    deployments : path or DataFrame, optional
        The table of deployments or stations.
    days : int
        The length of an occasion.
    species : str or list of str, optional
        One gives ordinary data. Several, or by default all, give a community.
    start : "setup", "survey" or a date
        Occasions run from each site's first set-up, or on one calendar from the first of all or from a date.
    min_days : float
        An occasion with less effort is no survey.
    faults : "exclude" or "ignore"
        Whether the days from ``Problem1_from`` to ``Problem1_to``, and so on, are taken from the effort.
    outside : "refuse" or "drop"
        For records at an unknown station, or from when no camera was out.
    timezone : str, optional
        Such as ``"Europe/Brussels"``. Days begin at its midnight. Times with no offset are taken to be in it.
    level : "event" or "media"
        Which decides, where a Camtrap DP classifies an event at both levels.
    columns : dict, optional
        Your own names for any of the columns ``station``, ``deployment``, ``camera``, ``session``,
        ``setup``, ``retrieval``, ``species`` and ``time``.
    **options
        ``traits``, ``date_format``, ``encoding``, ``separator``, ``decimal`` and ``skip``, as in
        :func:`read_occupancy`.

    Examples
    --------
    >>> import bnp_ecology as be, pandas as pd
    >>> stations = pd.DataFrame(
    ...     {"Station": ["a", "b"], "Setup_date": "2024-05-01", "Retrieval_date": "2024-05-21"}
    ... )
    >>> records = pd.DataFrame(
    ...     {"Station": ["a"], "Species": ["lynx"], "DateTimeOriginal": ["2024-05-09 22:15:00"]}
    ... )
    >>> be.read_camera_traps(records, stations, days=7, species="lynx").histories.tolist()
    [[0, 1, 0], [0, 0, 0]]
    """
    if unknown := set(options) - set(SHARED_OPTIONS):
        raise TypeError(f"read_camera_traps has no option {min(unknown)!r}. See help(read_camera_traps).")
    reading = ReadOptions.checked("occupancy", options | {"header": True})
    days, min_days = _checked_days(days, min_days)
    _check_choice("faults", faults, ("exclude", "ignore"))
    _check_choice("outside", outside, ("refuse", "drop"))
    _check_choice("level", level, LEVELS)
    clock, date_format = Clock(checked_zone(timezone)), reading.date_format
    notes: list[str] = []
    is_frame = isinstance(folder_or_records, pd.DataFrame)
    try:
        records, stations = Finder(reading, checked_parts(columns), notes).both(
            folder_or_records, deployments
        )
        cameras = read_deployments(stations, clock, date_format, faults == "exclude", notes)
        sightings = read_sightings(
            records, cameras, clock, species, level, outside == "drop", date_format, notes
        )
        effort = count_effort(cameras, days, start, min_days, notes)
        histories = _histories(sightings, effort, notes)
        of_sites, of_visits = covariates_of(cameras, effort, reading, notes)
        data = _as_data(histories, sightings.names, cameras.sites, effort, of_sites, of_visits)
    except MemoryError:
        raise DataError(
            f"there is not enough memory for these camera records. Give fewer {option('species')}, "
            f"or more {option('days')}."
        ) from None
    for each in (records, stations):
        notes += [type(note)(f"{Path(each.name).name}: {note}") for note in each.table.notes]
    name = "the DataFrame" if is_frame else os.path.abspath(str(folder_or_records))
    data._store(source=Path(name).name, _reading_notes=tuple(notes))
    if reading.traits is not None:
        if not data.species:
            raise DataError(f"{option('traits')} is for a community, and this is one species. Leave it out.")
        data = _with_traits(data, *_side_table(reading, "traits"), reading)
    warn((f"{data.source}: {note}" for note in notes if isinstance(note, Guess)), DataWarning)
    return data


def _check_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    if value not in choices:
        raise DataError(f"{option(name)} must be {' or '.join(map(repr, choices))}, not {value!r}.")


def _number(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        return math.nan


def _checked_days(days: Any, min_days: Any) -> tuple[int, float]:
    length, least = _number(days), _number(min_days)
    if not (1 <= length <= _MOST_DAYS and length.is_integer()):
        raise DataError(f"{option('days')} must be a whole number from 1 to {_MOST_DAYS:,}, not {days!r}.")
    if not 0 <= least <= length:
        raise DataError(f"{option('min_days')} must be from 0 to the {length:g} days, not {min_days!r}.")
    return int(length), least


def _histories(sightings: Sightings, effort: Effort, notes: list[str]) -> np.ndarray:
    """(species, site, occasion)"""
    surveyed = ~np.isnan(effort.days)
    sites, width = surveyed.shape
    check_size(len(sightings.names) * sites, width)
    occasion = ((sightings.seconds - effort.origin[sightings.site]) // effort.length).astype(np.int64)
    counted = (occasion >= 0) & (occasion < width) & surveyed[sightings.site, occasion.clip(0, width - 1)]
    if not counted.all():
        notes.append(
            f"Left out: {plural(int((~counted).sum()), 'record')} from before the first occasion, "
            "or from an occasion with too little effort."
        )
    histories = np.tile(np.where(surveyed, 0, NO_SURVEY).astype(np.int8), (len(sightings.names), 1, 1))
    histories[sightings.species[counted], sightings.site[counted], occasion[counted]] = 1
    return histories


def _as_data(
    histories: np.ndarray,
    names: list[str],
    sites: pd.Index,
    effort: Effort,
    of_sites: pd.DataFrame,
    of_visits: dict[str, np.ndarray],
) -> OccupancyData:
    site = np.tile(np.arange(len(sites)), len(names))
    y = histories.reshape(len(site), -1)
    community: dict[str, Any] = {"species": np.repeat(names, len(sites))} if len(names) > 1 else {}
    return OccupancyData(
        np.where(y == NO_SURVEY, np.float32("nan"), y),
        ids=sites[site],
        occasions=effort.labels or range(1, y.shape[1] + 1),
        covariates={name: column.array[site] for name, column in of_sites.items()},
        visit_covariates={name: cells[site] for name, cells in of_visits.items()},
        **community,
    )
