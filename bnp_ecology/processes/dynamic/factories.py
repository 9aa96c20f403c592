"""The dynamic occupancy model that users build."""

from collections.abc import Mapping
from typing import Any

import pymc as pm

from bnp_ecology.data import OccupancyData
from bnp_ecology.heterogeneity import DEFAULT_FORM, Form
from bnp_ecology.models.building import build
from bnp_ecology.models.specification import Specification
from bnp_ecology.processes.dynamic.process import DynamicProcess


def dynamic_occupancy_model(
    data: OccupancyData,
    form: Form = DEFAULT_FORM,
    *,
    psi: str | None = None,
    colonisation: str | None = None,
    extinction: str | None = None,
    p: str | None = None,
    priors: Mapping[str, Any] | None = None,
) -> pm.Model:
    """Occupancy over several seasons: ``psi`` in the first, then ``colonisation`` and ``extinction``.

    A site keeps its detection group from season to season. The arguments are those of :func:`cjs_model`.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData(["1100", "0001", "0000", "1011"], counts=[10, 8, 30, 20], seasons=2)
    >>> fit = be.fit(be.dynamic_occupancy_model(sites, be.Homogeneous()), random_seed=1, progressbar=False)
    >>> fit.posterior["occupancy"].dims
    ('chain', 'draw', 'season')
    """
    formulas = {"psi": psi, "colonisation": colonisation, "extinction": extinction, "p": p}
    return build(Specification(DynamicProcess, data, form, priors, formulas))
