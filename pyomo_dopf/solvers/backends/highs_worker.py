"""The script that `highs_process` runs: it solves each integer program that arrives on its input.

It imports nothing of this package, to start quickly. Each report is a pickled `(status, x, bound)`,
whose status is None until the last.
"""

import os
import pickle
import queue
import sys
import threading
import time
from collections.abc import Callable
from typing import Any


def _search(job: dict[str, Any], report: Callable[[int | None, Any, float], None]) -> None:
    import highspy
    import numpy as np

    report(None, None, -np.inf)
    highs, kinds = highspy.Highs(), highspy.cb.HighsCallbackType
    highs.setOptionValue("output_flag", False)
    for name, setting in job["options"].items():
        highs.setOptionValue(name, setting)
    size, start = len(job["linear"]), job["start"]
    columns = np.arange(size, dtype=np.int32)
    highs.addVars(size, job["lower"], job["upper"])
    highs.addRows(*job["rows"])
    highs.changeColsCost(size, columns, job["linear"])
    highs.changeObjectiveOffset(job["constant"])
    highs.changeColsIntegrality(size, columns, job["integer"].astype(np.uint8))
    if start is not None:
        highs.setSolution(size, columns, start)
    # HiGHS completes a fractional start by a narrower search, whose bounds look like the whole's.
    is_narrowed = start is not None and np.abs(start - start.round())[job["integer"]].max() > 1e-9
    bound = -np.inf

    def note(kind: int, _message: str, progress: Any, _reply: Any, _data: Any) -> None:
        nonlocal bound
        if kind == int(kinds.kCallbackMipImprovingSolution):
            report(None, np.array(progress.mip_solution), bound)
        elif not is_narrowed and bound < progress.mip_dual_bound < np.inf:
            bound = progress.mip_dual_bound
            report(None, None, bound)

    highs.setCallback(note, None)
    highs.startCallback(kinds.kCallbackMipImprovingSolution)
    highs.startCallback(kinds.kCallbackMipInterrupt)
    highs.setOptionValue("time_limit", max(job["deadline"] - time.time(), 0.0))
    failed = highs.run() == highspy.HighsStatus.kError
    ended = highspy.HighsModelStatus.kSolveError if failed else highs.getModelStatus()
    info, x = highs.getInfo(), None
    if info.primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible):
        x = np.array(highs.getSolution().col_value)
    report(int(ended), x, info.mip_dual_bound if info.valid else bound)


def _listen(jobs: "queue.SimpleQueue[dict[str, Any]]") -> None:
    try:
        while True:
            jobs.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _end_with(parent: int) -> None:
    """A fork of the parent may keep our input open after the parent has gone."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(0)


def _serve() -> None:
    reports = os.fdopen(os.dup(1), "wb")
    # HiGHS's log must not get among the reports.
    os.dup2(2, 1)

    def report(*figures: Any) -> None:
        pickle.dump(figures, reports, pickle.HIGHEST_PROTOCOL)
        reports.flush()

    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    sys.path[:] = pickle.load(sys.stdin.buffer)
    # Before the listener, whose first job would import NumPy at the same time.
    import highspy  # noqa: F401

    jobs: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(jobs,), daemon=True).start()
    while True:
        # A thread has one pool of workers, whose size its first run fixes.
        search = threading.Thread(target=_search, args=(jobs.get(), report))
        search.start()
        search.join()


if __name__ == "__main__":
    threading.excepthook = lambda _: os._exit(1)
    _serve()
