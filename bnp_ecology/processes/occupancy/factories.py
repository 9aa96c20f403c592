"""The single-season occupancy models that users build."""

from collections.abc import Mapping
from typing import Any

import pymc as pm

from bnp_ecology.data import OccupancyData
from bnp_ecology.heterogeneity import DEFAULT_FORM, DirichletProcess, FiniteMixture, Form, Homogeneous
from bnp_ecology.models.building import build
from bnp_ecology.models.specification import Specification
from bnp_ecology.processes.occupancy.process import OccupancyProcess


def occupancy_model(
    data: OccupancyData,
    form: Form = DEFAULT_FORM,
    *,
    psi: str | None = None,
    p: str | None = None,
    priors: Mapping[str, Any] | None = None,
) -> pm.Model:
    """The single-season occupancy model: occupancy ``psi`` and detection ``p``.

    The arguments are those of :func:`cjs_model`.
    """
    return build(Specification(OccupancyProcess, data, form, priors, {"psi": psi, "p": p}))


def occupancy_homogeneous(data: OccupancyData, **options: Any) -> pm.Model:
    """:func:`occupancy_model` with one detection probability."""
    return occupancy_model(data, Homogeneous(), **options)


def occupancy_finite_mixture(
    data: OccupancyData, k: int, *, weights: Any = "equal", **options: Any
) -> pm.Model:
    """:func:`occupancy_model` with ``k`` detection groups."""
    return occupancy_model(data, FiniteMixture(k, weights), **options)


def occupancy_nonparametric(
    data: OccupancyData, *, method: Any = "stick_breaking", **options: Any
) -> pm.Model:
    """:func:`occupancy_model` with a Dirichlet process."""
    return occupancy_model(data, DirichletProcess(method), **options)
