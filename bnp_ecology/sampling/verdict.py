"""What a fit says about itself: its sampler, its seed, and the reasons to doubt it."""

import json
import zlib
from dataclasses import asdict, dataclass, field

import numpy as np
import pymc as pm
import xarray as xr

from bnp_ecology.errors import ConvergenceWarning, DataError, IdentifiabilityWarning, warn
from bnp_ecology.heterogeneity.label_switching import looks_scrambled
from bnp_ecology.models.draws import draws_of
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.reported import reported_variables
from bnp_ecology.sampling import diagnostics
from bnp_ecology.sampling.identifiability import cautions_about

_ATTRIBUTE, _DRAWS_JUDGED = "verdict", "verdict_checksum"
# On each reported variable, since az.thin keeps nothing else of a fit.
_PLACE = "place_in_summary"


@dataclass(frozen=True)
class Verdict:
    reported: list[str]
    mixed: bool  # by R-hat and effective draws
    problems: list[str] = field(default_factory=list)  # the draws may be wrong
    cautions: list[str] = field(default_factory=list)  # the draws are right, but the prior matters

    @classmethod
    def judge(cls, fit: xr.DataTree, posterior: Posterior | None, reported: list[str]) -> "Verdict":
        draws = posterior.dataset if posterior else draws_of(fit)
        table = diagnostics.summarise(draws, reported)
        problems = diagnostics.chain_problems(table, draws.sizes["draw"])
        mixed = not problems
        problems += diagnostics.sampler_problems(fit.children.get("sample_stats", xr.DataTree()))
        if fit.attrs.get("interrupted"):
            problems.insert(
                0, f"Sampling was interrupted, and the fit has {draws.sizes['draw']} draws a chain."
            )
        if posterior is None:
            return cls(reported, mixed, problems)
        problems += diagnostics.mixture_problems(posterior, _sampler(fit))
        smooths = (smooth for each in posterior.specification.predictors.values() for smooth in each.smooths)
        coarse = [caution for smooth in smooths for caution in smooth.coarseness(posterior.values)]
        return cls(reported, mixed, list(dict.fromkeys(problems)), cautions_about(posterior) + coarse)

    @classmethod
    def of(
        cls, fit: xr.DataTree, posterior: Posterior | None = None, model: pm.Model | None = None
    ) -> "Verdict":
        """That of the draws in hand: the one that ``fit`` recorded, or else a new one, with its warnings."""
        draws, recorded = posterior.dataset if posterior else draws_of(fit), cls.recorded(fit)
        reported = recorded.reported if recorded else _reported(draws, model)
        if missing := [name for name in reported if name not in draws]:
            raise DataError(f"this fit has no draws of {missing[0]}. Give the whole fit.")
        if recorded and fit.attrs.get(_DRAWS_JUDGED) == _checksum(draws, reported):
            return recorded
        verdict = cls.judge(fit, posterior or Posterior.find(fit, model), reported)
        if recorded is None:
            verdict.warn()
        elif _DRAWS_JUDGED in fit.attrs or not recorded.problems:
            warn([each for each in verdict.problems if each not in recorded.problems], ConvergenceWarning)
        return verdict

    @classmethod
    def recorded(cls, fit: xr.DataTree) -> "Verdict | None":
        """Which may be of other draws than the fit now holds."""
        return cls(**json.loads(fit.attrs[_ATTRIBUTE])) if _ATTRIBUTE in fit.attrs else None

    def record_in(self, fit: xr.DataTree) -> None:
        fit.attrs[_ATTRIBUTE] = json.dumps(asdict(self))
        fit.attrs[_DRAWS_JUDGED] = _checksum(draws_of(fit), self.reported)
        self.mark_reported(fit)

    def mark_reported(self, fit: xr.DataTree) -> None:
        for place, name in enumerate(self.reported):
            fit["posterior"].variables[name].attrs[_PLACE] = place

    def warn(self) -> None:
        warn(self.problems, ConvergenceWarning)
        warn(self.cautions, IdentifiabilityWarning)


def _reported(draws: xr.Dataset, model: pm.Model | None) -> list[str]:
    if model is not None:
        return reported_variables(model)
    places = {str(name): each.attrs[_PLACE] for name, each in draws.items() if _PLACE in each.attrs}
    if places:
        return sorted(places, key=places.__getitem__)
    if looks_scrambled(draws.data_vars):
        raise DataError("these draws of a Dirichlet process do not hold their model. Pass it as model=.")
    return [str(name) for name in draws.data_vars]


def _checksum(draws: xr.Dataset, reported: list[str]) -> str:
    checksum = 0
    for name in reported:
        checksum = zlib.crc32(np.ascontiguousarray(draws.variables[name].values).tobytes(), checksum)
    return f"{draws.sizes['chain']} x {draws.sizes['draw']}, {checksum}"


def _sampler(fit: xr.DataTree) -> str:
    by_our_step = "total_log_likelihood" in fit.children.get("sample_stats", ())
    return fit.attrs.get("sampler", "collapsed" if by_our_step else "")
