"""Which of a model's variables belong in a summary."""

import pymc as pm

from bnp_ecology.heterogeneity.crp import CRPRV, concentration_and_slots
from bnp_ecology.models.building import added_variables, specification_of
from bnp_ecology.numerics.arrays import Array


def reported_variables(model: pm.Model) -> list[str]:
    """Leaves out labels, sticks, and whatever has one entry for each: label switching scrambles them."""
    specification = specification_of(model)
    variables = added_variables(model) if specification else [*model.free_RVs, *model.deterministics]
    labels = [rv for rv in model.free_RVs if isinstance(rv.owner.op, CRPRV)]
    breaks = [rv for rv in model.free_RVs if f"{rv.name.removesuffix('_uniform')}_break" in model.coords]
    scrambled = {concentration_and_slots(rv)[1] for rv in labels}
    scrambled |= {len(model.coords[model.named_vars_to_dims[rv.name][0]]) + 1 for rv in breaks}

    def is_reported(variable: Array) -> bool:
        if variable in model.deterministics:
            return variable.ndim == 0
        dims = model.named_vars_to_dims.get(variable.name, ())
        sizes = {*variable.type.shape, *(len(model.coords.get(dim) or ()) for dim in dims)}
        return variable not in (*labels, *breaks) and not sizes & scrambled

    own = specification.reported if specification else []
    return own + [variable.name for variable in variables if is_reported(variable)]
