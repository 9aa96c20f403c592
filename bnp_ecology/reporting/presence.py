"""The units with a detection, beside the number estimated to be present."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bnp_ecology.reporting.conclusions import ESTIMATE
from bnp_ecology.results.community.grid import is_community
from bnp_ecology.results.latent import latent_states
from bnp_ecology.results.opened import OpenedFit


class Presence(NamedTuple):
    naive_name: str
    # By season: the units surveyed and seen, the naive share, and the median and limits of those present.
    table: pd.DataFrame


def presence_of(main: OpenedFit) -> Presence | None:
    posterior = main.posterior
    specification = posterior.specification
    naive = specification.process.naive(specification.histories)
    if naive is None or specification.is_tallied or is_community(specification):
        return None
    counts, (state, dims) = specification.data.counts, specification.process.latent
    surveyed, seen = counts @ np.isfinite(naive.seen), counts @ (naive.seen == 1)
    # A history is smoothed and a path drawn for each season, which costs about this many likelihoods.
    kept = posterior.affordable(4 * len(specification.pool.examples)).size
    fewer = main.fit.isel(draw=slice(None, None, max(1, round(posterior.size / kept))), missing_dims="ignore")
    present = latent_states(fewer, model=main.model)[f"n_{state}"]
    limits = np.quantile(present.values.reshape(-1, len(seen)), [0.5, 0.025, 0.975], axis=0, method="nearest")
    columns = {"surveyed": surveyed, "seen": seen, "naive": seen / np.where(surveyed, surveyed, np.nan)}
    index = pd.Index(present[dims[0]].values if dims else [""], name=dims[0] if dims else None)
    return Presence(
        naive.name, pd.DataFrame(columns | dict(zip(ESTIMATE, limits.astype(int), strict=True)), index)
    )
