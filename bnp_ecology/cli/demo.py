"""``demo``: the paper's point, on data that need no download."""

from argparse import Namespace

from bnp_ecology.cli import printing
from bnp_ecology.cli.modelling import comparison_records, exit_status, fit_forms, print_bounded
from bnp_ecology.data import OccupancyData
from bnp_ecology.heterogeneity.naming import paper_forms
from bnp_ecology.processes.cjs.simulator import simulate_captures
from bnp_ecology.results.comparison import compare

# Sites with 0 to 4 detections of grey wolves in France (Louvrier and others 2018).
WOLF_SITES = (3040, 89, 43, 27, 12)


def demo(arguments: Namespace) -> int:
    arguments.seed = 1 if arguments.seed is None else arguments.seed
    studies = {
        "occupancy": (
            "Occupancy (psi) of 3,211 sites by wolves in France",
            OccupancyData.from_counts(WOLF_SITES),
        ),
        "cjs": (
            "Survival (phi) of 1,600 simulated animals: the truth is 0.7, and p is 0.2 or 0.8",
            simulate_captures(1600, 8, phi=0.7, p=[0.2, 0.8], random_seed=arguments.seed),
        ),
    }
    fits = {
        process: fit_forms(process, data, paper_forms(2), arguments) for process, (_, data) in studies.items()
    }
    if arguments.json:
        printing.print_json({process: comparison_records(fits[process]) for process in studies})
    else:
        for process, (title, _) in studies.items():
            printing.print_table(compare(fits[process]), f"\n{title}")
            print_bounded(fits[process])
        print(f"\n{printing.WAIC_LEGEND}")
        print("A model with one detection probability for all underestimates both quantities.")
        print("For your own file: bnp-ecology fit cjs FILE, or bnp-ecology fit occupancy FILE")
    return exit_status(fit for study in fits.values() for fit in study.values())
