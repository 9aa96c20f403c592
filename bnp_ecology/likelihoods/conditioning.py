"""Tells users of ``pm.compute_log_likelihood`` when its result is given the group labels."""

import inspect
from collections.abc import Sequence

from pymc.stats import compute_log_likelihood
from pytensor.graph.traversal import ancestors

from bnp_ecology.errors import warn
from bnp_ecology.likelihoods.drawing import DrawnRV
from bnp_ecology.numerics.arrays import Array

_CONDITIONAL = (
    "This log-likelihood is conditional on each unit's CRP label, so az.loo and az.compare would score the "
    "prediction of a unit whose group is known. For the marginal one, which scores a new unit, use be.loo or "
    "be.to_arviz on a factory's model, or be.stick_breaking in a model of your own."
)


def depends_on_labels(arrays: Sequence[Array]) -> bool:
    operations = (variable.owner.op for variable in ancestors(arrays) if variable.owner)
    return any(isinstance(op, DrawnRV) and op.gives_labels for op in operations)


def warn_if_scoring() -> None:
    """Samplers ask for the same log-probability, and PyMC has no hook that tells the two apart."""
    frame = inspect.currentframe()
    while frame and frame.f_code is not compute_log_likelihood.__code__:
        frame = frame.f_back
    # Our own functions know which kind they are getting.
    if frame and frame.f_back and not frame.f_back.f_globals.get("__name__", "").startswith("bnp_ecology."):
        warn([_CONDITIONAL], UserWarning)
