"""HiGHS's integer search in a process of its own, which can be ended at any moment.

On a large program HiGHS looks neither at its clock nor at its callback for minutes on end: in
presolve, the root's LP, rounds of cuts and sub-MIPs. The process reports each incumbent and bound
as it finds them, so that ending it loses little.
"""

import atexit
import math
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from highspy import HighsModelStatus

from pyomo_dopf.base.arrays import Floats

_POLL_SECONDS = 0.05
# HiGHS may have this long past its limit to end by itself, and hand over a sub-MIP's incumbent.
_GRACE_SECONDS = 0.5
# After a longer search a new process costs next to nothing, and the old one's memory is freed.
_KEPT_SECONDS = 10.0


class Ending(NamedTuple):
    """HiGHS's status (None if its process died), its best point if it has one, and its bound."""

    status: Any
    x: Floats | None
    bound: float


class _Worker:
    """A running `highs_worker`."""

    def __init__(self, shows_log: bool) -> None:
        self.owner, self.shows_log = os.getpid(), shows_log
        # In a group of its own it does not get the terminal's Ctrl-C, which is the caller's.
        process: Any = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("highs_worker.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=1 if shows_log else subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self.process, self.has_reported = process, False
        pickle.dump(list(map(str, sys.path)), process.stdin)

    def converse(self, job: dict[str, Any], reports: "queue.SimpleQueue[Any]") -> None:
        """Send the job and pass on the reports, up to the last; or None if the process ends."""
        try:
            pickle.dump(job, self.process.stdin, pickle.HIGHEST_PROTOCOL)
            self.process.stdin.flush()
            status = None
            while status is None:
                status, x, bound = pickle.load(self.process.stdout)
                self.has_reported = True
                reports.put((status, x, bound))
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            reports.put(None)

    def end(self) -> None:
        self.process.kill()
        self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout):
            with suppress(OSError):
                pipe.close()


_idle: list[_Worker] = []


@atexit.register
def _end_idle() -> None:
    while _idle:
        if (worker := _idle.pop()).owner == os.getpid():
            worker.end()


def _worker(shows_log: bool) -> _Worker:
    with suppress(IndexError):
        while not shows_log:
            # A fork inherits the list, but not the processes.
            if (worker := _idle.pop()).owner == os.getpid():
                if worker.process.poll() is None:
                    return worker
                worker.end()
    return _Worker(shows_log)


def search(job: dict[str, Any], deadline: float, should_stop: Callable[[], bool]) -> Ending | None:
    """Solve the program that `highs_worker` reads from `job`. None if no process will start.

    `deadline` is on `time.perf_counter`.
    """
    if not sys.executable or getattr(sys, "frozen", False):
        return None
    try:
        worker = _worker(bool(job["options"].get("output_flag")))
    except OSError:
        return None
    started, is_idle = time.perf_counter(), False
    reports: queue.SimpleQueue[Any] = queue.SimpleQueue()
    job = job | {"deadline": time.time() + deadline - started}
    x, bound = None, -math.inf
    try:
        threading.Thread(target=worker.converse, args=(job, reports), daemon=True).start()
        while True:
            with suppress(queue.Empty):
                while report := reports.get(timeout=_POLL_SECONDS):
                    x, bound = x if report[1] is None else report[1], report[2]
                    if report[0] is not None:
                        is_idle = time.perf_counter() - started < _KEPT_SECONDS
                        return Ending(HighsModelStatus(report[0]), x, bound)
                    if reports.empty():
                        break
                else:
                    # In an embedded Python, `sys.executable` may be no interpreter.
                    return Ending(None, x, bound) if worker.has_reported else None
            if should_stop():
                return Ending(HighsModelStatus.kInterrupt, x, bound)
            if time.perf_counter() > deadline + _GRACE_SECONDS:
                return Ending(HighsModelStatus.kTimeLimit, x, bound)
    finally:
        if is_idle and not worker.shows_log:
            _idle.append(worker)
        else:
            worker.end()
