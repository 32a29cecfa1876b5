"""Our drivers behind Pyomo's `solve(model, **options) -> SolverResults`."""

import math
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO

from pyomo.core import maximize, minimize
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from pyomo_dopf.algorithms.central import lazy
from pyomo_dopf.algorithms.problem.components import cost_terms, require_readable
from pyomo_dopf.algorithms.problem.lazy_rows import lazy_constraints, row_label, stated_rows
from pyomo_dopf.algorithms.run import apart
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.mpi import communicator
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.algorithms.run.pyomo_arguments import Arguments
from pyomo_dopf.algorithms.run.pyomo_solution import Held, every_lazy_constraint, loaded_solution
from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.base.progress import Outcome, Progress, State
from pyomo_dopf.base.status import Status

ENDINGS = {
    Status.SOLVED: (SolverStatus.ok, TerminationCondition.optimal),
    Status.INFEASIBLE: (SolverStatus.warning, TerminationCondition.infeasible),
    Status.UNBOUNDED: (SolverStatus.warning, TerminationCondition.unbounded),
    Status.ITERATION_LIMIT: (SolverStatus.aborted, TerminationCondition.maxIterations),
    Status.TIME_LIMIT: (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    Status.INTERRUPTED: (SolverStatus.aborted, TerminationCondition.userInterrupt),
    Status.FAILED: (SolverStatus.error, TerminationCondition.error),
}


class Results(SolverResults):
    """Pyomo's results, with the driver's `outcome`. Like any solver's, they pickle alone."""

    def __getstate__(self) -> dict[str, Any]:
        outcome = vars(self)["outcome"]
        conflict = tuple((getattr(rows, "name", rows), key) for rows, key in outcome.conflict)
        alone = replace(outcome, model=None, conflict=conflict)
        return vars(self) | {"outcome": alone, "_smap": None}


def solve_for_pyomo(driver: str, model: Any, arguments: Arguments) -> Any:
    """Run a driver. The results carry its `Outcome` as `outcome`, with the history."""
    require_readable(model)
    options = dict(arguments.options)
    callback, layout = options.pop("callback", None), _layout(model)
    state = _warm_state(driver, options.pop("warm_start", None), layout)
    streams: list[TextIO] = [sys.stdout] if arguments.tee else []

    def watch(progress: Progress) -> object:
        for stream in streams:
            print(progress, file=stream, flush=True)
        return callback and callback(progress)

    monitor = Monitor(
        options.pop("max_iterations", apart.MAX_ITERATIONS),
        options.pop("time_limit", None),
        watch,
        communicator(options.pop("comm", None)),
    )
    with ExitStack() as afterwards:
        if arguments.logfile is not None:
            streams.append(afterwards.enter_context(_log(Path(arguments.logfile))))
        if not arguments.load_solutions:
            afterwards.callback(Held(model, arguments.suffixes).put_back)
        # As around any solver's loading: what stays stale was no part of the solve.
        StaleFlagManager.mark_all_as_stale()
        if driver == "dopf.lazy":
            outcome = lazy.solve_lazily(model, monitor, Options(**options), state)
        else:
            outcome, _ = apart.solve_apart(model, monitor, Options(**options), state)
        results = results_of(driver, model, outcome, monitor.seconds)
        results._layout = layout
        _hand_over(model, results, arguments.load_solutions, monitor.comm.size == 1)
        for stream in streams:
            print(f"{driver}: {outcome.status}. {results.solver.message}".strip(), file=stream)
    StaleFlagManager.mark_all_as_stale(delayed=True)
    if arguments.report_timing:
        print(f"      {monitor.seconds:6.2f} seconds required for solver")
    return results


def _log(path: Path) -> TextIO:
    try:
        return path.open("w", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from error


def _layout(model: Any) -> dict[str, tuple[bool, int]]:
    """For each lazy constraint: whether its family is active, and how many rows it states."""
    active = set(map(id, lazy_constraints(model)))
    return {
        each.name: (id(each) in active, len(stated_rows(each)))
        for each in every_lazy_constraint(model)
    }


def _warm_state(driver: str, earlier: Any, layout: dict[str, tuple[bool, int]]) -> State | None:
    if earlier is None:
        return None
    if not isinstance(getattr(earlier, "outcome", None), Outcome):
        raise InputError(f"warm_start must be what an earlier solve by {driver} returned")
    # A state goes by the numbers of families and rows, which deactivating or editing shifts.
    before = getattr(earlier, "_layout", layout)
    return None if before != layout and before.keys() == layout.keys() else earlier.outcome.state


def _hand_over(model: Any, results: Any, loaded: bool, alone: bool) -> None:
    """Give the solution to `model.solutions` if it is to stay loaded, else to the results."""
    outcome, families = results.outcome, lazy_constraints(model)
    no_point = outcome.status in (Status.INFEASIBLE, Status.UNBOUNDED)
    no_point |= not math.isfinite(outcome.objective)
    for each in families:
        if no_point:
            each._record(each.added, None)
        if alone:
            # Written out, the rows that were needed can be inspected like any constraint. Among
            # many processes, reading one would take them all.
            each._renew(each.added)
            each._follow_family()
    solutions = getattr(model, "solutions", None) if loaded else None
    if solutions is not None:
        solutions.clear(clear_symbol_maps=False)
    if no_point:
        return
    solution, symbols = loaded_solution(model, named=not loaded)
    solution.status = SolutionStatus.feasible if outcome.feasible else SolutionStatus.unknown
    if outcome.status is Status.SOLVED:
        solution.status = SolutionStatus.optimal
    if not loaded:
        for each in families:
            symbols.defer(each)
        results.solution.insert(solution)
        results._smap = symbols
    elif solutions is not None:
        solutions.add_symbol_map(symbols)
        solutions.index = solutions.add_solution(solution, id(symbols))


def results_of(driver: str, model: Any, outcome: Outcome, seconds: float) -> Any:
    """An outcome in Pyomo's terms, without the solution."""
    results: Any = Results()
    solver, problem = results.solver, results.problem
    solver.name, solver.wallclock_time, solver.iterations = driver, seconds, outcome.iterations
    solver.status, solver.termination_condition = ENDINGS[outcome.status]
    if outcome.status is Status.FAILED and outcome.feasible:
        solver.status = SolverStatus.warning
        solver.termination_condition = TerminationCondition.feasible
    rows = [row_label(*row) for row in outcome.conflict]
    message = outcome.message + (f": {listing(rows)}" if rows else "")
    solver.message = "; ".join(filter(None, [message, *outcome.fallbacks]))

    problem.name = model.name
    maximised = cost_terms(model)[1] < 0
    problem.sense = maximize if maximised else minimize
    reached = outcome.objective if outcome.feasible else None
    lower, upper = (reached, outcome.bound) if maximised else (outcome.bound, reached)
    problem.lower_bound = -math.inf if lower is None else float(lower)
    problem.upper_bound = math.inf if upper is None else float(upper)
    # Past Pyomo's own attribute handling, which would wrap it.
    vars(results)["outcome"] = outcome
    return results
