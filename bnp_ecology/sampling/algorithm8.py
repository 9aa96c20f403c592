"""The step method for CRP labels."""

import warnings
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState
from pymc.util import get_random_generator, get_value_vars_from_user_vars
from pytensor.graph.traversal import ancestors

from bnp_ecology.errors import ConvergenceWarning, DataError
from bnp_ecology.heterogeneity.crp import CAP_REACHED, CRPRV, concentration_and_slots
from bnp_ecology.models.building import is_as_built, model_of, specification_of
from bnp_ecology.numerics.arrays import Array, expit, logit
from bnp_ecology.priors import draw_beta
from bnp_ecology.sampling.algorithm8_kernels import reseat_among_slots, reseat_until_new_group

type Point = dict[str, np.ndarray]

_AUXILIARIES = 3
_DETECTION_STEP_SIZES = (2.0, 1.0, 0.4, 0.1)
_CHECKS_A_SWEEP = 16


def _owned_variables(model: pm.Model | None) -> list[Array]:
    """The labels, ``p`` and ``alpha`` of an unchanged factory model whose priors the updates assume."""
    specification = model and specification_of(model)
    if not (model and specification and specification.form.labels and is_as_built(model)):
        return []
    if specification.priors["p"].family != "beta" or specification.priors["alpha"].family not in (
        "gamma",
        "fixed",
    ):
        return []
    return [model[name] for name in ("labels", "p", "alpha") if name in model.named_vars]


def escobar_west(
    rng: np.random.Generator, alpha: float, groups: int, units: int, shape: float, rate: float
) -> float:
    """A Gibbs update of the concentration under a Gamma prior (Escobar and West 1995)."""
    rate -= np.log(rng.beta(alpha + 1, units))
    odds = (shape + groups - 1) / (units * rate)
    return max(rng.gamma(shape + groups - (rng.random() > odds / (1 + odds)), 1 / rate), 1e-300)


def _compile(model: pm.Model, outputs: Sequence[Array]) -> Any:
    return model.compile_fn(list(outputs), inputs=model.value_vars, on_unused_input="ignore")


class _FactoryUpdate:
    """Labels, occupied groups and concentration together, for a model as a factory built it."""

    def __init__(self, model: pm.Model) -> None:
        specification = specification_of(model)
        assert specification is not None
        self.specification, self.row_of_unit = specification, specification.unit_index
        self.names = {rv.name: model.rvs_to_values[rv].name for rv in _owned_variables(model)}
        shared = [
            rv for rv in model.unobserved_RVs if rv.name not in (*self.names, specification.form.group_count)
        ]
        self.shared_names = [rv.name for rv in shared]
        self.shared = _compile(model, model.replace_rvs_by_values(shared))

    def __call__(self, rng: np.random.Generator, point: Point) -> Point:
        priors, names = self.specification.priors, self.names
        lower, upper = priors["p"].bounds
        values = {
            name: value[None] for name, value in zip(self.shared_names, self.shared(point), strict=True)
        }
        labels = point["labels"].astype(np.int64)
        p = lower + (upper - lower) * expit(point[names["p"]])
        alpha = float(np.exp(point[names["alpha"]])) if "alpha" in names else priors["alpha"].numbers[0]

        sizes = self._update_labels(rng, values, labels, p, alpha)
        self._update_occupied_groups(rng, values, labels, p, np.flatnonzero(sizes))
        # Empty slots are no part of the chain's state, but they are part of the model, so they follow the
        # prior.
        p[sizes == 0] = draw_beta(priors["p"], rng, (sizes == 0).sum())
        update = {
            "labels": labels.astype(point["labels"].dtype),
            names["p"]: logit((p - lower) / (upper - lower)),
        }
        if "alpha" in names:
            alpha = escobar_west(rng, alpha, int((sizes > 0).sum()), len(labels), *priors["alpha"].numbers)
            update[names["alpha"]] = np.array(np.log(alpha))
        return point | update

    def _log_likelihood(self, values: Point, p: np.ndarray, by_unit: bool = False) -> np.ndarray:
        rows = self.specification.pool.examples[self.row_of_unit if by_unit else slice(None)]
        inputs = self.specification.inputs(values, rows, np.atleast_2d(p)[None])
        return self.specification.log_likelihood(inputs, rows)[0]

    def _update_labels(
        self, rng: np.random.Generator, values: Point, labels: np.ndarray, p: np.ndarray, alpha: float
    ) -> np.ndarray:
        sizes = np.bincount(labels, minlength=len(p))
        in_group = np.zeros((len(self.specification.pool.examples), len(p)))
        in_group[:, sizes > 0] = self._log_likelihood(values, p[sizes > 0])
        fresh = draw_beta(self.specification.priors["p"], rng, (len(labels), _AUXILIARIES))
        in_fresh = self._log_likelihood(values, fresh, by_unit=True)
        unit = -1
        while True:
            unit, taken = reseat_until_new_group(
                rng, unit + 1, labels, sizes, alpha, self.row_of_unit, in_group, in_fresh
            )
            if unit == len(labels):
                return sizes
            p[labels[unit]] = fresh[unit, taken]
            in_group[:, labels[unit]] = self._log_likelihood(values, fresh[unit, taken])[:, 0]

    def _update_occupied_groups(
        self, rng: np.random.Generator, values: Point, labels: np.ndarray, p: np.ndarray, occupied: np.ndarray
    ) -> None:
        a, b, lower, upper = self.specification.priors["p"].numbers
        members = np.zeros((len(self.specification.pool.examples), len(occupied)))
        np.add.at(members, (self.row_of_unit, np.searchsorted(occupied, labels)), 1)

        def log_density(candidate: np.ndarray) -> np.ndarray:
            likelihood = (members * self._log_likelihood(values, candidate)).sum(axis=0)
            return likelihood + a * np.log(candidate) + b * np.log1p(-candidate)

        current = log_density(p[occupied])
        for size in _DETECTION_STEP_SIZES:
            proposal = expit(logit(p[occupied]) + size * rng.standard_normal(len(occupied)))
            inside = (proposal > lower) & (proposal < upper)
            proposed = log_density(np.where(inside, proposal, p[occupied]))
            accepted = inside & (-rng.standard_exponential(len(occupied)) < proposed - current)
            p[occupied[accepted]], current[accepted] = proposal[accepted], proposed[accepted]


