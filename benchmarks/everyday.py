"""the worst coefficient's effective draws per CPU second in everyday models, beside plain PyMC"""

from functools import partial

import numpy as np
import pymc as pm
from scipy.special import expit

import bnp_ecology as be
from benchmarks import baselines, common, pairs


def design(model: pm.Model, name: str, columns: np.ndarray, uses: np.ndarray) -> baselines.Design:
    """From each cell's columns after the intercept, and the number of units for which it counts.

    The prior of the slopes is read from our model, so that the peer has the very same one.
    """
    standardised, slopes = model[f"{name}_standardised"], columns.shape[-1]
    given = {model[f"{name}_centre"]: np.array(0.5)} if name != "p" else {}
    basis = [
        model[f"{name}_coef"].eval(given | {standardised: direction}, mode="FAST_COMPILE")[-slopes:]
        for direction in np.eye(slopes)
    ]
    means = np.average(columns.reshape(-1, slopes), axis=0, weights=uses.ravel())
    return baselines.Design(columns - means, means, np.transpose(basis))


def contrasts(levels: int) -> np.ndarray:
    return np.eye(levels)[:, 1:]


def dippers() -> pairs.Pair:
    data = be.read_captures(common.data_file("field/dipper.csv"))
    build = partial(be.cjs_homogeneous, data, phi="~ sex * time", p="~ sex * time")
    y, male = data.y.astype(int), (data.covariates["sex"] == "M").to_numpy(int)
    marked = y.cumsum(axis=1)[:, :-1] > 0
    uses = np.array([marked[male == sex].sum(axis=0) for sex in (0, 1)])
    columns = np.array([[[sex, *time, *sex * time] for time in contrasts(uses.shape[1])] for sex in (0, 1)])
    model = pairs.quietly(build)
    peer = baselines.cjs_by_class_and_time(
        y, male, *(design(model, name, columns, uses) for name in ("phi", "p"))
    )
    return pairs.Pair("Dippers", build, peer, ["phi_coef", "p_coef"], 3, baselines.SETTINGS, common.SEEDS)


def sites_in_regions(regions: int) -> be.OccupancyData:
    """Ten sites in each region, with five visits and two detection groups."""
    rng, region = np.random.default_rng(1), np.repeat(np.arange(regions), 10)
    x = rng.normal(size=len(region))
    psi = expit(0.3 + 0.8 * x + rng.normal(0, 0.7, regions)[region])
    y = be.simulate_occupancy(len(x), 5, psi=psi, p=[0.2, 0.8], random_seed=rng).y
    return be.OccupancyData(y, covariates={"x": x, "region": [f"r{number:04}" for number in region]})


def regions() -> pairs.Pair:
    data = sites_in_regions(60)
    build = partial(be.occupancy_model, data, psi="~ x + (1 | region)")
    on_psi = design(build(), "psi", data.covariates[["x"]].to_numpy(), data.counts)
    region = np.unique(data.covariates["region"], return_inverse=True)[1]
    peer = baselines.occupancy_by_region(data.y.astype(int), on_psi, region)
    judged = ["psi_coef", "psi_region_effect_sd"]
    return pairs.Pair("Sites in 60 regions", build, peer, judged, 10, baselines.SETTINGS, common.SEEDS)


def crossbills() -> pairs.Pair:
    seasons = 9
    data = be.read_occupancy(common.data_file("field/crossbill.csv"), seasons=seasons)
    surveys = np.isfinite(data.y).reshape(data.n_units, seasons, -1).sum(axis=2)
    # A change of state counts only at the sites that are surveyed after it.
    followed = (surveys[:, :0:-1].cumsum(axis=1) > 0).sum(axis=0)[::-1]
    uses = {"colonisation": followed, "extinction": followed, "p": surveys.sum(axis=0)}
    build = partial(be.dynamic_occupancy_model, data, **dict.fromkeys(uses, "~ season"))
    model = pairs.quietly(build)
    designs = {name: design(model, name, contrasts(len(used)), used) for name, used in uses.items()}
    peer, judged = baselines.dynamic(data.y, seasons, designs), [f"{name}_coef" for name in uses]
    return pairs.Pair(
        "Crossbills by season", build, peer, judged, 10, baselines.SHORT_SETTINGS, common.SEEDS[:1]
    )


def run() -> None:
    common.print_table(pairs.HEADINGS, (pairs.measure(case()) for case in (dippers, regions, crossbills)))
