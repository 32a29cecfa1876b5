"""A large integer search runs in a process that can be ended at any moment."""

import os
import shutil
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from pyomo_dopf.solvers.backends import highs, highs_process
from pyomo_dopf.solvers.registry import make_solver
from tests.solvers.test_endings import MILP

EASY = replace(MILP, row_lower=MILP.row_lower - 40)


@pytest.fixture
def workers(monkeypatch):
    """Every search counts as large; the list has the worker that each was given."""
    given, give = [], highs_process._worker
    monkeypatch.setattr(highs, "_OWN_PROCESS_ENTRIES", 0)
    monkeypatch.setattr(highs_process, "_worker", lambda log: given.append(give(log)) or given[-1])
    return given


def test_a_small_search_starts_no_process(monkeypatch):
    monkeypatch.delattr(highs, "search")
    assert make_solver(EASY, "highs").solve().status == "solved"


def test_threads_search_at_once_and_keep_their_processes(workers):
    def solve(_):
        return make_solver(EASY, "highs").solve()

    with ThreadPoolExecutor(2) as pool:
        for found in pool.map(solve, range(4)):
            assert found.status == "solved"
            assert [found.objective, found.bound] == pytest.approx([1, 1])
    assert len(workers) == 4 and len(set(workers)) <= 2


def test_a_search_that_ignores_its_limit_is_ended_with_its_best(workers, monkeypatch):
    converse = highs_process._Worker.converse

    def until_a_point_and_a_bound(worker, job, reports):
        def put(report):
            reports.put(report)
            if report and report[1] is not None and report[2] > 0:
                monkeypatch.setattr(highs_process, "_GRACE_SECONDS", -20)

        converse(worker, job, SimpleNamespace(put=put))

    monkeypatch.setattr(highs_process._Worker, "converse", until_a_point_and_a_bound)
    found = make_solver(MILP, "highs").solve(20)
    assert found.status == "time_limit" and workers[-1].process.poll() is not None
    assert MILP.matrix @ found.x == pytest.approx(MILP.row_lower)
    assert 1 - 1e-6 <= found.bound <= found.objective


@pytest.mark.parametrize("is_feasible", [True, False])
def test_a_stop_before_any_report_keeps_a_feasible_start(workers, monkeypatch, is_feasible):
    monkeypatch.setattr(highs_process._Worker, "converse", lambda *_: None)
    solver = make_solver(MILP, "highs")
    solver.should_stop, solver.start = lambda: True, np.zeros(solver.size)
    solver.start[~MILP.integer] = MILP.row_lower * is_feasible
    found = solver.solve()
    assert found.status == "interrupted" and found.bound == -np.inf
    assert np.array_equal(found.x, solver.start) if is_feasible else found.x is None


def test_ctrl_c_ends_the_process_and_its_death_is_a_failure(workers, capfd):
    solver = make_solver(MILP, "highs")
    solver.should_stop = lambda: signal.raise_signal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        solver.solve()
    assert workers[0].process.poll() is not None
    solver.should_stop = lambda: workers[1].has_reported and workers[1].process.kill()
    found = solver.solve()
    assert found.status == "failed" and "process died" in found.message
    assert capfd.readouterr() == ("", "")


def test_the_process_ends_with_its_input_as_when_its_parent_dies(workers):
    solver = make_solver(MILP, "highs")
    solver.should_stop = lambda: workers[0].has_reported and workers[0].process.stdin.close()
    assert solver.solve(20).status == "failed"


@pytest.mark.parametrize("program", [os.devnull, shutil.which("false")])
def test_with_no_interpreter_to_start_the_search_runs_here(workers, monkeypatch, program):
    highs_process._end_idle()
    monkeypatch.setattr(sys, "executable", program)
    assert make_solver(EASY, "highs").solve().status == "solved"
    assert not any(worker.has_reported for worker in workers)
