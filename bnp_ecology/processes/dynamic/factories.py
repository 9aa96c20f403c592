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
    """
    formulas = {"psi": psi, "colonisation": colonisation, "extinction": extinction, "p": p}
    return build(Specification(DynamicProcess, data, form, priors, formulas))
