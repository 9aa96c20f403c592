"""Whole chains inside the kernel, in threads, since it releases the GIL."""

import itertools
from collections.abc import Iterator

import numpy as np
import xarray as xr

from bnp_ecology.models.specification import Specification
from bnp_ecology.sampling.collapsed.labels import with_labels_if_needed
from bnp_ecology.sampling.collapsed.problem import Problem
from bnp_ecology.sampling.collapsed.runner import Run, Runner, default_tuning
from bnp_ecology.sampling.progress import Stages, unseen
from bnp_ecology.sampling.settings import Settings

# A run that has not converged is made twice as long, at most this many times.
_EXTENSIONS = 4
_FEWEST_DRAWS_WORTH_EXTENDING = 2000


def attempts(problem: Problem, settings: Settings, begin: Stages = unseen) -> Iterator[xr.DataTree]:
    """One fit, and then the same run extended, for as long as the caller asks and the budget lasts."""
    rng, workers = np.random.default_rng(settings.seed), min(settings.cores, settings.chains)
    tune = default_tuning(problem) if settings.tune is None else settings.tune
    begin("Starting (the first run compiles)", None)
    runner = Runner(problem, rng.spawn(settings.chains), begin)
    with runner.in_threads(workers):
        length = runner.tune(tune, settings.draws, settings.most_work)
        run = runner.draw(length.draws, length.goal)
    for extensions in itertools.count():
        begin("Checking the draws", None)
        fit = _as_tree(problem.specification, run, rng)
        fit.attrs |= {"tune": tune, "extensions": extensions}
        yield fit
        too_short = run.draws.sizes["draw"] * settings.chains < _FEWEST_DRAWS_WORTH_EXTENDING
        spent = extensions == _EXTENSIONS or runner.sweeps > 2 * runner.most_sweeps
        if run.interrupted or too_short or spent:
            return
        with runner.in_threads(workers):
            run = runner.extend()


def _as_tree(specification: Specification, run: Run, rng: np.random.Generator) -> xr.DataTree:
    fit = xr.DataTree.from_dict(
        {
            "posterior": with_labels_if_needed(specification, run.draws, rng),
            "sample_stats": run.statistics,
            "observed_data": specification.observed_data(),
        }
    )
    fit.attrs |= {
        "sampler": "collapsed",
        "sweeps_a_draw": run.sweeps_a_draw,
        "interrupted": int(run.interrupted),
    }
    return fit
