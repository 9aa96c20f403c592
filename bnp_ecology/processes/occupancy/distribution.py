"""The single-season occupancy process as a PyMC distribution."""

from typing import Any

from bnp_ecology.data import OccupancyData
from bnp_ecology.data.alignment import Alignment
from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.containers import as_given
from bnp_ecology.likelihoods.distribution import blank_histories, register, shape_beside, users_rv
from bnp_ecology.numerics.arrays import is_symbolic
from bnp_ecology.processes.labelled import alignment_with, detection_in_order, plain
from bnp_ecology.processes.occupancy.process import OccupancyProcess


class Occupancy:
    """Detection histories, with the occupied states summed out.

    Use it as any PyMC distribution: ``be.Occupancy("y", psi, p, observed=data)`` in a model, or
    ``be.Occupancy.dist(psi, p, shape=(100, 4))``. The log-probability has one value a site. In a
    value, -1 marks a visit that did not take place.

    Parameters
    ----------
    psi : tensor
        Occupancy: one value, or one a site.
    p : tensor
        Detection. Broadcasts to (site, visit), or with ``weights`` to (site, visit, group).
    weights : tensor, optional
        The shares of the groups, (group,) or (site, group). The groups are summed out.
    observed : OccupancyData, array or pm.Data, optional
        It also gives the visits that took place.
    shape, surveyed
        The design, when nothing is observed.

    Examples
    --------
    >>> import bnp_ecology as be, pymc as pm
    >>> with pm.Model() as model:
    ...     p = pm.Uniform("p", shape=2)
    ...     sites = be.OccupancyData(["010", "000", "111"])
    ...     y = be.Occupancy("y", pm.Uniform("psi"), p, weights=[0.3, 0.7], observed=sites)
    >>> [variable.name for variable in model.observed_RVs]
    ['y']
    """

    def __new__(
        cls,
        name: str,
        psi: Any,
        p: Any,
        *,
        weights: Any = None,
        observed: Any = None,
        dims: Any = None,
        **design: Any,
    ) -> Any:
        if observed is None:
            return register(cls.dist(psi, p, weights=weights, **design), name, None, dims)
        shape, given = design.pop("shape", None), as_given(observed)
        if design:
            raise DataError(f"{next(iter(design))}= cannot be given beside observed=, which has its own.")
        data = observed if isinstance(observed, OccupancyData) else OccupancyData(given)
        process = OccupancyProcess.of(data)
        y = data.histories[data._row_of_unit()]
        alignment = alignment_with(data, given, dims)
        psi = plain(alignment.rows.arranged(psi, "psi"))
        p, weights = detection_in_order(alignment, p, weights)
        rv = users_rv(process, process.template(y), [psi], p, weights, observed, shape_beside(y, shape))
        return register(rv, name, observed if is_symbolic(observed) else y, dims)

    @staticmethod
    def dist(psi: Any, p: Any, *, weights: Any = None, shape: Any = None, surveyed: Any = None) -> Any:
        alignment = Alignment(surveyed if getattr(surveyed, "ndim", 0) == 2 else None)
        psi = plain(alignment.rows.arranged(psi, "psi"))
        p, weights = detection_in_order(alignment, p, weights)
        return users_rv(
            OccupancyProcess(), blank_histories(shape, surveyed), [psi], p, weights, given_shape=shape
        )
