"""What the models with reactive power share: its demand and its supply, and overloads."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expression
from pyomo_dopf.base.arrays import Bools, Floats, Matrix
from pyomo_dopf.grid.ac.operating_point import OperatingPoint, reactive_ratios
from pyomo_dopf.grid.costs import SHED_PRICE, overload_prices, require_costs
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.parts.costs import add_cost
from pyomo_dopf.models.parts.demand import Demand, add_demand
from pyomo_dopf.models.parts.overloads import Overloads, add_overloads
from pyomo_dopf.models.parts.supply import placement
from pyomo_dopf.models.parts.variables import Periods, add_variables, values
from pyomo_dopf.models.problems.dispatch import Dispatch
from pyomo_dopf.models.rows import constraint_of


@dataclass(frozen=True, eq=False)
class ReactiveSupply:
    """A block's reactive demand, and its injections: `at_bus @ variables` enters the buses.

    The variables are `qg`, `dc_q_from`, `dc_q_to` and `qs`, then `q_shed` and `q_spill`.
    """

    demand: Demand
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


def add_reactive_supply(
    block: Any, net: Network, soft_limits: bool = False, own: Bools | None = None
) -> ReactiveSupply:
    """Declare `qd` and all that can meet it, beside a block's real supply."""
    units, dc, stores, buses = net.generators, net.dc_lines, net.storage, net.buses
    own = np.ones(len(buses), dtype=bool) if own is None else own
    demand = add_demand(block, "qd", buses.id, buses.qd, own, Periods())
    variables = add_variables(block, "qg", units.id, units.qmin, units.qmax)
    cost = add_cost(block, "qg", variables, units.q_cost)
    variables += add_variables(block, "dc_q_from", dc.id, dc.qmin_from, dc.qmax_from)
    variables += add_variables(block, "dc_q_to", dc.id, dc.qmin_to, dc.qmax_to)
    if len(stores):
        variables += add_variables(block, "qs", stores.id, -stores.qmax, -stores.qmin)
    add_power_factors(block, net)
    at_bus = placement(len(buses), np.concatenate([units.bus, dc.from_bus, dc.to_bus, stores.bus]))
    if soft_limits:
        relief = add_variables(block, "q_shed", buses.id[own], 0.0, np.inf)
        relief += add_variables(block, "q_spill", buses.id[own], 0.0, np.inf)
        cost = cost + linear_expression(np.full(len(relief), SHED_PRICE * net.base_mva), relief)
        each = placement(len(buses), np.flatnonzero(own))
        variables, at_bus = variables + relief, sparse.hstack([at_bus, each, -each], format="csr")
    return ReactiveSupply(demand, variables, at_bus, cost)


def add_power_factors(block: Any, net: Network) -> None:
    """`power_factor`: qg = ratio pg, for a dispatchable load."""
    ratio = {int(net.generators.id[row]): share for row, share in reactive_ratios(net).items()}
    block.power_factor = constraint_of({g: block.qg[g] == ratio[g] * block.pg[g] for g in ratio})


def add_excess(
    block: Any, net: Network, soft_limits: bool, answerable: Bools | bool = True
) -> Overloads:
    """Declare `over` for each limit with a price: by a rated branch's id, or minus an interface's.

    An apparent power has no direction, so there is no `under`. An area marks the limits that it is
    `answerable` for.
    """
    prices = np.where(answerable, overload_prices(net, soft_limits), np.inf)
    prices[: len(net.branches)][np.isinf(net.branches.rate_a)] = np.inf
    keys = np.concatenate([net.branches.id, -net.interfaces.id])
    return add_overloads(block, keys, prices, Periods(), signed=False)


def by_limit(overloads: Overloads) -> list[Any]:
    """From `add_excess`, each branch's and then each interface's overload: a variable, or 0."""
    own = dict(zip(overloads.relief.nonzero()[0].tolist(), overloads.by_period[0], strict=True))
    return [own.get(place, 0.0) for place in range(overloads.relief.shape[0])]


def read_real(real: Dispatch) -> dict[str, Floats]:
    """The real injections as they stand, by their names in an operating point."""
    pg, dc_p, p_shed, _ = real.read()
    found = {"pg": pg, "dc_p": dc_p, "p_shed": p_shed, "injected": real.injected()[:, 0]}
    for name in ("ps", "charge", "discharge"):
        found[name] = real.periods.read(real.block.component(name), real.net.storage.id)[:, 0]
    return found


def read_point(real: Dispatch, reactive: ReactiveSupply, vm: Floats, va: Floats) -> OperatingPoint:
    """The operating point of the injections as they stand, with the given voltages."""
    net = real.net
    cuts = np.cumsum([len(net.generators), len(net.dc_lines), len(net.dc_lines), len(net.storage)])
    qg, q_from, q_to, qs, relief = np.split(values(reactive.variables), cuts)
    given = {"qg": qg, "dc_q_from": q_from, "dc_q_to": q_to, "qs": qs}
    given["q_shed"] = reactive.at_bus[:, cuts[-1] :] @ relief
    return OperatingPoint(vm, va, **read_real(real), **given)
