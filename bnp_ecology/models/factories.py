"""The models that users build."""

from collections.abc import Mapping
from typing import Any

import pymc as pm

from bnp_ecology.data import CaptureData, OccupancyData
from bnp_ecology.heterogeneity import DirichletProcess, FiniteMixture, Form, Homogeneous
from bnp_ecology.models.building import build
from bnp_ecology.models.specification import Specification
from bnp_ecology.processes.cjs.process import CJSProcess
from bnp_ecology.processes.dynamic.process import DynamicProcess
from bnp_ecology.processes.multistate.process import MultistateProcess
from bnp_ecology.processes.occupancy.process import OccupancyProcess

_DEFAULT_FORM = DirichletProcess()


def cjs_model(
    data: CaptureData,
    form: Form = _DEFAULT_FORM,
    *,
    phi: str | None = None,
    p: str | None = None,
    priors: Mapping[str, Any] | None = None,
) -> pm.Model:
    """The Cormack-Jolly-Seber model: survival ``phi`` and detection ``p``, given the first capture.

    ``form`` says how detection varies between animals. ``phi`` and ``p`` take formulas, such as
    ``"~ sex + time"``. ``priors`` replaces any prior by name with an unnamed PyMC distribution, as in
    ``{"phi": pm.Beta.dist(8, 2)}``.
    """
    return build(Specification(CJSProcess, data, form, priors, {"phi": phi, "p": p}))


def occupancy_model(
    data: OccupancyData,
    form: Form = _DEFAULT_FORM,
    *,
    psi: str | None = None,
    p: str | None = None,
    priors: Mapping[str, Any] | None = None,
) -> pm.Model:
    """The single-season occupancy model: occupancy ``psi`` and detection ``p``.

    The arguments are those of :func:`cjs_model`.
    """
    return build(Specification(OccupancyProcess, data, form, priors, {"psi": psi, "p": p}))


def dynamic_occupancy_model(
    data: OccupancyData,
    form: Form = _DEFAULT_FORM,
    *,
    psi: str | None = None,
    colonisation: str | None = None,
    extinction: str | None = None,
    p: str | None = None,
    priors: Mapping[str, Any] | None = None,
) -> pm.Model:
    """Occupancy over several seasons: ``psi`` in the first, then ``colonisation`` and ``extinction``.

    A site keeps its detection group from season to season. The arguments are those of :func:`cjs_model`.
    """
    formulas = {"psi": psi, "colonisation": colonisation, "extinction": extinction, "p": p}
    return build(Specification(DynamicProcess, data, form, priors, formulas))


def multistate_model(
    data: CaptureData,
    form: Form = _DEFAULT_FORM,
    *,
    phi: str | None = None,
    movement: str | None = None,
    p: str | None = None,
    priors: Mapping[str, Any] | None = None,
) -> pm.Model:
    """The Arnason-Schwarz model: ``phi`` by state, a ``movement`` matrix, and detection by state.

    A group sets ``p`` in the first state, and each later state adds its ``p_offset`` on the logit scale.
    A formula's slopes are shared by the states. The arguments are those of :func:`cjs_model`.
    """
    return build(
        Specification(MultistateProcess, data, form, priors, {"phi": phi, "movement": movement, "p": p})
    )


def cjs_homogeneous(data: CaptureData, **options: Any) -> pm.Model:
    """:func:`cjs_model` with one detection probability."""
    return cjs_model(data, Homogeneous(), **options)


def cjs_finite_mixture(data: CaptureData, k: int, *, weights: Any = "equal", **options: Any) -> pm.Model:
    """:func:`cjs_model` with ``k`` detection groups."""
    return cjs_model(data, FiniteMixture(k, weights), **options)


def cjs_nonparametric(data: CaptureData, *, method: Any = "stick_breaking", **options: Any) -> pm.Model:
    """:func:`cjs_model` with a Dirichlet process."""
    return cjs_model(data, DirichletProcess(method), **options)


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
