"""Simulates the example files in this folder: python data/make.py"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import bnp_ecology as be

FOLDER = Path(__file__).parent


def captures() -> pd.DataFrame:
    rng = np.random.default_rng(1)
    animals, years = 300, range(2011, 2019)
    sex = rng.choice(["F", "M"], animals)
    phi = np.where(sex == "F", 0.8, 0.7)[:, None]
    first = rng.integers(0, len(years) - 1, animals)
    data = be.simulate_captures(animals, len(years), phi=phi, p=[0.2, 0.8], first=first, random_seed=rng)
    histories = pd.DataFrame(data.histories, columns=[f"year_{year}" for year in years])
    return pd.DataFrame({"ring": [f"A{number:03}" for number in range(animals)], "sex": sex}).join(histories)


def sites() -> pd.DataFrame:
    rng = np.random.default_rng(2)
    count, visits = 400, 6
    elevation = rng.normal(1200, 400, count).round()
    wind = rng.integers(0, 6, (count, visits))
    psi = expit(0.5 + 0.002 * (elevation - 1200))
    p = expit(logit(rng.choice([0.2, 0.7], (count, 1))) - 0.3 * (wind - 2.5))
    y = be.simulate_occupancy(count, visits, psi=psi, p=p, random_seed=rng).y
    y[rng.random(y.shape) < 0.05] = np.nan
    numbered = {
        f"{stem}{visit + 1}": pd.array(values[:, visit], dtype="Int64")
        for stem, values in (("y", y), ("wind", wind))
        for visit in range(visits)
    }
    return pd.DataFrame({"site": np.arange(1, count + 1), "elevation": elevation.astype(int)} | numbered)


if __name__ == "__main__":
    for make in (captures, sites):
        make().to_csv(FOLDER / f"{make.__name__}.csv", index=False, na_rep="NA")
