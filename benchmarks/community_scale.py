"""the cost of a sweep as sites are added to a community and to a map, and the 158 Swiss species"""

from typing import Any

import numpy as np
import pymc as pm
from scipy.special import expit

import bnp_ecology as be
from benchmarks import common
from benchmarks.scale import in_new_process
from bnp_ecology.sampling.collapsed.problem import pose_model
from bnp_ecology.sampling.collapsed.runner import Runner

SITES, SWEEPS = 300, 100


def community(sites: int, form: Any) -> pm.Model:
    rng, species = np.random.default_rng(1), 6
    x = rng.normal(size=sites)
    psi = expit(rng.normal(0.5, 1, (species, 1)) * x)
    drawn = be.simulate_community(sites, 3, psi=psi, p=[0.3, 0.7], species=species, random_seed=rng)
    rows = {"species": drawn.covariates["species"].tolist(), "ids": drawn.covariates["site"].tolist()}
    data = be.OccupancyData(drawn.y, covariates={"x": np.tile(x, species)}, **rows)
    return be.community_model(data, form, psi="~ x")


def surface(sites: int, form: Any) -> pm.Model:
    rng = np.random.default_rng(1)
    x, y = rng.random((2, sites))
    psi = expit(1.5 * np.sin(6 * x) * np.cos(5 * y))
    drawn = be.simulate_occupancy(sites, 3, psi=psi, p=[0.3, 0.7], random_seed=rng)
    data = be.OccupancyData(drawn.y, covariates={"x": x, "y": y})
    return be.occupancy_model(data, form, psi="~ gp(x, y)")


def milliseconds_a_sweep(model: pm.Model) -> float:
    runner = Runner(pose_model(model), np.random.default_rng(1).spawn(2))
    runner.tune(300, 1000)
    runner.sweeps = 1
    return 1e3 * common.cpu_seconds(runner.draw, SWEEPS)[1] / (2 * SWEEPS)


def sweeps(title: str, build: Any, form: Any) -> list[Any]:
    small, large = (milliseconds_a_sweep(build(sites, form)) for sites in (SITES, 10 * SITES))
    return [title, form.title, f"{small:.2f}", f"{large:.2f}", large / small]


def swiss() -> list[Any]:
    counts, traits = (common.data_file(f"more/mhb2014_{part}.csv") for part in ("counts", "species"))
    data = be.read_occupancy(counts, traits=traits, detected=">0")
    psi = "~ scale(elev) + I(scale(elev)**2) + scale(forest)"
    model = be.community_model(data, be.Homogeneous(), psi=psi, p="~ scale(date)")
    fit, seconds = common.cpu_seconds(common.fit, model, 1)
    table = be.summary(fit)
    return [
        len(data.species),
        seconds,
        common.peak_megabytes(),
        f"{table['r_hat'].max():.3f}",
        float(table["ess"].min()),
    ]


def print_sweeps() -> None:
    cases = {"6 species": community, "gp(x, y)": surface}
    common.print_table(
        ["Model", "Form", f"Milliseconds at {SITES} sites", f"At {10 * SITES:,}", "Ratio (target: 12)"],
        (sweeps(*case, form) for case in cases.items() for form in (be.Homogeneous(), be.DirichletProcess())),
    )


def run() -> None:
    print_sweeps()
    print()
    headings = [
        "Species",
        "CPU seconds",
        "Peak MB (target: 2,000)",
        "Largest R-hat",
        "Fewest effective draws",
    ]
    common.print_table(headings, [in_new_process(swiss)])
