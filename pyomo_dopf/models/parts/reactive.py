"""What the models with reactive power share: injections, and priced overloads."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expression
from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.matrices import selection
from pyomo_dopf.grid.ac.operating_point import OperatingPoint, reactive_ratios
from pyomo_dopf.grid.costs import OVERLOAD_PRICE, SHED_PRICE, require_costs
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.parts.costs import add_cost
from pyomo_dopf.models.parts.variables import add_variables, values
from pyomo_dopf.models.problems.dispatch import Dispatch
from pyomo_dopf.models.rows import constraint_of


@dataclass(frozen=True, eq=False)
class ReactiveSupply:
    """A block's reactive injections: `at_bus @ variables` enters the buses.

    The variables are `qg`, `dc_q_from` and `dc_q_to`, then `q_shed` and `q_spill`.
    """

    variables: list[Any]
    at_bus: Matrix
    cost: Any


def require_reactive_costs(net: Network, any_polynomial: bool = False) -> None:
    """Refuse, naming the generator, a cost of reactive power that a method cannot take."""
    units = net.active.generators
    priced = np.array([cost is not None for cost in units.q_cost], dtype=bool)
    if priced.any():
        units = replace(units, cost=units.q_cost).take(priced)
        name = f"{net.name} (reactive power)"
        require_costs(replace(net.active, name=name, generators=units), any_polynomial)


def add_reactive_supply(block: Any, net: Network, soft_limits: bool = False) -> ReactiveSupply:
    """Declare the reactive injections, and dispatchable loads' `power_factor`, beside `pg`."""
    units, dc, buses = net.generators, net.dc_lines, net.buses
    variables = add_variables(block, "qg", units.id, units.qmin, units.qmax)
    cost = add_cost(block, "qg", variables, units.q_cost)
    variables += add_variables(block, "dc_q_from", dc.id, dc.qmin_from, dc.qmax_from)
    variables += add_variables(block, "dc_q_to", dc.id, dc.qmin_to, dc.qmax_to)
    ratio = {int(units.id[row]): share for row, share in reactive_ratios(net).items()}
    block.power_factor = constraint_of({g: block.qg[g] == ratio[g] * block.pg[g] for g in ratio})
    at_bus = selection(np.concatenate([units.bus, dc.from_bus, dc.to_bus]), len(buses)).T
    if soft_limits:
        relief = add_variables(block, "q_shed", buses.id, 0.0, np.inf)
        relief += add_variables(block, "q_spill", buses.id, 0.0, np.inf)
        cost = cost + linear_expression(np.full(len(relief), SHED_PRICE * net.base_mva), relief)
        each = sparse.eye_array(len(buses))
        variables, at_bus = variables + relief, sparse.hstack([at_bus, each, -each])
    return ReactiveSupply(variables, sparse.csr_array(at_bus), cost)


def read_point(
    net: Network, real: Dispatch, reactive: ReactiveSupply, vm: Floats, va: Floats
) -> OperatingPoint:
    """The operating point of the injections as they stand, with the given voltages."""
    pg, dc_p, p_shed, _ = real.read()
    cuts = np.cumsum([len(pg), len(dc_p), len(dc_p)])
    qg, q_from, q_to, relief = np.split(values(reactive.variables), cuts)
    q_shed = reactive.at_bus[:, cuts[-1] :] @ relief
    return OperatingPoint(vm, va, pg, qg, dc_p, q_from, q_to, p_shed, q_shed)


@dataclass(frozen=True, eq=False)
class Excess:
    """Priced overloads. `places` says whose each is, among the branches and then the interfaces."""

    variables: list[Any]
    places: Ints
    count: int
    cost: Any

    def by_place(self) -> list[Any]:
        """Each branch's and then each interface's overload: a variable, or 0."""
        own = dict(zip(self.places.tolist(), self.variables, strict=True))
        return [own.get(place, 0.0) for place in range(self.count)]

    def read(self) -> Floats:
        """Each branch's and then each interface's overload, as it stands."""
        amounts = np.zeros(self.count)
        amounts[self.places] = values(self.variables)
        return amounts


def add_excess(block: Any, net: Network, soft_limits: bool) -> Excess:
    """With soft limits, declare `over` by the id of a rated branch, or minus an interface's."""
    keys = np.concatenate([net.branches.id, -net.interfaces.id])
    limited = np.concatenate([np.isfinite(net.branches.rate_a), np.ones(len(net.interfaces), bool)])
    places = np.flatnonzero(limited & soft_limits)
    variables = add_variables(block, "over", keys[places], 0.0, np.inf)
    cost = linear_expression(np.full(len(places), OVERLOAD_PRICE * net.base_mva), variables)
    return Excess(variables, places, len(keys), cost)
