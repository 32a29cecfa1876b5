"""Our drivers behind Pyomo's `solve(model, **options) -> SolverResults`."""

import sys
from typing import Any

from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from pyomo_dopf.algorithms.central import lazy
from pyomo_dopf.algorithms.problem.lazy_rows import lazy_constraints
from pyomo_dopf.algorithms.run import apart
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.mpi import communicator
from pyomo_dopf.algorithms.run.options import Options, check_options
from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.base.progress import Outcome, Progress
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
_SHARED = ["max_iterations", "time_limit", "callback", "warm_start", "tee"]
_OWN = {
    "dopf.lazy": ["solver", "solver_options", "tol"],
    "dopf.admm": [
        *("solver", "solver_options", "tol", "step", "rho", "penalty", "acceleration"),
        *("workers", "checkpoint", "agents", "comm"),
    ],
}


def solve_for_pyomo(driver: str, model: Any, options: dict[str, Any]) -> Any:
    """Run a driver. The results carry its `Outcome` as `outcome`, with the history."""
    options = {name: value for name, value in options.items() if value is not None}
    # Pyomo's own spelling.
    if "timelimit" in options:
        options["time_limit"] = options.pop("timelimit")
    check_options(driver, _SHARED + _OWN[driver], options)
    callback, tee = options.pop("callback", None), options.pop("tee", False)

    def watch(progress: Progress) -> object:
        if tee:
            print(progress, file=sys.stdout)
        return callback and callback(progress)

    monitor = Monitor(
        options.pop("max_iterations", apart.MAX_ITERATIONS),
        options.pop("time_limit", None),
        watch,
        communicator(options.pop("comm", None)),
    )
    earlier = options.pop("warm_start", None)
    if earlier is not None and not isinstance(getattr(earlier, "outcome", None), Outcome):
        raise InputError(f"warm_start must be what an earlier solve by {driver} returned")
    state = None if earlier is None else earlier.outcome.state
    if driver == "dopf.lazy":
        outcome = lazy.solve_lazily(model, monitor, Options(**options), state)
    else:
        outcome, _ = apart.solve_apart(model, monitor, Options(**options), state)
    if monitor.comm.size == 1:
        # Written out, the rows that were needed can be inspected like any constraint.
        for constraint in lazy_constraints(model):
            constraint.write_rows(constraint.added)
    return _results(driver, model, outcome, monitor.seconds)


def _results(driver: str, model: Any, outcome: Outcome, seconds: float) -> Any:
    results = SolverResults()
    solver = results.solver
    solver.name, solver.wallclock_time, solver.iterations = driver, seconds, outcome.iterations
    solver.status, solver.termination_condition = ENDINGS[outcome.status]
    rows = [row.name if key is None else f"{row.name}[{key}]" for row, key in outcome.conflict]
    solver.message = outcome.message + (f": {listing(rows)}" if rows else "")
    results.problem.name = model.name
    if outcome.status is Status.SOLVED:
        results.problem.lower_bound = results.problem.upper_bound = outcome.objective
    # Past Pyomo's own attribute handling, which would wrap it.
    vars(results)["outcome"] = outcome
    return results
