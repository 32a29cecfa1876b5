"""Linearise again at each answer until it satisfies the AC equations.

Each step keeps all the slopes, so it is a Newton step, and pays a rising price for moving. While
the price is low the steps follow the cost; once it is high they only restore feasibility.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_dopf.algorithms.central import lazy
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.base.deadline import OutOfTime
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.ac.operating_point import OperatingPoint
from pyomo_dopf.grid.costs import marginal_price
from pyomo_dopf.grid.network import Network
from pyomo_dopf.methods.central_dc import VERIFIED
from pyomo_dopf.methods.lopf_solver import LopfSolver
from pyomo_dopf.models import lopf
from pyomo_dopf.results.ac_answer import ac_answer
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.verify_ac import verify_ac

MAX_STEPS = 50
FIRST_MOVE_PRICE = 1e-3
"""As a share of the marginal price."""
GROWTH = 2.0


def relinearised(
    net: Network,
    start: OperatingPoint,
    options: lopf.Options,
    make: Callable[[OperatingPoint, lopf.Options], LopfSolver],
    monitor: Monitor,
    tol: float,
) -> Answer:
    """The AC-feasible answer that steps from `start` reach. `make` gives a step's solver."""
    form = "s" if options.form == "s" else "d"
    options = replace(options, form=form, paper=False, own_losses=None, coupled=True)
    point, price = start, FIRST_MOVE_PRICE * marginal_price([net])
    tolerance, stop = max(tol, VERIFIED), None

    def solved(stated: lopf.Options) -> tuple[LopfSolver | None, Outcome]:
        with suppress(OutOfTime), monitor.deadline():
            solver = make(point, stated)
            return solver, solver.solve(Monitor(lazy.MAX_ROUNDS, monitor.remaining))
        return None, monitor.outcome(Status.TIME_LIMIT)

    with monitor:
        while stop is None:
            step, outcome = solved(replace(options, move_price=price))
            if step is None or outcome.status is not Status.SOLVED:
                return Answer(_broken_off(monitor, outcome))
            point, overload = step.form.point(step.model), step.form.overload(step.model)
            error = verify_ac(net, point, *np.split(overload, [len(net.active.branches)])).size
            stop = monitor.record(outcome.objective, error, penalty=price, rows=step.rows)
            stop, price = Status.SOLVED if error <= tolerance else stop, price * GROWTH
        # The price of moving is in the steps' duals, so prices need a solve without it.
        last, outcome = solved(options) if stop is Status.SOLVED else (None, outcome)
    prices = lopf.prices(last.model) if last and outcome.status is Status.SOLVED else None
    outcome, soft = monitor.outcome(stop), options.soft_limits
    return ac_answer(net, outcome, point, prices, tolerance, overload=overload, soft_limits=soft)


def _broken_off(monitor: Monitor, outcome: Outcome) -> Outcome:
    """A linearisation that is infeasible proves nothing of the AC problem, so that is a failure."""
    status = Status.FAILED if outcome.status is Status.INFEASIBLE else outcome.status
    message = f"linearisation {monitor.iteration + 1} ended {outcome.status}: {outcome.message}"
    return monitor.outcome(status, message, objective=np.nan)
