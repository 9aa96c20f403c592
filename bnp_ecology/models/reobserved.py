"""The specification of a model whose histories ``pm.observe`` has replaced."""

import numpy as np

from bnp_ecology.errors import DataError
from bnp_ecology.models import record
from bnp_ecology.models.specification import Specification


def reobserved(built: Specification, observed: np.ndarray) -> Specification | None:
    """None if the model's graph holds something that was learnt from the old histories."""
    data, designs = built.data, [predictor.design for predictor in built.predictors.values()]
    if built.is_tallied or any(len(design.index_by_trap) or design.carried_forward for design in designs):
        return None
    if observed.shape != built.observed.shape:
        return None
    row_of_unit = data._row_of_unit()
    fitted = data._informative_rows()[row_of_unit]
    stored = record.to_dataset(built).isel(row=row_of_unit).copy(deep=True)
    stored["counts"].values[:] = 1
    histories = stored["histories"].values
    histories[fitted] = np.where(observed == built.observed, histories[fitted], observed)
    if data.ids is not None:
        stored["ids"] = ("row", data.units.to_numpy())
    try:
        changed = record.from_dataset(stored)
    except (DataError, ValueError):
        return None
    same_design = all(
        np.array_equal(changed.uses(name) > 0, built.uses(name)[row_of_unit] > 0) for name in built.predictors
    )
    return changed if same_design and np.array_equal(changed.observed, observed) else None
