"""Cuts each site's time into occasions, and counts how much of each a camera was working."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bnp_ecology.data.limits import MAX_OCCASIONS, check_size
from bnp_ecology.errors import DataError, Guess, option, plural
from bnp_ecology.io.cameras.deployments import Deployments
from bnp_ecology.io.cameras.moments import DAY, shown

_LONG_SEASON_DAYS = 366


@dataclass
class Effort:
    origin: np.ndarray  # when each site's first occasion begins
    length: int  # of an occasion, in seconds
    labels: list[str] | None
    days: np.ndarray  # (site, occasion), with at least one camera working; NaN for no survey
    cameras: np.ndarray  # how many worked in that time, on average
    main: np.ndarray  # the deployment that worked longest

    @property
    def dates(self) -> np.ndarray:
        return (self.origin[:, None] + self.length * np.arange(self.days.shape[1])) / DAY


def _origins(deployments: Deployments, start: Any) -> np.ndarray:
    first = pd.Series(deployments.out.start // DAY * DAY).groupby(deployments.site).min().to_numpy()
    if start == "setup":
        return first
    if start == "survey":
        return np.full(len(first), first.min())
    try:
        day = datetime.date.fromisoformat(str(start).removesuffix(" 00:00:00"))
    except ValueError:
        raise DataError(
            f"{option('start')} takes 'setup', 'survey' or a date such as '2020-06-15', not {start!r}."
        ) from None
    return np.full(len(first), (day - datetime.date(1970, 1, 1)).days * float(DAY))


def count_effort(
    deployments: Deployments, days: int, start: Any, min_days: float, notes: list[str]
) -> Effort:
    origin, length, rows = _origins(deployments, start), days * DAY, deployments.working.group
    working = deployments.working._replace(group=deployments.site[rows])
    longest = (working.end - origin[working.group]).max(initial=0)
    if not (width := int(np.ceil(longest / length))):
        raise DataError(f"no camera was working from {shown(origin.min())} on. Check the dates.")
    if width > MAX_OCCASIONS:
        raise DataError(
            f"from {shown(origin.min())} to {shown(working.end.max())} there are {width:,} occasions, and "
            f"the limit is {MAX_OCCASIONS:,}. Check the dates, or give more {option('days')}."
        )
    check_size(len(origin), width)
    shape, size = (len(origin), width), len(origin) * width

    joined = working.without_overlaps()
    span, occasion, seconds = joined.cut(origin, length)
    covered = np.bincount(joined.group[span] * width + occasion, seconds, size)
    span, occasion, seconds = working.cut(origin, length)
    cell = working.group[span] * width + occasion
    shares = pd.Series(seconds).groupby([cell, rows[span]]).sum().sort_values(ascending=False, kind="stable")
    cells, first = np.unique(shares.index.get_level_values(0), return_index=True)
    main = np.full(size, -1)
    main[cells] = shares.index.get_level_values(1)[first]

    short = (covered > 0) & (covered < min_days * DAY)
    if short.any():
        notes.append(f"{plural(int(short.sum()), 'occasion')} with under {min_days:g} days became no survey.")
    covered[short | (covered == 0)] = np.nan
    if np.isnan(covered).all():
        raise DataError(f"no occasion has {min_days:g} days of effort. Give a lower {option('min_days')}.")
    effort = Effort(
        origin,
        length,
        None if start == "setup" else [shown(origin[0] + length * at) for at in range(width)],
        covered.reshape(shape) / DAY,
        (np.bincount(cell, seconds, size) / covered).reshape(shape),
        np.where(np.isnan(covered), -1, main).reshape(shape),
    )
    _describe(effort, days, notes)
    return effort


def _describe(effort: Effort, days: int, notes: list[str]) -> None:
    since = effort.labels[0] if effort.labels else "the day of each site's first set-up"
    notes.append(f"Occasions are {plural(days, 'day')} from {since}. To change that, give {option('start')}.")
    if (partial := int((effort.days < days).sum())) > 0:
        notes.append(
            f"A camera worked for only a part of {plural(partial, 'occasion')}. Put 'effort', in days, "
            f"in the formula for p, or leave short ones out with {option('min_days')}."
        )
    if (effort.cameras > 1).any():
        notes.append("Cameras that overlap at a site count once in 'effort'. 'cameras' is their mean number.")
    surveyed = effort.main[(effort.main >= 0).any(axis=1)] >= 0
    longest = days * int(
        (surveyed.shape[1] - surveyed[:, ::-1].argmax(axis=1) - surveyed.argmax(axis=1)).max()
    )
    if longest > _LONG_SEASON_DAYS + days:
        notes.append(
            Guess(
                f"A site's history runs for {longest:,} days, and a single-season model takes its occupancy "
                "as fixed for all that time. To part the seasons, give the deployments a column 'session'."
            )
        )
