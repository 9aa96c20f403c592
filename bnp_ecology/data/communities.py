"""Data whose rows are species at sites: their labels, and the way back to one species."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bnp_ecology.data.keys import positions_of, some
from bnp_ecology.data.validation import first_repeat
from bnp_ecology.errors import CellError, DataError

if TYPE_CHECKING:
    from bnp_ecology.data.occupancy import OccupancyData

LABELS = ("species", "site")
UNIT_NOUN = "species-site pair"


class RepeatedPair(DataError):
    """Keeps the two rows, so that a reader can name the file's own."""

    def __init__(self, pair: str, first: int, second: int) -> None:
        super().__init__(pair, first, second)
        self.pair, self.rows = pair, (first, second)

    def __str__(self) -> str:
        first, second = self.rows
        return f"rows {first + 1} and {second + 1} are both {self.pair}. Give each species one row at a site."


def as_levels(values: Any, rows: int, name: str) -> pd.Categorical:
    """Text labels in order of first appearance, unless they bring an order of their own."""
    if np.shape(values) != (rows,):
        given = len(values) if np.ndim(values) == 1 else repr(values)[:40]
        raise DataError(f"{name} needs one label for each of the {rows} rows, but has {given}.")
    column = pd.Series(values)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.remove_unused_categories()
        codes, levels = column.cat.codes.to_numpy(), column.cat.categories
    else:
        codes, levels = pd.factorize(column)
    text = [str(int(each) if isinstance(each, float) and each.is_integer() else each) for each in levels]
    blank = np.array([*(not label.strip() for label in text), True])[codes]
    if blank.any():
        raise CellError(f"{name} has no label. Give it one.", int(blank.argmax()))
    merged, distinct = pd.factorize(pd.Index(text, dtype="str"))
    return pd.Categorical.from_codes(merged[codes], distinct)


def labelled_rows(species: Any, sites: Any, rows: int) -> tuple[dict[str, pd.Categorical], pd.Index]:
    """The two covariates, and an id for each row."""
    if sites is None:
        raise DataError("with species=, ids= must give the site of each row. It repeats across species.")
    labels = {"species": as_levels(species, rows, "species"), "site": as_levels(sites, rows, "ids")}
    names, places = (each.categories[each.codes] for each in labels.values())
    ids = names + " at " + places
    if repeat := first_repeat(ids):
        raise RepeatedPair(repr(ids[repeat[0]]), *repeat)
    return labels, ids


def with_labels(data: "OccupancyData", labels: dict[str, pd.Categorical]) -> pd.DataFrame:
    """The covariates, after the labels. One that has a label's name may only repeat it."""
    others = data.covariates
    for name, own in labels.items():
        if name in data.visit_covariates or (name in others and not _repeats(others.pop(name), own)):
            raise DataError(
                f"a community keeps the name {name!r} for the {name} of each row, "
                "and a covariate of that name has other values. Rename the covariate."
            )
    return pd.concat([pd.DataFrame(labels), others], axis=1)


def _repeats(column: pd.Series, labels: pd.Categorical) -> bool:
    return not column.hasnans and np.array_equal(as_levels(column, len(column), "it"), labels)


def without_unused_labels(covariates: pd.DataFrame) -> pd.DataFrame:
    return covariates.assign(**{name: covariates[name].cat.remove_unused_categories() for name in LABELS})


def as_one_species(data: "OccupancyData") -> "OccupancyData":
    """Ordinary data, whose units are the sites."""
    sites = pd.Index(data.covariates["site"].astype("str")).rename(None)
    are_numbers = sites.str.fullmatch(r"0|[1-9][0-9]{0,17}").all()
    return data._changed(
        ids=sites.astype(np.int64) if are_numbers else sites,
        unit_noun="site",
        _id_name=data._site_name,
        _has_species=False,
        _covariates=data.covariates.drop(columns=list(LABELS)),
        _own_notes=(*data._own_notes, f"The species is {data.species[0]!r}."),
    )


def column_of_labels(table: pd.DataFrame, labels: pd.Index) -> Any:
    """The name of the column that has most of these labels, or None if none has any."""
    found = {}
    for name, values in table.items():
        keys = pd.Index(values.dropna().astype("str").str.strip().unique())
        found[name] = positions_of(keys, labels) >= 0, values
    most = max((int(has.sum()) for has, _ in found.values()), default=0)
    best = [name for name, (has, _) in found.items() if has.sum() == most > 0]
    if rivals := [name for name in best[1:] if not found[name][1].equals(found[best[0]][1])]:
        if not (named := [name for name in best if str(name).casefold() in LABELS]):
            raise DataError(
                f"the columns {best[0]!r} and {rivals[0]!r} of the table both have {some(labels[:3])}. "
                "Name the one that is the key 'species' or 'site'."
            )
        return named[0]
    return best[0] if best else None


def never_seen(data: "OccupancyData") -> list[str]:
    species = data.covariates["species"].array
    seen = np.bincount(species.codes[(data.histories > 0).any(axis=1)], minlength=len(species.categories))
    return list(species.categories[seen == 0])
