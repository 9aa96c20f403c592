"""Which records are of which species, and which of the species are wanted."""

import difflib
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bnp_ecology.errors import DataError, Guess, option, plural
from bnp_ecology.io.cameras.columns import CameraTable
from bnp_ecology.io.names import plain
from bnp_ecology.io.options import as_list

_NO_ANIMAL = re.compile(
    r"blanks?|empty|nothing|none|noanimal|falsetrigger|misfire|setup|humans?|homosapiens|person|people"
    r"|vehicles?|unid|noid|unknown.*|unidentif.*|undetermined|unclassified"
)
_ABOVE_SPECIES = re.compile(r"(?i).*[ _]spp?\.?")
_MOST_COMPARED = 300


def listed(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def _key(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name.casefold())


def spellings(source: CameraTable, notes: list[str]) -> tuple[np.ndarray, list[str]]:
    """Each record's name as a number, or -1; and the names. Capitals and spacing make no other species."""
    index, written = pd.factorize(source.text(position := source.require("species")))
    if written.empty:
        raise DataError(f"{source.name}: no record names a species in {source.table.names[position]!r}.")
    usual: dict[str, str] = {}
    for at in np.argsort(-np.bincount(index + 1)[1:], kind="stable"):
        if (name := usual.setdefault(_key(written[at]), written[at])) != written[at]:
            notes.append(Guess(f"The species {written[at]!r} was taken to be {name!r}."))
    names = sorted(usual.values())
    number = {_key(name): at for at, name in enumerate(names)}
    return np.array([*(number[_key(name)] for name in written), -1])[index], names


def _asked(species: str | Sequence[str], names: list[str]) -> list[int]:
    number = {_key(name): at for at, name in enumerate(names)}
    asked = [species] if isinstance(species, str) and _key(species) in number else as_list(species)
    for name in asked:
        if _key(name) not in number:
            close = [names[number[key]] for key in difflib.get_close_matches(_key(name), number)]
            hint = f"Did you mean {' or '.join(map(repr, close))}? " if close else ""
            raise DataError(f"no record is of the species {name!r}. {hint}There are: {listed(names, 30)}.")
    if not asked:
        raise DataError(f"{option('species')} is empty. For all species, leave it out.")
    return list(dict.fromkeys(number[_key(name)] for name in asked))


def _lookalikes(name: str, names: list[str]) -> list[str]:
    """Slips of the pen, and the name with something added: a query, a subspecies or a second animal."""
    within = re.compile(rf"(?i)(?<![^\W_]){re.escape(name)}(?![^\W_])")
    alike = [other for other in names if within.search(other) or plain(other) == plain(name)]
    return alike + difflib.get_close_matches(name, names, cutoff=0.9)


def _note_lookalikes(chosen: list[str], names: list[str], notes: list[str]) -> None:
    pairs = {
        " and ".join(map(repr, sorted([name, other])))
        for name in chosen[:_MOST_COMPARED]
        for other in _lookalikes(name, names)
        if re.sub(r"\d", "", other) != re.sub(r"\d", "", name)
    }
    if pairs:
        notes.append(
            Guess(f"Taken as different species: {listed(sorted(pairs))}. If they are one, spell them alike.")
        )


def choose(
    source: CameraTable,
    species: str | Sequence[str] | None,
    named: np.ndarray,
    names: list[str],
    rows: np.ndarray,
    notes: list[str],
) -> tuple[list[int], np.ndarray]:
    """The species wanted, and which of the ``rows`` are of these or of any other wild animal."""
    kind = source.words("observationtype")
    no_animal = np.array([*(bool(_NO_ANIMAL.fullmatch(plain(name))) for name in names), True])
    animal = rows & ~no_animal[named] & kind.isin(["animal", ""]).to_numpy()
    if species is not None:
        chosen = _asked(species, names)
        if unasked := np.setdiff1d(named[animal], chosen).tolist():
            notes.append(f"Also recorded: {listed([names[at] for at in unasked], 30)}.")
    else:
        scientific = plain(source.table.names[source.require("species")]) == "scientificname"
        seen = np.unique(named[animal]).tolist()
        broad = [
            at
            for at in seen
            if _ABOVE_SPECIES.fullmatch(names[at]) or (scientific and " " not in _key(names[at]))
        ]
        chosen = sorted(set(seen) - set(broad))
        if not chosen:
            raise DataError(
                f"{source.name}: no record is of an animal that is named to species. "
                + (f"Choose from {listed(names)} with {option('species')}." if names else "")
            )
        if broad:
            notes.append(
                f"Left out, as above the rank of species: {listed([names[at] for at in broad])}. "
                f"To keep one, name it in {option('species')}."
            )
    _note_lookalikes([names[at] for at in chosen], names, notes)
    kept = animal | (rows & np.isin(named, chosen) & ~kind.isin(["unknown", "unclassified"]).to_numpy())
    if (others := rows & ~kept).any():
        labels = pd.Series(np.array([*names, "no name"], object)[named[others]])
        kinds = kind[others].reset_index(drop=True)
        counts = kinds.where(~kinds.isin(["animal", ""]), labels).value_counts()
        notes.append(
            f"{plural(int(others.sum()), 'record')} of no identified animal made no detection: "
            f"{listed([f'{label} {count:,}' for label, count in counts.items()])}."
        )
    return chosen, kept
