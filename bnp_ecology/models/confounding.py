"""Parameters that the design of the model leaves the data unable to separate."""

from bnp_ecology.data import CaptureData
from bnp_ecology.models.specification import Specification


def confounded(specification: Specification) -> list[str]:
    predictors, data = specification.predictors, specification.data
    cautions = [caution for predictor in predictors.values() for caution in predictor.cautions]
    if isinstance(data, CaptureData) and {"phi", "p"} <= set(predictors):
        looks = specification.uses("p")
        last = int(looks.any(axis=0).nonzero()[0][-1])
        if predictors["p"].spans(last, looks) and predictors["phi"].spans(
            last - 1, specification.uses("phi")
        ):
            cautions.append(
                f"phi and p both vary by time, "
                f"so the data give only the product of phi from {data.occasions[last - 1]} "
                f"and p at {data.occasions[last]}. The prior splits it: report neither, nor the mean phi."
            )
    return cautions
