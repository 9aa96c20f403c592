"""Seasons that the names of columns give, and the seasons between them in which nobody surveyed."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, pairwise

from bnp_ecology.data.limits import check_size
from bnp_ecology.data.seasons import visits_by_season
from bnp_ecology.errors import DataError, Guess, option
from bnp_ecology.io.names import as_years, starting_years, years_in
from bnp_ecology.io.options import ReadOptions, as_list

_PAIR = re.compile(r"([0-9]{1,4})[\s._\-/:]+([0-9]{1,4})|((?:19|20)[0-9]{2})([1-9])")


def seasons_asked(options: ReadOptions) -> int | None:
    if options.seasons is None:
        return None
    given = as_list(options.seasons)
    return int(given[0]) if len(given) == 1 and given[0].isdecimal() else len(given)


def season_numbers(labels: Sequence[str]) -> list[int]:
    """Two-digit years count on through the century's end, so that 00 follows 99."""
    numbers = [int(label) for label in labels]
    if all(len(label) == 2 for label in labels) and max(numbers) - min(numbers) > 50:
        return [number + (2000 if number < 50 else 1900) for number in numbers]
    return numbers


def _counts_visits(seasons: Sequence[str], visits: Sequence[str]) -> bool:
    """Whether each season's visits run from 1, which days and months, such as 15.6, do not."""
    numbers, sizes = season_numbers(seasons), Counter(seasons)
    return (
        len(seasons) > len(sizes) > 1
        and max(numbers) - min(numbers) < 3 * len(sizes)
        and all(1 <= int(visit) <= sizes[season] for season, visit in zip(seasons, visits, strict=True))
    )


def season_and_visit(suffixes: Sequence[str], options: ReadOptions) -> list[tuple[int, int]] | None:
    """The two numbers of names such as y2019_1, y1_2019 or y2.1, with the season first."""
    found = [match for suffix in suffixes if (match := _PAIR.fullmatch(suffix))]
    if not found or len(found) < len(suffixes) or starting_years(suffixes):
        return None
    first, second = [match[1] or match[3] for match in found], [match[2] or match[4] for match in found]
    readings = [(first, second), (second, first)]
    possible = [one for one in readings if as_years(one[0]) and not as_years(one[1])] or [
        one for one in readings if _counts_visits(*one)
    ]
    possible.sort(key=lambda one: len(set(one[0])) != seasons_asked(options))
    if not possible:
        return None
    pairs = list(zip(season_numbers(possible[0][0]), map(int, possible[0][1]), strict=True))
    return pairs if len(set(pairs)) == len(pairs) else None


def skips_numbers(suffixes: Sequence[str]) -> bool:
    short = all(suffix.isdecimal() and len(suffix) < 3 for suffix in suffixes)
    return short and any(later > earlier + 1 for earlier, later in pairwise(season_numbers(suffixes)))


def seasons_of_one_visit(suffixes: Sequence[str], options: ReadOptions) -> list[tuple[int, int]] | None:
    """Season and visit for columns such as 2001, 2002 and 2005, if ``seasons=`` makes each a season."""
    numbers = starting_years(suffixes) or (season_numbers(suffixes) if skips_numbers(suffixes) else [])
    if len(numbers) < 2 or numbers != sorted(set(numbers)):
        return None
    span = numbers[-1] - numbers[0] + 1
    if span == len(numbers) or seasons_asked(options) not in (len(numbers), span):
        return None
    return [(number, 1) for number in numbers]


def note_uneven_seasons(suffixes: Sequence[str], options: ReadOptions, notes: list[str]) -> None:
    """For columns named by years or dates, of which ``seasons=`` puts several in a season."""
    if not (years := starting_years(suffixes) or years_in(suffixes)):
        return
    firsts = [years[i] for i in accumulate(visits_by_season(options.seasons, len(years))[:-1], initial=0)]
    steps = {later - earlier for earlier, later in pairwise(firsts)}
    if len(steps) > 1 and max(steps) > 1:
        notes.append(
            Guess(
                f"The seasons that start in {', '.join(map(str, firsts))} were taken as equally far apart. "
                f"To keep the gaps in time, name the columns by year and visit, as in y{firsts[0]}_1, "
                f"and leave out {option('seasons')}."
            )
        )


def are_running_months(pairs: Sequence[tuple[int, int]]) -> bool:
    """As in 2019-11, 2019-12, 2020-01, which are one winter."""
    return pairs[0][1] > 1 and any(one[1] == 12 and other[1] == 1 for one, other in pairwise(pairs))


def every_season(numbers: Sequence[int], options: ReadOptions, notes: list[str]) -> list[int]:
    """These seasons, in order, with the ones between them that were never surveyed."""
    steps = {later - earlier for earlier, later in pairwise(numbers)}
    years = as_years(list(map(str, numbers)))
    if steps <= {1}:
        return list(numbers)
    span = numbers[-1] - numbers[0] + 1
    # Months 4, 7 and 10 are seasons in a row.
    if seasons_asked(options) == len(numbers) or (not years and len(numbers) > 2 and len(steps) == 1):
        note = f"The seasons {', '.join(map(str, numbers))} were taken as equally far apart."
        if len(steps) > 1 and (years or span <= 10 * len(numbers)):
            note = Guess(f"{note} To keep the gaps in time, give {option('seasons', span)}.")
        notes.append(note)
        return list(numbers)
    if not years and span > 10 * len(numbers):
        raise DataError(
            f"the seasons run from {numbers[0]} to {numbers[-1]}, but only {len(numbers)} were surveyed. "
            "Number them by their place in time, as 1, 2, ... or as years."
        )
    check_size(1, span)
    notes.append(
        f"Of the {span} seasons from {numbers[0]} to {numbers[-1]}, {span - len(numbers)} had no survey. "
        "They are kept as gaps in time."
    )
    return list(range(numbers[0], numbers[-1] + 1))
