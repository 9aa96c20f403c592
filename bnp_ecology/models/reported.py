"""Which of a model's variables belong in a summary."""

import pymc as pm

from bnp_ecology.heterogeneity.label_switching import scrambled_variables
from bnp_ecology.models.building import added_variables, held_values, specification_of
from bnp_ecology.numerics.arrays import Array


def reported_variables(model: pm.Model) -> list[str]:
    """Leaves out labels, sticks, and whatever has one entry for each: label switching scrambles them."""
    specification = specification_of(model)
    variables = added_variables(model) if specification else [*model.free_RVs, *model.deterministics]
    scrambled = scrambled_variables(model)

    def is_reported(variable: Array) -> bool:
        return variable.ndim == 0 if variable in model.deterministics else variable not in scrambled

    held = held_values(model)
    own = [name for name in specification.reported if name not in held] if specification else []
    return own + [variable.name for variable in variables if is_reported(variable)]
