"""The forms by their names on the command line, and the sets of them that tables compare."""

import re

from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity import (
    BetaMixture,
    DirichletProcess,
    FiniteMixture,
    Form,
    Homogeneous,
    LogitNormal,
    RoyleNichols,
)
from bnp_ecology.heterogeneity.form import FORMS
from bnp_ecology.likelihoods.process import Process
from bnp_ecology.processes.occupancy.process import OccupancyProcess


def form_named(name: str) -> Form:
    if finite := re.fullmatch(r"finite:([0-9]{1,6})(:estimated)?", name):
        return FiniteMixture(int(finite[1]), "estimated" if finite[2] else "equal")
    if name == "dp:crp":
        return DirichletProcess("crp")
    plain = [known for known in FORMS if known != FiniteMixture.name]
    if name not in plain:
        raise DataError(
            f"the heterogeneity {name!r} is not one of {', '.join(plain)}, finite:K or finite:K:estimated."
        )
    return FORMS[name]()


def paper_forms(max_groups: int) -> list[Form]:
    return [Homogeneous(), *(FiniteMixture(k) for k in range(2, max_groups + 1)), DirichletProcess()]


def rival_forms(process: type[Process]) -> list[Form]:
    by_abundance = [RoyleNichols()] if process is OccupancyProcess else []
    return [
        Homogeneous(),
        FiniteMixture(2),
        FiniteMixture(3),
        BetaMixture(),
        LogitNormal(),
        *by_abundance,
        DirichletProcess(),
    ]
