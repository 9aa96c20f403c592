"""``with_covariates``: puts each new value with its unit, occasion, interval or season."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bnp_ecology.data import validation
from bnp_ecology.data.communities import LABELS, as_levels, column_of_labels
from bnp_ecology.data.extents import Extent, by_keys, by_length
from bnp_ecology.data.keys import check_keys, some
from bnp_ecology.data.labels import as_pandas, is_default
from bnp_ecology.errors import DataError, plural

if TYPE_CHECKING:
    from bnp_ecology.data.histories import Histories

_TIME_NAMES = ("year", "yr", "occasion", "interval", "season", "visit", "session", "time", "date")


class Placed(NamedTuple):
    """Covariates in the data's order: each a Series by row, or a (row or 1, occasion) array."""

    columns: dict[str, Any]
    how: str


def _site_names(data: "Histories") -> list[str]:
    """In a community, an id is a site's."""
    return [data._site_name.casefold(), "site", "id"] if data._is_community() else []


def _unit_names(data: "Histories") -> list[str]:
    if data._is_community():
        return [*_site_names(data), "unit"]
    return [name for name in (data._id_name.casefold(), "id", "unit", data.unit_noun) if name]


def _of_covariate(data: "Histories", name: str) -> Extent:
    codes, levels = pd.factorize(data.covariates[name])
    return Extent(name, pd.Index(np.asarray(levels)), codes, is_time=False)


def _named(data: "Histories", by: Any) -> Extent:
    if str(by).casefold() in _site_names(data):
        return _of_covariate(data, "site")
    extents = {extent.name: extent for extent in data._extents()}
    name = "unit" if by in _unit_names(data) else "occasion" if by == "visit" else by
    if name in extents:
        return extents[name]
    if name in data.covariates:
        return _of_covariate(data, name)
    raise DataError(
        f"by= (--by) takes a table's column, a unit covariate, or {', '.join(extents)}; not {by!r}."
    )


def _possible(data: "Histories", name: Any) -> list[Extent]:
    """What keys with this name could stand for."""
    units, *times = data._extents()
    word = str(name).casefold()
    own = [_of_covariate(data, name)] if name in data.covariates else []
    if word in _site_names(data):
        return [_of_covariate(data, "site")]
    if data._is_community() and not own and word not in (*_TIME_NAMES, "unit"):
        return [*(_of_covariate(data, label) for label in LABELS), units, *times]
    if word in _unit_names(data):
        if data.ids is None and word != "unit" and not own:
            raise DataError(
                f"the data have no ids for {name!r} to match. Read them with id= (--id); "
                f"or if it numbers their rows from 1, give by={{{name!r}: 'unit'}} (--by {name}=unit)."
            )
        return own or [units]
    if word in _TIME_NAMES:
        return own + ([extent for extent in times if extent.name == word] or times)
    return own or [*[units] * (data.ids is not None or name is None), *times]


def located(
    data: "Histories", labels: pd.Index | int, extents: Sequence[Extent], what: str
) -> tuple[Extent, np.ndarray]:
    """By the labels, or by position if there is only a length."""
    if not isinstance(labels, int):
        return by_keys(labels, extents, what)
    if labels == data.n_units != len(data.counts) and all(len(each.labels) != labels for each in extents):
        raise DataError(
            f"{what} has a value for each {data.unit_noun}, but the data hold them in "
            f"{plural(len(data.counts), 'row')} with counts. Give one for each row of data.histories."
        )
    return by_length(labels, extents, what), np.arange(labels)


def keys_or_length(data: "Histories", values: Any, axis: int, what: str) -> pd.Index | int:
    if not isinstance(values, pd.Series | pd.DataFrame):
        return int(np.shape(values)[axis])
    labels, ids = values.axes[axis], data.ids
    if not is_default(labels):
        return labels
    if not axis and ids is not None and not ids.equals(labels) and ids.sort_values().equals(labels):
        raise DataError(
            f"the index of {what}, 0, 1, 2, ..., could be positions or the data's ids. "
            "For ids, call .rename_axis('id'); for positions, pass the values alone, with .to_numpy()."
        )
    return len(labels)


