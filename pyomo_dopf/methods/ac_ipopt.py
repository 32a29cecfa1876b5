"""Ipopt on a model of an AC form, from one start after another."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.central import lazy
from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.algorithms.problem.split import whole
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.deadline import OutOfTime
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid import costs, topology
from pyomo_dopf.grid.ac.operating_point import OperatingPoint
from pyomo_dopf.grid.ac.power_flow import level_voltages, stored_dispatch
from pyomo_dopf.grid.network import Network, PolynomialCost
from pyomo_dopf.models import ptdf
from pyomo_dopf.solvers.base import Solution
from pyomo_dopf.solvers.registry import make_solver

_FAR = {"mu_init": 10.0}
"""A DC start is far from the AC optimum; Ipopt's own 0.1 jams against the bounds on the way."""
_NEAR = {"mu_init": 0.1, "bound_push": 1e-3, "bound_frac": 1e-3}
"""From the last answer, which Ipopt would otherwise push well inside its bounds."""

Start = tuple[str, OperatingPoint | None]
"""A start's name and its point; None for the one that the model holds."""


def solve_by_ipopt(
    net: Network,
    model: Any,
    agent: Agent,
    monitor: Monitor,
    given: list[Start],
    solver_options: Mapping[str, Any] | None,
) -> tuple[Solution, dict[str, Any]]:
    """Its last solution, and the details of the solve. Its iterations go on the monitor's count."""
    solvers: dict[bool, Any] = {}
    for name, start in _starts(net, monitor, given):
        if start is not None:
            model.form.start_from(model, start)
        if (is_near := start is None) not in solvers:
            options = {"max_iter": monitor.max_iterations, **(_NEAR if is_near else _FAR)}
            options |= solver_options or {}
            solvers[is_near] = agent.attach(make_solver(agent.program, "ipopt", options))
        ipopt, details = solvers[is_near], {"solver": "ipopt", "start": name}
        ipopt.should_stop = lambda: monitor.interrupted
        ipopt.restart()
        try:
            with monitor.deadline():
                solution = lazy.solve_with_lazy_rows(agent, monitor)
        except OutOfTime:
            solution = Solution(Status.TIME_LIMIT, message="too little time is left for Ipopt")
        # Ipopt's failures are local: they say nothing of another start.
        if solution.status not in (Status.INFEASIBLE, Status.FAILED):
            break
    monitor.iteration += sum(each.iterations for each in solvers.values())
    return solution, details | {"ipopt_seconds": sum(each.seconds for each in solvers.values())}


def _starts(net: Network, monitor: Monitor, given: list[Start]) -> Iterator[Start]:
    yield from given
    if (start := dc_start(net, monitor.remaining)) is not None:
        yield "dc", start
    yield "case", from_references(net, stored_dispatch(net))


def from_references(net: Network, point: OperatingPoint) -> OperatingPoint:
    """The point with its angles measured from each island's reference bus."""
    island = topology.islands(net.active)
    return replace(point, va=point.va - point.va[topology.references(net.active, island)][island])


def dc_start(net: Network, time_limit: float) -> OperatingPoint | None:
    """A DC optimum under linear costs, with level voltages; None if there is none.

    If the DC limits cannot all be met, it is the last dispatch that was tried.
    """
    net, flat = net.active, OperatingPoint.flat(net)
    units = net.generators
    top = np.clip(units.pmax, flat.pg + 1e-3, flat.pg + costs.WIDE)
    chords: Any = [
        PolynomialCost(
            (0.0, (costs.evaluate(cost, high) - costs.evaluate(cost, low)) / (high - low))
        )
        for cost, low, high in zip(units.cost, flat.pg.tolist(), top.tolist(), strict=True)
    ]
    free = replace(net.dc_lines, cost=np.full(len(net.dc_lines), None))
    try:
        model = ptdf.build(replace(net, generators=replace(units, cost=chords), dc_lines=free))
    except InputError:  # The DC network is singular, which the AC one need not be.
        return None
    structure = whole(model)
    solver = lazy.LazySolver(structure, Options(tol=1e-3))
    if not solver.solve(Monitor(lazy.MAX_ROUNDS, time_limit), diagnose=False).history:
        return None
    structure.publish()
    (found,) = model.form.points(model)
    return replace(
        flat, vm=level_voltages(net), va=found.va[:, 0], pg=found.pg[:, 0], dc_p=found.dc_p[:, 0]
    )
