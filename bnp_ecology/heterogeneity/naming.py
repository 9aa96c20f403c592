"""The forms as they are named on the command line."""

import re

from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity import DirichletProcess, FiniteMixture, Form, Homogeneous
from bnp_ecology.heterogeneity.form import FORMS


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