def _taken(values: Any, at: np.ndarray) -> Any:
    """Missing where ``at`` is -1."""
    taken = validation.plain_column(values).reindex(at.ravel()).reset_index(drop=True)
    if at.ndim == 1:
        return taken
    return taken.to_numpy(float if taken.dtype == float else object).reshape(at.shape)


def _along(columns: Mapping[str, Any], extent: Extent, positions: np.ndarray) -> Placed:
    at = extent.spread(positions)
    placed = {name: _taken(values, at[None] if extent.is_time else at) for name, values in columns.items()}
    how = f"by {extent.name}"
    if (positions < 0).any():
        how += f", with no value for {some(extent.labels[positions < 0])}"
    if unused := len(next(iter(columns.values()))) - len(np.unique(positions[positions >= 0])):
        how += f"; {plural(unused, 'key')} matched nothing in the data"
    return Placed(placed, how)


def _from_cells(data: "Histories", name: str, values: Any, by: Any) -> Placed:
    what, (units, *times) = f"the covariate {name!r}", data._extents()
    times = times if by is None or not _named(data, by).is_time else [_named(data, by)]
    labels = keys_or_length(data, values, 0, what)
    is_shared = isinstance(labels, int) and labels == 1
    rows = np.zeros(1, int) if is_shared else located(data, labels, [units], f"each column of {what}")[1]
    columns = keys_or_length(data, values, 1, what)
    if not isinstance(columns, int) and all((time.positions(columns) < 0).all() for time in times):
        # As in date1, date2, ... beside y1, y2, ...
        numbers = columns.astype(str).str.extract(r"^\D*(\d+)$", expand=False)
        columns = columns if numbers.hasnans else numbers
    extent, steps = located(data, columns, times, f"each row of {what}")
    steps = extent.spread(steps)
    at = np.where(steps < 0, -1, rows[:, None] * np.shape(values)[1] + steps)
    return Placed(
        {name: _taken(np.asarray(values).ravel(), at)}, f"by {'' if is_shared else 'unit and '}{extent.name}"
    )


def _from_values(data: "Histories", name: str, given: Any, by: Any) -> Placed:
    what, values = f"the covariate {name!r}", as_pandas(given)
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(object), np.nan)
    if not hasattr(values, "shape"):
        values = np.array(values, object)
    if values.ndim == 0 and pd.api.types.is_scalar(given):
        return Placed({name: validation.plain_column([given] * len(data.counts))}, "with one value for all")
    if values.ndim == 2:
        return _from_cells(data, name, values, by)
    if values.ndim != 1 or (values.dtype == object and any(map(pd.api.types.is_list_like, values))):
        raise DataError(
            f"{what} must be one value, a list, a Series, a dict, or a table with rows of one length."
        )
    labels = values.index if isinstance(given, Mapping) else keys_or_length(data, values, 0, what)
    if not isinstance(labels, int) and labels.nlevels == 2:
        return _from_records(data, values.to_frame(name), [None, None], what)
    if by is not None:
        extents = [_named(data, by)]
    else:
        extents = data._extents() if isinstance(labels, int) else _possible(data, labels.name)
    return _along({name: values}, *located(data, labels, extents, what))


def _from_records(data: "Histories", table: pd.DataFrame, meanings: Sequence[Any], what: str) -> Placed:
    """One row for each unit and time. A pair without one has no value, as a visit that was not made."""
    check_keys(table.index, what)
    sides = {}
    for level, meaning in enumerate(meanings):
        codes, keys = pd.factorize(table.index.get_level_values(level))
        name = table.index.names[level]
        extents = _possible(data, name) if meaning is None else [_named(data, meaning)]
        extent, positions = by_keys(pd.Index(keys), extents, what, name)
        sides[extent.is_time] = (extent.name, codes, extent.spread(positions), len(keys))
    if len(sides) != 2:
        raise DataError(f"of the two keys of {what}, one must name the units and the other the times.")
    (unit, unit_codes, rows, height), (time, time_codes, steps, width) = sides[False], sides[True]
    records = np.full((height + 1, width + 1), -1)
    records[unit_codes, time_codes] = np.arange(len(table))
    at = records[np.ix_(rows, steps)]
    gaps = f", with no row for {plural(int((at < 0).sum()), 'cell')}" * bool((at < 0).any())
    return Placed(
        {str(name): _taken(values, at) for name, values in table.items()}, f"by {unit} and {time}{gaps}"
    )


