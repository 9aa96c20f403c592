"""Parameters that the design of the model leaves the data unable to separate."""

from collections.abc import Mapping
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from bnp_ecology.heterogeneity.form import Values
from bnp_ecology.likelihoods.parameters import FREE
from bnp_ecology.likelihoods.process import Inseparable
from bnp_ecology.models.expected_counts import expected_counts
from bnp_ecology.models.redundancy import Redundancy
from bnp_ecology.models.specification import Specification
from bnp_ecology.models.strata import Strata

# With this many surveys, a model without formulas identifies its count.
_ENOUGH_SURVEYS = 3
_REDUNDANCIES: WeakKeyDictionary[Specification, Redundancy] = WeakKeyDictionary()


def confounded(specification: Specification) -> list[str]:
    cautions = [caution for predictor in specification.predictors.values() for caution in predictor.cautions]
    found = [caution for _, caution in inseparable(specification)]
    if not found and _leaves_the_count_open(specification):
        name = specification.process.headline
        found.append(
            f"{name} is not identified: in this model, other values of it fit every history just as well, so "
            f"the prior decides it. Do not report {name}. The chance of a first capture must be tied to that "
            "on other occasions or to that of a recapture, so simplify the formulas, or fix a value."
        )
    return cautions + found


def inseparable(specification: Specification) -> list[Inseparable]:
    """What the process calls inseparable, the formulas leave free, and nothing else settles."""
    predictors, y = specification.predictors, specification.histories[specification.rows]
    return [
        each
        for each in specification.process.inseparable(y, specification.data.occasions)
        if all(
            name in predictors and predictors[name].spans(step, specification.uses(name))
            for name, step in each.steps.items()
        )
        and not (may_be_settled(specification, each.steps) and _is_settled(specification, each.steps))
    ]


def may_be_settled(specification: Specification, steps: Mapping[str, int]) -> bool:
    """Whether a fixed cell, or the first captures, bear on these. Only the numerical test can then say."""
    for name, step in steps.items():
        rows = np.flatnonzero(specification.uses(name)[:, step])
        if (fixed := specification.fixed_in(name, rows)) is not None and (fixed[:, step] != FREE).any():
            return True
    return specification.process.conditions_on_being_seen


def _redundancy(specification: Specification) -> Redundancy:
    if specification not in _REDUNDANCIES:
        _REDUNDANCIES[specification] = Redundancy(specification)
    return _REDUNDANCIES[specification]


def _at_step(name: str, step: int, specification: Specification, values: Values) -> np.ndarray:
    predictor, rows = specification.predictors[name], np.flatnonzero(specification.uses(name)[:, step])
    cells = predictor.cells(np.unique(specification.index_of(predictor.design.index, rows)[:, step]))
    return specification.real_values(name, values, cells, predictor.evaluate(values, cells))


def _is_settled(specification: Specification, steps: Mapping[str, int]) -> bool:
    redundancy = _redundancy(specification)
    return redundancy.is_tested and not any(
        redundancy.leaves_open(partial(_at_step, name, step)).any() for name, step in steps.items()
    )


def _leaves_the_count_open(specification: Specification) -> bool:
    if not specification.process.conditions_on_being_seen or (
        not specification.predictors and (specification.surveys == 0).sum(axis=1).max() >= _ENOUGH_SURVEYS
    ):
        return False
    everyone, name = Strata.by(specification.data, []), specification.process.headline

    def count(model: Specification, values: Values) -> np.ndarray:
        return np.log(expected_counts(model, values, everyone)[name])

    return bool(_redundancy(specification).leaves_open(count).any())
