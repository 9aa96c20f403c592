"""Parameters that the design of the model leaves the data unable to separate."""

from bnp_ecology.models.specification import Specification


def confounded(specification: Specification) -> list[str]:
    predictors, data = specification.predictors, specification.data
    cautions = [caution for predictor in predictors.values() for caution in predictor.cautions]
    for steps, caution in specification.process.inseparable(
        specification.histories[specification.rows], data.occasions
    ):
        if all(
            name in predictors and predictors[name].spans(step, specification.uses(name))
            for name, step in steps.items()
        ):
            cautions.append(caution)
    return cautions
