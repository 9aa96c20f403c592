"""MARK's recovery matrices, as the records of live-dead pairs that they summarise."""

import re

from bnp_ecology.data.limits import check_size
from bnp_ecology.errors import DataError
from bnp_ecology.io.text import Text

_HEADING = re.compile(rb"recovery\s+matrix(?:\s+group\s*=\s*([0-9]{1,6}))?\s*", re.IGNORECASE)

type _Row = tuple[int, list[int]]  # a line of the file, and its numbers


def has_matrices(content: bytes) -> bool:
    return _HEADING.search(content[:10_000]) is not None


def _matrices(content: bytes) -> list[list[_Row]]:
    found: list[list[_Row]] = []
    for record in re.finditer(rb"[^;\s][^;]*", content):
        line, words = Text(content).line_of(record.start()), record[0].split()
        if heading := _HEADING.fullmatch(record[0]):
            if int(heading[1] or 1) != len(found) + 1:
                raise DataError(
                    f"row {line}: this matrix should be group={len(found) + 1}. Put them in order."
                )
            found.append([])
        elif found and all(word.isdigit() and len(word) < 10 for word in words):
            found[-1].append((line, list(map(int, words))))
        else:
            raise DataError(
                f"row {line}: after 'recovery matrix group=1;' come rows of whole numbers, each ending "
                "with a semicolon. Correct this one."
            )
    return found


def _cohorts(rows: list[_Row], years: int) -> list[tuple[str, int]]:
    """Each history with its number of animals."""
    *recovered, (last_line, released) = rows
    if len(released) != len(recovered):
        raise DataError(
            f"row {last_line}: a recovery matrix ends with the numbers released, one for each of its "
            f"{len(recovered)} rows, but this has {len(released)}. Correct it."
        )
    records = []
    for cohort, ((line, found), marked) in enumerate(zip(recovered, released, strict=True)):
        if len(found) != years - cohort:
            raise DataError(
                f"row {line}: it has {len(found)} numbers, but should have {years - cohort}, one for each "
                "year from its release. Correct it."
            )
        if sum(found) > marked:
            raise DataError(f"row {line}: {sum(found):,} were found, of {marked:,} released. Correct one.")
        alive = ("00" * cohort + "1").ljust(2 * years, "0")
        deaths = range(2 * cohort + 1, 2 * years, 2)
        records += [(f"{alive[:at]}1{alive[at + 1 :]}", n) for at, n in zip(deaths, found, strict=True)]
        records.append((alive, marked - sum(found)))
    return records


def as_records(content: bytes) -> tuple[bytes, int]:
    """From the file without its comments and statements. Also gives the number of groups."""
    matrices = _matrices(content)
    if any(len(rows) < 2 for rows in matrices):
        raise DataError("a recovery matrix needs a row for each year of release, then the numbers released.")
    years, groups = len(matrices[0][0][1]), len(matrices)
    check_size(years * sum(map(len, matrices)), 2 * years)
    lines = [
        f"{history} {'0 ' * group}{animals}{' 0' * (groups - group - 1)};\n"
        for group, rows in enumerate(matrices)
        for history, animals in _cohorts(rows, years)
    ]
    return "".join(lines).encode(), groups
