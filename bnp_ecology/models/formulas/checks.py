"""Faults of a covariate that a formula uses: gaps, stray text, and levels typed in several ways."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from bnp_ecology.data import Histories
from bnp_ecology.errors import DataError, option, plural
from bnp_ecology.likelihoods.parameters import Parameter
from bnp_ecology.likelihoods.process import Process
from bnp_ecology.models.formulas.arithmetic import as_typed
from bnp_ecology.models.formulas.covariates import Variable
from bnp_ecology.models.formulas.timing import place
from bnp_ecology.models.formulas.values import ISO_DATE, read_numbers

_MOST_LEVELS = 200
_STRAY_SHARE = 0.05
_FEWEST_TO_JUDGE = 10


def _follows_the_outcome(missing: np.ndarray, detected: np.ndarray) -> bool:
    """Whether leaving the gaps out would remove most of the misses, and few of the detections."""
    if detected.all() or not detected.any():
        return False
    return bool(missing[~detected].mean() > max(0.5, 2 * missing[detected].mean()))


def _at_capture(name: str) -> str:
    return (
        f"Write first({as_typed(name)}) for its value at first capture, or latest({as_typed(name)}) for "
        "that at the latest capture so far."
    )


def check_complete(
    name: str, variable: Variable, uses: np.ndarray, data: Histories, process: Process, parameter: Parameter
) -> None:
    needed = uses > 0
    missing = ~np.isfinite(variable.values) & needed
    if not missing.any():
        return
    row, step = np.argwhere(missing)[0]
    noun, captures = data.unit_noun, process.conditions_on_first_capture
    is_by_visit = name in data.visit_covariates
    count = (
        plural(int(missing.sum()), "cell") if is_by_visit else plural(int(missing.any(axis=1).sum()), "row")
    )
    fault = (
        f"the covariate {name!r} has no finite value for "
        f"{place(data, row, parameter.steps[step] if is_by_visit else None)}, where the formula for "
        f"{parameter.name} needs one ({count} in all)."
    )
    dropping = option("drop_missing", [name])
    if np.isinf(variable.values).any():
        remedy = "Correct the infinite values."
    elif variable.column != name and captures:
        remedy = (
            f"Fill in its value at first capture, or remove those {noun}s. A later value would not do: "
            "only survivors have one."
        )
    elif variable.column != name:
        remedy = "Fill it in on any visit of that season."
    elif not is_by_visit:
        y, rows = process.histories(data), needed.any(axis=1)
        detected = ((y > 0) & process.detection_cells(y)).any(axis=1)
        remedy = (
            f"Fill it in, or take it out of the formula. It is missing mostly for {noun}s that were not "
            f"detected{' again' * captures}, so leaving them out would bias every estimate upwards."
            if _follows_the_outcome(missing.any(axis=1)[rows], detected[rows])
            else f"Fill it in, or leave those {noun}s out with {dropping}."
        )
    elif (captures or parameter.on_visits) and _follows_the_outcome(
        missing[needed], (data.histories[:, list(parameter.steps)] > 0)[needed]
    ):
        remedy = (
            f"It is known only, or mostly, at {'capture' if captures else 'detection'}, but the model needs "
            "it for the misses too, and leaving those out would make detection look certain. "
        ) + (_at_capture(name) if captures else "Take it out of the formula, or supply it for every visit.")
    elif parameter.on_visits:
        lost = plural(int((missing & (data.histories > 0)).sum()), "detection")
        remedy = f"Fill it in, or leave those visits, with their {lost}, out with {dropping}."
    elif captures:
        remedy = f"Fill it in: an interval needs a value even if no survey began it. {_at_capture(name)}"
    else:
        remedy = "Fill it in on any visit of that season, even one that was not surveyed."
    raise DataError(f"{fault} {remedy}")


def filler_doubts(
    name: str, variable: Variable, uses: np.ndarray, data: Histories, process: Process, parameter: Parameter
) -> list[str]:
    """A covariate known only at capture, whose gaps were filled with one value such as 0."""
    captures = process.conditions_on_first_capture
    if name not in data.visit_covariates or not (captures or parameter.on_visits):
        return []
    values, y = np.broadcast_to(variable.values, uses.shape), data.histories[:, list(parameter.steps)]
    missed, seen = values[(uses > 0) & (y == 0)], values[(uses > 0) & (y > 0)]
    if (
        min(len(missed), len(seen)) < _FEWEST_TO_JUDGE
        or np.ptp(missed)
        or (seen == missed[0]).mean() > _STRAY_SHARE
    ):
        return []
    return [
        f"{name!r} has one value at every miss and others at the detections, so it gives the outcome away "
        f"and the estimates will be wrong. {_at_capture(name) if captures else 'Take it out of the formula.'}"
    ]


def check_not_stray_text(column: str, data: Histories) -> None:
    """A cell outside the likelihood counts too: it has still made the whole column text."""
    codes, levels, *_ = Variable.of(data, column)
    if not levels:
        return
    is_date = np.array([bool(ISO_DATE.fullmatch(level)) for level in levels])
    is_word = np.isnan(read_numbers(levels)) & ~is_date
    cells = np.bincount(codes[~np.isnan(codes)].astype(int), minlength=len(levels))
    words = np.flatnonzero(is_word & (cells > 0))
    if not words.size or is_word.all():
        return
    are_errors = all(re.fullmatch(r"#[A-Z/0]+[!?]?", levels[word]) for word in words.tolist())
    if are_errors or len(words) < len(levels) / 2 or cells[words].sum() <= _STRAY_SHARE * cells.sum():
        row, occasion = np.argwhere(np.isin(codes, words))[0]
        raise DataError(
            f"the covariate {column!r} is mostly {'dates' if is_date.any() else 'numbers'}, but also has "
            f"{levels[int(codes[row, occasion])]!r}, for "
            f"{place(data, row, occasion if column in data.visit_covariates else None)} "
            f"({plural(int(cells[words].sum()), 'such cell')} in all). Correct that value, "
            f"or write C({as_typed(column)}) if it is a factor."
        )


def check_few_levels(name: str, levels: Sequence[str]) -> None:
    if len(levels) > _MOST_LEVELS:
        raise DataError(
            f"the covariate {name!r} is text with {len(levels)} levels. "
            f"For so many, write (1 | {as_typed(name)})."
        )


def spelling(level: str) -> str:
    """The same for levels that differ only in case, spacing or a final stop."""
    plain = unicodedata.normalize("NFKC", level).casefold().strip().rstrip(".,;:")
    return re.sub(r"(?<=[^\W\d])[\s_-]+(?=\w)|\s+", "", plain) or level


def spelling_doubts(name: str, levels: Sequence[str]) -> list[str]:
    alike = defaultdict(list)
    for level in levels:
        alike[spelling(level)].append(level)
    groups = [" and ".join(map(repr, group)) for group in alike.values() if len(group) > 1]
    doubts = [
        f"{name!r} has levels that differ only in case, spacing or punctuation: {'; '.join(groups[:5])}. "
        "They are fitted apart. If they are one, spell them alike in the data."
    ] * bool(groups)
    if sum(bool(re.fullmatch(r"-?\d+,\d+", level)) for level in levels) > len(levels) / 2:
        doubts.append(
            f"{name!r} is text such as {levels[0]!r}, and is fitted as a factor. If it holds numbers, "
            "write them without commas."
        )
    return doubts
