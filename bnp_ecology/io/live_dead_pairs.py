"""MARK's live-dead (LDLD) histories: for each occasion, whether caught alive, then whether found dead."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from bnp_ecology.data import CaptureData
from bnp_ecology.data.captures import first_captures, last_captures
from bnp_ecology.data.codes import NO_SURVEY, Coding
from bnp_ecology.data.recoveries import ALIVE, DEAD, after
from bnp_ecology.errors import CellError, DataError, Guess, option, plural
from bnp_ecology.io.options import ReadOptions, as_list
from bnp_ecology.io.parsed import Parsed

# Ordinary histories are suspected when they would look so much like pairs with less than this chance.
_CHANCE = 1e-3
_ROWS_GLANCED_AT = 1000


def check_options(options: ReadOptions) -> None:
    unused = ["detected", "states", "uncertain", "occasion", "ends_with_recoveries"]
    for name in unused + ["dead"] * (as_list(options.dead) != [str(DEAD)]):
        if getattr(options, name) is not None:
            raise DataError(f"{option(name)} has no use with {option('format', 'ldld')}. Leave it out.")


def _digits(parsed: Parsed) -> np.ndarray:
    if len(parsed.columns) % 2:
        raise DataError(
            f"the histories have {len(parsed.columns)} digits, and live-dead pairs need an even number. "
            f"If each digit is an occasion, give the code of the dead as {option('dead')}, without "
            f"{option('format')}."
        )
    try:
        return Coding.of_detections(None).encode([pd.Series(column) for column in parsed.columns])
    except CellError as error:
        raise CellError(
            "live-dead pairs hold only 0, 1 and dots. Correct it. States, and Barker's 2 for a live "
            "resighting, cannot be fitted.",
            error.row,
            error.column,
        ) from None


def _impossible(digits: np.ndarray) -> dict[str, np.ndarray]:
    seen = digits == 1
    died = seen & (np.arange(digits.shape[1]) % 2 == 1)
    unmarked, revived = died & ~after(seen), seen & after(died)
    return {
        "this animal was found dead before it was marked. Marked and found in one pair is 11.": unmarked,
        "this animal has a record after it was found dead. After a death, every pair is 00.": revived,
    }


def _check_possible(digits: np.ndarray) -> None:
    for problem, cells in _impossible(digits).items():
        if cells.any():
            raise CellError(problem, *map(int, np.argwhere(cells)[0]))


def _occasions(digits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each has the D of the pair before and its own L. Also where one is a dot and the other a 0."""
    live = np.column_stack([digits[:, ::2], np.minimum(digits[:, -1], 0)])
    dead = np.column_stack([np.minimum(digits[:, 0], 0), digits[:, 1::2]])
    y = np.where(dead == 1, DEAD, np.where(live == 1, ALIVE, np.minimum(live, dead))).astype(np.int8)
    return y, (y == NO_SURVEY) & (live != dead)


def as_occasions(parsed: Parsed) -> Parsed:
    """T pairs become T + 1 occasions, the last of which has only recoveries."""
    place = parsed.place

    def pair_place(row: int, occasion: int | None) -> str:
        if occasion is None:
            return place(row, None)
        return f"{place(row, None)}, pair {max(1, occasion + (y[row, occasion] == ALIVE))}"

    try:
        digits = _digits(parsed)
        _check_possible(digits)
    except CellError as error:
        raise DataError(
            f"{place(error.row, None)}, pair {(error.column or 0) // 2 + 1}: {error.problem}"
        ) from None
    y, half_known = _occasions(digits)
    pairs = y.shape[1] - 1
    parsed.notes.append(
        f"{plural(pairs, 'live-dead pair')} became {pairs + 1} occasions, with 2 for found dead."
    )
    if not (after(y > 0) & (y == ALIVE)).any():
        parsed.notes.append("No animal was caught again alive. If nobody looked for the living, fix p at 0.")
    return replace(
        parsed,
        columns=[pd.Categorical.from_codes(column, ["0", "1", "2"]) for column in y.T],
        place=pair_place,
        occasions=None,
        times=None,
        half_known=half_known,
    )


def check_dots(parsed: Parsed) -> None:
    """A blank occasion hides deaths and captures alike. Blank but for either, it would bias survival."""
    if parsed.half_known is None or not parsed.half_known.any():
        return
    y = np.column_stack([pd.Categorical(column).codes for column in parsed.columns])
    lost = np.zeros(len(y), bool) if parsed.lost is None else parsed.lost
    lost = lost | (False if parsed.counts is None else parsed.counts < 0)
    removed = lost[:, None] & (np.arange(y.shape[1]) > last_captures(y)[:, None])
    if (cells := parsed.half_known & after(y > 0) & ~after(y == DEAD) & ~removed).any():
        row, occasion = map(int, np.argwhere(cells)[0])
        raise DataError(
            f"{parsed.place(row, None)}: the D of pair {occasion} and the L of pair {occasion + 1} make one "
            "occasion, and only one of them is a dot. Write 0 for it, and fix p or recovery at 0 there, as "
            f'in p="~ fixed(0, time == {occasion + 1})" or recovery="~ fixed(0, time == {occasion})".'
        )


def _could_be_pairs(y: np.ndarray) -> bool:
    return not any(cells.any() for cells in _impossible(y).values())


def _log_ways(of: int, chosen: int) -> float:
    return math.lgamma(of + 1) - math.lgamma(chosen + 1) - math.lgamma(of - chosen + 1)


def _log_chance_if_ordinary(y: np.ndarray, counts: np.ndarray) -> float:
    """Of what pairs always show: no animal is new at an even digit, and none is seen after one."""
    seen, first, last = y > 0, first_captures(y), last_captures(y)
    at_odd, at_even = (int(seen[:, start:-1:2].sum(axis=1) @ counts) for start in (2, 1))
    followed = at_odd - int(counts[(last > 0) & (last % 2 == 0)].sum())
    fisher = _log_ways(at_odd, followed) - _log_ways(at_odd + at_even, followed)
    # Each of these was about as likely to come a digit sooner.
    placed = int(counts[first > 0].sum() if at_odd else counts[last > 1].sum())
    return fisher + placed * math.log(0.5)


def suspicion(data: CaptureData) -> list[str]:
    """A warning, if history strings that were read as ordinary ones seem to be pairs."""
    y = data.histories
    if data.states or data._extra_code or data._is_robust() or data.n_occasions % 2:
        return []
    if not (_could_be_pairs(y[:_ROWS_GLANCED_AT]) and _could_be_pairs(y)) or (y[:, 1::2] == NO_SURVEY).all():
        return []
    if _log_chance_if_ordinary(y, data.counts) > math.log(_CHANCE):
        return []
    return [
        Guess(
            f"The histories were read as {data.n_occasions} occasions, but look like {data.n_occasions // 2} "
            "of MARK's live-dead pairs: no animal is first seen at an even digit, or seen again after one. "
            f"If they are, give {option('format', 'ldld')} and fit live_dead_model "
            "(bnp-ecology ... live-dead)."
        )
    ]