def key_columns(data: "Histories", table: pd.DataFrame, meaning: str | None = None) -> list[Any]:
    """The columns whose names say that they hold ids or times."""
    ids, times = (
        [name for word in words for name in table if str(name).casefold() == word]
        for words in (_unit_names(data), _TIME_NAMES)
    )
    if meaning == "species" and data._is_community():
        return []
    if meaning:
        return (times if _named(data, meaning).is_time else ids)[:1]
    if ids and (table[ids[0]].is_unique or not times):
        return ids[:1]
    return ids[:1] + times[:1]


def community_key(data: "Histories", table: pd.DataFrame, by: Any) -> dict[Any, str | None]:
    """The key of a table by species, by site or by both, where ``by`` names no column of it."""
    is_label = isinstance(by, str) and by in LABELS and by not in table and by not in table.index.names
    if not data._is_community() or not (by is None or is_label):
        return {}
    usual = key_columns(data, table)
    sites = [name for name in usual if str(name).casefold() in _site_names(data)]
    species = [name for name in table if str(name).casefold() == "species"][:1]
    if by is None and species:
        return {species[0]: "species"} | dict.fromkeys(usual, None)
    if by == "site" and sites:
        return {sites[0]: "site"}
    label = by or "species"
    labels = data.covariates[label].cat.categories
    # A number matches too much by chance to be taken for a species unasked.
    if by is None and (usual or labels.str.isdecimal().any()):
        return {}
    found = column_of_labels(table, labels)
    return {} if found is None else {found: label}


def _by_pair(data: "Histories", table: pd.DataFrame, meanings: Sequence[Any]) -> pd.DataFrame | None:
    """A table with a row for each species at a site, indexed as the units are."""
    words = [
        str(meaning or name).casefold() for name, meaning in zip(table.index.names, meanings, strict=True)
    ]
    if "species" not in words or words[1 - (level := words.index("species"))] not in _site_names(data):
        return None
    species, sites = (
        as_levels(table.index.get_level_values(at), len(table), "a key") for at in (level, 1 - level)
    )
    return table.set_axis(
        (pd.Index(species).astype("str") + " at " + pd.Index(sites).astype("str")).rename("unit")
    )


def _refuse_unnamed_key(data: "Histories", table: pd.DataFrame) -> None:
    for name, values in table.items():
        for extent in data._extents():
            # Ranks and counts can look like row numbers, which name nothing.
            is_numbered = not extent.is_time and data.ids is None
            if (
                not is_numbered
                and values.is_unique
                and (extent.positions(pd.Index(values)) >= 0).mean() > 0.5
            ):
                raise DataError(
                    f"the column {name!r} of the table seems to say which {extent.name} each row is for. "
                    f"If so, give by={name!r}. If not, pass each column by name, as in x=table['x']."
                )


