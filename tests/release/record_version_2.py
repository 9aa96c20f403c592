"""Records the interface and some fits of format version 2: python tests/release/record_version_2.py

They stand for what users have written and saved, so a test that disagrees with them is never mended by
recording again.
"""

import json
import warnings
from operator import attrgetter
from pathlib import Path

import numpy as np
import release_facts as facts

import bnp_ecology as be
from bnp_ecology.catalogue import entries

FOLDER = Path(__file__).parents[1] / "saved" / "version-2"
H, DP = be.Homogeneous(), be.DirichletProcess()
MOVES = [[0.8, 0.2], [0.3, 0.7]]


class Breeding(be.Process):
    parameters = {"psi": "occupancy", "breeds": "breeding"}  # noqa: RUF012

    def initial(self, at):
        return [1 - at.psi, at.psi * (1 - at.breeds), at.psi * at.breeds]

    def emission(self, at):
        return [[1, 0, 0], [1 - at.p, at.p, 0], [1 - at.p, at.p / 2, at.p / 2]]


def with_covariates(data):
    rng, size = np.random.default_rng(0), len(data.counts)
    return data.with_covariates(
        x=rng.normal(size=size), z=rng.normal(size=size), g=np.resize(list("abcd"), size), by="unit"
    )


def models():
    seeded = {"p": 0.5, "random_seed": 1}
    sites = with_covariates(be.simulate_occupancy(60, 4, psi=0.6, **seeded))
    robust = be.simulate_jolly_seber(80, 6, phi=0.8, emigration=0.2, seasons=3, **seeded)
    movers = be.simulate_multistate(60, 4, phi=0.8, movement=MOVES, **seeded)
    unknown = be.simulate_multievent(60, 4, phi=0.8, movement=MOVES, assignment=0.7, **seeded)
    doubtful = be.simulate_false_positives(60, 4, psi=0.5, certainty=0.6, false_positive=0.1, **seeded)
    ringed = be.simulate_live_dead(60, 5, phi=0.7, recovery=0.3, **seeded)
    return {
        "surface": be.occupancy_model(sites, H, psi="~ offset(z) + (1 + x | g) + gp(x, z)"),
        "states": be.multistate_model(movers, H, phi="~ Time - state", p="~ state"),
        "closed": be.closed_model(
            with_covariates(be.simulate_closed(60, 5, **seeded)), DP, p="~ g + caught_before"
        ),
        "robust": be.jolly_seber_model(robust, H, entry="~ 1", emigration="~ 1"),
        "community": be.community_model(be.simulate_community(15, 3, psi=0.5, species=4, **seeded), H),
        "false-positive": be.false_positive_model(doubtful, H, certainty="~ Time"),
        "multievent": be.multievent_model(unknown, H, priors={"phi": [0.8, 0.8]}),
        "live-dead": be.live_dead_model(ringed, H, fidelity="~ 1"),
        "own": Breeding.model(Breeding.simulate(60, 4, psi=0.7, breeds=0.5, **seeded), H),
    }


def answers(fit):
    """The WAIC depends on the data, the formulas and every stored variable."""
    return {"medians": be.summary(fit)["median"].to_dict(), "waic": be.waic(fit).deviance}


def main():
    FOLDER.mkdir()
    found = {}
    for name, model in models().items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            fit = be.fit(model, 15, tune=200, chains=2, random_seed=1, progressbar=False)
        be.save(fit, FOLDER / f"{name}.nc")
        found[name] = answers(fit)
    verbs = ("check", "fit", "compare", "report", "study", "batch")
    records = {
        "fits": found,
        "names": {name: facts.arguments(attrgetter(name)(be)) for name in facts.public_names()},
        "flags": {f"{verb} {name}": facts.flags(f"{verb} {name}") for verb in verbs for name in entries()},
    }
    for name, content in records.items():
        lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        (FOLDER / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
