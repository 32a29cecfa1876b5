"""The lossy DC methods, `lossy-ptdf` and `lossy-btheta`."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from pyomo_dopf.algorithms.central import lazy
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.costs import require_costs
from pyomo_dopf.grid.network import Network
from pyomo_dopf.methods import central_dc
from pyomo_dopf.methods.base_point import find_base
from pyomo_dopf.methods.lopf import judged
from pyomo_dopf.methods.run import Run
from pyomo_dopf.models import lossy
from pyomo_dopf.results.ac_answer import price_parts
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
    method = partial(central_dc.solve_btheta, solver=solver, solver_options=solver_options)
    return _solve(net, run, method, base, load_scale, soft_limits, series=False)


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
    method = partial(central_dc.solve_ptdf, solver=solver, solver_options=solver_options, tol=tol)
    return _solve(net, run, method, base, load_scale, soft_limits, series=True)


def _solve(
    net: Network,
    run: Run,
    method: Callable[..., Answer],
    base: Any,
    load_scale: float,
    soft_limits: bool,
    series: bool,
) -> Answer:
    require_costs(net)
    found = find_base(net, base, run, soft_limits)
    if isinstance(found, Answer):
        return found
    started, factors = time.perf_counter(), lossy.demand_factors(net, found.point, found.demand)
    net = net.scale_load(load_scale)
    answer = method(lossy.equivalent(net, factors, series), run, soft_limits=soft_limits)
    tables = dict(answer.tables)
    if tables:
        active, price = net.active, tables["buses"]["lmp"][net.live["buses"]]
        island = topology.islands(active)
        columns = {
            "pd": net.base_mva * active.buses.pd,
            "qd": net.base_mva * active.buses.qd,
            "losses": net.base_mva * active.buses.pd * (factors - 1),
            **price_parts(price, topology.references(active, island)[island], 0.0),
        }
        tables["buses"] = tables["buses"] | element_tables(net, buses=columns)["buses"]
    return judged(net, replace(answer, tables=tables, details={}), found, started)
