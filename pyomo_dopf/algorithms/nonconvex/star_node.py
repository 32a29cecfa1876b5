"""One node's solves for the Newton step: local ones, backed by the semidefinite relaxation."""

from functools import cached_property

import numpy as np

from pyomo_dopf.algorithms.nonconvex.star import Spoke
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.backends.shor import ShorSolver
from pyomo_dopf.solvers.native.local import LocalSolver

_SDP_ACCURACY = 1e-6


class NodeSolver:
    """Solves a node's problem from its last answer, and else from the relaxation's answer.

    With `always_sdp` every solve starts from the relaxation's answer. The local method then
    only moves it inside the barrier, and differentiates it.
    """

    def __init__(self, spoke: Spoke, always_sdp: bool = False) -> None:
        self.spoke, self.always_sdp = spoke, always_sdp
        self.local = LocalSolver(spoke.program, spoke.outputs)
        self.sdp_solves = 0
        self.reset()

    def reset(self) -> None:
        """Go back to the values in the model."""
        self.point = self.spoke.program.values()
        self.duals = np.full(len(self.spoke.program.sources), np.nan)
        self._is_warm = False

    @cached_property
    def _relaxation(self) -> ShorSolver:
        return ShorSolver(self.spoke.program, self.spoke.outputs, self.point)

    def solve(self, target: Floats, weight: float, barrier: float) -> Status:
        """Solve. `infeasible` is the relaxation's verdict, so it holds for every target."""
        problem = target, weight, barrier
        solved = not self.always_sdp and (
            (self._is_warm and self.local.solve(*problem)) or self.local.solve(*problem, self.point)
        )
        if not solved:
            relaxed = self._relaxation.solve(target, weight)
            self.sdp_solves += 1
            # Far from its centre the relaxation is too ill-conditioned for a proof.
            if relaxed.status is Status.INFEASIBLE and not self._is_warm:
                return Status.INFEASIBLE
            start = relaxed.x if relaxed.status is Status.SOLVED else self.point
            if not self.local.solve(*problem, start):
                return Status.FAILED
        self.point, self.duals, self._is_warm = self.local.x.copy(), self.local.duals.copy(), True
        return Status.SOLVED

    def is_global(self, target: Floats, weight: float, barrier: float) -> bool:
        """Whether the last solve meets the relaxation's lower bound, to the barrier's gap."""
        if not self.always_sdp and self.local.is_certified(weight):
            return True
        program = self.spoke.program
        relaxed = ShorSolver(program, self.spoke.outputs, self.point).solve(target, weight)
        self.sdp_solves += 1
        distance = self.local.output() - target
        objective = program.rows(self.point)[0] + weight / 2 * distance @ distance
        gap = barrier * program.inequalities + _SDP_ACCURACY * (weight + abs(objective))
        return relaxed.status is Status.SOLVED and bool(objective - relaxed.objective <= gap)