def _from_table(data: "Histories", table: Any, by: Any) -> Placed:
    what = "the table"
    if isinstance(table, pd.Series) and table.name is not None:
        table = table.to_frame()
    if not isinstance(table, pd.DataFrame):
        remedy = (
            "Read it with pandas first" if isinstance(table, str | os.PathLike) else "Name it, as in x=values"
        )
        raise DataError(
            f"with_covariates takes a DataFrame or named values, not {type(table).__name__}. {remedy}."
        )
    if not table.columns.is_unique:
        raise DataError(
            f"{what} has two columns named {some(table.columns[table.columns.duplicated()])}. Rename one."
        )
    keys = dict(by) if isinstance(by, Mapping) else dict.fromkeys([by] if np.isscalar(by) else by or ())
    if table.index.names == [None] and (found := community_key(data, table, by)):
        keys = found
    if set(keys) & set(table.index.names):
        table = table.reset_index([key for key in keys if key in table.index.names and key not in table])
    meaning = None
    if absent := [key for key in keys if key not in table]:
        known = [*_unit_names(data), "visit", *(extent.name for extent in data._extents())]
        known += LABELS * data._is_community()
        if not isinstance(by, str) or by not in known:
            raise DataError(f"by= (--by) names {absent[0]!r}, but {what} has {some(table.columns)}.")
        meaning, keys = by, {}
    if not keys and table.index.names == [None]:
        keys = dict.fromkeys(key_columns(data, table, meaning), meaning)
    if keys:
        table = table.set_index(list(keys))
    if table.empty or table.index.nlevels > 2:
        raise DataError(f"{what} needs some rows, one or two keys, and a column of values besides.")
    if table.index.nlevels == 2:
        meanings = list(keys.values()) or [None, None]
        if (pairs := _by_pair(data, table, meanings)) is None:
            return _from_records(data, table, meanings, what)
        table, keys = pairs, {"unit": "unit"}
    meaning = next(iter(keys.values()), meaning)
    columns, labels = (
        {str(name): values for name, values in table.items()},
        keys_or_length(data, table, 0, what),
    )
    if isinstance(labels, int):
        _refuse_unnamed_key(data, table)
        return _along(
            columns, *located(data, labels, [_named(data, meaning)] if meaning else data._extents(), what)
        )
    extents = [_named(data, meaning)] if meaning else _possible(data, labels.name)
    return _along(columns, *by_keys(labels, extents, what, next(iter(keys), None)))


def _is_same(data: "Histories", name: str, values: Any) -> bool:
    old = data.covariates[name] if name in data.covariates else data.visit_covariates[name]
    old, new = np.asarray(old, object), np.asarray(values, object)
    return old.shape == new.shape and bool(((old == new) | (pd.isna(old) & pd.isna(new))).all())


def _placements(data: "Histories", table: Any, by: Any, columns: Mapping[str, Any]) -> Iterator[Placed]:
    if table is not None:
        placed = _from_table(data, table, by)
        for name, values in placed.columns.items():
            is_known = name in data.covariates or name in data.visit_covariates
            if name in columns or (is_known and not _is_same(data, name, values)):
                raise DataError(
                    f"{name!r} is a covariate already, with other values. Rename the table's column."
                )
        yield placed
    for name, values in columns.items():
        if values is not None:
            yield _from_values(data, name, values, by if table is None else None)


def joined(data: "Histories", table: Any, by: Any, columns: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that change."""
    if isinstance(table, Mapping):
        table, columns = (
            (pd.DataFrame(table), columns)
            if isinstance(by, str) and by in table
            else (None, {**table, **columns})
        )
    if table is None and not columns:
        raise DataError(
            "with_covariates needs a table, or values by name, as in with_covariates(flood=[0, 1, 0])."
        )
    if data._is_community() and (label := next((name for name in LABELS if name in columns), None)):
        raise DataError(f"{label!r} labels the rows of a community, and cannot be changed. Use another name.")
    found, notes = dict(data.covariates.items()) | dict(data.visit_covariates), []
    for name in (name for name, values in columns.items() if values is None):
        if found.pop(name, None) is None:
            raise DataError(
                f"{name}=None removes a covariate, but the data have: {', '.join(found) or 'none'}."
            )
    for placed in _placements(data, table, by, columns):
        verb = "Replaced" if set(placed.columns) <= set(found) else "Added"
        notes.append(f"{verb} {', '.join(map(repr, placed.columns))} {placed.how}.")
        found |= placed.columns
    if data._is_community():
        # A table may repeat them, but as plain text.
        found |= {name: data.covariates[name] for name in LABELS}
    by_row, by_visit = ([pair for pair in found.items() if pair[1].ndim == ndim] for ndim in (1, 2))
    return {
        "_covariates": validation.checked_covariates(by_row, len(data.counts)),
        "_visit_covariates": validation.checked_visit_covariates(by_visit, data.histories.shape),
        "_own_notes": (*data._own_notes, *notes),
    }
