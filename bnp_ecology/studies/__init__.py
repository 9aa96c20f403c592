"""Simulation studies, calibration and batches, on any ``concurrent.futures`` executor."""

from bnp_ecology.studies.batch import fit_batch
from bnp_ecology.studies.calibration import calibrate, summarise_calibration
from bnp_ecology.studies.figures import plot_crp_prior, plot_estimates
from bnp_ecology.studies.paper import paper_scenarios
from bnp_ecology.studies.simulation import Scenario, run, summarise

__all__ = [
    "Scenario",
    "calibrate",
    "fit_batch",
    "paper_scenarios",
    "plot_crp_prior",
    "plot_estimates",
    "run",
    "summarise",
    "summarise_calibration",
]
