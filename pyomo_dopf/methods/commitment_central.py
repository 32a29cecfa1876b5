"""A commitment as one MILP, with lazy limits and outages."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pyomo_dopf.algorithms.central.lazy_integer import solve_integer_lazily
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import MIP_GAP, Options
from pyomo_dopf.base.errors import InputError, require_choice
from pyomo_dopf.grid.commitment.instance import typical_price
from pyomo_dopf.methods.commitment_answer import (
    CommitmentAnswer,
    commitment_answer,
    lack_of_capacity,
)
from pyomo_dopf.methods.run import Run

_MAX_ITERATIONS = 2000
# Verifying and tabulating take about this share of the time that reading and building took.
_VERIFYING_SHARE = 0.2
EXACT_TOL = 1e-5
# Mismatches on several links add up, so the drivers aim this far below the verified tolerance.
_TOL_SHARE = 0.1


def monitor_of(run: Run, max_iterations: int = _MAX_ITERATIONS) -> Monitor:
    """A driver's monitor, which leaves time to verify the schedule."""
    monitor = run.monitor(max_iterations)
    monitor.time_limit -= _VERIFYING_SHARE * monitor.seconds
    return monitor


def integer_options(
    solver: str | None, solver_options: Mapping[str, Any] | None, tol: float, mip_gap: float
) -> Options:
    """The checked options of a driver whose schedule will be verified to `tol`."""
    require_choice("solver of integer programs", solver or "highs", ("highs", "scip", "gurobi"))
    if not (isinstance(mip_gap, int | float) and 0 <= mip_gap < 1):
        raise InputError(f"mip_gap must be a share from 0 to below 1, not {mip_gap!r}")
    return Options(
        solver=solver, solver_options=solver_options, tol=_TOL_SHARE * tol, mip_gap=mip_gap
    )


def solve_built(
    model: Any,
    run: Run,
    *,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    tol: float = EXACT_TOL,
    mip_gap: float | None = None,
) -> CommitmentAnswer:
    """Solve a commitment's model, with all that is around it."""
    options = replace(
        integer_options(solver, solver_options, tol, MIP_GAP if mip_gap is None else mip_gap),
        prove=mip_gap is not None,
        price=typical_price([zone.instance for zone in model.form.zones]),
    )
    if model.form.lagged:
        raise InputError("lagged bounds have no central solve; build with external='linked'")
    if answer := lack_of_capacity(model):
        return answer
    outcome, bound = solve_integer_lazily(model.model(), monitor_of(run), options)
    return commitment_answer(model, outcome, bound, tol)
