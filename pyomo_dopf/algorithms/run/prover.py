"""The referee of a Structure, which gives no verdict without a certificate."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from pyomo_dopf.algorithms.problem import certificates
from pyomo_dopf.algorithms.problem.certificates import Check, Tolerance
from pyomo_dopf.algorithms.problem.row_set import conflict_of
from pyomo_dopf.algorithms.problem.screening import add_relatively_violated
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.problem.units import Units
from pyomo_dopf.algorithms.run.coordinator import Multipliers
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.referee import Referee
from pyomo_dopf.base.progress import Outcome, State
from pyomo_dopf.base.status import Status

_CLAIMS = (Status.SOLVED, Status.INFEASIBLE, Status.UNBOUNDED)


@dataclass(eq=False)
class Prover(Referee):
    """Accepts an optimum within `tolerance`, or `roughly` that times `leniency`.

    No duals prove an integer point optimal: there it checks feasibility, and leaves the gap to
    the driver. `verified` is as in `Options`.

    Attributes:
        suspicion: The status that a coordinator claimed when it gave up.
    """

    structure: Structure
    units: Units
    tolerance: Tolerance
    leniency: float = 1.0
    verified: Callable[[], float] | None = None
    suspicion: Status | None = None
    _check: Check | None = None
    _has_looked: bool = False

    def add_violated(self, tol: float | None) -> tuple[int, float]:
        self._has_looked = tol is not None
        return (0, 0.0) if tol is None else self.structure.add_violated(tol)

    def add_overlooked(self) -> tuple[int, float]:
        if self._has_looked and self.structure.was_clear():
            return 0, 0.0
        # No dual prices these rows, so the gap's tolerance must cover them.
        structure, tolerance = self.structure, self.tolerance
        sizes = certificates.value_sizes(structure, self.units, tolerance.floor)
        share = min(tolerance.gap, tolerance.violation)
        return add_relatively_violated(structure, structure.points, sizes, share)

    def saved_rows(self) -> State:
        return self.structure.saved_rows()

    def accepts(self, roughly: bool) -> bool:
        structure, tolerance = self.structure, self.tolerance.times(self.leniency if roughly else 1)
        check = self._check = certificates.check_point(structure, self.units, tolerance)
        if not (check.feasible if structure.has_integers else check.optimal):
            return False
        return self._is_verified(tolerance)

    def _is_verified(self, tolerance: Tolerance) -> bool:
        if self.verified is None:
            return True
        self.structure.publish()
        return self.verified() <= tolerance.absolute

    def holds(self) -> Check:
        """What can be said of the point as it stands, with the lazy rows that it lacks."""
        structure, tolerance = self.structure, self.tolerance.times(self.leniency)
        check = certificates.check_point(structure, self.units, tolerance)
        sizes = certificates.value_sizes(structure, self.units, tolerance.floor)
        points, share = structure.points, tolerance.violation
        if (
            check.feasible
            and add_relatively_violated(structure, points, sizes, share, add=False)[0]
        ):
            return replace(check, feasible=False)
        return check

    def refute(self, guesses: Iterable[Multipliers], monitor: Monitor) -> Outcome | None:
        for guess in guesses:
            if (weights := certificates.farkas_ray(self.structure, self.units, guess)) is not None:
                return infeasible(self.structure, weights, monitor)
        return None

    def described(self, outcome: Outcome) -> Outcome:
        structure, check = self.structure, self._check
        if outcome.status is not Status.SOLVED or check is None:
            return replace(outcome, feasible=self.holds().feasible)
        bound = structure.sign * (check.cost - check.gap) if structure.is_convex else None
        return replace(outcome, objective=structure.sign * check.cost, feasible=True, bound=bound)

    def doubted(self, outcome: Outcome) -> Outcome:
        self.suspicion = outcome.status
        return replace(outcome, status=Status.FAILED) if outcome.status in _CLAIMS else outcome


class Verifying(Prover):
    """Leaves a nonlinear point to the caller's verifier, in `verified` or after the solve.

    Pyomo's own derivatives of a grid would take many times as long as the solve.
    """

    def accepts(self, roughly: bool) -> bool:
        return self._is_verified(self.tolerance)

    def described(self, outcome: Outcome) -> Outcome:
        return outcome


def infeasible(structure: Structure, weights: Multipliers, monitor: Monitor) -> Outcome:
    """The outcome of a problem whose rows conflict under these weights."""
    weighted = structure.links.weighted(weights[0])
    for agent, own in zip(structure.agents, weights[1], strict=True):
        weighted += agent.rows.weighted(own)
    conflict = conflict_of(weighted, structure.comm)
    message = "the constraints cannot all be met"
    return monitor.outcome(Status.INFEASIBLE, message, objective=np.nan, conflict=conflict)
