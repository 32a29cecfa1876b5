"""A convex cycle of release-and-fix, by Newton steps from the agents' points and duals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.integer.integer_choice import presolved
from pyomo_dopf.algorithms.interior.newton import Newton
from pyomo_dopf.algorithms.interior.point import COLD
from pyomo_dopf.algorithms.problem.certificates import Tolerance, crossed_bounds
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.problem.units import Units
from pyomo_dopf.algorithms.run.loop import iterate
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.prover import Prover
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.program import Program

# The least barrier weight of a warm start.
_WARM = 1e-2
ROUGH = 1e-3
"""The violation allowed in cycles that are only after prices."""
RELAXED_GAP, FIXED_GAP = 2e-5, 1e-6
"""The gaps of a relaxation, which sharpens the doubt about each integer, and of a fix."""
ANY_GAP = 1e9
"""With this gap, a search ends at its first point."""
RELAXING_SHARE = 0.5
"""The most that the relaxation takes of a time limit; a search can start from an unfinished one."""


def tolerance_of(gap: float, tol: float) -> Tolerance:
    """A cycle's tolerance, for rows that are in per unit."""
    return Tolerance(max(tol, ROUGH), gap, tol, floor=1.0)


@dataclass(frozen=True)
class Ending:
    """How a cycle ended, as a minimisation. `cost` is NaN unless its point is feasible."""

    status: Status
    cost: float = np.nan
    bound: float = -np.inf
    conflict: tuple[tuple[Any, Any], ...] = ()

    @classmethod
    def of(cls, outcome: Outcome, sign: float) -> "Ending":
        """The ending of a run of the loop."""
        cost = sign * outcome.objective if outcome.feasible else np.nan
        bound = -np.inf if outcome.bound is None else sign * outcome.bound
        return cls(outcome.status, cost, bound, outcome.conflict)


def solve_convex(
    structure: Structure,
    programs: list[Program],
    units: Units,
    tolerance: Tolerance,
    monitor: Monitor,
    after_step: Callable[[], None] | None = None,
    insist: bool = False,
) -> Ending:
    """Solve the relaxation of one program an agent: warm if there are prices, cold if that jams.

    With `insist`, it is as patient as a solve that has no other try to come.
    """
    # The further the links are from holding, the more room the first steps need.
    warm = float(np.clip(structure.mismatch() / 10, _WARM, COLD))
    with structure.restated([presolved(program) for program in programs]):
        if crossed_bounds(structure, units) is not None:
            return Ending(Status.FAILED, bound=np.inf)
        for mu in (None,) if structure.duals is None else (warm, None):
            prover = Prover(structure, units, tolerance)
            newton = Newton(structure, units, tolerance, monitor, mu, is_cycle=True, patient=insist)
            outcome = iterate(newton, monitor, prover, after_step=after_step)
            if outcome.status is not Status.FAILED:
                return Ending.of(outcome, structure.sign)
            if (stalled := prover.holds()).feasible:
                return Ending(Status.FAILED, stalled.cost, stalled.cost - stalled.gap)
    return Ending(Status.FAILED)
