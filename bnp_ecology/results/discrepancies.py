"""How far histories are from what a model predicts.

Each statistic takes (data set, unit, occasion): the observed data, a replicate, and then the copies that
give the expected values. It returns the discrepancies of the first two.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bnp_ecology.data.codes import NO_SURVEY
from bnp_ecology.likelihoods.process import Process

# The counts that a draw expects are estimated from this many data sets. The observed data and the
# replicate meet the same estimate, so its noise costs a little power and biases nothing.
COPIES_FOR_EXPECTED = 6
# More than there are pairs of an occasion and a state.
_EVENTS = 2**24


def _tally(keys: np.ndarray, sets: np.ndarray, size: int) -> np.ndarray:
    """(data set, distinct key)."""
    index, distinct = pd.factorize(keys)
    return np.bincount(sets * len(distinct) + index, minlength=size * len(distinct)).reshape(
        size, len(distinct)
    )


def _by_unit(keys: np.ndarray) -> np.ndarray:
    return _tally(keys.ravel(), np.repeat(np.arange(len(keys)), keys.shape[1]), len(keys))


def _observed_and_expected(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return counts[:2], counts[2:].mean(axis=0)


def _distance(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    return ((np.sqrt(observed) - np.sqrt(expected)) ** 2).sum(axis=1)


def _freeman_tukey(counts: np.ndarray) -> np.ndarray:
    return _distance(*_observed_and_expected(counts))


def _history_keys(y: np.ndarray) -> np.ndarray:
    """A hash of each history."""
    return np.einsum("...t,t->...", y, np.cumprod(np.full(y.shape[-1], 1_000_003, np.int64)))


def history_frequencies(y: np.ndarray, process: Process) -> np.ndarray:
    """Pearson's statistic. A history's missing visits, or its first capture, put it in its cohort."""
    observed, expected = _observed_and_expected(_by_unit(_history_keys(y)))
    # The constant keeps a history that no copy happened to have from counting without bound.
    return ((observed - expected) ** 2 / (expected + 1 / COPIES_FOR_EXPECTED)).sum(axis=1)


def count_detections(y: np.ndarray) -> np.ndarray:
    return np.einsum("...t->...", y > 0, dtype=np.int32)


def detection_counts(y: np.ndarray, process: Process) -> np.ndarray:
    return _freeman_tukey(_by_unit(count_detections(process.sightings(y))))


def _releases(y: np.ndarray, process: Process) -> tuple[np.ndarray, np.ndarray]:
    """For each release, a key of its occasion and state and those of any next capture, and its data set."""
    sets, units, occasions = np.nonzero(y > 0)
    event = 1 + occasions * 128 + y[sets, units, occasions]
    same_animal = np.r_[(units[1:] == units[:-1]) & (sets[1:] == sets[:-1]), False]
    released = y[sets, units, occasions] != process.dead_code
    return (event * _EVENTS + np.roll(event, -1) * same_animal)[released], sets[released]


def m_array(y: np.ndarray, process: Process) -> np.ndarray:
    return _freeman_tukey(_tally(*_releases(y, process), len(y)))


def overdispersion(y: np.ndarray, process: Process) -> np.ndarray:
    """The variance of detections over the binomial one, on looks when the unit was known to be there."""
    ratios = []
    for histories in y[:2]:
        present = process.known_present(histories)
        looks, seen = count_detections(present), count_detections(present & (histories > 0))
        rate = seen.sum() / max(1, looks.sum())
        ratios.append(((seen - rate * looks) ** 2).sum() / max(1e-9, looks.sum() * rate * (1 - rate)))
    return np.array(ratios)


def detections_by_occasion(y: np.ndarray, process: Process) -> np.ndarray:
    """The shares see every occasion, and survival. The rates are free of the noise in how many were there."""
    return _shares_by_occasion(y, process) + _rates_by_occasion(y, process)


def _by_occasion(cells: np.ndarray) -> np.ndarray:
    return np.einsum("sut->st", cells, dtype=np.int32)


def _rates_by_occasion(y: np.ndarray, process: Process) -> np.ndarray:
    """Hits and misses on the looks when the unit was known to be there."""
    present = process.known_present(y.reshape(-1, y.shape[2])).reshape(y.shape)
    looks, expected_looks = _observed_and_expected(_by_occasion(present))
    hits, expected_hits = _observed_and_expected(_by_occasion(present & (y > 0)))
    rate = np.divide(expected_hits, expected_looks, out=np.full(y.shape[2], 0.5), where=expected_looks > 0)
    return _distance(hits, looks * rate) + _distance(looks - hits, looks * (1 - rate))


def _shares_by_occasion(y: np.ndarray, process: Process) -> np.ndarray:
    """How the detections are shared among occasions. Their total would add noise that all have in common."""
    given = (process.template(y[0]) > 0).sum(axis=0)
    observed, expected = _observed_and_expected(_by_occasion(process.sightings(y) > 0) - given)
    expected = expected * observed.sum(axis=1, keepdims=True) / max(expected.sum(), 1e-9)
    return _distance(observed, expected)


def serial_dependence(y: np.ndarray, process: Process) -> np.ndarray:
    """The excess of detections in a row, over what each unit's own would give in a random order.

    It counts the looks when the unit was known to be there, so neither absence nor heterogeneity adds to it.
    """
    histories = y.reshape(-1, y.shape[2])
    present = process.known_present(histories)
    seen = present & (histories > 0)
    looks, detections = count_detections(present), count_detections(seen)
    pairs, in_a_row = (count_detections(cells[:, 1:] & cells[:, :-1]) for cells in (present, seen))
    by_chance = pairs * (detections * (detections - 1.0)) / np.maximum(looks * (looks - 1.0), 1)
    excess, pairs = (values.reshape(y.shape[:2]).sum(axis=1) for values in (in_a_row - by_chance, pairs))
    observed, expected = _observed_and_expected(excess / np.sqrt(np.maximum(pairs, 1)))
    return abs(observed - expected)


def new_by_occasion(y: np.ndarray, process: Process) -> np.ndarray:
    return _freeman_tukey(_by_unit((y > 0).argmax(axis=2)))


def uncertain_by_unit(y: np.ndarray, process: Process) -> np.ndarray:
    """Freeman-Tukey, on how many units have each number of uncertain records and of others."""
    uncertain = count_detections(y == process.uncertain_code)
    return _freeman_tukey(_by_unit(count_detections(y) * (y.shape[2] + 1) + uncertain))


def uncertain_by_occasion(y: np.ndarray, process: Process) -> np.ndarray:
    """The share of each occasion's records that are uncertain, however many it has."""
    records, expected_records = _observed_and_expected(_by_occasion(y > 0))
    uncertain, expected = _observed_and_expected(_by_occasion(y == process.uncertain_code))
    share = np.divide(expected, expected_records, out=np.full(y.shape[2], 0.5), where=expected_records > 0)
    return _distance(uncertain, records * share) + _distance(records - uncertain, records * (1 - share))


