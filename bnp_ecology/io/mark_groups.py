"""Decides where a MARK record's counts of groups end and its covariates begin. The file does not say."""

import numpy as np

from bnp_ecology.errors import DataError, Guess, option, plural
from bnp_ecology.io.table import Table

_MOST_READINGS_SHOWN = 6


def _whole_columns(table: Table) -> tuple[np.ndarray, int]:
    """The columns that could be counts, and how many of them come before the first decimal point."""
    columns: list[np.ndarray] = []
    pointless = 0
    for position in range(1, len(table.columns)):
        pointed = table.columns[position].str.contains(".", regex=False)
        if position == 1:
            values = table.required_numbers(position)
        elif (found := table.numbers(position)) is not None and np.array_equal(found, np.floor(found)):
            values = found
        else:
            break
        if pointless == len(columns) and not pointed.any():
            pointless += 1
        elif pointless and pointed.all() and (values.all() or not values[~np.any(columns, axis=0)].any()):
            # 12.0 beside counts that have no point is a covariate, unless it holds some row's only animals.
            break
        columns.append(values)
    return np.clip(np.column_stack(columns), -1e15, 1e15), pointless


def _cannot_be_counts(column: np.ndarray, before: np.ndarray) -> bool:
    """``before`` is the number of animals that the earlier columns put in each row."""
    beside = np.abs(column[before > 0])
    if not beside.size:
        return False
    return bool(
        (before.max() == 1 and np.median(beside) > 1)
        or beside.min() > 20 * before.max()
        or (len(column) > 3 and (column < 0).mean() > 0.4 and (column * before != 0).mean() > 0.8)
    )


def _varies_little(column: np.ndarray) -> bool:
    return bool(column.min() > 0 and column.max() < 3 * column.min())


def _follows(column: np.ndarray, earlier: np.ndarray) -> bool:
    """A history that is common in one group is common in the next. A covariate has no such tie."""
    size, typical = np.abs(column), np.abs(earlier).mean(axis=1)
    if np.median(typical) >= 5 and ((size <= 2 * typical) & (typical <= 2 * size)).all():
        return True
    if len(size) < 3 or not np.ptp(size) or not np.ptp(typical) or _varies_little(size):
        return False
    r = np.corrcoef(np.log1p(size), np.log1p(typical))[0, 1]
    return bool(r > 0.5 and r**2 * (len(size) - 2) > 6 * (1 - r**2))


def _plausible(counts: np.ndarray, animals: np.ndarray) -> tuple[list[int], bool]:
    """The plausible numbers of groups, and whether one was ruled out only by the pattern of the counts."""
    readings: list[int] = []
    by_pattern = False
    for groups in range(1, counts.shape[1]):
        column, before = counts[:, groups], animals[:, groups - 1]
        if _cannot_be_counts(column, before):
            return [*readings, groups], by_pattern
        emptied = (before == 0) & (animals[:, -1] > 0)
        # A few rows may have been given a count of 0 to leave them out.
        left_out = _varies_little(column) or (before.max() == 1 and emptied.mean() < 0.15)
        if not column[before > 0].any() and (column.any() or not counts[:, groups:].any()):
            continue
        if emptied.any() and not left_out:
            by_pattern |= bool(column.all())
        elif _follows(column, counts[:, :groups]):
            by_pattern = True
        else:
            readings.append(groups)
    return [*readings, counts.shape[1]], by_pattern


def count_groups(table: Table, labelled: int, noun: str) -> int:
    """The one plausible number of groups. ``labelled`` is the highest group that the file names."""
    values = len(table.columns) - 1
    if values < 2:
        return values
    counts, pointless = _whole_columns(table)
    if not np.isfinite(counts).all():
        return 1  # The missing count is reported with its row when the data are checked.
    animals = np.abs(counts).cumsum(axis=1)
    readings, by_pattern = _plausible(counts, animals)
    if labelled > counts.shape[1]:
        return labelled
    # One label alone may be the start of a list, and settles nothing.
    is_stated = labelled > 1 and (labelled in readings or labelled > readings[-1])
    readings = [labelled] if is_stated else [groups for groups in readings if groups >= labelled]

    def described(groups: int) -> str:
        return f"{plural(groups, 'group')}, then {plural(values - groups, 'covariate')}"

    def total(groups: int) -> str:
        return plural(int(animals[:, groups - 1].sum()), noun)

    if not is_stated and (len(readings) > 1 or readings[0] < pointless):
        shown = "; ".join(
            f"{option('groups', groups)} reads {described(groups)}, and gives {total(groups)}"
            for groups in readings[:_MOST_READINGS_SHOWN]
        )
        doubt = "may be" if len(readings) > 1 else "seem to be"
        raise DataError(
            f"{counts.shape[1]} columns of whole numbers follow the histories, and some {doubt} covariates, "
            f"not counts of groups. Say how many are groups: {shown}."
        )
    note = (
        f"The values after each history were taken as the counts of {described(readings[0])}, "
        f"which gives {total(readings[0])}. To change that, give {option('groups')}."
    )
    table.notes.append(Guess(note) if by_pattern and not is_stated else note)
    return readings[0]
