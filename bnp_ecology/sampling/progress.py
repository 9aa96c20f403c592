"""One line, in a terminal or a notebook, that says what a long piece of work is doing now."""

import itertools
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress, ProgressColumn, TaskID

# Begins a stage, given its name and its length if that is known. Returns what advances it.
type Stages = Callable[[str, int | None], Callable[[int], None]]

_MOMENT_IN_SECONDS = 2.0
_SECONDS_BETWEEN_REDRAWS = 0.2


class _NotebookBar(Progress):
    """Redraws one output of the cell. Rich's own bar warns at each redraw if ipywidgets is missing."""

    def start(self) -> None:
        from IPython.display import DisplayHandle

        self._output, self._drawn_at = DisplayHandle(), time.monotonic()
        self._output.display({"text/plain": ""}, raw=True)

    def stop(self) -> None:
        if self.live.transient:
            self._output.update({"text/plain": ""}, raw=True)
        else:
            self.refresh()

    def refresh(self) -> None:
        self._drawn_at = time.monotonic()
        self._output.update(self.make_tasks_table(self.tasks))

    def advance(self, task_id: TaskID, advance: float = 1) -> None:
        super().advance(task_id, advance)
        if time.monotonic() - self._drawn_at > _SECONDS_BETWEEN_REDRAWS:
            self.refresh()


def progress_bar(*columns: str | ProgressColumn, shown: bool = True, transient: bool = False) -> Progress:
    console = Console(stderr=True)
    kind = _NotebookBar if shown and console.is_jupyter else Progress
    return kind(*columns, console=console, transient=transient, disable=not shown)


def unseen(doing: str, total: int | None) -> Callable[[int], None]:
    return lambda done: None


@contextmanager
def stages(shown: bool) -> Iterator[Stages]:
    """Each stage replaces the one before, so that a full bar never stands for work that goes on."""
    if not shown:
        yield unseen
        return
    with progress_bar(transient=True) as bar:

        def begin(doing: str, total: int | None) -> Callable[[int], None]:
            for earlier in bar.task_ids:
                bar.remove_task(earlier)
            task = bar.add_task(escape(doing), total=total)
            return lambda done: bar.advance(task, done)

        yield begin


@contextmanager
def steps(shown: bool, total: int) -> Iterator[Callable[[str], None]]:
    """For work in named steps: a bar in a terminal or a notebook, and otherwise a line for each."""
    console, done = Console(stderr=True), itertools.count()
    is_live = console.is_terminal or console.is_jupyter
    with stages(shown and is_live) as begin:

        def step(doing: str) -> None:
            number = next(done)
            begin(doing, total)(number)
            if shown and not is_live:
                print(f"step {number + 1} of {total}: {doing}", file=sys.stderr)

        yield step


def tracked[Part](parts: Sequence[Part], doing: str, shown: bool) -> Iterator[Part]:
    """With a bar in a terminal or a notebook, from when the parts so far show that all will take a while."""
    console, start = Console(stderr=True), time.monotonic()
    shown = shown and (console.is_terminal or console.is_jupyter)
    for done, part in enumerate(parts):
        if shown and done and (time.monotonic() - start) * len(parts) / done > _MOMENT_IN_SECONDS:
            break
        yield part
    else:
        return
    with stages(True) as begin:
        advance = begin(doing, len(parts))
        advance(done)
        for part in parts[done:]:
            yield part
            advance(1)
