"""The Cormack-Jolly-Seber process as a PyMC distribution."""

from typing import Any

import numpy as np

from bnp_ecology.data import CaptureData
from bnp_ecology.data.alignment import Alignment
from bnp_ecology.data.intervals import checked_intervals
from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.containers import as_given
from bnp_ecology.likelihoods.distribution import blank_histories, register, shape_beside, users_rv
from bnp_ecology.numerics.arrays import is_symbolic
from bnp_ecology.processes.cjs.process import CJSProcess
from bnp_ecology.processes.labelled import alignment_with, detection_in_order, plain


class CJS:
    """Capture histories given the first capture, with the alive states summed out.

    Use it as any PyMC distribution: ``be.CJS("y", phi, p, observed=data)`` in a model, or
    ``be.CJS.dist(phi, p, shape=(100, 8))``. The log-probability has one value an animal. In a
    value, -1 marks an occasion that was not surveyed or that follows a loss on capture.

    Parameters
    ----------
    phi : tensor
        Survival over a unit of time. Broadcasts to (animal, interval).
    p : tensor
        Detection. Broadcasts to (animal, occasion), or with ``weights`` to (animal, occasion, group).
    weights : tensor, optional
        The shares of the groups, (group,) or (animal, group). The groups are summed out.
    observed : CaptureData, array or pm.Data, optional
        It also gives the first captures, surveys, losses and intervals.
    shape, first, surveyed, intervals
        The design, when nothing is observed. ``first`` counts occasions from 0.

    Examples
    --------
    >>> import bnp_ecology as be, pymc as pm
    >>> with pm.Model() as model:
    ...     y = be.CJS("y", pm.Beta("phi", 8, 2), pm.Uniform("p"), observed=be.CaptureData(["110", "101"]))
    >>> [variable.name for variable in model.observed_RVs]
    ['y']
    """

    def __new__(
        cls,
        name: str,
        phi: Any,
        p: Any,
        *,
        weights: Any = None,
        observed: Any = None,
        dims: Any = None,
        **design: Any,
    ) -> Any:
        if observed is None:
            return register(cls.dist(phi, p, weights=weights, **design), name, None, dims)
        shape, given = design.pop("shape", None), as_given(observed)
        if is_symbolic(observed) and (fixed := sorted(set(design) - {"intervals"})):
            raise DataError(
                f"{fixed[0]}= cannot be given beside pm.Data. Give it one row an animal, "
                "with -1 on the occasions after a loss on capture."
            )
        if isinstance(observed, CaptureData) and design:
            raise DataError(f"{next(iter(design))}= cannot be given beside a CaptureData, which has its own.")
        data = observed if isinstance(observed, CaptureData) else CaptureData(given, **design)
        process = CJSProcess.of(data)
        y = process.histories(data)[data._row_of_unit()]
        alignment = alignment_with(data, given, dims)
        phi = plain(alignment.cells(phi, "phi", alignment.intervals))
        p, weights = detection_in_order(alignment, p, weights)
        rv = users_rv(process, process.template(y), [phi], p, weights, observed, shape_beside(y, shape))
        return register(rv, name, observed if is_symbolic(observed) else y, dims)

    @staticmethod
    def dist(
        phi: Any,
        p: Any,
        *,
        weights: Any = None,
        shape: Any = None,
        first: Any = 0,
        surveyed: Any = None,
        intervals: Any = None,
    ) -> Any:
        alignment = Alignment(surveyed if getattr(surveyed, "ndim", 0) == 2 else None)
        first = alignment.rows.arranged(first, "first")
        intervals = alignment.intervals.arranged(intervals, "intervals")
        phi = plain(alignment.cells(phi, "phi", alignment.intervals))
        p, weights = detection_in_order(alignment, p, weights)
        template = blank_histories(shape, surveyed)
        template[np.arange(len(template)), first] = 1
        process = CJSProcess(tuple(checked_intervals(intervals, template.shape[1]).tolist()))
        return users_rv(process, template, [phi], p, weights, given_shape=shape)
