"""The simulation studies of Turek, Wehrhahn and Gimenez, and the ones that follow from them."""

from typing import Any

from bnp_ecology.catalogue import entries
from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity import DirichletProcess, FiniteMixture, Form, Homogeneous
from bnp_ecology.studies.simulation import Scenario, study_of

FORMS: list[Form] = [Homogeneous(), FiniteMixture(2), FiniteMixture(3), DirichletProcess()]
# The processes that the paper studies, and the step in p below 0.4, in thirtieths.
_LOW_STEPS = {"cjs": 3, "occupancy": 1}
_EASY = 0.8


def _design(process: str) -> tuple[str, int, int, dict[str, Any]]:
    study = study_of(process)
    return process, study.units, study.occasions, study.truth


def paper_scenarios(process: str) -> list[Scenario]:
    """Two equal groups, with ``p`` of 0.8 and of 0.1 to 0.8. Occupancy has finer steps below 0.4.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> len(be.studies.paper_scenarios("cjs"))
    8
    """
    if process not in _LOW_STEPS:
        raise DataError(f"the paper's studies are of {' and '.join(_LOW_STEPS)}, not {process!r}.")
    thirtieths = [*range(3, 12, _LOW_STEPS[process]), *range(12, 25, 3)]
    return [Scenario(*_design(process), [step / 30, _EASY], name=f"p {step / 30:.3g}") for step in thirtieths]


def neutral_scenarios(process: str) -> list[Scenario]:
    """Truths that none of the four models has."""
    design = _design(process)
    return [
        Scenario(*design, [0.2, _EASY], [0.2, 0.8], name="20% at p 0.2"),
        Scenario(*design, [0.2, _EASY], [0.8, 0.2], name="80% at p 0.2"),
        Scenario(*design, 0.5, p_logit_sd=1.0, name="logit-normal, median 0.5, SD 1"),
        Scenario(*design, 0.3, p_logit_sd=1.5, name="logit-normal, median 0.3, SD 1.5"),
    ]


def abundance_scenarios(process: str) -> list[Scenario]:
    """The homogeneous model's own truth, and two that are not drawn from any of the forms fitted."""
    design = _design(process)
    return [
        Scenario(*design, 0.3, name="one p, 0.3"),
        Scenario(*design, [0.15, 0.5], [0.6, 0.4], name="60% at p 0.15, 40% at 0.5"),
        Scenario(*design, 0.3, p_logit_sd=1.0, name="logit-normal, median 0.3, SD 1"),
    ]


def other_sizes() -> list[Scenario]:
    """Does the failure of three equal groups persist at other numbers of sites and visits?"""
    sizes = ((1000, 6), (16000, 6), (4000, 4), (4000, 10))
    return [Scenario("occupancy", *size, {"psi": 0.7}, [p, _EASY]) for size in sizes for p in (0.1, 0.2, 0.3)]


def named_study(name: str) -> list[tuple[list[Scenario], list[Form]]]:
    """The parts of a study on the command line."""
    if name == "three-groups":
        failing = [
            scenario
            for scenario in paper_scenarios("occupancy")
            if scenario.name in ("p 0.167", "p 0.2", "p 0.233", "p 0.267")
        ]
        return [
            (failing, [FiniteMixture(3), FiniteMixture(3, "estimated")]),
            (other_sizes(), [FiniteMixture(3)]),
        ]
    if entries()[name].counts_abundance:
        return [(abundance_scenarios(name), [Homogeneous(), DirichletProcess()])]
    if name not in _LOW_STEPS:
        scenario = Scenario(*_design(name), [0.2, _EASY], name=name)
        return [([scenario], [Homogeneous(), DirichletProcess()])]
    return [(paper_scenarios(name) + neutral_scenarios(name), FORMS)]
