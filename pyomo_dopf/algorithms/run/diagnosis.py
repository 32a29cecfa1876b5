"""Finds out why a coordinator gave up, by solving problems that always have an answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pyomo_dopf.algorithms.problem import auxiliary, certificates
from pyomo_dopf.algorithms.problem.certificates import Tolerance
from pyomo_dopf.algorithms.problem.screening import add_rows_across
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.problem.units import Units
from pyomo_dopf.algorithms.run.coordinator import Coordinator, Stop
from pyomo_dopf.algorithms.run.loop import iterate
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.prover import Prover
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import Status

Maker: TypeAlias = Callable[[Structure, Units, Tolerance, Monitor], Coordinator]

_MOST_ITERATIONS = 1000
# ADMM has a proof long before it meets the tolerance of a ray; Newton ends sooner than this.
_BETWEEN_TRIES = 50
# A ray must be exact but for rounding.
_FOR_RAYS = Tolerance(1e-10, 1e-11)
_FOR_POINTS = Tolerance(1e-6, 1e-3)


@dataclass(frozen=True)
class Diagnosis:
    """The auxiliary problems are solved by the coordinator that the last of `makers` returns.

    So they send nothing that the solve itself would not. Their iterations are not in the history.
    The other makers get the first tries at proving infeasibility.
    """

    structure: Structure
    units: Units
    makers: Sequence[Maker]
    monitor: Monitor

    def verdict(self, suspicion: Status | None) -> Outcome | None:
        """`infeasible` or `unbounded`, if either can be proved. Lazy rows may be added."""
        if suspicion is Status.INFEASIBLE:
            return self.infeasible() or self._unbounded()
        held = self.structure.lazy_count
        found = self._unbounded()
        # With rows that stop the ray, the problem itself deserves another try.
        return found or (None if self.structure.lazy_count > held else self.infeasible())

    def solve(self, structure: Structure, units: Units, tolerance: Tolerance) -> Outcome:
        """Solve an auxiliary problem, on the solve's own clock."""
        monitor = self.monitor.aside(_MOST_ITERATIONS)
        coordinator = self.makers[-1](structure, units, tolerance, monitor)
        return iterate(coordinator, monitor, Prover(structure, units, tolerance))

    def infeasible(self) -> Outcome | None:
        """The outcome `infeasible`, if the least violation of the linear rows proves it."""
        return next(filter(None, map(self._infeasible_by, self.makers)), None)

    def _infeasible_by(self, make: Maker) -> Outcome | None:
        relieved, units = auxiliary.elastic(self.structure, self.units)
        monitor = self.monitor.aside(_MOST_ITERATIONS)
        coordinator = make(relieved, units, _FOR_RAYS, monitor)

        def refuted() -> Outcome | None:
            prices, local = relieved.multipliers()
            guess = prices, local[: len(self.structure.agents)]
            return Prover(self.structure, self.units, _FOR_RAYS).refute([guess], self.monitor)

        def stop_at_proof() -> None:
            # Steps that have stalled wander, and may lose a proof that they had.
            if (coordinator.stalled or not monitor.iteration % _BETWEEN_TRIES) and refuted():
                raise Stop(Status.FAILED)

        iterate(coordinator, monitor, Prover(relieved, units, _FOR_RAYS), after_step=stop_at_proof)
        return refuted()

    def _ray(self) -> list[Floats] | None:
        cone, units = auxiliary.recession(self.structure, self.units)
        self.solve(cone, units, _FOR_RAYS)
        return certificates.descent_ray(self.structure, self.units, cone.points)

    def _unbounded(self) -> Outcome | None:
        """A ray along which the cost falls, and a feasible point for it to start from."""
        structure, feasible = self.structure, False
        if structure.anywhere(lambda agent: agent.program.is_nonlinear):
            return None
        while (ray := self._ray()) is not None:
            held = structure.lazy_count
            if not feasible:
                programs, units = auxiliary.feasibility(structure, self.units)
                with structure.restated(programs):
                    found = self.solve(structure, units, _FOR_POINTS)
                if found.status is Status.INFEASIBLE:
                    return self.monitor.outcome(
                        found.status, found.message, objective=np.nan, conflict=found.conflict
                    )
                if not (feasible := found.feasible):
                    return None
            if structure.lazy_count == held and not add_rows_across(
                structure, ray, self.units.columns
            ):
                message = "the objective improves without limit"
                return self.monitor.outcome(Status.UNBOUNDED, message, objective=np.nan)
        return None
