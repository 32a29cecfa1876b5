"""The base point of the linearised methods: an AC optimum, the user's point, or a power flow."""

import time
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats, largest
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.ac.admittance import bus_admittance
from pyomo_dopf.grid.ac.operating_point import OperatingPoint, net_injection
from pyomo_dopf.grid.ac.power_flow import power_flow
from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.readers import read
from pyomo_dopf.methods.in_time import in_time
from pyomo_dopf.methods.run import Run
from pyomo_dopf.methods.table import METHODS
from pyomo_dopf.results.ac_error import point_of, require_point, solved_network
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.loading import load_result
from pyomo_dopf.results.result import Result

POWER_FLOW = "power-flow"
BALANCED = 1e-5
"""A point whose buses balance to this, in per unit, is taken as it is."""
ROUNDED = 0.02
"""How far a power flow may move another's voltages, in per unit, for it to count as solved."""


@dataclass(frozen=True, eq=False)
class BasePoint:
    """An AC operating point over `net.active`, with the real demand that it serves."""

    point: OperatingPoint
    demand: Floats
    source: str
    seconds: float = 0.0
    objective: float = np.nan

    def details(self) -> dict[str, Any]:
        """What a result says of its base point."""
        return {"base": self.source, "base_seconds": self.seconds, "base_objective": self.objective}


def base_point(case: Any, base: Any = None) -> OperatingPoint:
    """The point to build a linearised model around: the case's AC optimum, or `base`, checked."""
    found = find_base(read(case), base, Run())
    if isinstance(found, Answer):
        raise InputError(found.outcome.message)
    return found.point


def find_base(net: Network, base: Any, run: Run, soft_limits: bool = False) -> BasePoint | Answer:
    """The base point, or the answer that says why there is none."""
    if isinstance(base, BasePoint):
        return replace(base, seconds=0.0)
    started = time.perf_counter()
    if base is None:
        found = _optimum(net, run, soft_limits)
    elif isinstance(base, str) and base == POWER_FLOW:
        found = _power_flow(net)
    else:
        found = _given(net, base)
    if isinstance(found, Answer):
        return found
    return replace(found, seconds=time.perf_counter() - started)


def _optimum(net: Network, run: Run, soft_limits: bool) -> BasePoint | Answer:
    from pyomo_dopf.methods import ac

    own = replace(run, max_iterations=None, callback=None)
    answer = in_time(own, lambda: ac.solve(net, own, soft_limits=soft_limits))
    outcome = answer.verdict()
    if outcome.status is not Status.SOLVED:
        message = f"no base point, as the AC optimal power flow ended {outcome.status}"
        return Answer(Outcome(outcome.status, f"{message}: {outcome.message}"))
    point = point_of(net, answer.tables)
    return BasePoint(point, net.active.buses.pd, "ac", objective=outcome.objective)


def _power_flow(net: Network) -> BasePoint | Answer:
    for reactive_limits in (True, False):
        flow = power_flow(net, reactive_limits=reactive_limits, distributed_slack=True)
        if flow.converged:
            return BasePoint(flow.point, net.active.buses.pd, POWER_FLOW)
    message = "no base point, as the power flow of the case's own dispatch does not converge"
    return Answer(Outcome(Status.FAILED, message))


def _is_result(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return b"pyomo-dopf result" in file.read(100)
    except OSError:
        return path.is_dir()


def _given(net: Network, base: Any) -> BasePoint:
    if isinstance(base, str | PathLike) and _is_result(Path(base)):
        base = load_result(base)
    if isinstance(base, OperatingPoint):
        if (len(base.vm), len(base.pg)) != (len(net.active.buses), len(net.active.generators)):
            raise InputError(f"the base point is for another network, not for {net.name}")
        return _solved(net.active, base, "given point")
    if isinstance(base, Result):
        require_point(base, net, "the base point")
        if not base.solved:
            raise InputError(f"the base point is not solved: its status is {base.status}")
        if "relaxation" in base.details:
            raise InputError(
                f"the base point is a result of {base.method}, which is no AC solution"
            )
        if "vm" not in base.tables["buses"]:
            raise InputError(f"the base point is a result of {base.method}, which has no voltages")
        # An AC result that balances far worse than it did is from a network that has changed.
        is_ac = base.method in METHODS and METHODS[base.method].physics == "AC"
        most = 2 * base.max_violation + BALANCED if is_ac else np.inf
        point = point_of(net, base.tables)
        found = _solved(solved_network(net, base.tables), point, base.method, most)
        return replace(found, objective=base.objective)
    other = read(base).active
    if difference := _difference(net.active, other):
        raise InputError(
            f"the base point ({other.name}) is for another network than {net.name}: {difference}"
        )
    served = replace(net.active.buses, pd=other.buses.pd, qd=other.buses.qd)
    return _solved(replace(net.active, buses=served), OperatingPoint.of(other), other.name)


def _difference(net: Network, other: Network) -> str:
    """The first thing, other than demand, costs and limits, in which two networks differ."""
    for name, columns in (
        ("buses", ("id", "gs", "bs")),
        ("branches", ("from_bus", "to_bus", "r", "x", "charging", "tap", "shift")),
        ("generators", ("bus",)),
        ("dc_lines", ("from_bus", "to_bus")),
    ):
        ours, theirs = getattr(net, name), getattr(other, name)
        if len(ours) != len(theirs):
            return f"it has {len(theirs)} {name.replace('_', ' ')} in service, not {len(ours)}"
        for column in columns:
            mine, given = getattr(ours, column), getattr(theirs, column)
            same = mine == given if mine.dtype.kind == "i" else np.isclose(mine, given, rtol=1e-6)
            if not same.all():
                return f"its {name} differ in {column}, first at {ours.label(int(np.argmin(same)))}"
    return ""


def _solved(net: Network, point: OperatingPoint, source: str, most: float = np.inf) -> BasePoint:
    """The point if it solves the power flow, or the solution that it is a rounding of."""
    voltage = point.voltage
    error = np.abs(voltage * np.conj(bus_admittance(net) @ voltage) - net_injection(net, point))
    if largest(error) <= BALANCED:
        return BasePoint(point, net.buses.pd, source)
    with np.errstate(all="ignore"):
        flow = power_flow(net, point)
    moved = largest(np.abs(flow.point.voltage - voltage))
    if flow.converged and moved <= ROUNDED and largest(error) <= most:
        return BasePoint(flow.point, net.buses.pd, f"{source}, settled by a power flow")
    raise InputError(
        f"the base point ({source}) is not an AC solution of {net.name}: bus "
        f"{net.buses.label(int(np.argmax(error)))} is out of balance by "
        f"{net.base_mva * largest(error):,.4g} MVA; give a solved case, or the base {POWER_FLOW!r}"
    )
