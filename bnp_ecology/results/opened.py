"""A fit that several results share."""

from dataclasses import dataclass
from functools import cached_property

import pymc as pm
import xarray as xr

from bnp_ecology.models.posterior import Posterior
from bnp_ecology.results.criteria import Scores, waic_scores
from bnp_ecology.sampling.verdict import Verdict


@dataclass(frozen=True, eq=False)
class OpenedFit:
    """Its specification is read, and its draws are judged, only once."""

    fit: xr.DataTree
    model: pm.Model | None = None

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior.of(self.fit, self.model)

    @cached_property
    def scores(self) -> dict[str, Scores]:
        return waic_scores(self.posterior)

    @cached_property
    def verdict(self) -> Verdict:
        return Verdict.of(self.fit, self.posterior, self.model)
