"""What label switching scrambles, in any model that uses the CRP or stick-breaking."""

from collections.abc import Container

import pymc as pm

from bnp_ecology.heterogeneity.crp import CRPRV, concentration_and_slots
from bnp_ecology.numerics.arrays import Array


def scrambled_variables(model: pm.Model) -> list[Array]:
    """The free variables that are labels or sticks, or that have one entry for each group."""
    labels = [rv for rv in model.free_RVs if isinstance(rv.owner.op, CRPRV)]
    breaks = [rv for rv in model.free_RVs if f"{rv.name.removesuffix('_uniform')}_break" in model.coords]
    groups = {concentration_and_slots(rv)[1] for rv in labels}
    groups |= {len(model.coords[model.named_vars_to_dims[rv.name][0]]) + 1 for rv in breaks}

    def sizes(rv: Array) -> set[int]:
        dims = model.named_vars_to_dims.get(rv.name, ())
        return {*rv.type.shape, *(len(model.coords.get(dim) or ()) for dim in dims)}

    return [rv for rv in model.free_RVs if rv in (*labels, *breaks) or sizes(rv) & groups]


def looks_scrambled(names: Container[str]) -> bool:
    """For draws that come without their model: whether they hold a factory's labels or sticks."""
    return "labels" in names or "weights_uniform" in names
