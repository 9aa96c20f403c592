"""What a fit says about itself: its sampler, its seed, and the reasons to doubt it."""

import json
from dataclasses import asdict, dataclass, field

import pymc as pm
import xarray as xr

from bnp_ecology.errors import ConvergenceWarning, DataError, IdentifiabilityWarning, warn
from bnp_ecology.heterogeneity.label_switching import looks_scrambled
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.reported import reported_variables
from bnp_ecology.sampling import diagnostics
from bnp_ecology.sampling.identifiability import cautions_about

_ATTRIBUTE = "verdict"


@dataclass(frozen=True)
class Verdict:
    reported: list[str]
    mixed: bool  # by R-hat and effective draws
    problems: list[str] = field(default_factory=list)  # the draws may be wrong
    cautions: list[str] = field(default_factory=list)  # the draws are right, but the prior matters

    @classmethod
    def judge(cls, fit: xr.DataTree, posterior: Posterior | None, reported: list[str]) -> "Verdict":
        draws = posterior.dataset if posterior else fit["posterior"].to_dataset()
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
        return cls(reported, mixed, list(dict.fromkeys(problems)), cautions_about(posterior))

    @classmethod
    def of(
        cls, fit: xr.DataTree, posterior: Posterior | None = None, model: pm.Model | None = None
    ) -> "Verdict":
        """The one that ``fit`` recorded. Draws from elsewhere are judged now, with the warnings."""
        if _ATTRIBUTE in fit.attrs:
            return cls(**json.loads(fit.attrs[_ATTRIBUTE]))
        if model is None and looks_scrambled(fit["posterior"].data_vars):
            raise DataError("these draws of a Dirichlet process do not hold their model. Pass it as model=.")
        reported = reported_variables(model) if model else [str(name) for name in fit["posterior"].data_vars]
        verdict = cls.judge(fit, posterior, reported)
        verdict.warn()
        return verdict

    def record_in(self, fit: xr.DataTree) -> None:
        fit.attrs[_ATTRIBUTE] = json.dumps(asdict(self))

    def warn(self) -> None:
        warn(self.problems, ConvergenceWarning)
        warn(self.cautions, IdentifiabilityWarning)


def _sampler(fit: xr.DataTree) -> str:
    by_our_step = "total_log_likelihood" in fit.children.get("sample_stats", ())
    return fit.attrs.get("sampler", "collapsed" if by_our_step else "")
