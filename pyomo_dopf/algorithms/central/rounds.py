"""The coordinator of a single agent: each step is one solve by a back end."""

from functools import partial

import numpy as np

from pyomo_dopf.algorithms.problem.certificates import Tolerance
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.problem.units import Units, solver_for
from pyomo_dopf.algorithms.run.coordinator import Coordinator, Residuals, Stop
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.base import BlockSolver
from pyomo_dopf.solvers.registry import make_solver


class Rounds(Coordinator):
    """Re-solves warm as rows come. It takes over the back end of `earlier` rounds if it can.

    Attributes:
        ending: The status of the back end's last solve.
    """

    stalled = True
    solver: BlockSolver

    def __init__(
        self,
        structure: Structure,
        units: Units,
        tolerance: Tolerance,
        monitor: Monitor,
        options: Options | None = None,
        leeway: float = 1.0,
        earlier: "Rounds | None" = None,
    ) -> None:
        (self.agent,), options = structure.agents, options or Options()
        self.sign, self.monitor, self.tol = structure.sign, monitor, tolerance.violation
        self.ending: Status | None = None
        # Only a limit that the user set is a reason to stop; a back end's own is a failure.
        self._has_options = bool(options.solver_options)
        if earlier is not None and earlier.solver is self.agent.solver:
            self.solver, program = earlier.solver, self.agent.program
            self.solver.set_bounds(np.arange(self.agent.size), program.lower, program.upper)
        else:
            make = partial(make_solver, name=options.solver, options=options.solver_options)
            self.solver = solver_for(structure, 0, units, make, leeway)
        self.solver.should_stop = lambda: monitor.interrupted

    def step(self) -> Residuals:
        solution = self.agent.solve(self.monitor.remaining)
        self.ending, self._message = solution.status, solution.message
        if solution.status is Status.ITERATION_LIMIT and not self._has_options:
            raise Stop(Status.FAILED, solution.message)
        if solution.x is None:
            raise Stop(solution.status, solution.message)
        program = self.agent.program
        if program.integer.any():
            # Times a big M, a back end's leeway on an integer could pass for a real value.
            self.agent.x = np.where(program.integer, solution.x.round() + 0.0, solution.x)
        objective, rows = self.sign * solution.objective, self.agent.rows.lazy_count
        return Residuals(objective, 0.0, 0.0, solution.status is Status.SOLVED, rows=rows)

    def limit(self) -> tuple[Status, str] | None:
        return None if self.ending in (None, Status.SOLVED) else (self.ending, self._message)

    def lazy_tolerance(self) -> float:
        return self.tol

    def rejected(self) -> None:
        raise Stop(Status.SOLVED, "the solver's answer failed the check of feasibility and duality")
