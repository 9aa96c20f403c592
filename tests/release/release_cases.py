"""The data, models and commands on which a release is recorded. Only public names are used."""

import warnings
from pathlib import Path

import numpy as np
import pymc as pm

import bnp_ecology as be

RECORDS = Path(__file__).parents[1] / "saved" / "0.1.0"
MOVES = [[0.7, 0.3], [0.2, 0.8]]
SEASONS = {"seasons": 3, "psi": 0.5, "colonisation": 0.3, "extinction": 0.25}
NEW_ROWS = {"x": [-1.0, 0.5], "kind": ["a", "b"], "region": ["r0", "r3"], "effort": [0.2, -0.4]}


def _covariates(y):
    """Made without random numbers, so that only the simulators' streams matter."""
    unit = np.arange(len(y))
    return {
        "covariates": {
            "x": (unit * 7 % 5 - 2) / 2,
            "kind": np.array(["a", "b", "b"])[unit % 3],
            "region": [f"r{number}" for number in unit * 4 // len(y)],
        },
        "visit_covariates": {"effort": np.cos(unit[:, None] % 2 + 2 * np.arange(y.shape[1]))},
    }


def _with_gaps(y):
    y = y.copy()
    y[::7, -2] = np.nan
    return y


def animals(units=40):
    design = {"intervals": [1, 2, 1, 0.5]}
    first = np.arange(units) % 2
    y = _with_gaps(
        be.simulate_captures(units, 5, phi=0.8, p=[0.4, 0.8], first=first, random_seed=1, **design).y
    )
    return be.CaptureData(y, lost=np.arange(units) % 13 == 5, **design, **_covariates(y))


def sites(units=40):
    y = _with_gaps(be.simulate_occupancy(units, 5, psi=0.6, p=[0.35, 0.8], random_seed=2).y)
    return be.OccupancyData(y, **_covariates(y))


def seasons(units=40):
    y = _with_gaps(be.simulate_dynamic_occupancy(units, 3, **SEASONS, p=[0.4, 0.8], random_seed=3).y)
    return be.OccupancyData(y, seasons=3, **_covariates(y))


def movers(units=40):
    truth = {"phi": [0.85, 0.7], "movement": MOVES, "p": [0.5, 0.8], "p_offset": -0.4}
    y = _with_gaps(
        be.simulate_multistate(units, 4, **truth, first=np.arange(units) % 3 // 2, random_seed=4).y
    )
    return be.CaptureData(y, states=2, **_covariates(y))


SIMULATIONS = {
    "captures": lambda: be.simulate_captures(200, 6, phi=0.7, p=0.5, random_seed=1),
    "captures in groups": lambda: be.simulate_captures(
        200,
        4,
        phi=[0.9, 0.6, 0.8],
        p=[0.2, 0.8],
        weights=[0.3, 0.7],
        first=np.arange(200) % 3,
        intervals=[1, 2, 0.5],
        random_seed=2,
    ),
    "occupancy": lambda: be.simulate_occupancy(200, 4, psi=0.6, p=[0.2, 0.8], random_seed=3),
    "occupancy by site and visit": lambda: be.simulate_occupancy(
        200, 3, psi=np.linspace(0.1, 0.9, 200), p=[[0.2, 0.5, 0.8]], random_seed=4
    ),
    "dynamic": lambda: be.simulate_dynamic_occupancy(200, 2, **SEASONS, p=[0.3, 0.8], random_seed=5),
    "dynamic by season": lambda: be.simulate_dynamic_occupancy(
        200, 2, **SEASONS | {"extinction": [0.1, 0.6]}, p=0.6, random_seed=6
    ),
    "multistate": lambda: be.simulate_multistate(200, 5, phi=0.8, movement=MOVES, p=0.6, random_seed=7),
    "multistate in groups": lambda: be.simulate_multistate(
        200,
        5,
        phi=[0.9, 0.6],
        movement=MOVES,
        p=[0.3, 0.8],
        p_offset=-0.5,
        first=np.arange(200) % 4,
        random_seed=8,
    ),
}

# Each is saved with a few draws, and those named "nuts" are sampled by PyMC.
SAVED_MODELS = {
    "cjs-dp": lambda: be.cjs_model(animals(), phi="~ kind + (1 | region)", p="~ scale(effort) + trap"),
    "cjs-finite": lambda: be.cjs_finite_mixture(animals(), 2, phi="~ time", p="~ x + (1 | region)"),
    "cjs-logit-normal": lambda: be.cjs_model(animals(), be.LogitNormal(), phi="~ time_since_first"),
    "occupancy-crp": lambda: be.occupancy_nonparametric(
        sites(), method="crp", psi="~ poly(x, 2) + (1 | region)", p="~ effort"
    ),
    "occupancy-own-prior": lambda: be.occupancy_homogeneous(
        sites(), psi="~ x * kind", p="~ effort", priors={"psi_coef": pm.Normal.dist(0.5, 2)}
    ),
    "occupancy-beta": lambda: be.occupancy_model(sites(), be.BetaMixture(), psi="~ x"),
    "occupancy-royle-nichols": lambda: be.occupancy_model(sites(), be.RoyleNichols()),
    "occupancy-nuts": lambda: be.occupancy_finite_mixture(
        sites(), 2, weights="estimated", psi="~ x + (1 | region)"
    ),
    "dynamic-dp": lambda: be.dynamic_occupancy_model(
        seasons(), psi="~ x", colonisation="~ season", extinction="~ (1 | region)", p="~ effort"
    ),
    "dynamic-homogeneous": lambda: be.dynamic_occupancy_model(seasons(), be.Homogeneous()),
    "multistate-dp": lambda: be.multistate_model(
        movers(), phi="~ x + (1 | region)", movement="~ kind", p="~ effort"
    ),
    "multistate-finite": lambda: be.multistate_model(movers(), be.FiniteMixture(2, "estimated")),
}

# Each is sampled until its posterior means are known well.
SAMPLED_MODELS = {
    "cjs": lambda: be.cjs_model(animals(120), phi="~ x + (1 | region)", p="~ effort"),
    "occupancy": lambda: be.occupancy_model(sites(120), psi="~ x + (1 | region)", p="~ effort"),
    "dynamic": lambda: be.dynamic_occupancy_model(
        seasons(80), be.FiniteMixture(2), psi="~ (1 | region)", extinction="~ season", p="~ effort"
    ),
    "multistate": lambda: be.multistate_model(
        movers(80), be.Homogeneous(), phi="~ (1 | region)", p="~ effort"
    ),
}

_FEW_DRAWS = "--seed 1 --draws 20 --tune 20 --chains 2 --cores 1"
_ONE_WORKER = "--workers 1 --out {folder}/results"
_FILES = {
    "cjs": "{folder}/cjs.csv",
    "occupancy": "{folder}/occupancy.csv",
    "dynamic": "{folder}/dynamic.csv --seasons 3",
    "multistate": "{folder}/multistate.csv --states 2",
}
JSON_COMMANDS = {
    **{f"check {process}": f"check {process} {file}" for process, file in _FILES.items()},
    **{f"fit {process}": f"fit {process} {file} --units {_FEW_DRAWS}" for process, file in _FILES.items()},
    "compare": f"compare cjs {_FILES['cjs']} --max-groups 2 {_FEW_DRAWS}",
    "demo": f"demo {_FEW_DRAWS}",
    "batch": f"batch occupancy {_FILES['occupancy']} --heterogeneity homogeneous {_ONE_WORKER}",
    "study": "study occupancy --units 50 --occasions 4 --truth psi=0.6 --detection 0.5 "
    f"--heterogeneity homogeneous --replicates 2 {_ONE_WORKER}",
    "calibrate": f"calibrate cjs --replicates 1 {_ONE_WORKER}",
}


def write_files(folder):
    """The files that JSON_COMMANDS read."""
    for process, data in zip(_FILES, (animals(), sites(), seasons(), movers()), strict=True):
        heading = ",".join(f"y{number}" for number in range(1, data.n_occasions + 1))
        np.savetxt(folder / f"{process}.csv", np.nan_to_num(data.y), "%d", ",", header=heading, comments="")


def fit(model, draws, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", be.ConvergenceWarning)
        warnings.simplefilter("ignore", be.IdentifiabilityWarning)
        return be.fit(model, draws, **{"random_seed": 1, "cores": 1, "progressbar": False} | options)


def short_fit(name):
    sampler = "pymc" if name.endswith("nuts") else "auto"
    return fit(SAVED_MODELS[name](), 20, tune=100, chains=2, sampler=sampler)
