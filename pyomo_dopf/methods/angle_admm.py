"""`angle-admm`: DC optimal power flow by area, on shared angles."""

import math
from collections.abc import Mapping
from typing import Any

from pyomo_dopf.algorithms.admm.splitting import Acceleration, PenaltyRule
from pyomo_dopf.algorithms.run.checkpoint import OtherProblem
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.files import PathLike
from pyomo_dopf.grid.areas.area import Areas
from pyomo_dopf.grid.network import Network
from pyomo_dopf.methods.by_area import private_step, solve_by_area, with_preset
from pyomo_dopf.methods.dc_answer import lack_of_supply
from pyomo_dopf.methods.run import Run, state_of
from pyomo_dopf.models.decompositions.areas import ByArea
from pyomo_dopf.models.forms.angles import Angles
from pyomo_dopf.models.forms.short_branches import SHORT
from pyomo_dopf.models.problems.opf import optimal_power_flow
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.result import Result

# ADMM brings angles together too slowly for the flow on a tie line with more susceptance.
_SHORT_FOR_ADMM = 5e3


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
    settings = private_step(with_preset(settings, preset), run.comm)
    by_area = ByArea(case, susceptance, run.comm, areas, partitioner)
    if run.comm.private and by_area.grids.held[0].is_secured:
        raise InputError(
            "an outage is felt beyond the neighbours, so a private solve under N-1 is by kron-admm"
        )
    state = state_of(warm_start, "angle-admm", by_area.network)
    if not soft_limits and (short := lack_of_supply(by_area)):
        return Answer.infeasible(short)

    def solved(short: float) -> Answer:
        model = optimal_power_flow(Angles(by_area, short), soft_limits)
        return solve_by_area(model, run, settings, state)

    is_newton = settings.step in (None, "newton") and not settings.admm_options
    try:
        return solved(SHORT if is_newton or preset else _SHORT_FOR_ADMM)
    except OtherProblem:
        # Release 0.1.0 took no branch for short, and its checkpoints are of that model.
        return solved(math.inf)
