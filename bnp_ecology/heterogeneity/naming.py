"""The forms by their names on the command line, and the sets of them that tables compare."""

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
    for kind in FORMS.values():
        if (form := kind.from_name(name)) is not None:
            return form
    plain = [known for known, kind in FORMS.items() if kind.from_name(known) is not None]
    raise DataError(
        f"the heterogeneity {name!r} is not one of {', '.join(plain)}, finite:K or finite:K:estimated."
    )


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
