"""What both routes to Ipopt share: the problem that they are handed, and the .nl file."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from pyomo.repn.plugins.nl_writer import NLWriter

from pyomo_dopf.base.arrays import Floats, Matrix
from pyomo_dopf.base.status import Status

LOCALLY_INFEASIBLE = "Ipopt converged to a point of local infeasibility"
ACCEPTABLE = "Ipopt: solved to its acceptable level"
ONLY_FEASIBLE = "Ipopt found a feasible point of a square problem, and did not look at the cost"
DIVERGING = "Ipopt: the iterates diverge; the problem may be unbounded"
Stop = Callable[[], Status | None]


@dataclass(frozen=True, eq=False)
class Problem:
    """What may change between solves, over the program's columns x and then the distances d.

    The objective is the program's, with `linear` for its own, plus `½ d·weight·d`. `matrix` is
    the same object for as long as its entries stay the same.
    """

    linear: Floats
    weight: Floats
    lower: Floats
    upper: Floats
    matrix: Matrix
    row_lower: Floats
    row_upper: Floats


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point. `duals`, with Pyomo's sign, are of the nonlinear rows and then the linear ones."""

    x: Floats
    duals: Floats | None = None
    bound_duals: Floats | None = None
    nonlinear_cost: float = 0.0


class Route(Protocol):
    """A way to reach Ipopt. `iterations` and `seconds` are Ipopt's own, over all solves."""

    iterations: int
    seconds: float

    def solve(
        self, problem: Problem, start: Iterate, stop: Stop
    ) -> tuple[Status, str, Iterate | None]:
        """The status, a message unless fully solved, and the last point if there is one."""


def write_nl(model: Any, path: Path) -> Any:
    """Write a model as it stands, and return Pyomo's record of the file's columns and rows."""
    with path.open("w", newline="") as file:
        return NLWriter().write(
            model, file, linear_presolve=False, scale_model=False, skip_trivial_constraints=False
        )
