"""What the distributions of the processes that count a population share."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bnp_ecology.data import CaptureData
from bnp_ecology.data.alignment import Alignment
from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.containers import as_given
from bnp_ecology.likelihoods.distribution import (
    blank_histories,
    chance_seen_of,
    register,
    shape_beside,
    users_rv,
)
from bnp_ecology.numerics.arrays import Array, is_symbolic
from bnp_ecology.processes.abundance import AbundanceProcess
from bnp_ecology.processes.labelled import alignment_with, detection_in_order, plain

_SAME_FOR_ALL_ANIMALS = {"seasons", "season_labels", "intervals"}


class AbundanceDistribution:
    """``given`` holds the arguments by name, with None for those left out."""

    _process: ClassVar[type[AbundanceProcess]]

    @staticmethod
    def chance_seen(y: Any) -> Any:
        """For each animal of the variable ``y``, the chance that one like it is ever caught, as a tensor.

        The groups are averaged over. Under the prior 1/N, each animal stands for a number never caught that
        is ``pm.NegativeBinomial(n=1, p=chance)``. docs/own-models.md draws ``N`` so.
        """
        return chance_seen_of(y)

    @classmethod
    def _observed(
        cls, name: str, given: Mapping[str, Any], observed: Any, dims: Any, design: dict[str, Any]
    ) -> Array:
        shape, values = design.pop("shape", None), as_given(observed)
        if is_symbolic(observed) and (fixed := sorted(set(design) - _SAME_FOR_ALL_ANIMALS)):
            raise DataError(
                f"{fixed[0]}= cannot be given beside pm.Data, which takes one row an animal, with -1 where "
                "there was no survey. For losses on capture, give a CaptureData as observed=."
            )
        if isinstance(observed, CaptureData) and design:
            raise DataError(f"{next(iter(design))}= cannot be given beside a CaptureData, which has its own.")
        data = observed if isinstance(observed, CaptureData) else CaptureData(values, **design)
        data = cls._process.data_from(data)
        process, rows = cls._process_for(data, given), data._row_of_unit()
        y, arguments = (
            process.histories(data)[rows],
            _in_order(process, data, alignment_with(data, values, dims), given),
        )
        if not data._knows_order():
            _refuse_changes_in_time(arguments)
        # The chance of being seen is that before any loss on capture.
        surveys = process.template(data.histories)[rows]
        rv = users_rv(process, surveys, observed=observed, given_shape=shape_beside(y, shape), **arguments)
        return register(rv, name, observed if is_symbolic(observed) else y, dims)

    @classmethod
    def _unobserved(cls, given: Mapping[str, Any], shape: Any, surveyed: Any, **design: Any) -> Array:
        alignment = Alignment(surveyed if getattr(surveyed, "ndim", 0) == 2 else None)
        surveys = blank_histories(shape, surveyed)
        if (surveys < 0).all(axis=1).any():
            raise DataError("surveyed= leaves an animal with no occasion on which it could have been caught.")
        data = CaptureData(np.ones((1, surveys.shape[1])), occasions=alignment.occasions, **design)
        process = cls._process_for(data, given)
        return users_rv(process, surveys, given_shape=shape, **_in_order(process, data, alignment, given))

    @classmethod
    def _process_for(cls, data: CaptureData, given: Mapping[str, Any]) -> AbundanceProcess:
        process = cls._process.of(data).given([name for name, value in given.items() if value is not None])
        if given["recapture"] is None:
            return process
        if max(process.visits_by_season(data.n_occasions)) == 1:
            raise DataError(
                "recapture= is detection after a capture in the same season, and these seasons have one "
                "occasion each. It needs the robust design."
            )
        return process.with_lasting_response()


def _in_order(
    process: AbundanceProcess, data: CaptureData, alignment: Alignment, given: Mapping[str, Any]
) -> dict[str, Any]:
    """The arguments of ``users_rv``, with labelled ones in the order of the data."""
    seasons = alignment
    if data._is_robust():
        is_numbered = data.season_labels == tuple(map(str, range(1, len(data.seasons) + 1)))
        seasons = Alignment(None, None, None if is_numbered else pd.Index(data.season_labels))
    parameters = [
        plain(
            alignment.cells(given[each.name], each.name, seasons.intervals if each.steps else seasons.columns)
        )
        for each in process.parameters
    ]
    p, weights = detection_in_order(alignment, given["p"], given["weights"])
    recapture = given["recapture"]
    if recapture is not None:
        if weights is not None and plain(recapture) is not recapture:
            raise DataError(
                "beside weights=, give recapture as an array or a tensor with the groups in the order of p."
            )
        recapture = plain(alignment.cells(recapture, "recapture")) if weights is None else recapture
    return {"parameters": parameters, "p": p, "weights": weights, "recapture": recapture}


def _refuse_changes_in_time(arguments: Mapping[str, Any]) -> None:
    p = pt.atleast_Nd(pt.as_tensor(arguments["p"]), n=2 + (arguments["weights"] is not None))
    if arguments["recapture"] is not None or p.type.shape[1] != 1:
        raise DataError(
            "detection cannot change between occasions, or after a capture: counts of animals by times "
            "caught do not say when they were."
        )
