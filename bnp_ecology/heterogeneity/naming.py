"""The forms by their names on the command line, and the sets of them that tables compare."""

from bnp_ecology import catalogue
from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity import (
    BetaMixture,
    DirichletProcess,
    FiniteMixture,
    Form,
    Homogeneous,
    LogitNormal,
)
from bnp_ecology.heterogeneity.form import FORMS
from bnp_ecology.likelihoods.process import Process


def known_forms() -> dict[str, type[Form]]:
    catalogue.import_homes()
    return FORMS


def form_named(name: str) -> Form:
    for kind in known_forms().values():
        if (form := kind.from_name(name)) is not None:
            return form
    plain = [known for known, kind in known_forms().items() if kind.from_name(known) is not None]
    raise DataError(
        f"the heterogeneity {name!r} is not one of {', '.join(plain)}, finite:K or finite:K:estimated."
    )


def paper_forms(max_groups: int) -> list[Form]:
    return [Homogeneous(), *(FiniteMixture(k) for k in range(2, max_groups + 1)), DirichletProcess()]


def rival_forms(process: type[Process]) -> list[Form]:
    its_own = [kind() for kind in known_forms().values() if kind.only_for is process]
    return [
        Homogeneous(),
        FiniteMixture(2),
        FiniteMixture(3),
        BetaMixture(),
        LogitNormal(),
        *its_own,
        DirichletProcess(),
    ]
