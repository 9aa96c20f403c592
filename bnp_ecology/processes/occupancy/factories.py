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

    Examples
    --------
    >>> import bnp_ecology as be
    >>> y = be.simulate_occupancy(60, 4, psi=0.6, p=0.5, random_seed=1).y
    >>> sites = be.OccupancyData(y, covariates={"height": range(60)})
    >>> model = be.occupancy_model(sites, be.Homogeneous(), psi="~ height")
    >>> fit = be.fit(model, random_seed=1, progressbar=False)
    >>> list(be.summary(fit).index)
    ['psi', 'p', 'psi_coef[Intercept]', 'psi_coef[height]']
    """
    return build(Specification(OccupancyProcess, data, form, priors, {"psi": psi, "p": p}))


def occupancy_homogeneous(data: OccupancyData, **options: Any) -> pm.Model:
    """:func:`occupancy_model` with one detection probability.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> model = be.occupancy_homogeneous(sites)
    >>> [variable.name for variable in model.free_RVs]
    ['psi', 'p']
    """
    return occupancy_model(data, Homogeneous(), **options)


def occupancy_finite_mixture(
    data: OccupancyData, k: int, *, weights: Any = "equal", **options: Any
) -> pm.Model:
    """:func:`occupancy_model` with ``k`` detection groups.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> model = be.occupancy_finite_mixture(sites, 2)
    >>> [variable.name for variable in model.free_RVs]
    ['psi', 'p']
    """
    return occupancy_model(data, FiniteMixture(k, weights), **options)


def occupancy_nonparametric(
    data: OccupancyData, *, method: Any = "stick_breaking", **options: Any
) -> pm.Model:
    """:func:`occupancy_model` with a Dirichlet process.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> "alpha" in be.occupancy_nonparametric(sites).named_vars
    True
    """
    return occupancy_model(data, DirichletProcess(method), **options)
