"""One detection probability for all."""

from dataclasses import dataclass

from bnp_ecology.arrays import Array, namespace
from bnp_ecology.heterogeneity.form import Form, Values


@dataclass(frozen=True)
class Homogeneous(Form):
    """Every unit has the same detection probability ``p``."""

    name = "homogeneous"

    @property
    def title(self) -> str:
        return "Homogeneous"

    def groups(self, values: Values) -> tuple[Array, Array]:
        p = values["p"][..., None]
        return p, namespace(p).ones_like(p)
