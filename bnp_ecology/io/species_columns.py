"""Which columns of a table are about species: one that names them, or one for each."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import groupby

import numpy as np
import pandas as pd

from bnp_ecology.data.codes import canonical
from bnp_ecology.errors import DataError, Guess, option, plural
from bnp_ecology.io import cells, names
from bnp_ecology.io.ids import note_similar_ids, units_of_rows
from bnp_ecology.io.options import Columns
from bnp_ecology.io.table import Table

SPECIES_COLUMNS = ("species", "speciesname", "speciescode", "scientificname", "commonname", "taxon", "spp")


def _as_meant(name: str) -> str:
    text = re.sub("[\u2018\u2019]", "'", unicodedata.normalize("NFKC", name))
    return " ".join(text.casefold().split())


def spelt_as(known: Iterable[str], labels: pd.Series) -> pd.Series:
    """A name that differs from a known one only in case, spaces or apostrophes takes its spelling."""
    spellings = {_as_meant(name): name for name in reversed(list(known))}
    return labels.map({name: spellings.get(_as_meant(name), name) for name in labels.dropna().unique()})


def usual_column(table: Table) -> int | None:
    plain = list(map(names.plain, table.names))
    return next((plain.index(name) for name in SPECIES_COLUMNS if name in plain), None)


def named_columns(table: Table, wanted: Columns) -> list[int]:
    """Also takes a span of names, as in "Little Grebe:Reed Bunting"."""
    if isinstance(wanted, str) and wanted not in table.names and wanted.count(":") == 1:
        first, last = sorted(table.select(end.strip(), "species")[0] for end in wanted.split(":"))
        return list(range(first, last + 1))
    return table.select(wanted, "species")


def species_of_rows(table: Table, position: int) -> pd.Categorical:
    labels = cells.as_text(table.columns[position])
    if labels.hasnans:
        raise DataError(
            f"{table.place(int(labels.isna().argmax()), position)}: the species is missing. Fill it in. "
            f"A visit on which nothing was seen belongs in a table of visits, {option('visits')}."
        )
    alike = spelt_as(labels.unique(), labels)
    if (changed := np.flatnonzero(alike != labels)).size:
        row = changed[0]
        table.notes.append(f"Names such as {labels[row]!r} and {alike[row]!r} were taken as one species.")
    codes, distinct = units_of_rows(pd.Index(alike), table.notes)
    note_similar_ids(distinct, table.notes)
    return pd.Categorical.from_codes(codes, distinct)


def _counts_in(table: Table, position: int) -> set[str]:
    """Its distinct codes if they are counts, some of them 0; and otherwise none."""
    distinct = table.columns[position].iloc[:100_000].unique()
    codes = {code for code in map(canonical, distinct[:2000]) if code is not None}
    return codes if "0" in codes and all(map(str.isdecimal, codes)) else set()


def check_holds_names(table: Table, position: int) -> None:
    name = table.name_of(position)
    if _counts_in(table, position) and not re.match("sp|tax", names.plain(name)):
        raise DataError(
            f"column {name!r} seems to hold the counts of one species, and not the names of several. To read "
            f"it alone, give {option('result', name)} in place of {option('species')}. If it does "
            "number the species, call it 'species'."
        )


def likely_span(table: Table) -> str:
    """A remedy for a table that seems to have a column for each species, or else nothing."""
    counts = [_counts_in(table, at) if name else set() for at, name in enumerate(table.names)]
    runs = [list(run) for found, run in groupby(range(len(counts)), lambda at: bool(counts[at])) if found]
    run = max(runs, key=len, default=[])
    if len(run) < 2:
        return ""
    are_counts = any(counts[at] - {"0", "1"} for at in run)
    return (
        f" If each of the {len(run)} columns {table.listed(run)} is a species, give "
        + option("species", f"{table.names[run[0]]}:{table.names[run[-1]]}")
        + f" and {option('detected', '>0')}" * are_counts
        + "."
    )


def columns_in_traits(table: Table, traits: Table) -> list[int]:
    """The columns whose names a column of the traits lists."""
    header = pd.Index(table.names)
    listed = (spelt_as(header, cells.as_text(each)) for each in traits.columns)
    found = max((np.flatnonzero(header.isin(each)) for each in listed), key=len)
    if len(found) < 2:
        raise DataError(
            "no column names the species, and the table of traits lists no columns as species. "
            f"Give {option('species')}.{likely_span(table)}"
        )
    first, last = int(found[0]), int(found[-1])
    between = [at for at in range(first, last) if at not in found]
    if strays := [at for at in between if _counts_in(table, at)]:
        raise DataError(
            f"the traits have no row for {table.listed(strays)}, among the columns of species. Add the "
            f"rows, or correct the spelling; or list the columns that are species as {option('species')}."
        )
    table.notes.append(
        f"The traits name {plural(len(found), 'column')} as species: {table.listed(found.tolist())}. "
        f"To change that, give {option('species')}."
    )
    for at in (first - 1, last + 1):
        if 0 <= at < len(header) and _counts_in(table, at):
            table.notes.append(
                Guess(
                    f"Column {table.name_of(at)!r} is not among the traits, and was taken as a covariate. "
                    f"If it is a species, give it a row there; if not, {option('species')} says so."
                )
            )
    return found.tolist()


def shared_site_column(table: Table, species: int, given: Columns) -> int | None:
    """A column of sites, if some site in it has several species."""
    usual = [at for at, name in enumerate(table.names) if names.plain(name) in names.ID_COLUMNS["occupancy"]]
    for at in usual if given in (None, "none") else table.select(given, "id"):
        pairs = pd.DataFrame({"site": table.columns[at], "species": table.columns[species]}).drop_duplicates()
        if not pairs["site"].is_unique:
            return at
    return None
