"""Whole chains inside the kernel, in threads, since it releases the GIL."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial

import numpy as np
import xarray as xr
from rich.console import Console
from rich.progress import Progress, TaskID

from bnp_ecology.models.specification import Specification
from bnp_ecology.sampling.collapsed.labels import with_labels_if_needed
from bnp_ecology.sampling.collapsed.problem import Problem
from bnp_ecology.sampling.collapsed.runner import Run, Runner, default_draws
from bnp_ecology.sampling.settings import Settings

# A run that has not converged is repeated from where it ended, with this many times the sweeps.
_RETRIES, _MORE_SWEEPS = 2, 4
_FEWEST_DRAWS_WORTH_A_RETRY = 2000


def attempts(problem: Problem, settings: Settings) -> Iterator[xr.DataTree]:
    """One fit, and then more thorough ones for as long as the caller asks and the budget lasts."""
    rng, specification = np.random.default_rng(settings.seed), problem.specification
    draws, workers = settings.draws or default_draws(problem), min(settings.cores, settings.chains)
    runner = Runner(problem, rng.spawn(settings.chains))
    for attempt in range(1 + _RETRIES):
        bar = Progress(console=Console(stderr=True), transient=True) if settings.progressbar else None
        with ThreadPoolExecutor(workers) as threads, bar or nullcontext():
            runner.each = threads.map if workers > 1 else map
            if bar:
                doing = "Sampling again, more thoroughly" if attempt else "Sampling"
                task = bar.add_task(
                    "Starting (the first run compiles)", total=draws + settings.tune * (not attempt)
                )
                runner.report = partial(_advance, bar, task, doing)
            if not attempt:
                draws = runner.tune(settings.tune, settings.draws)
                if bar:
                    bar.update(task, total=settings.tune + draws)
            run = runner.draw(draws)
        yield _as_tree(specification, run, rng)
        too_short = draws * settings.chains < _FEWEST_DRAWS_WORTH_A_RETRY
        if run.interrupted or too_short or runner.sweeps > runner.most_sweeps:
            return
        runner.sweeps *= _MORE_SWEEPS


def _advance(bar: Progress, task: TaskID, doing: str, draws: int) -> None:
    bar.update(task, advance=draws, description=doing)


def _as_tree(specification: Specification, run: Run, rng: np.random.Generator) -> xr.DataTree:
    coords = {"unit": specification.units, "occasion": list(specification.data.occasions)}
    fit = xr.DataTree.from_dict(
        {
            "posterior": with_labels_if_needed(specification, run.draws, rng),
            "sample_stats": run.statistics,
            "observed_data": xr.Dataset({"y": (("unit", "occasion"), specification.observed)}, coords),
        }
    )
    fit.attrs |= {
        "sampler": "collapsed",
        "sweeps_a_draw": run.sweeps_a_draw,
        "interrupted": int(run.interrupted),
    }
    return fit
