"""Release-and-fix whose cycles are ADMM's, and that method as it was published."""

from functools import partial
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.integer.cycle import Ending
from pyomo_dopf.algorithms.integer.driver import Driver
from pyomo_dopf.algorithms.integer.integer_admm import Goal, IntegerAdmm
from pyomo_dopf.algorithms.integer.standing import Phase
from pyomo_dopf.algorithms.run.apart import admm_on
from pyomo_dopf.algorithms.run.diagnosis import Maker
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.status import LIMITS, Status
from pyomo_dopf.solvers.program import Program

# ADMM's first penalty, in typical prices.
_FIRST_PENALTY = 0.3
MOST_FAILURES, STIFFENING = 10, 4.0
"""How many fixes may fail before a first point, and the factor on a penalty after each."""
_RELAXED = Goal(1e-2, 5e-3, patience=40, most=150)


class AdmmDriver(Driver):
    """`rho` is the penalty with which a cycle starts."""

    def __init__(self, model: Any, monitor: Monitor, options: Options) -> None:
        super().__init__(model, monitor, options)
        given = self.structure, self.units, self.tol, monitor, self._solver_of, options.lagged
        self.admm = IntegerAdmm(*given)

    def _first_penalty(self) -> float:
        return self.options.rho or _FIRST_PENALTY * self.price

    @property
    def _coordinator(self) -> Maker:
        return partial(admm_on, Options())

    def _converge(self, programs: list[Program], goal: Goal) -> Ending:
        return self.admm.converge(programs, self.rho, goal, self._keep)

    def _relaxation(self, programs: list[Program]) -> Ending:
        return self._converge(programs, _RELAXED)


class PublishedAdmm(AdmmDriver):
    """All agents choose at once, with no relaxation, and the first feasible point is the answer."""

    def _release(self) -> Ending | None:
        before, starts = self._point(), [self.chosen.get(f"x:{a.name}") for a in self.agents]
        ending = self.admm.release(self.rho, starts)
        if ending.status is not Status.SOLVED:
            self._go_to(before)
            return ending
        self.chosen, self.phase = self._point(), Phase.FIX
        return None

    def _fix(self) -> Ending | None:
        ending = self.admm.fix(self._fixed(), self.rho, self._keep)
        if ending.status in LIMITS:
            return ending
        if np.isfinite(ending.cost):
            self.cost, self.best, self.phase = ending.cost, self._point(), Phase.DONE
            return None
        self.failures, self.rho = self.failures + 1, self.rho * STIFFENING
        self.phase = Phase.DONE if self.failures > MOST_FAILURES else Phase.RELEASE
        return None
