"""The lossy DC methods, `lossy-ptdf` and `lossy-btheta`."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.central import lazy
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.grid.adequacy import shortfall, supply_range
from pyomo_dopf.grid.costs import require_costs
from pyomo_dopf.grid.network import Network
from pyomo_dopf.methods import central_dc
from pyomo_dopf.methods.base_point import BasePoint, find_base
from pyomo_dopf.methods.lopf import judged
from pyomo_dopf.methods.run import Run, passing_options_to
from pyomo_dopf.models.forms.lossy import LossyAngles, LossyForm, LossyShiftFactors
from pyomo_dopf.models.problems.opf import optimal_power_flow
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.tables import element_tables


def solve_btheta(
    net: Network,
    run: Run,
    *,
    base: Any = None,
    load_scale: float = 1.0,
    soft_limits: bool = False,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Answer:
    """DC optimal power flow on bus angles, with the base point's losses as demand."""
    options = Options(solver=solver, solver_options=solver_options)
    return _solve(net, run, LossyAngles, options, base, load_scale, soft_limits)


def solve_ptdf(
    net: Network,
    run: Run,
    *,
    base: Any = None,
    load_scale: float = 1.0,
    soft_limits: bool = False,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    tol: float = lazy.TOL,
) -> Answer:
    """DC optimal power flow on lazy shift factors, with the base point's losses as demand."""
    options = Options(solver=solver, solver_options=solver_options, tol=tol)
    return _solve(net, run, LossyShiftFactors, options, base, load_scale, soft_limits)


@passing_options_to(central_dc.solve_built)
def solve_built(model: Any, run: Run, **options: Any) -> Answer:
    """A lossy model as it stands."""
    started, form = time.perf_counter(), model.form
    base = BasePoint(form.base, form.network.active.buses.pd, "given point")
    return _with_losses(form, central_dc.solve_built(model, run, **options), base, started, run)


def _solve(
    net: Network,
    run: Run,
    kind: type[LossyForm],
    options: Options,
    base: Any,
    load_scale: float,
    soft_limits: bool,
) -> Answer:
    require_costs(net)
    found = find_base(net, base, run, soft_limits)
    if isinstance(found, Answer):
        return found
    started = time.perf_counter()
    form = kind(net.scale_load(load_scale), found.point, found.demand)
    if not soft_limits and (short := _lack_of_supply(form)):
        answer = Answer.infeasible(short)
    else:
        answer = central_dc.solve_model(optimal_power_flow(form, soft_limits), run, options)
    return _with_losses(form, answer, found, started, run)


def _lack_of_supply(form: LossyForm) -> str:
    (area,) = form.grids.held
    buses, references = area.net.buses, form.grids.reference_ids
    drawn = form.demand_factors * buses.pd + buses.gs
    totals = supply_range(area.net, area.island, len(references), drawn)
    return shortfall(totals, references, area.net.base_mva)


def _with_losses(
    form: LossyForm, answer: Answer, base: BasePoint, started: float, run: Run
) -> Answer:
    """The DC answer, whose network draws the losses too, in terms of the true demand."""
    if answer.network is None:
        return judged(form.network, replace(answer, details={}), base, started, run)
    net, demand = form.network, form.sites[0].dispatch.demand.given()
    pd = net.series.pd.copy()
    pd[net.live["buses"]] = demand
    lines = replace(answer.network.branches, x=net.branches.x)
    net = replace(answer.network, branches=lines).with_demand(pd)
    columns = {
        "pd": net.base_mva * demand[:, 0],
        "qd": net.base_mva * net.active.buses.qd,
        "losses": net.base_mva * demand[:, 0] * (form.demand_factors - 1),
        "lmp_loss": np.zeros(len(demand)),
    }
    buses = answer.tables["buses"] | element_tables(net, buses=columns)["buses"]
    answer = replace(answer, tables=answer.tables | {"buses": buses}, details={}, network=net)
    return judged(net, answer, base, started, run)
