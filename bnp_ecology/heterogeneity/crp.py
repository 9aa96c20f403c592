"""The Chinese restaurant process as a PyMC distribution."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob

from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.drawing import DrawnRV
from bnp_ecology.numerics.arrays import Array

CAP_REACHED = (
    "The number of groups reached its cap, which cuts off part of the posterior. "
    "Fit again with a larger max_groups."
)


class CRPRV(DrawnRV):
    """Its own type, so that PyMC gives it to Algorithm8."""

    name = "crp"
    gives_labels = True
    _print_name = ("CRP", "\\operatorname{CRP}")


def _draw_labels(rng: np.random.Generator, template: np.ndarray, alpha: Any, slots: Any) -> np.ndarray:
    before = np.arange(len(template))
    opens = rng.random(len(template)) * (before + alpha) >= before
    opens &= opens.cumsum() <= slots
    # A unit that opens no group copies an earlier unit, which picks groups in proportion to their size.
    copied = np.where(opens, before, (rng.random(len(template)) * before).astype(int))
    while not opens[copied].all():
        copied = copied[copied]
    return rng.permutation(int(slots))[(opens.cumsum() - 1)[copied]]


class CRP:
    """Group labels from the Chinese restaurant process with concentration ``alpha``.

    Labels run from 0 to ``max_groups - 1``, so that they can index an array of group parameters.
    Which label a group gets is random. PyMC samples them with :class:`Algorithm8`.

    Give the number of units as ``shape``, or in a model as ``dims``.

    Examples
    --------
    >>> import bnp_ecology as be, pymc as pm
    >>> with pm.Model():
    ...     group = be.CRP("group", pm.Gamma("alpha", 1, 1), max_groups=20, shape=50)
    ...     p_of_each_unit = pm.Uniform("p", shape=20)[group]
    >>> p_of_each_unit.ndim
    1
    """

    def __new__(cls, name: str, alpha: Any, *, max_groups: int, shape: Any = None, dims: Any = None) -> Any:
        model = pm.modelcontext(None)
        if shape is None and dims is not None:
            shape = [len(model.coords[dim]) for dim in np.atleast_1d(dims)]
        return model.register_rv(cls.dist(alpha, max_groups=max_groups, shape=shape), name, dims=dims)

    @staticmethod
    def dist(alpha: Any, *, max_groups: int, shape: Any) -> Any:
        alpha = pt.as_tensor(alpha).astype("float64")
        if shape is None or np.size(shape) != 1 or alpha.ndim or max_groups < 1:
            raise DataError(
                "CRP takes one alpha, a positive max_groups, and the number of units as shape or dims."
            )
        template = pt.constant(np.zeros(shape, np.int16 if max_groups < 2**15 else np.int64))
        return CRPRV.build(_draw_labels, template, alpha, pt.constant(max_groups, dtype="int64"))


def concentration_and_slots(labels: Array) -> tuple[Array, int]:
    _, _, alpha, slots = labels.owner.inputs
    return alpha, int(slots.data)


@_support_point.register(CRPRV)
def _one_group(op: CRPRV, rv: Array, rng: Array, template: Array, *others: Array) -> Array:
    return template


@_logprob.register(CRPRV)
def _log_probability(
    op: CRPRV, values: Sequence[Array], rng: Array, template: Array, alpha: Array, slots: Array, **_: Any
) -> Array:
    (labels,) = values
    sizes = pt.zeros((slots,))[pt.clip(labels, 0, slots - 1)].inc(1)
    groups = (sizes > 0).sum()
    partition = (
        groups * pt.log(alpha)
        + pt.gammaln(pt.maximum(sizes, 1)).sum()
        + pt.gammaln(alpha)
        - pt.gammaln(alpha + labels.shape[0])
    )
    naming = pt.gammaln(slots - groups + 1.0) - pt.gammaln(slots + 1.0)
    valid = pt.all((labels >= 0) & (labels < slots))
    return check_parameters(pt.where(valid, partition + naming, -np.inf), alpha > 0, msg="alpha > 0")
