"""Where release-and-fix stands: its points and counts, which a checkpoint holds."""

from enum import IntEnum

import numpy as np

from pyomo_dopf.algorithms.integer import integer_choice
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.arrays import Floats, largest
from pyomo_dopf.base.progress import State
from pyomo_dopf.solvers.program import Program

BLOCK_SHARE = 0.2
"""The share of `mip_gap` that one block's search may leave, and that is worth another cycle."""
# The charge on leaving a chosen integer, in typical prices.
_CHARGE = 10.0
# A smaller move of an integer is the barrier's doing.
_MOVED = 1e-3


class Phase(IntEnum):
    """The next step. Checkpoints hold these numbers."""

    RELAX, RELEASE, FIX, MEND, DONE, BRANCH = range(6)


class Standing:
    """The `relaxed` point, the `chosen` one, and the `best` feasible one with its `cost`."""

    rho: float
    price: float

    def __init__(self, structure: Structure, options: Options) -> None:
        self.structure, self.options = structure, options
        self.agents, self.comm = structure.agents, structure.comm
        self.phase = Phase.RELEASE if options.published else Phase.RELAX
        self.cost, self.bound = np.inf, -np.inf
        # Fixes that failed in a row, turns begun, and turns in a row that gained nothing.
        self.failures = self.turns = self.setbacks = 0
        self.best: State = {}
        self.chosen: State = {}
        self.relaxed: State = {}

    def _is_gain(self, before: float, after: float) -> bool:
        return before - after > BLOCK_SHARE * self.options.mip_gap * abs(after)

    def _is_close(self, times: float = 1.0) -> bool:
        allowed = times * self.options.mip_gap * abs(self.cost)
        return bool(self.best) and self.cost - self.bound <= allowed

    def _cutoff(self) -> float:
        return self.cost - 0.99 * self.options.mip_gap * abs(self.cost) if self.best else np.inf

    def _rounded_on(self, programs: list[Program]) -> list[Program]:
        """The programs with each integer that the mending moved held to go on to its next value.

        A quadratic penalty would never pay for a whole step where a sliver is needed. Steps down
        usually lose more than they mend, so they wait for a further failure.
        """
        moves = [
            p.integer * (a.x - x) for a, (p, x) in zip(self.agents, self._choices(), strict=True)
        ]
        own = min(_MOVED, max(largest(np.abs(move)) for move in moves) / 2)
        least = self.comm.about("the least move of an integer that counts").largest(own)
        steps = (1.0 * (move > least) - (self.failures > 2) * (move < -least) for move in moves)
        chosen = (x for _, x in self._choices())
        return list(map(integer_choice.stepped, programs, chosen, steps))

    def _choices(self) -> list[tuple[Program, Floats]]:
        return [(a.program, self.chosen[f"x:{a.name}"].round()) for a in self.agents]

    def _choice_key(self) -> bytes:
        """What tells this process's chosen integers from any others."""
        return b"".join(x[p.integer].astype(np.int64).tobytes() for p, x in self._choices())

    def _fixed(self) -> list[Program]:
        return [integer_choice.fixed(*choice) for choice in self._choices()]

    def _charged(self) -> list[Program]:
        rate = _CHARGE * self.price * self.failures
        return [integer_choice.charged(*choice, rate) for choice in self._choices()]

    def _point(self) -> State:
        point = {} if self.structure.duals is None else {"prices": self.structure.duals}
        for agent in self.agents:
            point[f"x:{agent.name}"] = agent.x
            if agent.duals is not None:
                point[f"duals:{agent.name}"] = agent.duals
        return point

    def _go_to(self, point: State) -> None:
        self.structure.duals = point.get("prices")
        for agent in self.agents:
            agent.x, agent.duals = point[f"x:{agent.name}"], point.get(f"duals:{agent.name}")

    def _state(self) -> State:
        points = {"now": self._point(), "best": self.best, "chosen": self.chosen}
        points["relaxed"] = self.relaxed
        state = {
            f"{name} {key}": values
            for name, point in points.items()
            for key, values in point.items()
        }
        figures: list[float] = [self.phase, self.failures, self.turns, self.setbacks]
        figures += [self.rho, self.cost, self.bound]
        return state | self.structure.saved_rows() | {"figures": np.array(figures, dtype=float)}

    def _restore(self, state: State) -> None:
        now, self.best, self.chosen, self.relaxed = (
            {
                key.removeprefix(name): values
                for key, values in state.items()
                if key.startswith(name)
            }
            for name in ("now ", "best ", "chosen ", "relaxed ")
        )
        self._go_to(now)
        phase, self.failures, self.turns, self.setbacks = map(int, state["figures"][:4])
        self.phase, (self.rho, self.cost, self.bound) = Phase(phase), state["figures"][4:].tolist()
