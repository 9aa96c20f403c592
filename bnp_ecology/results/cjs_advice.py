"""What each of the named tests of the Cormack-Jolly-Seber model means, and what to do next."""

import math
from collections.abc import Mapping

from bnp_ecology.results.contingency import Evidence

TRANSIENCE_TERM = "I(time_since_first == 0)"
_CLEAR_Z = 1.96
_GREATEST_C_HAT = 3
_LOOKS_FOR = {
    "3.SR": "transience",
    "3.Sm": "a difference in when new and old animals are next caught",
    "2.CT": "trap dependence",
    "2.CL": "an effect of capture that lasts beyond the next occasion",
}
_REMEDIES = {
    "3.SR": f"Add {TRANSIENCE_TERM} to the formula for phi, so that the first interval has its own survival.",
    "3.Sm": "Add time_since_first to the formula for p, or let detection differ "
    "between animals with the Dirichlet process.",
    "2.CT": "Add trap to the formula for p.",
    "2.CL": "No formula describes this. Let detection differ between animals with the Dirichlet process, "
    "and ask whether animals leave the area for a time.",
}
# The Jolly-Seber model has no time since first capture, which those never caught would lack.
_FOR_ABUNDANCE = _REMEDIES | {
    "3.SR": "The Jolly-Seber model has no term for this, so it biases both phi and N. Let detection differ "
    "between animals with the Dirichlet process; for survival alone, the CJS model can give the first "
    "interval its own.",
    "3.Sm": "Let detection differ between animals with the Dirichlet process.",
}
# For a negative z, and for a positive one.
_DIRECTIONS = {
    "3.SR": (
        "newly marked animals are seen again more often than the others, as when survival falls with age",
        "newly marked animals are seen again less often than the others (transience)",
    ),
    "2.CT": (
        "animals just caught are more likely to be caught on the next occasion (trap-happiness)",
        "animals just caught are less likely to be caught on the next occasion (trap-shyness)",
    ),
}
SIGNED = tuple(_DIRECTIONS)


def on_component(name: str, evidence: Evidence, for_abundance: bool = False) -> str:
    subject, remedy = _LOOKS_FOR[name], (_FOR_ABUNDANCE if for_abundance else _REMEDIES)[name]
    if not evidence.could_fail:
        return f"Cannot tell: too few recaptures or occasions to look for {subject}."
    if name in SIGNED and abs(evidence.z) > _CLEAR_Z:
        finding = _DIRECTIONS[name][evidence.z > 0]
        if evidence.fails:
            return f"{finding.capitalize()}. {remedy}"
        return f"The test passes, but z hints that {finding}. {remedy} Then compare the two fits."
    if evidence.fails:
        direction = ", though in no one direction" if name in SIGNED else ""
        return f"There are signs of {subject}{direction}. {remedy}"
    weak = ", though the tables are sparse and the test is weak" if evidence.is_weak else ""
    return f"No sign of {subject}{weak}."


def on_all(parts: Mapping[str, Evidence]) -> str:
    overall = Evidence.total(parts.values())
    if not overall.could_fail:
        return "Cannot tell: too few recaptures or occasions to test the model or to trust c-hat."
    failed = [name for name, part in parts.items() if part.fails]
    if not overall.fails:
        verdict = "No sign overall that a model with phi and p by time misfits"
        if failed:
            return f"{verdict}, but see {' and '.join(failed)}."
        if overall.is_weak:
            return (
                f"{verdict}: start from it. Most tables are sparse, which weakens the test and lowers c-hat, "
                "so check the fit with be.goodness_of_fit too."
            )
        return f"{verdict}: start from it, and make no allowance for c-hat."
    sentences = ["A model with phi and p by time, and the same for every animal, does not fit."]
    if parts["3.SR"].z > _CLEAR_Z and parts["2.CT"].z < -_CLEAR_Z:
        sentences.append(
            "Transience and trap-happiness together are also what differences in detection between animals "
            "look like, so compare the Dirichlet process with the formulas."
        )
    mendable = [name for name in failed if name in SIGNED]
    rest = Evidence.total(part for name, part in parts.items() if name not in mendable)
    if mendable:
        left = f": c-hat is then {rest.c_hat:.2f} on {rest.df} df." if rest.df else "."
        sentences.append(f"Follow the advice of {' and '.join(mendable)}{left}")
    if rest.fails:
        sentences.append(
            "Look for groups that differ, and try the Dirichlet process. "
            + (
                f"A c-hat above {_GREATEST_C_HAT} means that the model lacks something."
                if rest.c_hat > _GREATEST_C_HAT
                else "No fit is adjusted for c-hat: if the misfit stays, intervals should be about "
                f"{math.sqrt(rest.c_hat):.2f} times as wide."
            )
        )
    return " ".join(sentences)
