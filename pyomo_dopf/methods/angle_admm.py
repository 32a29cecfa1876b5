"""`angle-admm`: DC optimal power flow by area, on shared angles."""

from collections.abc import Mapping
from typing import Any

from pyomo_dopf.algorithms.admm.splitting import Acceleration, PenaltyRule
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.files import PathLike
from pyomo_dopf.grid.areas.area import Areas
from pyomo_dopf.grid.network import Network
from pyomo_dopf.methods.by_area import AreaSolve
from pyomo_dopf.methods.run import Run, state_of
from pyomo_dopf.models import angle_areas
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.result import Result


def solve(
    case: Network | Areas,
    run: Run,
    *,
    areas: Any = None,
    partitioner: str | None = None,
    susceptance: str = "matpower",
    soft_limits: bool = False,
    preset: str | None = None,
    step: str | None = None,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    rho: float | None = None,
    penalty: PenaltyRule | None = None,
    acceleration: Acceleration | None = None,
    tol: float | None = None,
    workers: int = 1,
    checkpoint: PathLike | None = None,
    warm_start: Result | None = None,
) -> Answer:
    """Neighbouring areas agree on the angles at both ends of their tie lines."""
    settings = Options(
        step, solver, solver_options, rho, penalty, acceleration, tol, workers, checkpoint
    )
    solve = AreaSolve(case, run, areas, partitioner, susceptance, settings, bool(preset))
    state = state_of(warm_start, "angle-admm", solve.network)
    if not soft_limits and (short := solve.shortfall()):
        return Answer.infeasible(short)
    model = angle_areas.build_on(solve.grids, soft_limits)
    return solve.answer(model, lambda solved: angle_areas.points(solved, solve.grids), state)
