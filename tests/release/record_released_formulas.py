"""Saves fits whose formulas version 0.1.0 read otherwise. Run it with that version alone on the path."""

import json
import warnings
from pathlib import Path

import numpy as np

import bnp_ecology as be

FOLDER = Path(__file__).parents[1] / "saved" / "0.1.0-formulas"
NEW_ROWS = {
    "x": [0.2, -1],
    "habitat": ["bog", "wood"],
    "year": [2001, 2002],
    "route": [1200001, 1200003],
    "time": ["2", "3"],
    "snow": [0, 1],
}


def covariates():
    unit = np.arange(40)
    return {
        "x": np.sin(unit),
        "habitat": np.array(["bog", "field", "wood"])[unit % 3],
        "year": 2001 + unit % 4,
        "route": 1200001 + unit // 14,
    }


def models():
    y = be.simulate_captures(40, 5, phi=0.8, p=0.6, random_seed=1).y
    yield (
        "captures",
        be.cjs_model(
            be.CaptureData(y, covariates=covariates()),
            be.Homogeneous(),
            phi="~ x + I((time==2)+(time==3))",
            p="~ I((x > 0) + (x > 0.5)) + (1 | route)",
        ),
    )
    y = be.simulate_occupancy(40, 6, psi=0.6, p=0.5, random_seed=1).y
    snow = np.cos(np.arange(240.0)).reshape(40, 6)
    yield (
        "seasons",
        be.dynamic_occupancy_model(
            be.OccupancyData(y, seasons=3, covariates=covariates(), visit_covariates={"snow": snow}),
            be.Homogeneous(),
            psi="~ 0 + habitat + (1 | year)",
            colonisation="~ x + x**2",
            extinction="~ snow",
            p="~ x %in% habitat",
        ),
    )


def answers(fit):
    found = {"waic": [be.waic(fit).elpd]}
    found |= {name: [row["median"]] for name, row in be.summary(fit).iterrows()}
    for name in ("phi", "psi", "colonisation", "extinction", "p"):
        if name in fit["posterior"]:
            found[f"fitted {name}"] = be.predict(fit, name)["mean"].tolist()[:12]
            found[f"new {name}"] = be.predict(fit, name, NEW_ROWS)["mean"].tolist()
    return found


if __name__ == "__main__":
    FOLDER.mkdir()
    warnings.simplefilter("ignore")
    for name, model in models():
        fit = be.fit(model, 20, tune=20, chains=2, cores=1, random_seed=1, progressbar=False)
        be.save(fit, FOLDER / f"{name}.nc")
        (FOLDER / f"{name}.json").write_text(json.dumps(answers(be.load(FOLDER / f"{name}.nc"))) + "\n")
