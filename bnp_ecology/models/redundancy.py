"""Which quantities the likelihood cannot tell, found from the directions in which it is flat."""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, logit

from bnp_ecology.data.pooling import pool_rows
from bnp_ecology.heterogeneity import Homogeneous
from bnp_ecology.heterogeneity.form import Values
from bnp_ecology.models.losses import Losses
from bnp_ecology.models.specification import Specification, stack_draws

_STEP = 1e-4
# Central differences are good to about the square of the step.
_FLAT, _MOVES = 1e-7, 1e-4
_DETECTION = 0.43
_CELLS_AT_ONCE = 500_000
_MOST_COORDINATES = 1000
_SIMULATED = 4000

type Quantity = Callable[[Specification, Values], np.ndarray]


class Redundancy:
    """A quantity is not identified if it can move while the likelihood of every history stays the same.

    This is judged with one detection group and with covariates that have no effect, since what only a
    mixture or the bend of the logit separates is left to the prior in practice. Random effects are held.
    """

    def __init__(self, model: Specification, draws: Values | None = None) -> None:
        """It is judged near the mean of the draws, or before there are any, at unremarkable values."""
        specification = self._specification = _with(model, form=Homogeneous())
        priors, mixture, draws = specification.priors, model.form, draws or _unremarkable(model)
        self._point = {
            name: each.mean(axis=0)
            for name, each in draws.items()
            if name not in mixture.dims and name != mixture.labels
        } | {"p": draws["p"][0] if "p" in specification.fixed else np.array(_DETECTION)}
        # Each free variable's support and directions. Those of coefficients are whitened, so have no unit.
        self._free: dict[str, tuple[str, np.ndarray]] = {}
        for name, parameter in specification.parameters.items():
            predictor, coefficients = specification.predictors.get(name), f"{name}_coef"
            has_intercept = predictor is not None and predictor.has_intercept
            if not has_intercept and (name not in priors or priors[name].family != "fixed"):
                own = f"{name}_centre" if f"{name}_centre" in self._point else name
                self._free[own] = parameter.prior.support, np.eye(self._point[own].size)
            if predictor and predictor.terms and priors[coefficients].family != "fixed":
                directions = predictor.basis.T
                level = np.zeros(len(predictor.terms))
                if has_intercept:
                    centred = directions - np.outer(directions @ predictor.mean, predictor.constant)
                    directions = np.vstack([predictor.constant, centred])
                    level = predictor.constant * (predictor.mean @ self._point[coefficients])
                self._point[coefficients] = level
                self._free[coefficients] = "real", directions
        self._size = sum(len(directions) for _, directions in self._free.values())
        self.is_tested = self._size <= _MOST_COORDINATES

    def _slopes(self, quantity: Quantity, directions: np.ndarray) -> np.ndarray:
        """(direction, ...)."""
        steps = np.vstack([directions, -directions]) * _STEP
        values = {name: np.broadcast_to(at, (len(steps), *at.shape)) for name, at in self._point.items()}
        start = 0
        for name, (support, own) in self._free.items():
            shift = steps[:, start : start + len(own)] @ own
            values[name] = _moved(values[name], shift.reshape(values[name].shape), support)
            start += len(own)
        ahead, behind = np.split(quantity(self._specification, values), 2)
        with np.errstate(invalid="ignore"):
            return np.nan_to_num((ahead - behind) / (2 * _STEP), posinf=0, neginf=0)

    def _histories(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows of the data, and a history for each. Simulated ones stand for what the design could give."""
        specification, examples = self._specification, self._specification.pool.examples
        process, rows = specification.process, np.resize(examples, _SIMULATED)
        inputs = specification.inputs({name: at[None] for name, at in self._point.items()}, rows)
        y, inputs = stack_draws(specification.histories[rows], inputs)
        rng = np.random.default_rng(0)
        if process.conditions_on_being_seen:
            # Without its losses, a removal study would seem to have recaptures.
            y = Losses(specification).applied(rng, process.simulate(rng, specification.surveys[rows], inputs))
        else:
            y = process.simulate(rng, process.template(y), inputs)
        distinct = pool_rows(rows, y).examples
        return np.r_[examples, rows[distinct]], np.vstack([specification.histories[examples], y[distinct]])

    @cached_property
    def _flat(self) -> np.ndarray:
        """(direction, coordinate). Each batch of histories can only narrow them, so most are never read."""
        flat = np.eye(self._size if self.is_tested else 0)
        of_data, histories = self._histories()
        specification = _with(
            self._specification, histories=histories, surveys=self._specification.surveys[of_data]
        )
        rows = np.random.default_rng(0).permutation(len(histories))
        cost = specification.data.n_occasions * specification.process.relative_cost
        seen = np.zeros((len(flat), 0))
        while len(flat) and len(rows):
            some, rows = np.split(rows, [max(1, _CELLS_AT_ONCE // (len(flat) * cost))])

            def log_likelihood(model: Specification, values: Values, some: np.ndarray = some) -> np.ndarray:
                return specification.log_likelihood(model.inputs(values, of_data[some]), some)[..., 0]

            seen = np.hstack([seen, self._slopes(log_likelihood, flat)])
            directions, sizes, _ = np.linalg.svd(seen, full_matrices=seen.shape[1] < len(seen))
            # Only steep directions are dropped on the way, so that those left stay accurate.
            steep = (sizes > (1e-2 if len(rows) else _FLAT * np.sqrt(seen.size))).sum()
            flat, seen = directions.T[steep:] @ flat, directions.T[steep:] @ seen
            seen = np.linalg.qr(seen.T, mode="r").T if seen.size else seen
        return flat

    def leaves_open(self, quantity: Quantity) -> np.ndarray:
        """For each entry of a quantity that is given as (draw, ...). A single False serves for all."""
        if not len(self._flat):
            return np.array(False)
        return np.linalg.norm(self._slopes(quantity, self._flat), axis=0) > _MOVES


def _unremarkable(specification: Specification) -> dict[str, np.ndarray]:
    """One draw of what the likelihood takes. No two entries are equal, as that could hide a difference."""
    rng, dims, coords = np.random.default_rng(0), specification.dims, specification.coords

    def shape_of(name: str) -> list[int]:
        return [len(coords[dim]) for dim in dims.get(name, ())]

    values = {}
    for parameter in specification.process.parameters:
        name, predictor = parameter.name, specification.predictors.get(parameter.name)
        for own in [name, f"{name}_centre"] if predictor and predictor.is_centred else [name]:
            values[own] = np.array(rng.uniform(0.5, 0.75, shape_of(own)))
            if specification.parameters[name].prior.support == "simplex":
                values[own] /= values[own].sum(axis=-1, keepdims=True)
    for name, predictor in specification.predictors.items():
        level = predictor.constant / 2 if predictor.has_intercept else np.zeros(len(predictor.terms))
        values[f"{name}_coef"] = level
        values |= {term: np.zeros(len(each.levels)) for each in predictor.groupings for term in each.terms}
        values |= {each.weights: np.zeros(shape_of(each.weights)) for each in predictor.smooths}
    for name in specification.fixed:
        numbers = np.array(specification.priors[name].numbers)
        values[name] = np.resize(numbers, () if name == "p" else shape_of(name))
    return {name: value[None] for name, value in values.items()}


def _with(specification: Specification, **changes: Any) -> Specification:
    changed = copy(specification)
    vars(changed).update(changes)
    return changed


def _moved(at: np.ndarray, shift: np.ndarray, support: str) -> np.ndarray:
    if support == "real":
        return at + shift
    if support == "probability":
        return expit(logit(at) + shift)
    scaled = at * np.exp(shift)
    return scaled / scaled.sum(axis=-1, keepdims=True) if support == "simplex" else scaled
