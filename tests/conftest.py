import json
import os
import warnings
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import bnp_ecology as be

matplotlib.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def _outside_file(relative):
    folder = os.environ.get("BNP_ECOLOGY_DATA")
    if folder and (path := Path(folder) / relative).exists():
        return path
    reason = f"needs {relative} under the folder named by BNP_ECOLOGY_DATA; these files are not ours to ship"
    return pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)


@pytest.fixture(scope="session")
def data_file():
    return _outside_file


@pytest.fixture(scope="session")
def reference():
    """Answers computed without MCMC."""
    return lambda name: json.loads(_outside_file(f"../reference/{name}.json").read_text())


@pytest.fixture(scope="session")
def wolves():
    return be.read_captures(_outside_file("capture_recapture_data.txt"))


@pytest.fixture(scope="session")
def wolf_sites():
    return be.OccupancyData.from_counts([3040, 89, 43, 27, 12])


@pytest.fixture(scope="session")
def quick_fit():
    """For tests of what is done with a fit, and not of how well it converged."""

    def fit(model, draws=250, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", be.ConvergenceWarning)
            warnings.simplefilter("ignore", be.IdentifiabilityWarning)
            settings = {"tune": 300, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
            return be.fit(model, draws, **settings | options)

    return fit
