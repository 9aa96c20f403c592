"""Whole chains inside the kernel, in threads, since it releases the GIL."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from typing import Any

import numpy as np
import xarray as xr
from rich.console import Console
from rich.progress import Progress

from bnp_ecology.models.specification import Specification
from bnp_ecology.sampling.collapsed.labels import with_labels_if_needed
from bnp_ecology.sampling.collapsed.problem import Problem
from bnp_ecology.sampling.collapsed.runner import Run, Runner, default_tuning
from bnp_ecology.sampling.settings import Settings

# A run that has not converged is made twice as long, at most this many times.
_EXTENSIONS = 4
_FEWEST_DRAWS_WORTH_EXTENDING = 2000


def attempts(problem: Problem, settings: Settings) -> Iterator[xr.DataTree]:
    """One fit, and then the same run extended, for as long as the caller asks and the budget lasts."""
    rng, workers = np.random.default_rng(settings.seed), min(settings.cores, settings.chains)
    tune, draws = default_tuning(problem) if settings.tune is None else settings.tune, 0
    for extensions in range(1 + _EXTENSIONS):
        bar = Progress(console=Console(stderr=True), transient=True) if settings.progressbar else None
        with ThreadPoolExecutor(workers) as threads, bar or nullcontext():
            doing = "Not yet mixed: sampling as long again" if extensions else "Sampling"
            task = bar and bar.add_task(
                doing if extensions else "Starting (the first run compiles)", total=None
            )
            if not extensions:
                runner = Runner(problem, rng.spawn(settings.chains))
            runner.each = threads.map if workers > 1 else map
            if not extensions:
                runner.report = _reporter(bar, task, "Tuning", tune)
                draws, _, _, goal = runner.tune(tune, settings.draws)
            runner.report = _reporter(bar, task, doing, draws - draws // 2 if extensions else draws)
            run = runner.extend() if extensions else runner.draw(draws, goal)
        fit, draws = _as_tree(problem.specification, run, rng), run.draws.sizes["draw"]
        fit.attrs |= {"tune": tune, "extensions": extensions}
        yield fit
        too_short = draws * settings.chains < _FEWEST_DRAWS_WORTH_EXTENDING
        if run.interrupted or too_short or runner.sweeps > 2 * runner.most_sweeps:
            return


def _reporter(bar: Progress | None, task: Any, doing: str, total: int) -> Callable[[int], None]:
    if bar is None:
        return lambda draws: None
    bar.update(task, completed=0, total=total)
    return lambda draws: bar.update(task, advance=draws, description=doing)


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
