"""`kron-admm`: DC optimal power flow by area, on Kron reductions."""

from collections.abc import Mapping
from typing import Any

from pyomo_dopf.algorithms.admm.splitting import Acceleration, PenaltyRule
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.errors import InputError, require_choice
from pyomo_dopf.base.files import PathLike
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.areas.area import Areas
from pyomo_dopf.grid.network import Network
from pyomo_dopf.methods.by_area import private_step, solve_by_area, with_preset
from pyomo_dopf.methods.dc_answer import lack_of_supply
from pyomo_dopf.methods.kron_least_squares import least_squares_outsides
from pyomo_dopf.methods.run import Run, state_of
from pyomo_dopf.models.decompositions.areas import ByArea
from pyomo_dopf.models.forms.kron_boundary import KronBoundary
from pyomo_dopf.models.forms.kron_lines import KronLines
from pyomo_dopf.models.kron_ptdf import LINKS
from pyomo_dopf.models.problems.opf import optimal_power_flow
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
    links: str | None = None,
    reduction: str = "exact",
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
    """Each area keeps its own data, and the areas agree on prices for what links them."""
    require_choice("reduction", reduction, ("exact", "least-squares"))
    if run.comm.private and links == "lines":
        raise InputError("links on lines send their ratings, so a private solve takes 'boundary'")
    needs_boundary = run.comm.private or preset is not None or reduction != "exact"
    links = links or ("boundary" if needs_boundary else "lines")
    require_choice("links", links, LINKS)
    if needs_boundary and links != "boundary":
        raise InputError("the preset 'paper' and the least-squares reduction need boundary links")
    if warm_start is not None and warm_start.details.get("links", links) != links:
        raise InputError(f"the warm start has other links than {links!r}")
    settings = Options(
        step, solver, solver_options, rho, penalty, acceleration, tol, workers, checkpoint
    )
    settings = private_step(with_preset(settings, preset), run.comm)
    by_area = ByArea(case, susceptance, run.comm, areas, partitioner)
    state = state_of(warm_start, "kron-admm", by_area.network)
    if not soft_limits and (short := lack_of_supply(by_area)):
        return Answer.infeasible(short)
    if links == "lines":
        model = optimal_power_flow(KronLines(by_area), soft_limits)
        return solve_by_area(model, run, settings, state)
    details: dict[str, Any] = {}
    if reduction == "exact":
        outsides = None
    elif by_area.grids.held[0].is_secured:
        raise InputError("N-1 needs the areas' exact reductions, which least squares keeps private")
    else:
        outsides, outcome = least_squares_outsides(by_area.grids, run)
        if outcome.status is not Status.SOLVED:
            return Answer(outcome)
        details["reduction_iterations"] = outcome.iterations
    model = optimal_power_flow(KronBoundary(by_area, outsides), soft_limits)
    return solve_by_area(model, run, settings, state, **details)