def recoveries_by_occasion(y: np.ndarray, process: Process) -> np.ndarray:
    return _freeman_tukey(_by_occasion(y == process.dead_code))


def recoveries_since_marking(y: np.ndarray, process: Process) -> np.ndarray:
    sets, units, occasions = np.nonzero(y == process.dead_code)
    return _freeman_tukey(_tally(occasions - (y[0] > 0).argmax(axis=1)[units], sets, len(y)))


class _Seasons(NamedTuple):
    """Each is (data set, unit, season), and counts only the surveys that were made."""

    looks: np.ndarray
    captures: np.ndarray
    before: np.ndarray  # the misses before the first capture
    after: np.ndarray  # and those after the last

    @classmethod
    def of(cls, y: np.ndarray, process: Process) -> "_Seasons":
        found = []
        for part in np.split(y, np.cumsum(process.visits_by_season(y.shape[2]))[:-1], axis=2):
            looked, caught = part != NO_SURVEY, part > 0
            before = looked & ~np.logical_or.accumulate(caught, axis=2)
            after = looked[..., ::-1] & ~np.logical_or.accumulate(caught[..., ::-1], axis=2)
            found.append([count_detections(cells) for cells in (looked, caught, before, after)])
        return cls(*np.stack(found, axis=-1))


def behavioural_response(y: np.ndarray, process: Process) -> np.ndarray:
    """The misses before a season's first capture, less those after its last.

    In a random order they balance, whatever the animal's own detection. One that learns to like the traps
    has more before, and one that shuns them more after.
    """
    seasons = _Seasons.of(y, process)
    observed, expected = _observed_and_expected((seasons.before - seasons.after).sum(axis=(1, 2)))
    return abs(observed - expected)


def closure(y: np.ndarray, process: Process) -> np.ndarray:
    """The misses outside a season's first and last capture, over what a random order would give.

    An animal that comes late or leaves early has its captures close together.
    """
    looks, captures, before, after = _Seasons.of(y, process)
    excess = (before + after - 2 * (looks - captures) / (captures + 1)) * (captures > 1)
    observed, expected = _observed_and_expected(excess.sum(axis=(1, 2)))
    return observed - expected


def _share_alone(keys: np.ndarray) -> float:
    return float((np.unique(keys, return_counts=True)[1] == 1).sum() / len(keys)) if len(keys) else 1.0


def share_of_unique_histories(y: np.ndarray, process: Process) -> float:
    """In one data set, among the units with a detection that the model does not take as given."""
    return _share_alone(_history_keys(y)[count_detections(y) > count_detections(process.template(y))])


def share_of_unique_recaptures(y: np.ndarray, process: Process) -> float:
    """In one data set, the recaptures that have a cell of the m-array to themselves."""
    keys = _releases(y[None], process)[0]
    return _share_alone(keys[keys % _EVENTS > 0])
