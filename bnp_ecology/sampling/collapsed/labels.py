"""Labels for a form that keeps them, drawn after the sampler has summed them out."""

import numpy as np
import xarray as xr

from bnp_ecology.models.posterior import Posterior, row_parts
from bnp_ecology.models.specification import Specification
from bnp_ecology.numerics.compiled import kernel


@kernel
def _deal(
    rng: np.random.Generator,
    membership: np.ndarray,
    draws: np.ndarray,
    units: np.ndarray,
    rows: np.ndarray,
    labels: np.ndarray,
) -> None:
    for position, draw in enumerate(draws):
        for i, unit in enumerate(units):
            shares, level, group = membership[position, rows[i]], rng.random(), 0
            while level >= shares[group] and group < len(shares) - 1:
                level, group = level - shares[group], group + 1
            labels[draw, unit] = group


def with_labels_if_needed(
    specification: Specification, draws: xr.Dataset, rng: np.random.Generator
) -> xr.Dataset:
    form = specification.form
    if form.labels is None:
        return draws
    posterior = Posterior(specification, draws).heaviest_first()
    examples, row_of_unit = specification.pool.examples, specification.unit_index
    labels = np.empty((posterior.size, len(row_of_unit)), np.int16)
    for part in row_parts(len(examples)):
        units = np.flatnonzero((row_of_unit >= part.start) & (row_of_unit < part.stop))
        for piece in posterior.pieces(examples[part]):
            _deal(rng, piece.membership, piece.draws, units, row_of_unit[units] - part.start, labels)
    posterior = posterior.with_variable(form.labels, labels)
    if form.group_count:
        groups = np.array([np.count_nonzero(np.bincount(draw)) for draw in labels])
        posterior = posterior.with_variable(form.group_count, groups)
    return posterior.dataset.assign_coords(unit=specification.units)
