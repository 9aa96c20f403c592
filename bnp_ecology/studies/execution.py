"""Hands tasks to an executor, and loses none of them."""

import os
import pickle
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import loky
import pandas as pd
import psutil
from rich.progress import MofNCompleteColumn, Progress

from bnp_ecology.errors import DataError
from bnp_ecology.sampling.progress import progress_bar
from bnp_ecology.sampling.settings import available_cores
from bnp_ecology.studies.journal import Journal, Row

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_IN_FLIGHT_ON_A_CLUSTER = 2000


class Task(NamedTuple):
    labels: Row
    work: Callable[[], Row]


def _failure(error: BaseException) -> Row:
    return {"status": "failed", "error": f"{type(error).__name__}: {error}"}


def _attempt(work: Callable[[], Row]) -> Row:
    try:
        return work()
    except Exception as error:  # Whatever went wrong is a result, to be counted and shown.
        return _failure(error)


def _end_with_parent(parent: int) -> None:
    def watch() -> None:
        # Windows gives an orphan no new parent, so os.getppid would never change there.
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _as_finished(
    executor: Executor, tasks: Mapping[str, Task], waiting: deque[str], window: int, lost: list[str]
) -> Iterator[tuple[str, Row]]:
    """Stops if the executor breaks, and lists in ``lost`` what it was running."""
    running: dict[Future[Row], str] = {}
    try:
        while running or (waiting and not lost):
            while waiting and not lost and len(running) < window:
                key = waiting.popleft()
                try:
                    running[executor.submit(_attempt, tasks[key].work)] = key
                except (pickle.PicklingError, TypeError):
                    raise  # the task's fault, which resuming would not mend
                except Exception:  # A Dask client that has lost its scheduler raises plain Exceptions.
                    lost.append(key)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                key, error = (
                    running.pop(future),
                    CancelledError() if future.cancelled() else future.exception(),
                )
                # A task's own errors come back as results, so these are the executor's.
                if isinstance(error, BrokenExecutor | CancelledError | OSError):
                    lost.append(key)
                else:
                    yield key, future.result() if error is None else _failure(error)
    finally:
        for future in running:
            future.cancel()


def _on_local_processes(
    tasks: Mapping[str, Task], waiting: deque[str], workers: int
) -> Iterator[tuple[str, Row]]:
    """When a worker dies, the tasks under way run again one at a time, in case one is to blame."""
    new_pool = partial(
        loky.ProcessPoolExecutor, initializer=_end_with_parent, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    suspects: deque[str] = deque()
    deaths: Counter[str] = Counter()
    while waiting or suspects:
        alone, pool = bool(suspects), new_pool(1 if suspects else min(workers, len(waiting)))
        lost: list[str] = []
        try:
            yield from _as_finished(
                pool, tasks, suspects if alone else waiting, 1 if alone else 2 * workers, lost
            )
        finally:
            pool.shutdown(kill_workers=True)
        for key in lost:
            deaths[key] += alone
            if deaths[key] < 2:
                suspects.append(key)
            else:
                yield key, {"status": "failed", "error": "its worker died twice, perhaps for lack of memory"}


def _on_executor(
    executor: Executor, tasks: Mapping[str, Task], waiting: deque[str]
) -> Iterator[tuple[str, Row]]:
    lost: list[str] = []
    yield from _as_finished(executor, tasks, waiting, _IN_FLIGHT_ON_A_CLUSTER, lost)
    if lost:
        raise BrokenExecutor(
            "The executor broke or went away. Run the study again with the same path, and it resumes."
        )


def execute(
    tasks: Mapping[str, Task], journal: Journal, executor: Executor | int | None, progressbar: bool
) -> pd.DataFrame:
    """One row for each task, in their order, whatever ran them and however often it was resumed."""
    waiting = deque(key for key in tasks if not journal.is_done(key))
    if executor is None or isinstance(executor, int):
        if executor is not None and executor < 1:
            raise DataError(f"the number of workers must be at least 1, not {executor}.")
        results = _on_local_processes(tasks, waiting, executor or available_cores())
    else:
        results = _on_executor(executor, tasks, waiting)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with progress_bar(*columns, shown=progressbar) as bar:
        shown, statuses = (
            bar.add_task("Fitting", total=len(tasks), completed=len(tasks) - len(waiting)),
            Counter[str](),
        )
        for key, row in results:
            journal.add(key, tasks[key].labels | row)
            statuses[row["status"]] += 1
            bar.update(
                shown,
                description=f"Fitting ({statuses['unconverged']} unconverged, {statuses['failed']} failed)",
            )
            bar.advance(shown)
    return pd.DataFrame([journal.rows[key] for key in tasks])