class _GeneralUpdate:
    """The labels alone, in any model.

    The terms that have one value a unit drive the proposal. A Metropolis test against the model's whole
    log-probability then accounts for every other term, and always passes when there is none.
    """

    def __init__(self, model: pm.Model, labels: Array) -> None:
        value = model.rvs_to_values[labels]
        alpha, self.slots = concentration_and_slots(labels)
        self.name, units = value.name, labels.type.shape[0]
        others = [term for term in (*model.basic_RVs, *model.potentials) if term is not labels]
        terms = (
            [term for term in model.logp(others, sum=False) if value in ancestors([term])] if others else []
        )
        start = model.initial_point()
        shapes = _compile(model, [term.shape for term in terms])(start) if terms else []
        by_unit = [
            term.reshape((units, -1)).sum(axis=1)
            for term, shape in zip(terms, shapes, strict=True)
            if len(shape) and shape[0] == units
        ]
        self.by_unit = _compile(model, [sum(by_unit, pt.zeros(units))])
        self.total = _compile(model, [sum((term.sum() for term in terms), pt.zeros(()))])
        self.alpha = _compile(model, model.replace_rvs_by_values([alpha + 0]))

    def __call__(self, rng: np.random.Generator, point: Point) -> Point:
        labels, kind = point[self.name].astype(np.int64), point[self.name].dtype
        columns = [
            self.by_unit(point | {self.name: np.full(len(labels), slot, kind)})[0]
            for slot in range(self.slots)
        ]
        in_slot = np.nan_to_num(np.column_stack(columns), nan=-1e6, neginf=-1e6)
        alpha = float(self.alpha(point)[0])

        def unexplained(candidate: np.ndarray) -> float:
            total = self.total(point | {self.name: candidate.astype(kind)})[0]
            return float(total - in_slot[np.arange(len(candidate)), candidate].sum())

        current = unexplained(labels)
        # Units in random order make the proposal reversible.
        for units in np.array_split(rng.permutation(len(labels)), min(len(labels), _CHECKS_A_SWEEP)):
            proposal = labels.copy()
            reseat_among_slots(rng, units, proposal, alpha, in_slot)
            proposed = unexplained(proposal)
            if -rng.standard_exponential() < proposed - current:
                labels, current = proposal, proposed
        return point | {self.name: labels.astype(kind)}


class Algorithm8(BlockedStep):
    """Neal's (2000) Algorithm 8 for the labels of a :class:`CRP`. PyMC assigns it by itself.

    In a factory's model it also updates the occupied groups' ``p``, and ``alpha`` by the method of Escobar
    and West. In any other model, or once a term has been added, it updates the labels against the whole
    log-probability and leaves the rest to PyMC's samplers.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> with be.cjs_nonparametric(be.CaptureData(["110", "101", "100"]), method="crp"):
    ...     step = be.Algorithm8()  # for pm.sample(step=step)
    >>> sorted(variable.name for variable in step.vars)
    ['alpha_log__', 'labels', 'p_interval__']
    """

    name = "algorithm8"
    _state_class = StepMethodState
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"reached_max_groups": (bool, [])}

    def __init__(
        self, vars: Sequence[Array] | None = None, *, model: pm.Model | None = None, rng: Any = None, **_: Any
    ) -> None:
        model = pm.modelcontext(model)
        owned = _owned_variables(model)
        if vars is None:
            vars = owned or [rv for rv in model.free_RVs if isinstance(rv.owner.op, CRPRV)]
        self.vars = get_value_vars_from_user_vars(vars, model)
        self.var_names = [value.name for value in self.vars]
        self.rng = get_random_generator(rng)
        rvs = [model.values_to_rvs[value] for value in self.vars]
        labels = [rv for rv in rvs if isinstance(rv.owner.op, CRPRV)]
        self._slots = {model.rvs_to_values[rv].name: concentration_and_slots(rv)[1] for rv in labels}
        self._updates: list[Any]
        if owned and set(rvs) == set(owned):
            self._updates = [_FactoryUpdate(model)]
        elif labels and len(labels) == len(rvs):
            self._updates = [_GeneralUpdate(model, rv) for rv in labels]
        else:
            raise DataError(
                "Algorithm8 takes the labels of a be.CRP. Leave other variables to PyMC's samplers."
            )
        self.tune, self._warned = True, False

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self.tune, self._warned = True, False

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        for update in self._updates:
            point = update(self.rng, point)
        full = any(
            len(np.unique(point[name])) == slots < len(point[name]) for name, slots in self._slots.items()
        )
        if full and not (self.tune or self._warned):
            self._warned = True
            warnings.warn(CAP_REACHED, ConvergenceWarning, stacklevel=2)
        return point, [{"reached_max_groups": full}]

    @staticmethod
    def competence(var: Array, has_grad: bool) -> int:
        if isinstance(var.owner.op, CRPRV):
            return Competence.IDEAL
        return Competence.IDEAL if var in _owned_variables(model_of(var)) else Competence.INCOMPATIBLE
