"""Progress on standard error: a live bar on a terminal, a line now and then elsewhere."""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pyomo_dopf.base.progress import Callback, Progress

_SECONDS_BETWEEN_LINES = 2.0


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Keep standard output for the result, whatever Pyomo's logger and C libraries print."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


@contextlib.contextmanager
def watching(title: str, shown: bool = True) -> Iterator["Callback | None"]:
    """The callback that shows a solve's progress. Standard output stays clean meanwhile."""
    with stdout_to_stderr():
        if not shown:
            yield None
        elif sys.stderr.isatty():
            with _bar(title) as callback:
                yield callback
        else:
            yield _Lines()


class _Lines:
    """Prints iterations 1, 2, 4, 8 and so on, and any that ends a long silence."""

    last = 0.0

    def __call__(self, progress: "Progress") -> None:
        doubled = progress.iteration & (progress.iteration - 1) == 0
        if doubled or progress.seconds - self.last >= _SECONDS_BETWEEN_LINES:
            self.last = progress.seconds
            print(progress, file=sys.stderr, flush=True)


@contextlib.contextmanager
def _bar(title: str) -> Iterator["Callback"]:
    from rich import progress as rich
    from rich.console import Console

    columns = (
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(bar_width=4),
        rich.TextColumn("{task.fields[figures]}", markup=False),
    )
    with rich.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, total=None, figures="")
        yield lambda progress: bar.update(task, figures=" ".join(str(progress).split()))
